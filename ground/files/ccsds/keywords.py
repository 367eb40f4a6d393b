"""CCSDS messages, KVN or XML, as one flat list of keywords. It forgives what real producers get wrong."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import takewhile
from pathlib import Path
from xml.parsers import expat

from astro.time_frames.time import Epoch
from ground.files.ccsds.migration import upgraded
from ground.files.documents import FileError, RowError, opening, read_text
from ground.files.frames import OF_DATE, frame_named
from ground.files.orbit import catalogue_number, name_of_kvn
from ground.files.status import marked_in
from ground.files.times import in_system
from ground.files.truncation import CUT_SHORT, ends_a_line, is_cut, is_shortened
from messages.codec import Body
from messages.errors import excerpt

COMPONENTS = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")

_PAIR = re.compile(r"([A-Za-z][A-Za-z0-9_]*)\s*=\s*(.*?)\s*(?:\[([^\]]*)\])?")
_WITH_UNIT = re.compile(r"([+-]?[\d.]+(?:[eE][+-]?\d+)?) *[\[(]?([a-cf-zA-CF-Z][\w*^/]*)[\])]?")
_MARK = re.compile(r"[A-Z_]+_(START|STOP)")
_KIND = re.compile(r"(?:CCSDS|TRACSS)_([A-Z]{3})_VERS\s*=")
_THIRD_OF_A_KIND = re.compile(r"Z_DOT|MAN_DV_3|C[A-Z_]+_(Z_DOT|NDOT)")
_XML_MARKS = {"metadata": "META", "data": "DATA", "covarianceMatrix": "COVARIANCE"}
_XML_MARKS |= {tag: tag.upper() for tag in ("traj", "phys", "cov", "man", "pert", "od", "user")}
_XML_LINES = ("trajLine", "covLine", "manLine")
_NO_DESIGNATOR = ("UNKNOWN", "TBD", "NONE")
_CRAFT_KEYS = ("MASS", "DRAG_COEFF", "SOLAR_RAD_COEFF", "DRAG_AREA", "SOLAR_RAD_AREA")
_SYNONYMS = {
    f"TRACSS_{kind}_VERS": f"CCSDS_{kind}_VERS" for kind in ("OPM", "OEM", "OMM", "OCM", "AEM", "APM", "TDM", "CDM")
}
_MOST_DEPTH = 32
_LARGEST = 1e30  # whose square and cube are still numbers
_LONGEST_LINE = 2000  # the standards allow 254


@dataclass(frozen=True)
class Entry:
    """`key` is a keyword, COMMENT, a mark such as META_START, or empty for a line of numbers."""

    path: Path
    line: int | str  # or, in a format with no lines, words for the place
    key: str
    text: str = ""
    unit: str = ""

    @property
    def place(self) -> str:
        return f"line {self.line}" if isinstance(self.line, int) else self.line

    def error(self, cause: str) -> FileError:
        if not self.key and isinstance(self.line, int):
            return RowError(f"{self.path}: {self.place}: {cause}", self.line)
        return FileError(f"{self.path}: {self.place}: {self.key}: {cause}")

    def number(self, text: str | None = None) -> float:
        text = self.text if text is None else text
        try:
            value = float(text.upper().replace("D", "E"))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.error(f"should be a number, not {excerpt(text)!r}")
        if abs(value) > _LARGEST:
            raise self.error(f"{excerpt(text)} is too large to be a true value")
        return value

    def scaled(self, usual: str) -> float:
        """In SI units. The label decides between kilometres and metres; `usual` is the standard's."""
        if not self.unit and (own := _WITH_UNIT.fullmatch(self.text[:_LONGEST_LINE])):
            return replace(
                self, text=own[1], unit=re.sub(r"(?i)met(er|re)s?", "m", own[2]).replace("kilo", "k")
            ).scaled(usual)
        match = re.match(r"(k?m)(?:(?:\*\*|\^)?([12]))?(?:/s|/kg|$)", (self.unit or usual).replace(" ", "").lower())
        if match is None:
            raise self.error(f"the unit should be one of kilometres or metres, not {excerpt(self.unit)!r}")
        return self.number() * math.pow(1000, int(match[2] or 1) * (match[1] == "km"))

    def in_units(self, **factors: float) -> float:
        """The number times the factor of its unit, which by default is the first."""
        if (unit := self.unit.strip().lower() or next(iter(factors))) not in factors:
            raise self.error(f"the unit should be {' or '.join(factors)}, not {excerpt(unit)!r}")
        return self.number() * factors[unit]

    def epoch(self, system: str = "UTC", text: str | None = None) -> Epoch:
        try:
            return in_system(self.text if text is None else text, system)
        except ValueError as error:
            raise self.error(str(error)) from None


