"""A table's measured columns in SI units, as their headings, their cells or their sizes say."""

import math
import re
from collections.abc import Mapping, Sequence
from functools import lru_cache, partial
from pathlib import Path
from typing import NamedTuple

import erfa
import numpy as np

from astro.arrays import Floats
from ground.files.documents import FileError
from ground.files.tables.headings import POSITION, RANGES, VELOCITY, Heading
from ground.files.tables.numbers import LARGEST_NUMBER, Numbers
from messages.errors import excerpt

_LENGTHS = {"m": 1.0, "km": 1e3, "dm": 0.1, "cm": 0.01, "mm": 1e-3, "ft": 0.3048}
_ANGLES = {"deg": math.radians(1), "rad": 1.0}
_SPELT_OUT = {"met": "m", "kilomet": "km", "centimet": "cm", "millimet": "mm"}
_RATES = (*VELOCITY, "range_rate")
_LATITUDE_LONGITUDE = ("latitude", "longitude")
_MEGAMETRES = "Mm"  # which a dashboard makes of thousands of kilometres
# Quantities that have a unit in common.
_GROUPS = (_LATITUDE_LONGITUDE, POSITION, VELOCITY, ("height",), ("sea_height",), ("geoid",))
_WGS84 = 1  # ERFA's number for the ellipsoid
_NO_FIX_HEIGHT_M = 200.0  # a height of zero may have had the geoid separation added


class _SizeRule(NamedTuple):
    """How the size of a length with no unit shows whether it is in kilometres, metres or a receiver's finer unit."""

    kilometres_below: float
    fine_unit: str
    fine_above: float


_HEIGHT_RULE = _SizeRule(50e3, "mm", 1e8)
_SIZE_RULES = {
    "x": _SizeRule(1e6, "cm", 6.3e8),
    "height": _HEIGHT_RULE,
    "sea_height": _HEIGHT_RULE,
    "geoid": _SizeRule(0.0, "mm", 200.0),
}
# A speed with no unit is in m/s between these two, and in cm/s above them.
_SLOWEST_MPS = 30.0
_FASTEST_MPS = 1e5
_HIGH_ORBIT_M = 3e7  # above this radius an Earth-fixed speed may be under `_SLOWEST_MPS`
_KILOMETRES_RATIO = 100  # of the true speed to the written one, beyond which that is in km/s
_SCALED_DEGREES_ABOVE = 1e6  # a larger angle is a receiver's integer, in 1e-7 degrees


def _units_of(quantity: str) -> dict[str, float]:
    return _ANGLES if quantity in _LATITUDE_LONGITUDE else _LENGTHS


def _unit_symbol(quantity: str, unit: str) -> str:
    """The symbol of a unit's length or angle, such as `km` for `kilometres/sec`."""
    if quantity in _LATITUDE_LONGITUDE:
        return re.sub(r"°|deg(rees?)?[ne]?", "deg", unit.lower()).removesuffix("ians")
    if unit == _MEGAMETRES:
        return unit
    symbol = unit.lower().replace("/", "")
    symbol = re.sub(r"(\w*met)(er|re)s?", lambda match: _SPELT_OUT.get(match[1], match[0]), symbol, count=1)
    if quantity in _RATES:
        symbol = re.sub(r"(per|p)?s(ec(ond)?)?$", "", symbol)
    return symbol


@lru_cache(maxsize=256)
def factor_of(quantity: str, unit: str) -> float:
    """The factor from this unit to SI. Raises ValueError."""
    factors = _units_of(quantity)
    symbol = _unit_symbol(quantity, unit)
    if symbol == _MEGAMETRES:
        return 1e6
    if symbol not in factors:
        raise ValueError(f"{excerpt(unit)!r} is not a unit of {', '.join(factors)}")
    return factors[symbol]


def _usual_spelling(quantity: str, unit: str) -> str:
    symbols = {factor: symbol for symbol, factor in _units_of(quantity).items()}
    symbol = symbols.get(factor_of(quantity, unit), unit)
    return f"{symbol}/s" if quantity in _RATES else symbol


def is_usable(heading: Heading) -> bool:
    """Whether the heading has a known unit, or none."""
    try:
        return not heading.unit or bool(factor_of(heading.quantity, heading.unit))
    except ValueError:
        return False


def _as_labelled(numbers: Numbers, column: str, heading: Heading) -> tuple[Floats, str]:
    """A column scaled by the unit in its heading or its cells, and that unit, which is empty if it has none."""
    table = numbers.table
    try:
        factor = factor_of(heading.quantity, heading.unit) if heading.unit else math.nan
    except ValueError as error:
        raise FileError(f"{table.path}: the column {excerpt(column)}: {error}") from None
    values, cell_factors = numbers.read(column, partial(factor_of, heading.quantity))
    values = values.clip(-LARGEST_NUMBER, LARGEST_NUMBER)
    if cell_factors is None:
        return (values * factor if heading.unit else values), heading.unit
    if heading.unit:
        conflicting = np.isfinite(cell_factors) & (cell_factors != factor)
        cause = "has another unit than its heading"
    else:
        conflicting = np.isnan(cell_factors) & (np.abs(values) > 0)
        cause = "has no unit, and other cells have"
        factor = 1.0
    if conflicting.any():
        row = int(conflicting.argmax())
        raise table.error(row, column, f"{excerpt(table.columns[column][row])!r} {cause}")
    return values * np.where(np.isnan(cell_factors), factor, cell_factors), numbers.units[column]


