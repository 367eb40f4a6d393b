"""Which of a table's columns are used, where it has several of one kind."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

from ground.files.documents import FileError
from ground.files.tables.headings import (
    FLAGS,
    GEODETIC,
    HEMISPHERES,
    MEASURED,
    POSITION,
    RANGES,
    TIMES,
    VELOCITY,
    Heading,
    meaning,
)
from ground.files.tables.spreadsheet import Table
from ground.files.tables.statements import frames_agree
from ground.files.tables.units import factor_of, is_usable
from messages.errors import excerpt

Meanings = dict[str, Heading]  # by column

_PLACES = (GEODETIC, (*GEODETIC[:2], "sea_height", "geoid"))  # the best first


def _is_count(table: Table, key: str, heading: Heading) -> bool:
    """As a `frame` of telemetry has, or a `utc_offset` of leap seconds."""
    cells = table.columns[key].sample(50) if heading.quantity in ("frame", "time_system", *HEMISPHERES.values()) else []
    return sum(cell.replace(".", "").isdigit() for cell in cells) > len(cells) / 2


def _meanings(table: Table) -> Meanings:
    """With the unit, frame or time system that a row under the headings gives."""
    found = {key: own for key in table.columns if (own := meaning(key))}
    for key in [key for key, own in found.items() if _is_count(table, key, own)]:
        del found[key]
        found |= {key: Heading("fraction", "ns")} if key.lower() == "ns" else {}
    for key, unit in table.units.items():
        own = found.get(key)
        if own is None or own.quantity not in (*MEASURED, *TIMES) or not re.search(r"[a-zA-Z]", unit):
            continue
        plain = {"gmat_mjd": "mjd", "sea_height": "height"}.get(own.quantity, own.quantity)
        if (under := meaning(f"{plain} {unit}")) is None:
            raise FileError(f"{table.path}: the column {excerpt(key)}: {excerpt(unit)!r} is no unit or form of date")
        with suppress(ValueError):
            if factor_of(own.quantity, own.unit) != factor_of(own.quantity, under.unit):
                raise FileError(f"{table.path}: the column {excerpt(key)}: the unit under it is another")
        found[key] = own._replace(
            unit=under.unit or own.unit, clock=under.clock or own.clock, frame=under.frame or own.frame
        )
    return found


def _of(table: Table, found: Meanings, names: Sequence[str]) -> Meanings:
    """One column for each of these that has any. One with an unknown unit, such as `x_raw`, is the last resort."""
    own = {key: one for key, one in found.items() if one.quantity in names}
    usable = {one.quantity for one in own.values() if is_usable(one)}
    own = {key: one for key, one in own.items() if is_usable(one) or one.quantity not in usable}
    counts = Counter(one.quantity for one in own.values())
    for key in [key for key, one in own.items() if counts[one.quantity] > 1 and one.quantity in usable][1:]:
        raise FileError(f"{table.path}: the column {excerpt(key)} is repeated")
    return own


def _fits(frame: str, wanted: Sequence[str]) -> bool:
    with suppress(ValueError):
        return any(frames_agree(frame, other) for other in wanted)
    return False


def _state(table: Table, found: Meanings, wanted: Sequence[str]) -> Meanings:
    """Of positions in several frames, that which is `wanted`, or else the first. A velocity must be in the same."""
    frames = list(dict.fromkeys(one.frame for one in found.values() if one.quantity in POSITION))
    frames.sort(key=lambda frame: (frame != "", not _fits(frame, wanted)))
    for frame in frames:
        own = {key: one for key, one in found.items() if one.frame == frame}
        if len(position := _of(table, own, POSITION)) >= 3:
            fitting = {
                key: one for key, one in found.items() if not frame or not one.frame or _fits(one.frame, [frame])
            }
            velocity = _of(table, own, VELOCITY) or _of(table, fitting, VELOCITY)
            return position | (velocity if len(velocity) >= 3 else {})
    for names in _PLACES:
        if len(place := _of(table, found, names)) >= len(names):
            return place
    if any(one.quantity == "sea_height" for one in found.values()):
        cause = "a height above sea level is up to 100 m from that above the ellipsoid"
        raise FileError(f"{table.path}: {cause}, so it needs a column `geoid` of their difference")
    return {}


def _is_about(heading: Heading, source: str) -> bool:
    """Whether a time, a flag or a label belongs with the positions of this source."""
    if heading.is_object:
        return heading.source == source
    return not heading.source or f"{source} ".startswith(f"{heading.source} ")


def choices_of(table: Table, wanted: Sequence[str]) -> dict[str, Meanings]:
    """By the name of each spacecraft or receiver, which is empty if there is one that the headings do not name."""
    found = _meanings(table)
    measured = {key: one for key, one in found.items() if one.quantity in MEASURED}
    states = {}
    for source in dict.fromkeys(one.source for one in measured.values()):
        own = {key: one for key, one in measured.items() if one.source == source}
        if chosen := _state(table, own, wanted) | _of(table, own, RANGES):
            states[source] = chosen
    if len(states.get("", {})) >= 3:  # the plain columns are the spacecraft's own
        states = {"": states[""]}
    if not states:
        raise FileError(f"{table.path}: its x, y and z are not all of one frame or one source")
    others = {key: one for key, one in found.items() if one.quantity not in MEASURED}
    for quantity, count in Counter((one.quantity, one.source) for one in others.values()).items():
        if count > 1 and quantity[0] not in (*TIMES, *FLAGS):
            key = [key for key, one in others.items() if one.quantity == quantity[0]][1]
            raise FileError(f"{table.path}: the column {excerpt(key)} is repeated")
    choices = {}
    for source, chosen in states.items():
        about = {key: one for key, one in others.items() if _is_about(one, source)}
        if not any(one.quantity in TIMES for one in about.values()):
            about |= {key: one for key, one in others.items() if one.quantity in TIMES}
        is_named = len(states) > 1 or any(one.is_object for one in chosen.values())
        choices[source * is_named] = chosen | about
    return choices
