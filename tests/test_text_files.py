"""Settings files as editors save them."""

import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from scoreperf import ScoreperfError, ScoreperfWarning
from scoreperf._text import decode_text, read_toml
from scoreperf.training._settings import read_config

CONFIG = '# Flügel\nsteps = 10\nscores = ["Études"]\n'


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_a_config_is_read_however_it_was_saved(tmp_path, encoding, line_end):
    path = tmp_path / "config.toml"
    path.write_bytes(CONFIG.replace("\n", line_end).encode(encoding))
    assert read_config(str(path)) == {"steps": 10, "scores": ["Études"]}


def test_a_code_page_is_guessed_with_a_warning(tmp_path):
    (path := tmp_path / "config.toml").write_bytes(CONFIG.encode("cp1252"))
    with pytest.warns(ScoreperfWarning, match="read as Windows-1252"):
        assert read_config(str(path))["scores"] == ["Études"]


def table(tmp_path, text):
    (tmp_path / "a.toml").write_text(text, "utf-8")
    return read_toml(tmp_path / "a.toml", "a table")


def test_typographic_quotes_count_as_typed_only_where_they_must(tmp_path):
    assert table(tmp_path, "base\u00a0= “steady”\nloudness = −3") == {
        "base": "steady",
        "loudness": -3,
    }
    assert table(tmp_path, 'name = "Bach’s"') == {"name": "Bach’s"}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a." * 20_000 + "a = 1", "dotted parts"),
        ("[" + '"a" . ' * 5_000 + "a]", "dotted parts"),
        ("x = {" + "'='." * 5_000 + "a = 1}", "dotted parts"),
        ("x = “\n" + "a." * 20_000 + "a = 1", "dotted parts"),
        ("x = " + "[" * 30_000, "nested too deeply"),
        ("#" * 70_000, "too large"),
        ("{\\rtf1\\ansi rubato = 1}", "plain text"),
        ("rubato = 0,8\n", "line 1.*: rubato = 0,8"),
        ('scores = ["C:\\Users\\me"]\n', "single quotes"),
    ],
    ids=range(9),
)
def test_a_fault_is_named(tmp_path, text, cause):
    with pytest.raises(ScoreperfError, match=f"a.toml: not a table: .*{cause}"):
        table(tmp_path, text)


def test_dots_in_strings_comments_and_lists_are_no_key(tmp_path):
    dots = "." * 99
    text = f'a = "\\"{dots}" # {dots}\nb = """\n{dots}""""\nc = [{"0.5, " * 99}]\nd = \'{dots}\''
    assert table(tmp_path, text) == tomllib.loads(text)


@given(st.binary(max_size=12))
def test_any_bytes_decode_to_text_that_can_be_printed(content):
    assert b"\r" not in decode_text(content).encode()
