"""What the headings of a table of states mean, as people, STK and GMAT write them."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ground.files.documents import FileError
from ground.files.frames import is_frame
from ground.files.status import STATUS_KEY
from ground.files.tables.spreadsheet import Table
from messages.errors import excerpt

POSITION, VELOCITY, RANGES = ("x", "y", "z"), ("vx", "vy", "vz"), ("range", "range_rate")
LENGTHS = {"m": 1.0, "km": 1e3, "dm": 0.1, "cm": 0.01, "mm": 1e-3, "ft": 0.3048}
DAY_COUNTS = {"mjd": 0.0, "gmat_mjd": 29999.5, "jd": -2400000.5}  # with what makes each a modified Julian date

_MEASURED = (*POSITION, *VELOCITY, *RANGES)
_TIMES = ("mjd", "gmat_mjd", "epoch", "date", "time", "jd")  # of several, the first is used
_SYNONYMS = {
    "name": "module object object_name satellite sat spacecraft",
    "epoch": "utc epoch_utc time_utc datetime date_time timestamp",
    "frame": "ref_frame",
    "time_system": "time_scale",
    "range_rate": "rate",
    **{axis: f"r{axis} pos_{axis} position_{axis}" for axis in POSITION},
    **{f"v{axis}": f"v_{axis} {axis}_dot {axis}dot vel_{axis} velocity_{axis}" for axis in POSITION},
    **dict.fromkeys(("date", "time", "mjd", "jd", "seconds", "range", "mass_kg", STATUS_KEY), ""),
}
_NAMES = {word: name for name, others in _SYNONYMS.items() for word in (name, *others.split())}
_SYSTEMS = {name.lower() + g: name for name in ("UTC", "TAI", "GPS", "TT", "TDT", "TDB", "UT1") for g in ("", "g")}
_TIME_WORDS = re.compile(r"iso|(iso)?8601|ymd|yd|gregorian|gmt|z|[ymdhst]{2,}")  # which say only how it is spelt
_DAY_WORDS = {"jdate": "jd", "jd": "jd", "modjdate": "mjd", "mjd": "mjd"}
_GMAT = re.compile(r"(\w+)\.(?:(\w+)\.)?(V?[XYZ]|TotalMass|(UTC|TAI|TT|TDB|A1)(Gregorian|ModJulian))")


class Heading(NamedTuple):
    quantity: str
    unit: str = ""
    frame: str = ""
    system: str = ""
    owner: str = ""


class Columns(NamedTuple):
    """One object's, or those of a table with a column of names. Keys are such as `epoch` and `vx km`."""

    table: Table
    owner: str
    frame: str
    system: str


def _time(name: str, words: Sequence[str]) -> Heading | None:
    if any(word not in _SYSTEMS and word not in _DAY_WORDS and not _TIME_WORDS.fullmatch(word) for word in words):
        return None
    quantity = next((_DAY_WORDS[word] for word in words if word in _DAY_WORDS), name)
    return Heading(quantity, system=next((_SYSTEMS[word] for word in words if word in _SYSTEMS), ""))


def _measured(name: str, words: Sequence[str]) -> Heading:
    frame = next((word.upper() for word in words if is_frame(word)), "")
    unit = "".join(word for word in words if not is_frame(word) and word != "eci")
    return Heading(name, re.sub(r"(per|p)?s(ec)?$", "", unit) if name in (*VELOCITY, "range_rate") else unit, frame)


def _of_gmat(match: re.Match[str]) -> Heading:
    owner, axes, quantity, system, form = match.groups("")
    if system:
        return Heading("epoch" if form == "Gregorian" else "gmat_mjd", system=system, owner=owner)
    if quantity == "TotalMass":
        return Heading("mass_kg", owner=owner)
    frame = (axes or "EarthMJ2000Eq").removeprefix("Earth")
    return Heading(quantity.lower(), "km", frame if is_frame(frame) else axes, owner=owner)


