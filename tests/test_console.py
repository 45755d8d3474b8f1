"""Progress bars and the lines that are printed beside them."""

import sys

import pytest

from scoreperf._cli import _console


@pytest.mark.parametrize(
    ("is_terminal", "delay_s", "is_drawn"), [(True, 0, True), (True, 999, False), (False, 0, False)]
)
def test_a_bar_is_drawn_for_long_work_at_a_terminal(
    capsys, monkeypatch, is_terminal, delay_s, is_drawn
):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    monkeypatch.setattr(_console, "_BAR_DELAY_S", delay_s)
    with _console.progress_bar("files", "file") as progress:
        progress(1, 4)
        progress(2, 4)
        _console.report("one\nline")
    printed = capsys.readouterr().err
    assert ("2/4" in printed) == is_drawn and "scoreperf: one line\n" in printed
