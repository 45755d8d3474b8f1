"""The text of an SFZ file: its directives, headers and opcodes.

Of the parsers on PyPI, sfzen is under the GPL, and sfzlint needs a lark that is no longer kept.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from scoreperf._errors import ScoreperfError, first_line
from scoreperf._text import decode_text

Opcodes = dict[str, str]

_COMMENT = re.compile(r"//[^\n]*|/\*.*?(?:\*/|\Z)", re.DOTALL)
# A value may hold spaces, so it runs up to whatever comes next on its line.
_TOKEN = re.compile(
    r"""
    \#define [ \t]+ (?P<variable>\$\w+) [ \t]+ (?P<meaning>[^\n]*?) {until}
    | \#include [ \t]* "(?P<included>[^"\n]*)"
    | < (?P<header>\w+) >
    | (?<![\w$]) (?P<opcode>[\w$]+) = (?P<value>[^\n]*?) {until}
    """.format(until=r"(?= [ \t][\w$]+= | <\w+> | \#define | \#include | $)"),
    re.VERBOSE | re.MULTILINE,
)
_NESTING = ("control", "global", "master", "group", "region")
_DEEPEST_INCLUDE = 32
_MOST_TOKENS = 2_000_000
_LONGEST_VALUE = 4096


class SfzText(NamedTuple):
    """What a file says.

    Attributes:
        regions: Each one's opcodes, with those that it inherits, `<control>`'s among them.
        others: The header and opcodes of each section that no region inherits, such as a curve.
    """

    regions: list[Opcodes]
    others: list[tuple[str, Opcodes]]


def read_sfz(path: Path) -> SfzText:
    text = SfzText([], [])
    inherited: list[Opcodes] = [{} for _ in _NESTING[:-1]]
    section: Opcodes = {}
    for count, (name, value) in enumerate(_tokens(path, path.parent, {}, 0)):
        if count > _MOST_TOKENS:
            raise ScoreperfError(f"{path}: holds over {_MOST_TOKENS:,} opcodes")
        if value is not None:
            _set(section, name, value)
        elif name == "region":
            section = {key: value for opcodes in inherited for key, value in opcodes.items()}
            text.regions.append(section)
        elif name == "control":
            section = inherited[0]
        elif name in _NESTING:
            depth = _NESTING.index(name)
            inherited[depth:] = [{} for _ in inherited[depth:]]
            section = inherited[depth]
        else:
            section = {}
            text.others.append((name, section))
    return text


def find_file(folder: Path, written: str) -> Path:
    """A path as Windows takes it: with either slash, and in any case if need be."""
    exact = folder / written.replace("\\", "/")
    with suppress(OSError, ValueError, StopIteration):
        if exact.exists():
            return exact
        found = folder
        for part in Path(written.replace("\\", "/")).parts:
            alike = (path for path in found.iterdir() if path.name.casefold() == part.casefold())
            found = found / part if (found / part).exists() else next(alike)
        return found
    return exact


def _set(section: Opcodes, name: str, value: str) -> None:
    if name == "key":
        section.update(lokey=value, hikey=value, pitch_keycenter=value)
    else:
        section[name] = value


def _tokens(
    path: Path, folder: Path, variables: dict[str, str], depth: int
) -> Iterator[tuple[str, str | None]]:
    """(opcode, value), or (header, None). All includes are relative to the first file's folder."""
    if depth > _DEEPEST_INCLUDE:
        raise ScoreperfError(f"{path}: includes itself")
    try:
        text = _COMMENT.sub(" ", decode_text(path.read_bytes()))
    except (OSError, ValueError) as error:
        raise ScoreperfError(f"{path}: cannot read: {first_line(error)}") from error
    for token in _TOKEN.finditer(text):
        if token["variable"]:
            variables[token["variable"]] = _expanded(token["meaning"], variables)
        elif token["header"]:
            yield token["header"].lower(), None
        elif token["opcode"]:
            name = _expanded(token["opcode"], variables).lower()
            yield name, _expanded(token["value"], variables)
        else:
            included = find_file(folder, _expanded(token["included"], variables))
            yield from _tokens(included, folder, variables, depth + 1)


def _expanded(text: str, variables: dict[str, str]) -> str:
    """A variable may run into what follows it, so the longest name that fits is meant."""

    def meaning(word: re.Match[str]) -> str:
        name = max(filter(word[0].startswith, variables), key=len, default="")
        return variables.get(name, "") + word[0][len(name) :]

    return re.sub(r"\$\w+", meaning, text.strip())[:_LONGEST_VALUE]
