"""Text files as editors save them, and TOML within limits."""

import codecs
import re
import tomllib
from contextlib import suppress
from typing import Any

from scoreperf._errors import ScoreperfError, first_line, warn
from scoreperf._files import PathLike, check_readable

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY_BYTES = {0xDC00 + b: bytes([b]).decode("cp1252", "replace") for b in range(128, 256)}
_MAX_TOML_BYTES = 2**16
_MAX_KEY_PARTS = 16  # the parser's time and memory grow with the square of their number
_STRING_OR_COMMENT = re.compile(
    r'''"""(?:[^\\]|\\.?)*?(?:"{3,5}|\Z)|"(?:[^"\\\n]|\\.)*"?'''
    r"""|'''.*?(?:'{3,5}|\Z)|'[^'\n]*'?|#[^\n]*""",
    re.DOTALL,
)
# What word processors, and TextEdit by default, put in place of what was typed.
_AS_TYPED = str.maketrans("“”„‘’−–\u00a0\u202f", '"""\'\'--  ')
_LONGEST_QUOTE = 60


def decode_text(content: bytes) -> str:
    """By its byte-order mark or XML declaration; else UTF-8 or Windows-1252. Lines end in LF."""
    text = _decoded(content).lstrip("\ufeff")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _decoded(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return content.decode(encoding, "replace")
    if b"\0\0" in (content[0:4:2], content[1:4:2]):  # UTF-16 without a mark
        return content.decode("utf-16-le" if content[0] else "utf-16-be", "replace")
    try:
        return content.decode("utf-8")
    except UnicodeDecodeError:
        declared = re.search(rb"""encoding=["']([\w-]+)""", content[:200])
    if declared and not declared[1].lower().startswith(b"utf"):
        with suppress(LookupError, ValueError):
            return content.decode(declared[1].decode(), "replace")
    # One stray byte must not spoil the accents of all the words that are UTF-8.
    return content.decode("utf-8", "surrogateescape").translate(_STRAY_BYTES)


def read_toml(path: PathLike, what: str, max_bytes: int = _MAX_TOML_BYTES) -> dict[str, Any]:
    """The table in a file. Any fault is a ScoreperfError that says "PATH: not `what`: CAUSE"."""
    try:
        with check_readable(path).open("rb") as file:
            content = file.read(max_bytes + 1)
        if len(content) > max_bytes:
            raise ValueError(f"it is too large, over {max_bytes:,} bytes")
        table = _parse_toml(decode_text(content).rstrip("\0\x1a"))
    except RecursionError as error:
        raise ScoreperfError(f"{path}: not {what}: it is nested too deeply") from error
    except (OSError, ValueError) as error:
        raise ScoreperfError(f"{path}: not {what}: {first_line(error)}") from error
    is_guessed = b"\0" not in content and content.decode("utf-8", "ignore").encode() != content
    if is_guessed and not repr(table).isascii():
        warn(f"{path}: is not UTF-8, and is read as Windows-1252; save it as UTF-8 to be sure")
    return table


def _parse_toml(text: str) -> dict[str, Any]:
    if text.startswith("{\\rtf"):
        raise ValueError("it is rich text; save it as plain text")
    try:
        return _loads(text)
    except tomllib.TOMLDecodeError as error:
        with suppress(tomllib.TOMLDecodeError):
            return _loads(text.translate(_AS_TYPED))
        raise ValueError(f"{first_line(error)}{_faulty_line(text, error)}") from error


def _loads(text: str) -> dict[str, Any]:
    keys_and_values = re.split(r"[=,\n]", _STRING_OR_COMMENT.sub("", text))
    if any(piece.count(".") >= _MAX_KEY_PARTS for piece in keys_and_values):
        raise ValueError(f"a key has over {_MAX_KEY_PARTS} dotted parts")
    return tomllib.loads(text)


def _faulty_line(text: str, error: tomllib.TOMLDecodeError) -> str:
    number = re.search(r"at line (\d+)", str(error))
    line = text.split("\n")[int(number[1]) - 1].strip() if number else ""
    quote = f": {line}" if line.isprintable() and 0 < len(line) <= _LONGEST_QUOTE else ""
    return quote + ("; put a path with backslashes in single quotes" if "\\" in line else "")
