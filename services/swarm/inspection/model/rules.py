"""When a point is lit and when it is seen, and how near a path comes to the keep-out."""

import math
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats, Ints
from astro.compiled import kernel
from astro.relative.approaches import nearest_on_chord
from astro.vectors import Vector, combine, dot, norm, subtract, vector, vector_at
from messages.swarm.inspection import Inspection
from messages.to_astro.shapes import shape_of
from services.swarm.inspection.model.orbit import LIGHT, Orbit, orbit_ticks, sun_at

# `seen_ticks` holds the tick at which each point was first seen, or one of these.
UNSEEN = -1
UNLIT = -2
NORMAL = 3  # a point's row holds its position and then this

# What a cautious plan takes off each limit.
_ANGLE_MARGIN_DEG = 1.0
_CAMERA_RANGE_MARGIN = 0.04
_BURN_MARGIN = 0.02
_RANGE_MARGIN = 0.01


class Rules(NamedTuple):
    view_cos: float  # of the widest angle from a point's normal to the camera
    sun_cos: float  # and to the Sun
    camera_range_m: float
    max_burn_mps: float
    max_range_m: float
    separation_m: float
    keep_out_m: float  # the least semi-axis
    sphere_scale: Vector  # makes the ellipsoid a sphere of that radius


def rules_of(task: Inspection, *, margin_m: float = 0.0, cautious: bool = False) -> Rules:
    """The task's limits. `cautious` tightens them, to leave room for errors and for what the linear model lacks."""
    camera = task.camera
    caution = 1.0 if cautious else 0.0
    shape = shape_of(task)
    if shape is None:
        semi_axes_m = np.array(task.keep_out_m, dtype=float) + margin_m
    else:  # guesses, the shield and the departure know only a sphere about it
        semi_axes_m = np.full(3, shape.radius_m + task.clearance_m + margin_m)
    return Rules(
        view_cos=math.cos(math.radians(camera.view_deg - _ANGLE_MARGIN_DEG * caution)),
        sun_cos=math.cos(math.radians(camera.sun_deg - _ANGLE_MARGIN_DEG * caution)),
        camera_range_m=camera.range_m * (1 - _CAMERA_RANGE_MARGIN * caution),
        max_burn_mps=task.max_burn_mps * (1 - _BURN_MARGIN * caution),
        max_range_m=task.max_range_m * (1 - _RANGE_MARGIN * caution),
        separation_m=float(task.separation_m),
        keep_out_m=float(semi_axes_m.min()),
        sphere_scale=vector(semi_axes_m.min() / semi_axes_m, 0),
    )


@kernel
def to_sphere(rules: Rules, r: Vector) -> Vector:
    """Scale a position into the axes in which the keep-out is a sphere."""
    return r[0] * rules.sphere_scale[0], r[1] * rules.sphere_scale[1], r[2] * rules.sphere_scale[2]


@kernel
def nearest_point(start: Vector, end: Vector) -> Vector:
    """The point of a line segment that is nearest to the origin."""
    share = nearest_on_chord(start, end)
    return combine(1 - share, start, share, end)


@kernel
def least_distance_m(path: Floats) -> float:
    """The least distance from the origin to a path of straight segments."""
    least_m = norm(vector(path[0], 0))
    for k in range(1, len(path)):
        least_m = min(least_m, norm(nearest_point(vector(path[k - 1], 0), vector(path[k], 0))))
    return least_m


@kernel
def lit_ticks(orbit: Orbit, normal: Vector, sun_cos: float) -> Ints:
    """The ticks of the first orbit at which a point with this normal is lit."""
    ticks = np.empty(orbit_ticks(orbit), np.int64)
    count = 0
    for tick in range(len(ticks)):
        ticks[count] = tick  # kept only if it is lit, which needs no branch
        count += orbit.table[tick, LIGHT] > 0 and dot(normal, sun_at(orbit, tick)) > sun_cos
    return ticks[:count]


@kernel
def initial_seen_ticks(orbit: Orbit, rules: Rules, points: Floats) -> Ints:
    """`UNSEEN` for each point that is lit within an orbit, and `UNLIT` for the others."""
    seen_ticks = np.full(len(points), UNLIT)
    for point in range(len(points)):
        if len(lit_ticks(orbit, vector(points[point], NORMAL), rules.sun_cos)):
            seen_ticks[point] = UNSEEN
    return seen_ticks


@kernel
def faces_sun_and_camera(rules: Rules, points: Floats, point: int, camera: Vector, sun: Vector) -> bool:
    """Whether the point is turned both to the Sun and to a camera in range."""
    normal = vector_at(points, point, NORMAL)
    if dot(normal, sun) <= rules.sun_cos:
        return False
    sight = subtract(camera, vector_at(points, point, 0))
    return norm(sight) < rules.camera_range_m and dot(normal, sight) > rules.view_cos * norm(sight)


@kernel
def mark_seen(orbit: Orbit, rules: Rules, points: Floats, seen_ticks: Ints, tick: int, camera: Vector) -> int:
    """Record in `seen_ticks` the points that are seen from one position. Returns how many are new."""
    if orbit.table[tick, LIGHT] == 0:
        return 0
    sun = sun_at(orbit, tick)
    new_count = 0
    for point in range(len(seen_ticks)):
        if seen_ticks[point] == UNSEEN and faces_sun_and_camera(rules, points, point, camera, sun):
            seen_ticks[point] = tick
            new_count += 1
    return new_count


@kernel
def completion_tick(orbit: Orbit, rules: Rules, points: Floats, seen_ticks: Ints, paths: Floats, missing: int) -> int:
    """Mark what is seen along paths [inspector, tick, 3] until nothing is missing. Returns that tick, or −1."""
    for tick in range(paths.shape[1]):
        for path in paths:
            missing -= mark_seen(orbit, rules, points, seen_ticks, tick, vector(path[tick], 0))
        if missing <= 0:
            return tick
    return -1
