"""CCSDS messages, KVN or XML, as one flat list of keywords. It forgives what real producers get wrong."""

import math
import re
from dataclasses import dataclass
from pathlib import Path
from xml.parsers import expat

from astro.time import Epoch
from ground.documents import FileError, read_text
from messages.errors import excerpt

_PAIR = re.compile(r"([A-Za-z][A-Za-z0-9_]*)\s*=\s*(.*?)\s*(?:\[([^\]]*)\])?")
_MARK = re.compile(r"[A-Z_]+_(START|STOP)")
_KIND = re.compile(r"CCSDS_([A-Z]{3})_VERS")
_XML_MARKS = {"metadata": "META", "data": "DATA", "covarianceMatrix": "COVARIANCE"}
_FRAMES = {"GCRF": "GCRF", "ICRF": "GCRF", "EME2000": "EME2000", "J2000": "EME2000", "TEME": "TEME", "TOD": "TOD"}
_MOST_DEPTH = 32


@dataclass(frozen=True)
class Entry:
    """`key` is a keyword, COMMENT, a mark such as META_START, or empty for a line of numbers."""

    path: Path
    line: int
    key: str
    text: str = ""
    unit: str = ""

    def error(self, cause: str) -> FileError:
        return FileError(f"{self.path}: line {self.line}: {self.key + ': ' if self.key else ''}{cause}")

    def number(self, text: str | None = None) -> float:
        text = self.text if text is None else text
        try:
            value = float(text.upper().replace("D", "E"))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.error(f"should be a number, not {excerpt(text)!r}")
        return value

    def scaled(self, usual: str) -> float:
        """In SI units. The label decides between kilometres and metres; `usual` is the standard's."""
        return self.number() * math.pow(1000, _kilometre_power(self.unit or usual))

    def epoch(self, system: str = "UTC", text: str | None = None) -> Epoch:
        try:
            return Epoch.parse(self.text if text is None else text, system)
        except ValueError as error:
            raise self.error(str(error)) from None


def _kilometre_power(unit: str) -> int:
    match = re.match(r"km(?:\*\*(\d))?", unit.strip().lower())
    return 0 if match is None else int(match[1] or 1)


def _kvn(path: Path, text: str) -> list[Entry]:
    entries = []
    for number, line in enumerate(map(str.strip, text.split("\n")), start=1):
        if line.startswith("COMMENT"):
            entries.append(Entry(path, number, "COMMENT", line[7:].strip()))
        elif match := _PAIR.fullmatch(line):
            entries.append(Entry(path, number, match[1].upper(), match[2], match[3] or ""))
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
        elif tag.isupper():
            self._add(tag, " ".join("".join(self._text).split()), self._unit)


def kind_of(text: str) -> str | None:
    """Such as CDM, if the text looks like a CCSDS message."""
    match = _KIND.search(text[:4000]) or re.search(r"<(?:\w+:)?(opm|oem|omm|aem|tdm|cdm)\b", text[:4000])
    return match[1].upper() if match else None


def read_entries(path: Path, kind: str) -> list[Entry]:
    text = read_text(path)
    if (found := kind_of(text)) != kind:
        raise FileError(f"{path}: is {f'a CCSDS {found}' if found else 'no CCSDS message'}, and should be a {kind}")
    return _XmlReader(path).read(text) if text.lstrip().startswith("<") else _kvn(path, text)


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

    def frame(self, key: str = "REF_FRAME") -> str:
        """The frame of an Earth-centred state, as `astro.frames.to_gcrf` calls it."""
        for centre in filter(None, map(self.get, ("CENTER_NAME", "ORBIT_CENTER"))):
            if centre.text.upper() != "EARTH":
                raise centre.error(f"only orbits about the Earth are supported, not {excerpt(centre.text)}")
        name = self[key].text.upper()
        if name not in _FRAMES and not name.startswith("ITRF"):  # the realisations differ by centimetres
            raise self[key].error(f"{excerpt(name)} is not one of {', '.join(_FRAMES)} or ITRF")
        return _FRAMES.get(name, "ITRF")

    def __getitem__(self, key: str) -> Entry:
        if key not in self._entries:
            raise FileError(f"{self._path}: {self._what} has no {key}; is the file cut short?")
        return self._entries[key]
