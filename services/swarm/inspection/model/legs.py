"""What one coast sees and how far it breaks the limits, from coarse samples. Annealing and the roadmap both use it.

A point's visibility margin is the least of its margins of viewing angle, Sun angle and range. It is positive if the
point is seen, and otherwise tells a search how nearly it is.
"""

import math

import numpy as np

from astro.arrays import Floats, Singles
from astro.compiled import kernel
from astro.vectors import Vector, combine, dot, norm, scale, subtract
from services.swarm.inspection.model.orbit import LIGHT, Arc, Orbit, in_body, position_on, sun_at
from services.swarm.inspection.model.rules import UNSEEN, Rules, nearest_point, to_sphere
from services.swarm.inspection.model.setting import Setting
from services.swarm.inspection.model.shading import grid_distance_m, is_open, visibility_rows

SAMPLE_TICKS = 6  # ticks between samples. Verification checks these ticks too, so it confirms what is seen here.
MIN_LEG_TICKS = 2
SEEN_MARGIN = 2e-5  # the least margin that counts as seen, safely above single-precision rounding

_BLOCK = 32  # points come in whole blocks, so that loops over them are vectorised
_BLOCKED_MARGIN = -1e-3  # of a point that would be seen but for the mesh
_RANGE_VIOLATION_WEIGHT = 5  # the weight of straying out of range, relative to intruding by the same share of the limit


def unseen_point_columns(setting: Setting) -> Singles:
    """The unseen points as columns, padded to whole blocks with points that can never be seen."""
    is_unseen = setting.seen_ticks == UNSEEN
    points = setting.points[is_unseen]
    if setting.shape is not None:
        camera = setting.request.camera
        maps = visibility_rows(setting.shape, max(camera.view_deg, camera.sun_deg))
        points = np.hstack([points, maps.T[is_unseen]])
    columns = np.zeros((points.shape[1], _BLOCK * math.ceil(len(points) / _BLOCK)), np.float32)
    columns[:, : len(points)] = points.T
    return columns


@kernel
def greater(current: np.float32, other: np.float32) -> np.float32:
    """The greater of two values. Adding zero avoids a masked store, which is very slow on AMD's processors."""
    return (other if other > current else current) + np.float32(0.0)


@kernel
def _raise_margins(rules: Rules, points: Singles, margins: Singles, camera: Vector, sun: Vector) -> None:
    """Raise each point's margin to its margin from this camera position. Cosines are squared to spare a square root."""
    single = np.float32
    x, y, z = single(camera[0]), single(camera[1]), single(camera[2])
    sun_x, sun_y, sun_z = single(sun[0]), single(sun[1]), single(sun[2])
    view_cos2 = single(rules.view_cos**2)
    view_scale = single(0.5 / rules.view_cos)  # from a difference of squared cosines to one of cosines
    sun_cos = single(rules.sun_cos)
    max_range2 = single(rules.camera_range_m**2)
    range_scale = single(0.1 / rules.camera_range_m**2)
    for j in range(len(margins)):
        dx, dy, dz = x - points[0, j], y - points[1, j], z - points[2, j]
        range2 = dx * dx + dy * dy + dz * dz
        along_normal = points[3, j] * dx + points[4, j] * dy + points[5, j] * dz
        view_margin = view_scale * (along_normal * abs(along_normal) / range2 - view_cos2)
        range_margin = range_scale * (max_range2 - range2)
        sun_margin = points[3, j] * sun_x + points[4, j] * sun_y + points[5, j] * sun_z - sun_cos
        margin = view_margin if view_margin < sun_margin else sun_margin
        margin = margin if margin < range_margin else range_margin
        margins[j] = greater(margins[j], margin)


@kernel
def _any_seen(margins: Singles, first: int) -> bool:
    """Whether any point is seen in the block that starts at `first`."""
    found = False
    for k in range(_BLOCK):
        found |= margins[np.uint64(first + k)] >= np.float32(SEEN_MARGIN)  # with an unsigned index it is vectorised
    return found


