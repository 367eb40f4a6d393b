"""What one coast sees and how far it breaks the limits, from coarse samples. Both planners are built on it."""

import math

import numpy as np

from astro.arrays import Floats, Singles
from astro.compiled import kernel
from astro.vectors import Vector, combine, dot, norm, scale, subtract
from services.swarm.inspection.model.orbit import LIGHT, Arc, Orbit, in_body, position_on, sun_at
from services.swarm.inspection.model.rules import UNSEEN, Rules, nearest, squeezed
from services.swarm.inspection.model.setting import Setting
from services.swarm.inspection.model.shading import grid_distance_m, is_open, map_rows

STRIDE = 6  # ticks between samples. They are among those that are judged, so what is seen here is seen.
SHORTEST = 2  # ticks of a leg
SEEN = 2e-5  # the margin that single precision cannot mistake

_LANES = 32
_BLOCKED = -1e-3  # the margin of a point that would be seen but for the mesh


def wanted_points(setting: Setting) -> Singles:
    """By columns, so that `_view` is vectorised, and filled up with points that face nowhere."""
    wanted = setting.points[setting.record == UNSEEN]
    if setting.shape is not None:
        maps = map_rows(setting.shape, max(setting.request.camera.view_deg, setting.request.camera.sun_deg))
        wanted = np.hstack([wanted, maps.T[setting.record == UNSEEN]])
    columns = np.zeros((wanted.shape[1], _LANES * math.ceil(len(wanted) / _LANES)), np.float32)
    columns[:, : len(wanted)] = wanted.T
    return columns


@kernel
def raised(held: np.float32, other: np.float32) -> np.float32:
    """The greater. Without the sum, storing it becomes a masked store, which is very slow on AMD's processors."""
    return (other if other > held else held) + np.float32(0.0)


@kernel
def _view(rules: Rules, points: Singles, margins: Singles, r: Vector, sun: Vector) -> None:
    """Raise each point's margin, which is positive once it is seen. The cosine is squared to spare a root."""
    single = np.float32
    x, y, z, sx, sy, sz = single(r[0]), single(r[1]), single(r[2]), single(sun[0]), single(sun[1]), single(sun[2])
    view, gain, sun_cos = single(rules.view_cos**2), single(0.5 / rules.view_cos), single(rules.sun_cos)
    reach, per_reach = single(rules.view_m**2), single(0.1 / rules.view_m**2)
    for j in range(len(margins)):
        dx, dy, dz = x - points[0, j], y - points[1, j], z - points[2, j]
        square, facing = dx * dx + dy * dy + dz * dz, points[3, j] * dx + points[4, j] * dy + points[5, j] * dz
        angle, near = gain * (facing * abs(facing) / square - view), per_reach * (reach - square)
        light = points[3, j] * sx + points[4, j] * sy + points[5, j] * sz - sun_cos
        margin = angle if angle < light else light
        margin = margin if margin < near else near
        margins[j] = raised(margins[j], margin)