def meaning(heading: str) -> Heading | None:
    """None for a column that means nothing here."""
    words = re.findall(r"[a-z0-9]+", heading.lower())
    if words and words[0] in _SYSTEMS and words[1:] in ([], ["time"]):
        return Heading("time" if words[1:] else "epoch", system=_SYSTEMS[words[0]])
    for count in range(len(words), 0, -1):
        if (name := _NAMES.get("_".join(words[:count]))) in _MEASURED:
            return _measured(name, words[count:])
        if name in _TIMES:
            return _time(name, words[count:])
        if name and count == len(words):
            return Heading(name)
    return _of_gmat(match) if (match := _GMAT.fullmatch(heading)) else None


def missing_from(headings: Sequence[str]) -> list[str]:
    """What these lack to be a table's."""
    found = {own.quantity for own in map(meaning, headings) if own}
    place = [] if found & set(RANGES) else [axis for axis in POSITION if axis not in found]
    return ["a time"] * (not found & set(_TIMES)) + place


def _meanings(table: Table) -> dict[str, Heading]:
    """By column, with the unit, frame or time system that a row under the headings gives."""
    found = {key: own for key in table.columns if (own := meaning(key))}
    for key, unit in table.units.items():
        if key in found and (found[key].quantity in (*_MEASURED, *_TIMES)) and re.search(r"[a-zA-Z]", unit):
            if (under := meaning(f"{found[key].quantity.removeprefix('gmat_')} {unit}")) is None:
                raise FileError(f"{table.path}: the column {excerpt(key)}: {excerpt(unit)!r} is no form of date")
            if found[key].unit and found[key].unit != under.unit:
                raise FileError(f"{table.path}: the column {excerpt(key)}: the unit under it is another")
            found[key] = found[key]._replace(unit=under.unit, system=under.system or found[key].system)
    return found


def _time_columns(found: dict[str, Heading]) -> dict[str, Heading]:
    """One way to tell the time, in UTC if there is a choice."""
    times = {key: own for key, own in found.items() if own.quantity in _TIMES}
    if any(own.system in ("", "UTC") and own.quantity != "date" for own in times.values()):
        times = {key: own for key, own in times.items() if own.system in ("", "UTC")}
    first = {own.quantity: key for key, own in reversed(times.items())}
    best = next(name for name in _TIMES if name in first)
    return {
        first[name]: times[first[name]] for name in ((best, "time") if best == "date" else (best,)) if name in first
    }


def _columns(table: Table, found: dict[str, Heading], owner: str) -> Columns:
    own = {key: one for key, one in found.items() if one.owner == owner and one.quantity not in _TIMES}
    frames = [one.frame for one in own.values() if one.quantity in POSITION and one.unit in ("", *LENGTHS)]
    frame = "" if "" in frames else next(iter(frames), "")
    own = {key: one for key, one in own.items() if one.frame in ("", frame)}
    timed = {key: one for key, one in found.items() if one.owner in ("", owner) and one.quantity in _TIMES}
    own |= (times := _time_columns(timed or found))
    keys = {
        key: f"{one.quantity} {one.unit}" if one.quantity in _MEASURED else one.quantity for key, one in own.items()
    }
    for key in [key for key, name in keys.items() if list(keys.values()).count(name) > 1]:
        raise FileError(f"{table.path}: the column {excerpt(key)} is repeated")
    columns, headings = (
        {name: table.columns[key] for key, name in keys.items()},
        {name: key for key, name in keys.items()},
    )
    system = next(filter(None, (one.system for one in times.values())), "")
    return Columns(Table(table.path, table.lines, columns, headings), owner, frame, system)


def columns_of(table: Table) -> Iterator[Columns]:
    """From a table whose columns go by their headings. GMAT's may have several spacecraft side by side."""
    found = _meanings(table)
    for owner in dict.fromkeys(own.owner for own in found.values() if own.quantity in _MEASURED):
        yield _columns(table, found, owner)
