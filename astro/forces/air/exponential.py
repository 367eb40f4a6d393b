"""The exponential atmosphere."""

import math
from typing import NamedTuple

from astro.compiled import kernel
from astro.constants import EARTH_FLATTENING, EARTH_RADIUS
from astro.vectors import Vector, dot, norm


class Atmosphere(NamedTuple):
    """Density that falls exponentially with geodetic height, in air that turns with the Earth."""

    density_kgpm3: float
    altitude_m: float
    scale_height_m: float


@kernel
def geodetic_height(radius: float, polar: float) -> float:
    """Height above WGS-84 of a point at `radius` from the centre and `polar` above the equator (Bowring 1976)."""
    axis_ratio = 1.0 - EARTH_FLATTENING
    e2 = 1.0 - axis_ratio * axis_ratio
    equatorial = math.sqrt(max(radius * radius - polar * polar, 0.0))
    reduced = 1.0 / math.sqrt(polar * polar + (axis_ratio * equatorial) ** 2)
    sin = polar + e2 / axis_ratio * EARTH_RADIUS * (polar * reduced) ** 3
    cos = equatorial - e2 * EARTH_RADIUS * (axis_ratio * equatorial * reduced) ** 3
    length = math.sqrt(sin * sin + cos * cos)
    return (equatorial * cos + polar * sin) / length - EARTH_RADIUS * math.sqrt(1.0 - e2 * (sin / length) ** 2)


@kernel
def exponential_density(atmosphere: Vector, pole: Vector, r: Vector) -> float:
    density, altitude, scale_height = atmosphere
    return density * math.exp((altitude - geodetic_height(norm(r), dot(r, pole))) / scale_height)