@kernel
def _view_past_the_mesh(
    rules: Rules, points: Singles, margins: Singles, hopes: Singles, r: Vector, sun: Vector
) -> None:
    """`hopes` are the margins with no mesh. Only a point that they show as newly seen is looked up in its map."""
    _view(rules, points, hopes, r, sun)
    for block in range(len(margins) // _LANES):
        if _any_seen(hopes, _LANES * block):
            for j in range(_LANES * block, _LANES * (block + 1)):
                if hopes[j] >= SEEN:
                    line = r[0] - points[0, j], r[1] - points[1, j], r[2] - points[2, j]
                    if margins[j] < SEEN and is_open(points, j, sun) and is_open(points, j, line):
                        margins[j] = hopes[j]
                    hopes[j] = _BLOCKED if margins[j] < SEEN else math.nan  # which `_view` leaves alone


@kernel
def _any_seen(margins: Singles, first: int) -> bool:
    found = False
    for k in range(_LANES):
        found |= margins[np.uint64(first + k)] >= np.float32(SEEN)  # with an unsigned index it is vectorised
    return found


@kernel
def _least_distance_m(orbit: Orbit, arc: Arc, start: int, end: int) -> float:
    """From the mesh, at each tick and less half of the way from the last."""
    least, before = math.inf, in_body(orbit, start, position_on(orbit, arc, start))
    for tick in range(start + 1, end + 1):
        now = in_body(orbit, tick, position_on(orbit, arc, tick))
        middle, half_m = combine(0.5, before, 0.5, now), 0.5 * norm(subtract(now, before))
        least, before = min(least, grid_distance_m(orbit.solid, middle) - half_m), now
    return least


@kernel
def _sweep_mesh(
    orbit: Orbit, rules: Rules, points: Singles, margins: Singles, hopes: Singles, arc: Arc, start: int, end: int
) -> float:
    before, tick = position_on(orbit, arc, start), start
    least, greatest = orbit.solid.clearance_m, rules.range_m**2
    while tick < end:
        last, tick = tick, min(tick - tick % STRIDE + STRIDE, end)
        r = position_on(orbit, arc, tick)
        if norm(nearest(before, r)) < orbit.solid.half_m:
            least = min(least, _least_distance_m(orbit, arc, last, tick))
        square = dot(r, r)
        before, greatest = r, max(greatest, square)
        if orbit.sky[tick, LIGHT] > 0 and square < 2 * rules.view_m**2:
            _view_past_the_mesh(
                rules, points, margins, hopes, in_body(orbit, tick, r), in_body(orbit, tick, sun_at(orbit, tick))
            )
    for j in range(len(margins)):
        margins[j] = margins[j] if margins[j] >= SEEN else min(hopes[j], _BLOCKED)
    return (1 - least / orbit.solid.clearance_m) + 5 * (math.sqrt(greatest / rules.range_m**2) - 1)


@kernel
def sweep(orbit: Orbit, rules: Rules, points: Singles, margins: Singles, arc: Arc, start: int, end: int) -> float:
    """Write each point's best margin. Returns how far the coast intrudes and strays, as shares of the limits."""
    margins[:] = -1.0
    if len(orbit.solid.turns):
        return _sweep_mesh(orbit, rules, points, margins, margins.copy(), arc, start, end)
    before, tick = squeezed(rules, position_on(orbit, arc, start)), start
    least, greatest = rules.keep_out_m**2, rules.range_m**2
    while tick < end:
        tick = min(tick - tick % STRIDE + STRIDE, end)
        r = position_on(orbit, arc, tick)
        now, square = squeezed(rules, r), dot(r, r)
        closest = nearest(before, now)
        before, least, greatest = now, min(least, dot(closest, closest)), max(greatest, square)
        if orbit.sky[tick, LIGHT] > 0 and square < 2 * rules.view_m**2:
            _view(rules, points, margins, r, sun_at(orbit, tick))
    return (1 - math.sqrt(least / rules.keep_out_m**2)) + 5 * (math.sqrt(greatest / rules.range_m**2) - 1)


@kernel
def clearance_m(rules: Rules, direction: Vector) -> float:
    """The least range that is allowed along a unit vector."""
    return rules.keep_out_m / norm(squeezed(rules, direction))


@kernel
def off_the_sun(orbit: Orbit, rules: Rules, tick: int, around: float, across: float, clearances: float) -> Vector:
    """A place, by its angles from the Sun in and out of the orbit's plane, and its range in clearances."""
    sun = sun_at(orbit, tick)
    around, across = around + math.atan2(sun[1], sun[0]), across + math.atan2(sun[2], math.hypot(sun[0], sun[1]))
    direction = math.cos(across) * math.cos(around), math.cos(across) * math.sin(around), math.sin(across)
    return scale(clearances * clearance_m(rules, direction), direction)


def route_rows(ticks: list[int], positions: list[Vector] | Floats) -> Floats:
    """One inspector's waypoints as every planner gives them: rows of a tick and a position."""
    return np.column_stack([np.array(ticks, dtype=float), np.array(positions, dtype=float).reshape(-1, 3)])