@kernel
def _raise_margins_with_mesh(
    rules: Rules, points: Singles, margins: Singles, unblocked: Singles, camera: Vector, sun: Vector
) -> None:
    """Raise the margins as `_raise_margins` does, but count a point as seen only if the mesh does not block it.

    `unblocked` are the margins with no mesh. Only a point that they show as newly seen is looked up in its map.
    """
    _raise_margins(rules, points, unblocked, camera, sun)
    for block in range(len(margins) // _BLOCK):
        if _any_seen(unblocked, _BLOCK * block):
            for j in range(_BLOCK * block, _BLOCK * (block + 1)):
                if unblocked[j] >= SEEN_MARGIN:
                    sight = camera[0] - points[0, j], camera[1] - points[1, j], camera[2] - points[2, j]
                    if margins[j] < SEEN_MARGIN and is_open(points, j, sun) and is_open(points, j, sight):
                        margins[j] = unblocked[j]
                    # NaN is never raised, so a point that has been seen is not looked up again.
                    unblocked[j] = _BLOCKED_MARGIN if margins[j] < SEEN_MARGIN else math.nan


@kernel
def _mesh_distance_m(orbit: Orbit, arc: Arc, start: int, end: int) -> float:
    """A lower bound on a coast's distance from the mesh: that at the middle of each tick, less half the way moved."""
    least_m = math.inf
    previous = in_body(orbit, start, position_on(orbit, arc, start))
    for tick in range(start + 1, end + 1):
        position = in_body(orbit, tick, position_on(orbit, arc, tick))
        middle = combine(0.5, previous, 0.5, position)
        least_m = min(least_m, grid_distance_m(orbit.mesh, middle) - 0.5 * norm(subtract(position, previous)))
        previous = position
    return least_m


@kernel
def _next_sample(tick: int, end: int) -> int:
    return min(tick - tick % SAMPLE_TICKS + SAMPLE_TICKS, end)


@kernel
def _range_violation(rules: Rules, greatest_range2: float) -> float:
    return _RANGE_VIOLATION_WEIGHT * (math.sqrt(greatest_range2 / rules.max_range_m**2) - 1)


@kernel
def _evaluate_leg_with_mesh(
    orbit: Orbit, rules: Rules, points: Singles, margins: Singles, unblocked: Singles, arc: Arc, start: int, end: int
) -> float:
    least_m = orbit.mesh.clearance_m
    greatest_range2 = rules.max_range_m**2
    previous = position_on(orbit, arc, start)
    tick = start
    while tick < end:
        previous_tick = tick
        tick = _next_sample(tick, end)
        r = position_on(orbit, arc, tick)
        if norm(nearest_point(previous, r)) < orbit.mesh.half_side_m:
            least_m = min(least_m, _mesh_distance_m(orbit, arc, previous_tick, tick))
        previous = r
        range2 = dot(r, r)
        greatest_range2 = max(greatest_range2, range2)
        if orbit.table[tick, LIGHT] > 0 and range2 < 2 * rules.camera_range_m**2:
            camera = in_body(orbit, tick, r)
            sun = in_body(orbit, tick, sun_at(orbit, tick))
            _raise_margins_with_mesh(rules, points, margins, unblocked, camera, sun)
    for j in range(len(margins)):
        margins[j] = margins[j] if margins[j] >= SEEN_MARGIN else min(unblocked[j], _BLOCKED_MARGIN)
    return (1 - least_m / orbit.mesh.clearance_m) + _range_violation(rules, greatest_range2)


@kernel
def evaluate_leg(
    orbit: Orbit, rules: Rules, points: Singles, margins: Singles, arc: Arc, start: int, end: int
) -> float:
    """Write each point's best margin. Returns how far the coast intrudes and strays, as shares of the limits."""
    margins[:] = -1.0
    if len(orbit.mesh.rtn_to_body):
        return _evaluate_leg_with_mesh(orbit, rules, points, margins, margins.copy(), arc, start, end)
    least_range2 = rules.keep_out_m**2
    greatest_range2 = rules.max_range_m**2
    previous = to_sphere(rules, position_on(orbit, arc, start))
    tick = start
    while tick < end:
        tick = _next_sample(tick, end)
        r = position_on(orbit, arc, tick)
        scaled = to_sphere(rules, r)
        closest = nearest_point(previous, scaled)
        previous = scaled
        range2 = dot(r, r)
        least_range2 = min(least_range2, dot(closest, closest))
        greatest_range2 = max(greatest_range2, range2)
        if orbit.table[tick, LIGHT] > 0 and range2 < 2 * rules.camera_range_m**2:
            _raise_margins(rules, points, margins, r, sun_at(orbit, tick))
    return (1 - math.sqrt(least_range2 / rules.keep_out_m**2)) + _range_violation(rules, greatest_range2)


@kernel
def keep_out_radius_m(rules: Rules, direction: Vector) -> float:
    """The least range that is allowed along a unit vector."""
    return rules.keep_out_m / norm(to_sphere(rules, direction))


@kernel
def sunward_position(orbit: Orbit, rules: Rules, tick: int, azimuth: float, elevation: float, radii: float) -> Vector:
    """The position at these angles from the Sun, in and out of the orbit's plane, and this range in keep-out radii."""
    sun = sun_at(orbit, tick)
    azimuth += math.atan2(sun[1], sun[0])
    elevation += math.atan2(sun[2], math.hypot(sun[0], sun[1]))
    direction = math.cos(elevation) * math.cos(azimuth), math.cos(elevation) * math.sin(azimuth), math.sin(elevation)
    return scale(radii * keep_out_radius_m(rules, direction), direction)


def route_rows(ticks: list[int], positions: list[Vector] | Floats) -> Floats:
    """One inspector's waypoints as every planner gives them: rows of a tick and a position."""
    return np.column_stack([np.array(ticks, dtype=float), np.array(positions, dtype=float).reshape(-1, 3)])