def _kvn(path: Path, text: str) -> list[Entry]:
    entries = []
    for number, line in enumerate(map(str.strip, text.split("\n")), start=1):
        if line.startswith("COMMENT"):
            entries.append(Entry(path, number, "COMMENT", line[7:].strip()))
        elif len(line) > _LONGEST_LINE:
            raise FileError(f"{path}: line {number}: is over {_LONGEST_LINE} characters long")
        elif match := re.fullmatch(r"OBJECT_NAME\s*=\s*(.*)", line):  # its brackets hold no unit
            entries.append(Entry(path, number, "OBJECT_NAME", match[1]))
        elif match := _PAIR.fullmatch(line):
            key = _SYNONYMS.get(key := match[1].upper(), key)
            entries.append(Entry(path, number, key, match[2], match[3] or ""))
        elif line:
            entries.append(Entry(path, number, line) if _MARK.fullmatch(line) else Entry(path, number, "", line))
    return entries


class _XmlReader:
    def __init__(self, path: Path) -> None:
        self.entries: list[Entry] = []
        self._path, self._depth, self._unit = path, 0, ""
        self._text: list[str] = []
        self._parser = parser = expat.ParserCreate("UTF-8")  # the text is already decoded, whatever it declares
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler = self._text.append
        parser.StartDoctypeDeclHandler = self._refuse

    def read(self, text: str) -> list[Entry]:
        try:
            self._parser.Parse(text.strip().encode(), True)
        except expat.ExpatError as error:
            cause = f"the XML is damaged or cut short ({expat.ErrorString(error.code)})"
            raise FileError(f"{self._path}: line {error.lineno}: {cause}") from None
        return self.entries

    def _add(self, key: str, text: str = "", unit: str = "") -> None:
        self.entries.append(Entry(self._path, self._parser.CurrentLineNumber, key, text, unit))

    def _refuse(self, *_: object) -> None:
        raise FileError(f"{self._path}: an XML document type or entity is not accepted")

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        tag, self._unit, self._depth = tag.rpartition(":")[2], attributes.get("units", ""), self._depth + 1
        self._text.clear()
        if self._depth > _MOST_DEPTH:
            raise FileError(f"{self._path}: nested over {_MOST_DEPTH} deep")
        if tag in ("opm", "oem", "omm", "aem", "apm", "tdm", "cdm", "ocm"):
            self._add(f"CCSDS_{tag.upper()}_VERS", attributes.get("version", ""))
        elif tag in _XML_MARKS:
            self._add(f"{_XML_MARKS[tag]}_START")

    def _end(self, tag: str) -> None:
        tag, self._depth = tag.rpartition(":")[2], self._depth - 1
        if tag in _XML_MARKS:
            self._add(f"{_XML_MARKS[tag]}_STOP")
        elif tag in _XML_LINES:
            self._add("", " ".join("".join(self._text).split()))
        elif (tag.isupper() and tag != "USER_DEFINED") or re.fullmatch(r"rotation\d", tag):
            self._add(tag, " ".join("".join(self._text).split()), self._unit)


def kind_of(text: str) -> str | None:
    """Such as CDM, if the text looks like a CCSDS message."""
    match = _KIND.search(text[:20_000]) or re.search(r"<(?:\w+:)?(opm|oem|omm|ocm|aem|apm|tdm|cdm)\b", text[:20_000])
    return match[1].upper() if match else None


def _is_cut(text: str, entries: list[Entry]) -> bool:
    """Whether KVN stops inside its last number."""
    if ends_a_line(text) or len(entries) < 3:
        return False
    *before, last = entries[-3:]
    if not last.key:
        if "COVARIANCE_START" in (keys := [own.key for own in entries if own.key.endswith(("_START", "_STOP"))])[-1:]:
            return True
        rows = takewhile(lambda own: not own.key, reversed(entries[-50:]))
        return bool(keys) and is_cut(text, [own.text.split() for own in rows][::-1])
    if last.unit or not _THIRD_OF_A_KIND.fullmatch(last.key):
        return False
    return all(own.unit for own in before) or is_shortened(last.text, [own.text for own in before])


def read_entries(path: Path, kind: str) -> list[Entry]:
    text = read_text(path)
    if (found := kind_of(text)) != kind:
        what = f"a CCSDS {found}" if found else f"no CCSDS message ({opening(text)})"
        raise FileError(f"{path}: is {what}, and should be a {kind}")
    if text.lstrip().startswith("<"):
        entries = _XmlReader(path).read(text)
    elif _is_cut(text, entries := _kvn(path, text)):
        raise entries[-1].error(CUT_SHORT)
    if kind not in ("OPM", "OEM"):
        return entries
    return [entry for message in split_at(entries, f"CCSDS_{kind}_VERS") for entry in upgraded(message)]


def split_at(entries: list[Entry], key: str) -> list[list[Entry]]:
    """What comes before the first entry with this key, then a part from each such entry."""
    parts: list[list[Entry]] = [[]]
    for entry in entries:
        parts += [[]] * (entry.key == key)
        parts[-1].append(entry)
    return parts


