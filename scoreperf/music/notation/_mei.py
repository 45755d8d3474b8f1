"""MEI: its movements, sections, bars and staves."""

from collections.abc import Iterable

from scoreperf.music._credits import Credits, first_name
from scoreperf.music._limits import MAX_PLAYED_BARS, check_limit
from scoreperf.music.notation._mei_controls import Control, Controls, tempo_marks
from scoreperf.music.notation._mei_layers import KeyChange, Layer, Layers, Staff, signature_in
from scoreperf.music.notation._mei_tree import ID, children, references, resolve_copies, text_of
from scoreperf.music.notation._sheet import (
    Bar,
    Element,
    Mark,
    Part,
    Place,
    Route,
    Sheet,
    counted,
    meter_of,
    number,
    signature_of,
)

_EXPANSIONS = "expansion | choice/expansion | choice/*/expansion | app/*/expansion"
_TITLES = "meiHead/fileDesc/titleStmt//*[self::title or self::composer or @role='composer']"


def read_mei(root: Element) -> Sheet:
    sheet = Sheet(titles=[text_of(title) for title in root.xpath(_TITLES)])
    sheet.credits = _credits(root)
    music = next(root.iter("music"), None)  # the header may quote the opening bars
    if music is not None:
        resolve_copies(music)
        _Reader(sheet, music).read()
    return sheet


def _credits(root: Element) -> Credits:
    named = root.xpath(_TITLES)
    titles = [(e.text or "").strip() or text_of(e) for e in named if e.tag == "title"]
    composers = [text_of(e) for e in named if e.tag != "title"]
    return Credits(first_name(*titles), first_name(*composers))