def _usual_size(values: Mapping[str, Floats], names: Sequence[str]) -> float:
    """The median of the distinct sizes. Rows with no fix may be the majority, and hold zeros or a filler like -999."""
    sizes = np.sqrt(sum(values[name] ** 2 for name in names))
    sizes = np.unique(sizes[sizes > 0])
    return float(np.median(sizes)) if len(sizes) else 0.0


def _speed_unit(path: Path, values: Mapping[str, Floats], position_unit: str, times_s: Floats) -> str:
    """The length unit of unlabelled velocities. A high orbit may be slow, so there the change of position decides."""
    speed = _usual_size(values, VELOCITY)
    radius_m = _usual_size(values, POSITION)
    if speed >= _SLOWEST_MPS or not speed:
        return "cm" if speed > _FASTEST_MPS else "m"
    if radius_m < _HIGH_ORBIT_M:
        return "km"
    with np.errstate(all="ignore"):
        chords_mps = np.sqrt(sum(np.diff(values[name]) ** 2 for name in POSITION)) / np.abs(np.diff(times_s))
    chords_mps = chords_mps[np.isfinite(chords_mps)]
    if len(chords_mps):
        return "km" if np.median(chords_mps) > _KILOMETRES_RATIO * speed else "m"
    if position_unit != "km":
        raise FileError(f"{path}: its velocity could be in m/s or in km/s; give the unit, as in `vx_mps`")
    return "km"


def _unit_by_size(names: Sequence[str], size: float) -> str:
    rule = _SIZE_RULES[names[0]]
    if 0 < size < rule.kilometres_below:
        return "km"
    return rule.fine_unit if size > rule.fine_above else "m"


def _inferred_unit(
    path: Path,
    names: Sequence[str],
    values: Mapping[str, Floats],
    units: Mapping[str, str],
    title_unit: str,
    times_s: Floats,
) -> tuple[float, str]:
    """The factor to SI of a group of columns with no unit, and a description of that unit for the user."""
    if names == _LATITUDE_LONGITUDE:
        if _usual_size(values, names) > _SCALED_DEGREES_ABOVE:
            return math.radians(1e-7), "1e-7 deg, by its size"
        return math.radians(1.0), "deg"
    basis = "a title" if title_unit else "its size"
    if names == VELOCITY:
        unit = title_unit or _speed_unit(path, values, units["x"].partition(",")[0], times_s)
        return _LENGTHS[unit], f"{unit}/s, by {basis}"
    unit = title_unit or _unit_by_size(names, _usual_size(values, names))
    return _LENGTHS[unit], f"{unit}, by {basis}"


def in_si(
    numbers: Numbers, columns: Mapping[str, Heading], title_unit: str, times_s: Floats
) -> tuple[dict[str, Floats], dict[str, str]]:
    """The values and the units that they had, both by quantity. `title_unit` is a unit of length that a title gives."""
    path = numbers.table.path
    values: dict[str, Floats] = {}
    units: dict[str, str] = {}
    for column, heading in columns.items():
        name = heading.quantity
        values[name], unit = _as_labelled(numbers, column, heading)
        if not unit and name in RANGES:
            raise FileError(f"{path}: the column {excerpt(column)}: it needs a unit of {', '.join(_LENGTHS)}")
        units[name] = _usual_spelling(name, unit) if unit else ""
    for names in _GROUPS:
        unlabelled = [name for name in names if units.get(name) == ""]
        if not unlabelled:
            continue
        if len(unlabelled) < len(names):
            raise FileError(f"{path}: give a unit for all of {', '.join(names)}, or for none")
        factor, description = _inferred_unit(path, names, values, units, title_unit, times_s)
        for name in names:
            values[name] *= factor
            units[name] = description
    return values, units


def from_geodetic(latitudes_rad: Floats, longitudes_rad: Floats, heights_m: Floats) -> dict[str, Floats]:
    """ITRF positions from WGS-84 coordinates. A receiver with no fix writes zeros, which stay zeros."""
    known = (np.abs(latitudes_rad) <= math.pi / 2) & (np.abs(longitudes_rad) <= math.tau) & np.isfinite(heights_m)
    positions_m = np.full((len(known), 3), math.nan)
    positions_m[known] = erfa.gd2gc(_WGS84, longitudes_rad[known], latitudes_rad[known], heights_m[known])
    out_of_range = ~known & np.isfinite(latitudes_rad + longitudes_rad + heights_m)
    positions_m[out_of_range] = 1.0  # inside the Earth, so that the row is rejected as not in orbit
    no_fix = (latitudes_rad == 0) & (longitudes_rad == 0) & (np.abs(heights_m) < _NO_FIX_HEIGHT_M)
    positions_m[no_fix] = 0.0
    return dict(zip(POSITION, positions_m.T, strict=True))
