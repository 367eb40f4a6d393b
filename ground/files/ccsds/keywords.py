"""CCSDS messages, KVN or XML, as one flat list of keywords. It forgives what real producers get wrong."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple
from xml.parsers import expat

from astro.time_frames.time import Epoch
from ground.files.ccsds.migration import upgraded
from ground.files.documents import HEAD_CHARACTERS, FileError, RowError, opening, read_text
from ground.files.frames import OF_DATE, frame_named
from ground.files.orbit import catalogue_number, name_of_kvn
from ground.files.status import marked_in
from ground.files.times import in_system
from ground.files.truncation import COMPARED_ROWS, CUT_SHORT, ends_a_line, is_cut, is_shortened
from messages.codec import Body
from messages.errors import excerpt

COMPONENTS = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")

_PAIR = re.compile(r"([A-Za-z][A-Za-z0-9_]*)\s*=\s*(.*?)\s*(?:\[([^\]]*)\])?")
_OBJECT_NAME = re.compile(r"OBJECT_NAME\s*=\s*(.*)")  # its brackets hold no unit
_WITH_UNIT = re.compile(r"([+-]?[\d.]+(?:[eE][+-]?\d+)?) *[\[(]?([a-cf-zA-CF-Z][\w*^/]*)[\])]?")
_LENGTH_UNIT = re.compile(r"(k?m)(?:(?:\*\*|\^)?([12]))?(?:/s|/kg|$)")
_MARK = re.compile(r"[A-Z_]+_(START|STOP)")
_KIND = re.compile(r"(?:CCSDS|TRACSS)_([A-Z]{3})_VERS\s*=")
_LAST_COMPONENT = re.compile(r"Z_DOT|MAN_DV_3|C[A-Z_]+_(Z_DOT|NDOT)")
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
    """One line of a message. `key` is a keyword, COMMENT, a mark such as META_START, or empty for a line of numbers."""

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
        """The value in SI units. Its label decides between kilometres and metres; `usual` is the standard's unit."""
        suffixed = None if self.unit else _WITH_UNIT.fullmatch(self.text[:_LONGEST_LINE])
        if suffixed:
            unit = re.sub(r"(?i)met(er|re)s?", "m", suffixed[2]).replace("kilo", "k")
            return replace(self, text=suffixed[1], unit=unit).scaled(usual)
        match = _LENGTH_UNIT.match((self.unit or usual).replace(" ", "").lower())
        if match is None:
            raise self.error(f"the unit should be one of kilometres or metres, not {excerpt(self.unit)!r}")
        length, power = match.groups("1")
        return self.number() * (1000.0 ** int(power) if length == "km" else 1.0)

    def in_units(self, **factors: float) -> float:
        """The number times the factor of its unit, which by default is the first."""
        unit = self.unit.strip().lower() or next(iter(factors))
        if unit not in factors:
            raise self.error(f"the unit should be {' or '.join(factors)}, not {excerpt(unit)!r}")
        return self.number() * factors[unit]

    def epoch(self, system: str = "UTC", text: str | None = None) -> Epoch:
        try:
            return in_system(self.text if text is None else text, system)
        except ValueError as error:
            raise self.error(str(error)) from None


class DataRow(NamedTuple):
    """A time and its numbers, with the entry to name in an error."""

    entry: Entry
    epoch: Epoch
    numbers: list[float]


def _kvn_entry(path: Path, number: int, line: str) -> Entry:
    if line.startswith("COMMENT"):
        return Entry(path, number, "COMMENT", line.removeprefix("COMMENT").strip())
    if len(line) > _LONGEST_LINE:
        raise FileError(f"{path}: line {number}: is over {_LONGEST_LINE} characters long")
    name = _OBJECT_NAME.fullmatch(line)
    if name:
        return Entry(path, number, "OBJECT_NAME", name[1])
    pair = _PAIR.fullmatch(line)
    if pair:
        key, value, unit = pair.groups("")
        return Entry(path, number, _SYNONYMS.get(key.upper(), key.upper()), value, unit)
    if _MARK.fullmatch(line):
        return Entry(path, number, line)
    return Entry(path, number, "", line)


def _kvn(path: Path, text: str) -> list[Entry]:
    lines = map(str.strip, text.split("\n"))
    return [_kvn_entry(path, number, line) for number, line in enumerate(lines, start=1) if line]


class _XmlReader:
    def __init__(self, path: Path) -> None:
        self.entries: list[Entry] = []
        self._path = path
        self._depth = 0
        self._unit = ""
        self._text: list[str] = []
        self._parser = expat.ParserCreate("UTF-8")  # the text is already decoded, whatever it declares
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.CharacterDataHandler = self._text.append
        self._parser.StartDoctypeDeclHandler = self._refuse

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
        tag = tag.rpartition(":")[2]  # without its namespace
        self._unit = attributes.get("units", "")
        self._depth += 1
        self._text.clear()
        if self._depth > _MOST_DEPTH:
            raise FileError(f"{self._path}: nested over {_MOST_DEPTH} deep")
        if tag in ("opm", "oem", "omm", "aem", "apm", "tdm", "cdm", "ocm"):
            self._add(f"CCSDS_{tag.upper()}_VERS", attributes.get("version", ""))
        elif tag in _XML_MARKS:
            self._add(f"{_XML_MARKS[tag]}_START")

    def _end(self, tag: str) -> None:
        tag = tag.rpartition(":")[2]
        self._depth -= 1
        if tag in _XML_MARKS:
            self._add(f"{_XML_MARKS[tag]}_STOP")
        elif tag in _XML_LINES:
            self._add("", " ".join("".join(self._text).split()))
        elif (tag.isupper() and tag != "USER_DEFINED") or re.fullmatch(r"rotation\d", tag):
            self._add(tag, " ".join("".join(self._text).split()), self._unit)


