"""What the cache of prepared data keeps, makes again and removes."""

import os

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scoreperf import ScoreperfError, ScoreperfWarning
from scoreperf.datasets import _cache


class Corpus:
    """Files that each hold a number, with a cache of their own and a record of what was read."""

    def __init__(self, root, monkeypatch, n_files):
        monkeypatch.setenv("SCOREPERF_CACHE", str(root / "cache"))
        self.root, self.read, self.faults = root, [], {}
        for number in range(n_files):
            self.path(number).write_text(str(number))

    def path(self, number):
        return self.root / f"{number}.txt"

    def prepare(self, path):
        self.read.append(number := int(path.stem))
        if fault := self.faults.get(number):
            raise ScoreperfError(f"{path}: {fault}") from fault
        return {"number": np.array([int(path.read_text())])}

    def open(self, numbers):
        self.read = []
        table = _cache.Table([(self.path(n),) for n in numbers], self.prepare, self.root)
        return [table[row]["number"][0] for row in range(len(table))]

    def parts(self):
        return set(self.root.glob("cache/*/*.arrow"))


@pytest.fixture
def corpus(tmp_path, monkeypatch):
    return Corpus(tmp_path, monkeypatch, 100)


def test_a_read_error_is_tried_again_and_a_broken_file_is_not(corpus):
    corpus.faults = {1: OSError("the network is down"), 2: ValueError("broken")}
    for read in ([0, 1, 2, 3], [1]):
        with pytest.warns(ScoreperfWarning, match="skipped"):
            assert corpus.open(range(4)) == [0, 3] and corpus.read == read
    del corpus.faults[1]
    for read in ([1], []):
        with pytest.warns(ScoreperfWarning, match="skipped"):
            assert corpus.open(range(4)) == [0, 1, 3] and corpus.read == read


@pytest.mark.parametrize(("added", "n_read"), [(0, 1), (40, 33), (99, 1)])
def test_one_more_file_costs_one_part_at_most(corpus, added, n_read):
    corpus.open([number for number in range(100) if number != added])
    assert corpus.open(range(100)) == list(range(100)) and len(corpus.read) == n_read
    assert corpus.open(range(100)) == list(range(100)) and not corpus.read


@given(st.lists(st.lists(st.integers(0, 7), max_size=12), max_size=4))
def test_any_series_of_tables_gives_each_its_own_rows(tmp_path_factory, series):
    with pytest.MonkeyPatch.context() as monkeypatch:
        monkeypatch.setattr(_cache, "_PART_GROUPS", 3)
        corpus = Corpus(tmp_path_factory.mktemp("series"), monkeypatch, 8)
        assert [corpus.open(numbers) for numbers in series] == series


def test_outdated_and_long_unused_parts_are_removed(corpus, monkeypatch):
    corpus.open([0])
    [unplugged] = corpus.parts()
    corpus.path(0).unlink()
    corpus.open([1, 2])
    corpus.path(2).write_text("222")
    assert corpus.open([1, 2]) == [1, 222]
    assert len(corpus.parts()) == 2 and unplugged.exists()

    for path in corpus.parts():
        os.utime(path, (0, 0))
    corpus.open([1, 2]), corpus.open([3])
    assert len(corpus.parts()) == 2 and not unplugged.exists()

    monkeypatch.setattr(_cache, "_PREPARATION_VERSION", _cache._PREPARATION_VERSION + 1)
    corpus.open([4])
    assert len(corpus.parts()) == 1


def test_a_cache_that_cannot_be_written_still_opens_with_a_read_error_in_it(corpus, monkeypatch):
    def deny(*args, **kwargs):
        raise PermissionError(13, "Permission denied")

    corpus.faults = {1: OSError("the network is down")}
    with pytest.warns(ScoreperfWarning, match="skipped"):
        corpus.open(range(3))
    monkeypatch.setattr(_cache, "FileLock", deny)
    monkeypatch.setattr(os, "utime", deny)
    with pytest.warns(ScoreperfWarning, match="skipped"):
        assert corpus.open(range(3)) == [0, 2]
