"""Sunlight on a satellite: how much of it the Earth lets by, and its pressure."""

import math

from astro.compiled import kernel
from astro.constants import ASTRONOMICAL_UNIT, EARTH_RADIUS, SOLAR_PRESSURE, SUN_RADIUS
from astro.lane_math import add_scaled, atan2, inner, lane_range, maximum, minimum, splat_vector
from astro.lanes import WIDTH, Lanes, LaneVector, if_less, lane_of, splat, sqrt, with_lane
from astro.vectors import Vector, cross, dot, norm, subtract

# The standard deviation of the blur, in steps. A sum over the steps then misses an edge by 2e-5 of a step at most.
_BLUR = 0.7
_WIDEST_BLUR_RAD = 0.1
_SATURATED = 6.0  # beyond this, the error function is 1 to rounding
_DAY_SIDE_COSINE = -0.5  # a satellite within 60° of the subsolar point is far from any shadow
_GREATEST_EARTH_SINE = 0.999  # keeps the formulas finite at the surface and below


@kernel
def sunlit_fraction(r: Vector, sun: Vector) -> float:
    """The share of the Sun's disc that a spherical Earth leaves in view (Montenbruck and Gill 2000, §3.4.2)."""
    to_sun = subtract(sun, r)
    sun_radius = math.asin(SUN_RADIUS / norm(to_sun))
    earth_radius = math.asin(min(EARTH_RADIUS / norm(r), 1.0))
    separation = math.atan2(norm(cross(r, to_sun)), -dot(r, to_sun))
    if separation >= sun_radius + earth_radius:
        return 1.0
    if separation <= abs(earth_radius - sun_radius):
        return max(1.0 - (earth_radius / sun_radius) ** 2, 0.0)
    sun_radius2 = sun_radius * sun_radius
    earth_radius2 = earth_radius * earth_radius
    to_chord = (separation * separation + sun_radius2 - earth_radius2) / (2.0 * separation)
    half_chord = math.sqrt(max(sun_radius2 - to_chord * to_chord, 0.0))
    sun_sector = sun_radius2 * math.atan2(half_chord, to_chord)
    earth_sector = earth_radius2 * math.atan2(half_chord, separation - to_chord)
    hidden = sun_sector + earth_sector - separation * half_chord
    return 1.0 - hidden / (math.pi * sun_radius * sun_radius)


@kernel
def _blurred_fraction(r: LaneVector, v: LaneVector, to_sun: LaneVector, per_distance: Lanes, step_s: float) -> Lanes:
    """`sunlit_fraction` averaged over about a step, so that an eclipse weighs the same wherever the steps fall."""
    per_radius = 1.0 / sqrt(inner(r, r))
    # The separation is the angle between the centres of the Earth and the Sun, as the satellite sees them.
    cos_separation = 0.0 - inner(r, to_sun) * per_radius * per_distance
    if lane_range(cos_separation)[1] < _DAY_SIDE_COSINE:
        return splat(1.0)
    sin_separation = sqrt(maximum(1.0 - cos_separation * cos_separation, 1e-12))
    sin_earth = minimum(EARTH_RADIUS * per_radius, _GREATEST_EARTH_SINE)
    cos_earth = sqrt(1.0 - sin_earth * sin_earth)
    # The Sun's elevation above the Earth's limb, and its rate.
    elevation = atan2(
        sin_separation * cos_earth - cos_separation * sin_earth,
        cos_separation * cos_earth + sin_separation * sin_earth,
    )
    climb = inner(r, v) * per_radius * per_radius
    separation_rate = (inner(v, to_sun) * per_radius * per_distance + cos_separation * climb) / sin_separation
    elevation_rate = separation_rate + climb * sin_earth / cos_earth

    # Light across the Sun's disc has a standard deviation of half its radius.
    blur = _BLUR * step_s * elevation_rate
    disc = 0.5 * SUN_RADIUS * per_distance
    variance = minimum(blur * blur, _WIDEST_BLUR_RAD**2) + disc * disc
    argument = elevation / sqrt(2.0 * variance)
    fraction = if_less(argument, 0.0, 0.0, 1.0)
    for lane in range(WIDTH):
        if abs(lane_of(argument, lane)) < _SATURATED:
            fraction = with_lane(fraction, lane, 0.5 * math.erfc(-lane_of(argument, lane)))
    return fraction


@kernel
def add_radiation_pressure(
    total: LaneVector, area_per_mass: Lanes, sun: Vector, r: LaneVector, v: LaneVector, step_s: float
) -> LaneVector:
    to_sun = add_scaled(splat_vector(sun), -1.0, r)
    per_distance = 1.0 / sqrt(inner(to_sun, to_sun))
    lit = _blurred_fraction(r, v, to_sun, per_distance, step_s)
    pressure = SOLAR_PRESSURE * ASTRONOMICAL_UNIT**2 * per_distance * per_distance
    return add_scaled(total, 0.0 - lit * pressure * area_per_mass * per_distance, to_sun)
