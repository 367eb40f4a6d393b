"""A table's measured columns in SI units, as their headings, their cells or their sizes say."""

import math
import re
from collections.abc import Mapping, Sequence
from functools import lru_cache, partial
from pathlib import Path

import erfa
import numpy as np

from astro.arrays import Floats
from ground.files.documents import FileError
from ground.files.tables.headings import GEODETIC, POSITION, RANGES, VELOCITY, Heading
from ground.files.tables.numbers import Numbers
from messages.errors import excerpt

_LENGTHS = {"m": 1.0, "km": 1e3, "dm": 0.1, "cm": 0.01, "mm": 1e-3, "ft": 0.3048}
_ANGLES = {"deg": math.radians(1), "rad": 1.0}
_SPELT_OUT = {"met": "m", "kilomet": "km", "centimet": "cm", "millimet": "mm"}
_RATES = (*VELOCITY, "range_rate")
# With no unit, a length is in kilometres below one size, and in a receiver's finer unit above another.
_HEIGHTS = (50e3, ("mm", 1e8))
_SIZES = {"x": (1e6, ("cm", 6.3e8)), "height": _HEIGHTS, "sea_height": _HEIGHTS, "geoid": (0.0, ("mm", 200.0))}
_SLOWEST_MPS, _FASTEST_MPS, _HIGH_M = 30.0, 1e5, 3e7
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


def _as_labelled(numbers: Numbers, column: str, heading: Heading) -> tuple[Floats, str]:
    """And the unit, which is empty if it has none."""
    table = numbers.table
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


def _usual_size(values: Mapping[str, Floats], names: Sequence[str]) -> float:
    """Rows with no fix may be most of them, and hold zeros or one number such as -999."""
    sizes = np.sqrt(sum(values[name] ** 2 for name in names))
    sizes = np.unique(sizes[sizes > 0])
    return float(np.median(sizes)) if len(sizes) else 0.0


def _speed_unit(path: Path, values: Mapping[str, Floats], position_unit: str, times_s: Floats) -> str:
    """Seen from the Earth a high orbit may be as slow as any, so there the positions' own motion tells."""
    speed, radius_m = _usual_size(values, VELOCITY), _usual_size(values, POSITION)
    if speed >= _SLOWEST_MPS or not speed:
        return "cm" if speed > _FASTEST_MPS else "m"
    if radius_m < _HIGH_M:
        return "km"
    with np.errstate(all="ignore"):
        chords_mps = np.sqrt(sum(np.diff(values[name]) ** 2 for name in POSITION)) / np.abs(np.diff(times_s))
    if len(chords_mps := chords_mps[np.isfinite(chords_mps)]):
        return "km" if np.median(chords_mps) > 100 * speed else "m"
    if position_unit != "km":
        raise FileError(f"{path}: its velocity could be in m/s or in km/s; give the unit, as in `vx_mps`")
    return "km"


def _unit_by_size(names: Sequence[str], size: float) -> str:
    kilometres_below, (finer, least) = _SIZES[names[0]]
    return "km" if 0 < size < kilometres_below else finer if size > least else "m"


def in_si(
    numbers: Numbers, columns: Mapping[str, Heading], told: str, times_s: Floats
) -> tuple[dict[str, Floats], dict[str, str]]:
    """The values and the units that they had, both by quantity. `told` is a unit of length that a title gives."""
    table, values, units = numbers.table, dict[str, Floats](), dict[str, str]()
    for column, heading in columns.items():
        name = heading.quantity
        values[name], unit = _as_labelled(numbers, column, heading)
        if not unit and name in RANGES:
            raise FileError(f"{table.path}: the column {excerpt(column)}: it needs a unit of {', '.join(_LENGTHS)}")
        units[name] = unit and _usual_spelling(name, unit)
    for names in (GEODETIC[:2], POSITION, VELOCITY, ("height",), ("sea_height",), ("geoid",)):
        if 0 < len(bare := [name for name in names if units.get(name) == ""]) < len(names):
            raise FileError(f"{table.path}: give a unit for all of {', '.join(names)}, or for none")
        if not bare:
            continue
        if names == GEODETIC[:2]:
            factor, unit = (1e-7, "1e-7 deg, by its size") if _usual_size(values, names) > 1e6 else (1.0, "deg")
            factor = math.radians(factor)
        else:
            if names == VELOCITY:
                unit = told or _speed_unit(table.path, values, units["x"].partition(",")[0], times_s)
            else:
                unit = told or _unit_by_size(names, _usual_size(values, names))
            factor, unit = _LENGTHS[unit], f"{unit}{'/s' * (names == VELOCITY)}, by {'a title' if told else 'its size'}"
        for name in names:
            values[name] *= factor
            units[name] = unit
    return values, units


def from_geodetic(latitudes_rad: Floats, longitudes_rad: Floats, heights_m: Floats) -> dict[str, Floats]:
    """On the WGS-84 ellipsoid. A receiver with no fix writes zeros, which stay so."""
    known = (np.abs(latitudes_rad) <= math.pi / 2) & (np.abs(longitudes_rad) <= math.tau) & np.isfinite(heights_m)
    positions_m = np.full((len(known), 3), math.nan)
    positions_m[known] = erfa.gd2gc(_WGS84, longitudes_rad[known], latitudes_rad[known], heights_m[known])
    positions_m[~known & np.isfinite(latitudes_rad + longitudes_rad + heights_m)] = 1.0  # which is in no orbit
    positions_m[(latitudes_rad == 0) & (longitudes_rad == 0) & (np.abs(heights_m) < 200)] = 0.0
    return dict(zip(POSITION, positions_m.T, strict=True))
