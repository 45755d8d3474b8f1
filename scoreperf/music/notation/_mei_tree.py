"""Finding one's way in an MEI document: readings, references and copies."""

from collections.abc import Iterator
from copy import deepcopy

from scoreperf.music._limits import MAX_XML_ELEMENTS, check_limit
from scoreperf.music.notation._glyphs import from_music_font
from scoreperf.music.notation._sheet import Element

ID = "{http://www.w3.org/XML/1998/namespace}id"
ACCIDENTALS = {
    "s": 1, "f": -1, "ss": 2, "x": 2, "ff": -2, "n": 0, "ns": 1, "nf": -1, "xs": 3, "ts": 3,
    "tf": -3,
}  # fmt: skip
_PREFERRED = ("lem", "corr", "reg", "expan")
_EDITORIAL = {
    "app", "choice", "rdg", "supplied", "add", "subst", "sic", "orig", "abbr", "unclear", "restore",
    "damage", "ossia", *_PREFERRED,
}  # fmt: skip
_NOT_PLAYED = ("del", "annot", "oStaff", "oLayer")
_REFERENCES = ("startid", "endid", "plist")
_DEEPEST_COPY = 16
_DEEPEST = 300  # the parser allows 256 levels, and copies may add to them


def children(element: Element) -> Iterator[Element]:
    """Those that are played: editorial markup is seen through, to its preferred reading."""
    played = [child for child in element if child.tag not in _NOT_PLAYED]
    if element.tag in ("app", "choice"):
        played = sorted(played, key=lambda child: child.tag not in _PREFERRED)[:1]
    elif element.tag == "ossia" and len(played) == len(element):
        # Older MEI has no tag for the alternative; the main text is the one with a number.
        played = sorted(played, key=lambda child: not child.get("n"))[:1]
    for child in played:
        yield from children(child) if child.tag in _EDITORIAL else (child,)


def references(element: Element, *names: str) -> list[str]:
    return [word.rpartition("#")[2] for name in names for word in element.get(name, "").split()]


def text_of(element: Element) -> str:
    font = element.get("fontname") or element.get("fontfam", "")
    parts = [from_music_font(element.text or "", font)]
    for child in element:
        if child.tag == "symbol":
            code = (child.get("glyph.num") or "").upper().lstrip("#XU+")
            is_code = len(code) == 4 and code[0] == "E" and set(code) <= set("0123456789ABCDEF")
            parts.append(chr(int(code, 16)) if is_code else f"<sym>{child.get('glyph.name')}</sym>")
        parts += [" " * (child.tag == "lb"), text_of(child), child.tail or ""]
    return "".join(parts)


def resolve_copies(music: Element) -> None:
    """Give every element that is a copy of another that one's attributes and content."""
    named = {element.get(ID): element for element in music.iter() if element.get(ID)}
    n_copied = 0

    def resolve(element: Element, depth: int) -> None:
        nonlocal n_copied
        names = references(element, "copyof")
        source = named.get(names[0]) if names else None
        if source is None or depth > _DEEPEST_COPY or source in (element, *element.iterancestors()):
            return
        del element.attrib["copyof"]
        for inner in [e for e in source.iter() if e.get("copyof")]:
            resolve(inner, depth + 1)
        for name, value in source.attrib.items():
            if name != ID and name not in element.attrib:
                element.set(name, value)
        if not len(element):
            n_copied += sum(1 for _ in source.iter())
            check_limit(n_copied, MAX_XML_ELEMENTS // 3, "copied elements")
            element.text = source.text
            element.extend(deepcopy(child) for child in source)
            _rename(element, f"~{n_copied}")

    for element in music.xpath(".//*[@copyof]"):
        resolve(element, 0)
    if n_copied and music.xpath("/".join("*" * _DEEPEST)):
        check_limit(_DEEPEST + 1, _DEEPEST, "levels of elements")


def _rename(copy: Element, suffix: str) -> None:
    """Marks that were copied with their notes point at the copies."""
    inside = {element.get(ID) for element in copy.iterdescendants()}
    for element in copy.iterdescendants():
        if element.get(ID):
            element.set(ID, element.get(ID) + suffix)
        for name in filter(element.get, _REFERENCES):
            targets = references(element, name)
            element.set(name, " ".join(t + suffix * (t in inside) for t in targets))
