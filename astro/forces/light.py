"""Sunlight on a satellite: how much of it the Earth lets by, and its pressure."""

import math

from astro.compiled import kernel
from astro.constants import ASTRONOMICAL_UNIT, EARTH_RADIUS, SOLAR_PRESSURE, SUN_RADIUS
from astro.vectors import Vector, cross, dot, norm, scale, subtract

# The standard deviation of the blur, in steps. A sum over the steps then misses an edge by 2e-5 of a step at most.
_BLUR = 0.7
_WIDEST_BLUR_RAD = 0.1


@kernel
def sunlit_fraction(r: Vector, sun: Vector) -> float:
    """The share of the Sun's disc that a spherical Earth leaves in view."""
    to_sun = subtract(sun, r)
    a, b = math.asin(SUN_RADIUS / norm(to_sun)), math.asin(min(EARTH_RADIUS / norm(r), 1.0))
    apart = math.atan2(norm(cross(r, to_sun)), -dot(r, to_sun))
    if apart >= a + b:
        return 1.0
    if apart <= abs(b - a):
        return max(1.0 - (b / a) ** 2, 0.0)
    chord_at = (apart * apart + a * a - b * b) / (2.0 * apart)
    half_chord = math.sqrt(max(a * a - chord_at * chord_at, 0.0))
    hidden = a * a * math.atan2(half_chord, chord_at) + b * b * math.atan2(half_chord, apart - chord_at)
    return 1.0 - (hidden - apart * half_chord) / (math.pi * a * a)


@kernel
def blurred_fraction(r: Vector, v: Vector, sun: Vector, step_s: float) -> float:
    """`sunlit_fraction` averaged over about a step, so that an eclipse weighs the same wherever the steps fall."""
    to_sun, radius = subtract(sun, r), norm(r)
    distance, earth = norm(to_sun), min(EARTH_RADIUS / radius, 0.999)
    cos, climb = -dot(r, to_sun) / (radius * distance), dot(r, v) / (radius * radius)
    if cos < -0.5:
        return 1.0
    sin = math.sqrt(max(1.0 - cos * cos, 1e-12))
    turning = (dot(v, to_sun) / (radius * distance) + cos * climb) / sin
    swept = _BLUR * step_s * (turning + climb * earth / math.sqrt(1.0 - earth * earth))
    # Light across the Sun's disc has a variance of a quarter of its radius squared.
    variance = min(swept * swept, _WIDEST_BLUR_RAD**2) + 0.25 * (SUN_RADIUS / distance) ** 2
    clear = (math.acos(min(cos, 1.0)) - math.asin(earth)) / math.sqrt(2.0 * variance)
    return 0.5 * math.erfc(-clear) if abs(clear) < 6.0 else 0.5 + math.copysign(0.5, clear)


@kernel
def light_pressure(sun: Vector, r: Vector, fraction: float) -> Vector:
    """Per unit of reflecting area over mass."""
    away = subtract(r, sun)
    return scale(fraction * SOLAR_PRESSURE * ASTRONOMICAL_UNIT**2 / norm(away) ** 3, away)