def kind_of(text: str) -> str | None:
    """The kind of CCSDS message that a text looks like, such as CDM, or None."""
    head = text[:HEAD_CHARACTERS]
    match = _KIND.search(head) or re.search(r"<(?:\w+:)?(opm|oem|omm|ocm|aem|apm|tdm|cdm)\b", head)
    return match[1].upper() if match else None


def _is_cut(text: str, entries: list[Entry]) -> bool:
    """Whether KVN stops inside its last number."""
    if ends_a_line(text) or len(entries) < 3:
        return False
    *before, last = entries[-3:]
    if not last.key:
        marks = [entry.key for entry in entries if entry.key.endswith(("_START", "_STOP"))]
        if not marks:
            return False
        if marks[-1] == "COVARIANCE_START":
            return True
        last_lines = list(takewhile(lambda entry: not entry.key, reversed(entries[-COMPARED_ROWS:])))
        return is_cut(text, [entry.text.split() for entry in reversed(last_lines)])
    if last.unit or not _LAST_COMPONENT.fullmatch(last.key):
        return False
    # The last of three components should have a unit if the other two have, and as many digits.
    return all(entry.unit for entry in before) or is_shortened(last.text, [entry.text for entry in before])


def read_entries(path: Path, kind: str) -> list[Entry]:
    text = read_text(path)
    found = kind_of(text)
    if found != kind:
        what = f"a CCSDS {found}" if found else f"no CCSDS message ({opening(text)})"
        raise FileError(f"{path}: is {what}, and should be a {kind}")
    if text.lstrip().startswith("<"):
        entries = _XmlReader(path).read(text)
    else:
        entries = _kvn(path, text)
        if _is_cut(text, entries):
            raise entries[-1].error(CUT_SHORT)
    if kind not in ("OPM", "OEM"):
        return entries
    return [entry for message in split_at(entries, f"CCSDS_{kind}_VERS") for entry in upgraded(message)]


def split_at(entries: list[Entry], key: str) -> list[list[Entry]]:
    """What comes before the first entry with this key, then a part from each such entry."""
    parts: list[list[Entry]] = [[]]
    for entry in entries:
        if entry.key == key:
            parts.append([])
        parts[-1].append(entry)
    return parts


class Block:
    """Entries in which each keyword comes once. `what` names them in errors."""

    def __init__(self, entries: list[Entry], path: Path, what: str) -> None:
        self._path = path
        self._what = what
        self._entries: dict[str, Entry] = {}
        self._comments = [entry.text for entry in entries if entry.key == "COMMENT"]
        for entry in entries:
            if entry.key == "COMMENT" or not entry.key or (_MARK.fullmatch(entry.key) and not entry.text):
                continue
            if self._entries.setdefault(entry.key, entry) is not entry:
                raise entry.error("the keyword is repeated")

    def get(self, key: str) -> Entry | None:
        """The entry with this key; None if there is none, or the producer wrote that it has no value."""
        entry = self._entries.get(key)
        return entry if entry and entry.text.upper() not in ("", "NAN", "N/A") else None

    def text(self, key: str, default: str = "") -> str:
        entry = self.get(key)
        return entry.text if entry else default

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
        entry.epoch(entry.text.upper(), "2000-01-01")  # raises if the system is unknown
        return entry.text.upper()

    def frame_epoch(self, frame: str, usual: Epoch) -> Epoch:
        """The epoch at which a frame of date is frozen, which may differ from its state's."""
        given = self.get("REF_FRAME_EPOCH") if frame in OF_DATE else None
        return given.epoch(self.time_system) if given else usual

    def about(self) -> Body:
        """The fields that every `Orbit` has."""
        ids = tuple(filter(None, map(self.text, ("NORAD_CAT_ID", "OBJECT_ID"))))
        ids = tuple(text for text in ids if text.upper() not in _NO_DESIGNATOR)
        name = name_of_kvn(self.text("OBJECT_NAME"), self.text("OBJECT_ID")) or next(iter(ids), self._path.stem)
        names = {"name": name, "ids": ids, "number": catalogue_number(self.text("NORAD_CAT_ID"))}
        status = marked_in("\n".join(self._comments))
        return names | {"frame": self["REF_FRAME"].text, "time_system": self.time_system, "status": status}

    def craft(self, keys: Sequence[str] = _CRAFT_KEYS, body_m2: float = 0.0) -> Body:
        """A module's mass, area and coefficients.

        A module has one area, so its `cr` makes up for a different SRP area. `body_m2` adds to both areas.

        `keys` are those of the mass, the drag and SRP coefficients, and the drag and SRP areas.
        """
        mass, cd, cr = (entry.number() if entry else None for entry in map(self.get, keys[:3]))
        drag_m2, srp_m2 = (entry.scaled("m**2") if entry else None for entry in map(self.get, keys[3:]))
        if body_m2:
            drag_m2 = (drag_m2 or 0.0) + body_m2
            srp_m2 = (srp_m2 or 0.0) + body_m2
        area_m2 = srp_m2 if not drag_m2 and srp_m2 is not None else drag_m2
        if area_m2 and cr is not None and srp_m2 is not None:
            cr *= srp_m2 / area_m2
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
    """The entries of each message in a file, for a kind that has only keywords and no lines of data."""
    entries = read_entries(path, kind)
    for entry in entries:
        if not entry.key:
            raise entry.error(f"expected KEYWORD = value, not {excerpt(entry.text)!r}; is the file cut short?")
    messages = split_at(entries, f"CCSDS_{kind}_VERS")[1:]
    if not messages:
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
            meta = Block(comments + head, path, f"the segment at line {part[0].line}")
            yield meta, (rest[0] if rest else [])