class _Reader:
    def __init__(self, sheet: Sheet, music: Element) -> None:
        self._sheet = sheet
        self._music = music
        self._layers = Layers(sheet, music)
        self._index = 0  # of the coming bar
        self._next = Bar()  # what is known of it
        self._meter = (4, 4)
        self._key = signature_of(0)
        self._default_value: str | None = None
        self._performer = ""  # where the music is in parts, each counts its own staves
        self._staves: dict[tuple[str, str], Staff] = {}
        self._orders: dict[str, list[int]] = {}  # the bars of each section, by its id
        self._units: dict[int, int] = {}
        self._controls: list[Control] = []

    def read(self) -> None:
        self._walk(self._music, frozenset())
        controls = Controls(self._sheet, self._layers, self._units)
        for control in self._controls:
            controls.read(control)
        self._layers.finish()

    def _walk(self, element: Element, endings: frozenset[int]) -> list[int]:
        """Read it, and return its bars in the order that its expansions give."""
        first = self._index
        played = list(children(element))
        tags = {child.tag for child in played}
        if element.tag == "measure" or "staff" in tags:  # music without bars is one long bar
            self._measure(element, played, endings)
            order = [first]
        elif element.tag == "parts":
            order = self._parts(played)
        else:
            if element.tag in ("scoreDef", "staffDef"):
                self._definition(element)
            elif element.tag == "ending":
                endings = counted(element.get("n")) or counted(element.get("label"))
            elif element.tag == "mdiv" and first:
                self._next = Bar(opens_movement="surely")
                self._set_key(signature_of(0), self._staves.values(), is_general=True)
            played = [child for child in played if child.tag != "parts" or "score" not in tags]
            order = [index for child in played for index in self._walk(child, endings)]
        if self._index > first and (expansions := element.xpath(_EXPANSIONS)):
            order = self._expanded(expansions, first) or order
        check_limit(len(order), MAX_PLAYED_BARS, "bars after repeats")
        self._orders[element.get(ID, "")] = order
        return order

    def _parts(self, parts: list[Element]) -> list[int]:
        first = self._index
        orders = []
        for position, part in enumerate(parts):
            self._index = first
            self._performer = str(position)
            orders.append((self._walk(part, frozenset()), self._index))
            self._next = Bar()
        order, self._index = max(orders, key=lambda pair: pair[1], default=([], first))
        self._performer = ""
        return order

    def _expanded(self, expansions: list[Element], first: int) -> list[int]:
        """Follow the first of them; one of type "norep" is for playing without repeats."""
        short = [expansion for expansion in expansions if expansion.get("type") == "norep"]
        full = [expansion for expansion in expansions if expansion not in short] or short
        orders = []
        for expansion in full[:1] + short[:1]:
            names = references(expansion, "plist")
            if missing := [name for name in names if name not in self._orders]:
                mark = Mark(0.0, "unread", text=f"section {missing[0]} of the expansion")
                self._sheet.bars[first].marks.append(mark)
                return []
            n_bars = sum(len(self._orders[name]) for name in names)
            check_limit(n_bars, MAX_PLAYED_BARS, "bars after repeats")
            orders.append([index for name in names for index in self._orders[name]])
        if orders[0]:
            self._sheet.routes[first] = Route(self._index, *orders)
        return orders[0]

    def _staff(self, name: str) -> Staff:
        if (self._performer, name) not in self._staves:
            staff = Staff(len(self._sheet.parts), [KeyChange(Place(0, 0.0), self._key)])
            staff.default_value = self._default_value
            self._staves[self._performer, name] = self._layers.staves[staff.part] = staff
            self._sheet.parts.append(Part(alias=f"Staff {name}", group=self._performer))
        return self._staves[self._performer, name]

    def _set_key(self, key: tuple[int, ...], staves: Iterable[Staff], is_general: bool) -> None:
        self._key = key if is_general else self._key
        for staff in staves:
            staff.keys.append(KeyChange(Place(self._index, 0.0), key))

    def _definition(self, element: Element, name: str = "1") -> None:
        def value(child: str, inner: str, *attributes: str) -> str | None:
            found = element.find(child)
            return next(
                filter(None, map(element.get, attributes)),
                None if found is None else found.get(inner),
            )

        is_general = element.tag == "scoreDef"
        if is_general:
            staves = [s for (player, _), s in self._staves.items() if player == self._performer]
            self._default_value = element.get("dur.default", self._default_value)
        else:
            staves = [self._staff(element.get("n", name))]
            self._describe(staves[0], element)
        symbol = {"common": (4, 4), "cut": (2, 2)}.get(value("meterSig", "sym", "meter.sym") or "")
        meter = meter_of(
            value("meterSig", "count", "meter.count"), value("meterSig", "unit", "meter.unit")
        )
        if meter := meter or symbol:
            self._meter = self._next.meter = meter
        if key := signature_in(element, value("keySig", "sig", "key.sig", "keysig")):
            signature, sharps = key
            is_minor = value("keySig", "mode", "key.mode") == "minor"
            self._next.key = self._next.key or (sharps, is_minor)
            self._set_key(signature, staves, is_general)
        for staff in staves:
            staff.default_value = element.get("dur.default", staff.default_value)
            staff.default_octave = number(element.get("oct.default"), staff.default_octave)
        self._next.marks += tempo_marks(element, 0.0)

    def _describe(self, staff: Staff, definition: Element) -> None:
        staff.transposition = int(number(definition.get("trans.semi"), staff.transposition))
        part = self._sheet.parts[staff.part]
        label = (definition.get("label") or definition.findtext("label") or "").strip()
        part = part._replace(name=label or part.name)
        group = definition.getparent()
        if group.get("symbol") == "brace" or group.find("grpSym[@symbol='brace']") is not None:
            part = part._replace(group=f"{self._performer} {group.find('staffDef').get('n')}")
        self._sheet.parts[staff.part] = part

    def _measure(self, measure: Element, played: list[Element], endings: frozenset[int]) -> None:
        index = self._index
        layers = []
        for position, child in enumerate([child for child in played if child.tag == "staff"], 1):
            name = child.get("n", str(position))
            staff = self._staff(name)
            inner = list(children(child))
            for definition in (element for element in inner if element.tag == "staffDef"):
                self._definition(definition, name)
            for voice, layer in enumerate((e for e in inner if e.tag == "layer"), 1):
                layers.append(Layer(layer, staff, layer.get("n", str(voice))))
        for child in played:
            if child.tag in ("scoreDef", "staffDef"):
                self._walk(child, endings)
        bar = self._open_bar(measure, endings)
        self._units[index] = self._meter[1]
        self._layers.read_bar(layers, index, self._meter)
        for child in played:
            if child.tag not in ("staff", "scoreDef", "staffDef"):
                keys = [(self._performer, name) for name in child.get("staff", "").split()]
                staves = [self._staves[key] for key in keys if key in self._staves]
                self._controls.append(Control(child, index, self._meter[1], staves))
        unresolved = measure.xpath("descendant-or-self::*/@copyof")
        bar.marks += [Mark(0.0, "unread", text=f"copy of {name}") for name in unresolved]
        self._index += 1

    def _open_bar(self, measure: Element, endings: frozenset[int]) -> Bar:
        bar = self._sheet.bar(self._index)
        known = self._next
        self._next = Bar()
        left = measure.get("left")
        right = measure.get("right")
        bar.name = bar.name or measure.get("n", "")
        bar.endings = bar.endings or endings
        bar.meter = bar.meter or known.meter
        bar.key = bar.key or known.key
        bar.marks += known.marks
        bar.is_unmetered |= measure.get("metcon") == "false"
        bar.opens_movement = bar.opens_movement or known.opens_movement
        bar.opens_repeat |= known.opens_repeat or left in ("rptstart", "rptboth")
        self._next.opens_repeat = right in ("rptstart", "rptboth")
        if right in ("rptend", "rptboth"):
            bar.plays = 2
        elif right in ("dbl", "end"):
            bar.line = "double" if right == "dbl" else "final"
        if self._index and left in ("rptend", "rptboth"):
            self._sheet.bars[self._index - 1].plays = 2
        return bar
