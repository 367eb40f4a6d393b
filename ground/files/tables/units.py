"""A table's measured columns in SI units, as their headings, their cells or their sizes say."""

import math
import re
from collections.abc import Mapping
from functools import lru_cache, partial

import erfa
import numpy as np

from astro.arrays import Floats
from ground.files.documents import FileError
from ground.files.tables.headings import GEODETIC, POSITION, RANGES, VELOCITY, Heading
from ground.files.tables.numbers import Numbers
from ground.files.tables.spreadsheet import Table
from messages.errors import excerpt

_LENGTHS = {"m": 1.0, "km": 1e3, "dm": 0.1, "cm": 0.01, "mm": 1e-3, "ft": 0.3048}
_ANGLES = {"deg": math.radians(1), "rad": 1.0}
_SPELT_OUT = {"met": "m", "kilomet": "km", "centimet": "cm", "millimet": "mm"}
_RATES = (*VELOCITY, "range_rate")
# With no unit, these are in kilometres if they are smaller: no orbit is so small, so slow or so low in metres.
_KILOMETRES_BELOW = {POSITION: 1e6, VELOCITY: 30.0, ("height",): 50e3, ("sea_height",): 50e3, ("geoid",): 0.0}
_WGS84 = 1


@lru_cache(maxsize=256)
def factor_of(quantity: str, unit: str) -> float:
    """Raises ValueError."""
    if quantity in GEODETIC[:2]:
        known, name = _ANGLES, re.sub(r"°|deg(rees?)?[ne]?", "deg", unit.lower()).removesuffix("ians")
    else:
        known, name = _LENGTHS, "Mm" if unit == "Mm" else unit.lower().replace("/", "")
        name = re.sub(r"(\w*met)(er|re)s?", lambda match: _SPELT_OUT.get(match[1], match[0]), name, count=1)
        name = re.sub(r"(per|p)?s(ec(ond)?)?$", "", name) if quantity in _RATES else name
    if name not in known and name != "Mm":  # which a dashboard makes of thousands of kilometres
        raise ValueError(f"{excerpt(unit)!r} is not a unit of {', '.join(known)}")
    return known.get(name, 1e6)


def _usual_spelling(quantity: str, unit: str) -> str:
    names = {factor: name for name, factor in (_ANGLES if quantity in GEODETIC[:2] else _LENGTHS).items()}
    return names.get(factor_of(quantity, unit), unit) + "/s" * (quantity in _RATES)


def is_usable(heading: Heading) -> bool:
    try:
        return not heading.unit or bool(factor_of(heading.quantity, heading.unit))
    except ValueError:
        return False


def _as_labelled(table: Table, numbers: Numbers, column: str, heading: Heading) -> tuple[Floats, str]:
    """And the unit, which is empty if it has none."""
    try:
        factor = factor_of(heading.quantity, heading.unit) if heading.unit else math.nan
    except ValueError as error:
        raise FileError(f"{table.path}: the column {excerpt(column)}: {error}") from None
    values, factors = numbers.read(column, partial(factor_of, heading.quantity))
    values = values.clip(-1e30, 1e30)
    if factors is None:
        return values * factor if heading.unit else values, heading.unit
    for row in np.flatnonzero(np.isfinite(factors) & (factors != factor) & bool(heading.unit))[:1].tolist():
        raise table.error(row, column, f"{excerpt(table.columns[column][row])!r} has another unit than its heading")
    for row in np.flatnonzero(np.isnan(factors) & (np.abs(values) > 0) & (not heading.unit))[:1].tolist():
        raise table.error(row, column, f"{excerpt(table.columns[column][row])!r} has no unit, and other cells have")
    return values * np.where(np.isnan(factors), factor if heading.unit else 1.0, factors), numbers.units[column]


def in_si(table: Table, columns: Mapping[str, Heading]) -> tuple[dict[str, Floats], dict[str, str]]:
    """The values and the units that they had, both by quantity."""
    numbers, values, units = Numbers(table, columns), {}, {}
    for column, heading in columns.items():
        name = heading.quantity
        values[name], units[name] = _as_labelled(table, numbers, column, heading)
        if not units[name] and name in RANGES:
            raise FileError(f"{table.path}: the column {excerpt(column)}: it needs a unit of {', '.join(_LENGTHS)}")
        if not units[name] and name in GEODETIC[:2]:
            values[name], units[name] = np.radians(values[name]), "deg"
        elif units[name]:
            units[name] = _usual_spelling(name, units[name])
    for names, bar in _KILOMETRES_BELOW.items():
        if 0 < len(bare := [name for name in names if units.get(name) == ""]) < len(names):
            raise FileError(f"{table.path}: give a unit for all of {', '.join(names)}, or for none")
        if bare:
            sizes = np.sqrt(sum(values[name] ** 2 for name in names))
            # Rows with no fix may be most of them, and hold zeros or a number such as -999.
            sizes = np.unique(sizes[sizes > 0])
            unit = "km" if len(sizes) and np.median(sizes) < bar else "m"
            for name in names:
                values[name] *= _LENGTHS[unit]
                units[name] = f"{unit}{'/s' * (name in _RATES)}, by its size"
    return values, units


def from_geodetic(latitudes_rad: Floats, longitudes_rad: Floats, heights_m: Floats) -> dict[str, Floats]:
    """On the WGS-84 ellipsoid. A receiver with no fix writes zeros, which stay so."""
    known = (np.abs(latitudes_rad) <= math.pi / 2) & (np.abs(longitudes_rad) <= math.tau) & np.isfinite(heights_m)
    positions_m = np.full((len(known), 3), math.nan)
    positions_m[known] = erfa.gd2gc(_WGS84, longitudes_rad[known], latitudes_rad[known], heights_m[known])
    positions_m[(latitudes_rad == 0) & (longitudes_rad == 0) & (np.abs(heights_m) < 200)] = 0.0
    return dict(zip(POSITION, positions_m.T, strict=True))