class Block:
    """Entries in which each keyword comes once. `what` names them in errors."""

    def __init__(self, entries: list[Entry], path: Path, what: str) -> None:
        self._path, self._what, self._entries = path, what, dict[str, Entry]()
        self._comments = [entry.text for entry in entries if entry.key == "COMMENT"]
        for entry in entries:
            if entry.key == "COMMENT" or not entry.key or (_MARK.fullmatch(entry.key) and not entry.text):
                continue
            if self._entries.setdefault(entry.key, entry) is not entry:
                raise entry.error("the keyword is repeated")

    def get(self, key: str) -> Entry | None:
        """None too where the producer wrote that it has no value."""
        entry = self._entries.get(key)
        return entry if entry and entry.text.upper() not in ("", "NAN", "N/A") else None

    def text(self, key: str, default: str = "") -> str:
        return entry.text if (entry := self.get(key)) else default

    def check_centre(self) -> None:
        for centre in filter(None, map(self.get, ("CENTER_NAME", "ORBIT_CENTER"))):
            if centre.text.upper() != "EARTH":
                raise centre.error(f"only orbits about the Earth are supported, not {excerpt(centre.text)}")

    def frame(self, key: str = "REF_FRAME", *, dated: bool = False) -> str:
        self.check_centre()
        try:
            return frame_named(self[key].text, dated=dated or bool(self.get("REF_FRAME_EPOCH")))
        except ValueError as error:
            raise self[key].error(str(error)) from None

    @cached_property
    def time_system(self) -> str:
        entry = self["TIME_SYSTEM"]
        entry.epoch(entry.text.upper(), "2000-01-01")
        return entry.text.upper()

    def frame_epoch(self, frame: str, usual: Epoch) -> Epoch:
        """A frame of date may be frozen at another date than its state's."""
        given = self.get("REF_FRAME_EPOCH") if frame in OF_DATE else None
        return given.epoch(self.time_system) if given else usual

    def about(self) -> Body:
        """The fields that every `Orbit` has."""
        ids = tuple(filter(None, map(self.text, ("NORAD_CAT_ID", "OBJECT_ID"))))
        ids = tuple(own for own in ids if own.upper() not in _NO_DESIGNATOR)
        name = name_of_kvn(self.text("OBJECT_NAME"), self.text("OBJECT_ID")) or next(iter(ids), self._path.stem)
        names = {"name": name, "ids": ids, "number": catalogue_number(self.text("NORAD_CAT_ID"))}
        status = marked_in("\n".join(self._comments))
        return names | {"frame": self["REF_FRAME"].text, "time_system": self.time_system, "status": status}

    def craft(self, keys: Sequence[str] = _CRAFT_KEYS, body_m2: float = 0.0) -> Body:
        """A module has one area, so its `cr` makes up for a different area in the light. `body_m2` adds to both."""
        mass, cd, cr = (entry.number() if (entry := self.get(key)) else None for key in keys[:3])
        drag_m2, light_m2 = (entry.scaled("m**2") if (entry := self.get(key)) else None for key in keys[3:])
        if body_m2:
            drag_m2, light_m2 = (drag_m2 or 0.0) + body_m2, (light_m2 or 0.0) + body_m2
        area_m2 = drag_m2 or (drag_m2 if light_m2 is None else light_m2)
        if area_m2 and cr is not None and light_m2 is not None:
            cr *= light_m2 / area_m2
        fields = {
            "mass_kg": self[keys[0]].in_units(kg=1) if mass else None,
            "area_m2": area_m2,
            "cd": 0.0 if drag_m2 == 0 else cd,
            "cr": cr,
        }
        return {name: value for name, value in fields.items() if value is not None}

    def __contains__(self, key: str) -> bool:
        return key in self._entries

    def __getitem__(self, key: str) -> Entry:
        if key not in self._entries:
            raise FileError(f"{self._path}: {self._what} has no {key}; is the file cut short?")
        return self._entries[key]


def read_messages(path: Path, kind: str) -> list[list[Entry]]:
    """Of a kind that holds keywords alone. A file may have many, one after another."""
    entries = read_entries(path, kind)
    for entry in entries:
        if not entry.key:
            raise entry.error(f"expected KEYWORD = value, not {excerpt(entry.text)!r}; is the file cut short?")
    if not (messages := split_at(entries, f"CCSDS_{kind}_VERS")[1:]):
        raise FileError(f"{path}: holds no {kind}; is the file cut short?")
    return messages


def read_segments(path: Path, kind: str) -> Iterator[tuple[Block, list[Entry]]]:
    """Each segment's metadata, with its message's comments, and what follows them."""
    entries = read_entries(path, kind)
    if not any(entry.key == "META_START" for entry in entries):
        raise FileError(f"{path}: holds no segment; is the file cut short?")
    for message in split_at(entries, f"CCSDS_{kind}_VERS"):
        header, *parts = split_at(message, "META_START")
        comments = [entry for entry in header if entry.key == "COMMENT"]
        for part in parts:
            head, *rest = split_at(part, "META_STOP")
            yield Block(comments + head, path, f"the segment at line {part[0].line}"), rest[0] if rest else []
