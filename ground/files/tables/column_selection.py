"""Which of a table's columns are used, where it has several of one kind."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress

from ground.files.documents import FileError
from ground.files.tables.declarations import frames_agree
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
from ground.files.tables.units import factor_of, is_usable
from messages.errors import excerpt

Meanings = dict[str, Heading]  # by column

_PLACES = (GEODETIC, (*GEODETIC[:2], "sea_height", "geoid"))  # the best first
_LABEL_SAMPLE_ROWS = 50


def _is_count(table: Table, key: str, heading: Heading) -> bool:
    """Whether a label's column holds numbers instead, as a telemetry `frame` or a `utc_offset` in leap seconds does."""
    if heading.quantity not in ("frame", "time_system", *HEMISPHERES.values()):
        return False
    cells = table.columns[key].sample(_LABEL_SAMPLE_ROWS)
    return sum(cell.replace(".", "").isdigit() for cell in cells) > len(cells) / 2


def _with_unit_row(table: Table, key: str, heading: Heading, unit: str) -> Heading:
    """Update a heading with the unit, frame or time system that the cell under it gives."""
    quantity = {"gmat_mjd": "mjd", "sea_height": "height"}.get(heading.quantity, heading.quantity)
    under = meaning(f"{quantity} {unit}")
    if under is None:
        raise FileError(f"{table.path}: the column {excerpt(key)}: {excerpt(unit)!r} is no unit or form of date")
    with suppress(ValueError):
        if factor_of(heading.quantity, heading.unit) != factor_of(heading.quantity, under.unit):
            raise FileError(f"{table.path}: the column {excerpt(key)}: the unit under it is another")
    return heading._replace(
        unit=under.unit or heading.unit, clock=under.clock or heading.clock, frame=under.frame or heading.frame
    )


def _meanings(table: Table) -> Meanings:
    found = {}
    for key in table.columns:
        heading = meaning(key)
        if heading:
            found[key] = heading
    for key, heading in list(found.items()):
        if _is_count(table, key, heading):
            del found[key]
            if key.lower() == "ns":  # nanoseconds, and not north or south
                found[key] = Heading("fraction", "ns")
    for key, unit in table.units.items():
        if key in found and found[key].quantity in (*MEASURED, *TIMES) and re.search(r"[a-zA-Z]", unit):
            found[key] = _with_unit_row(table, key, found[key], unit)
    return found


def _with_quantity(found: Meanings, quantities: Sequence[str]) -> Meanings:
    return {key: heading for key, heading in found.items() if heading.quantity in quantities}


def _columns_for(table: Table, found: Meanings, quantities: Sequence[str]) -> Meanings:
    """A column for each of these quantities that has any. An unknown unit, as in `x_raw`, is the last resort."""
    matching = _with_quantity(found, quantities)
    usable = {heading.quantity for heading in matching.values() if is_usable(heading)}
    chosen = {key: heading for key, heading in matching.items() if is_usable(heading) or heading.quantity not in usable}
    counts = Counter(heading.quantity for heading in chosen.values())
    repeated = [key for key, heading in chosen.items() if counts[heading.quantity] > 1 and heading.quantity in usable]
    if repeated:
        raise FileError(f"{table.path}: the column {excerpt(repeated[1])} is repeated")
    return chosen


def _fits(frame: str, wanted: Sequence[str]) -> bool:
    with suppress(ValueError):
        return any(frames_agree(frame, other) for other in wanted)
    return False


def _state(table: Table, found: Meanings, wanted: Sequence[str]) -> Meanings:
    """Choose the columns of the state.

    Of positions in several frames, the `wanted` one is taken, or else the first. A velocity must be in the same frame.
    """
    frames = list(dict.fromkeys(heading.frame for heading in found.values() if heading.quantity in POSITION))
    frames.sort(key=lambda frame: (frame != "", not _fits(frame, wanted)))
    for frame in frames:
        in_frame = {key: heading for key, heading in found.items() if heading.frame == frame}
        position = _columns_for(table, in_frame, POSITION)
        if len(position) >= 3:
            compatible = {
                key: heading
                for key, heading in found.items()
                if not frame or not heading.frame or _fits(heading.frame, [frame])
            }
            velocity = _columns_for(table, in_frame, VELOCITY) or _columns_for(table, compatible, VELOCITY)
            return position | velocity if len(velocity) >= 3 else position
    for names in _PLACES:
        place = _columns_for(table, found, names)
        if len(place) >= len(names):
            return place
    if any(heading.quantity == "sea_height" for heading in found.values()):
        cause = "a height above sea level is up to 100 m from that above the ellipsoid"
        raise FileError(f"{table.path}: {cause}, so it needs a column `geoid` of their difference")
    return {}


def _is_about(heading: Heading, source: str) -> bool:
    """Whether a time, a flag or a label belongs with the positions of this source."""
    if heading.is_object:
        return heading.source == source
    return not heading.source or f"{source} ".startswith(f"{heading.source} ")


def _states_by_source(table: Table, measured: Meanings, wanted: Sequence[str]) -> dict[str, Meanings]:
    states = {}
    for source in dict.fromkeys(heading.source for heading in measured.values()):
        of_source = {key: heading for key, heading in measured.items() if heading.source == source}
        chosen = _state(table, of_source, wanted) | _columns_for(table, of_source, RANGES)
        if chosen:
            states[source] = chosen
    if len(states.get("", {})) >= 3:  # the plain columns are the spacecraft's own
        states = {"": states[""]}
    if not states:
        raise FileError(f"{table.path}: its x, y and z are not all of one frame or one source")
    return states


def _check_single_labels(table: Table, others: Meanings) -> None:
    """A source may have several times and flags, but no other column twice."""
    counts = Counter((heading.quantity, heading.source) for heading in others.values())
    for (quantity, _), count in counts.items():
        if count > 1 and quantity not in (*TIMES, *FLAGS):
            keys = list(_with_quantity(others, [quantity]))
            raise FileError(f"{table.path}: the column {excerpt(keys[1])} is repeated")


def select_columns(table: Table, wanted: Sequence[str]) -> dict[str, Meanings]:
    """The columns of each spacecraft or receiver, by its name, which is empty if the only one is not named."""
    found = _meanings(table)
    states = _states_by_source(table, _with_quantity(found, MEASURED), wanted)
    others = {key: heading for key, heading in found.items() if heading.quantity not in MEASURED}
    _check_single_labels(table, others)
    choices = {}
    for source, chosen in states.items():
        about = {key: heading for key, heading in others.items() if _is_about(heading, source)}
        if not _with_quantity(about, TIMES):
            about |= _with_quantity(others, TIMES)
        is_named = len(states) > 1 or any(heading.is_object for heading in chosen.values())
        choices[source if is_named else ""] = chosen | about
    return choices
