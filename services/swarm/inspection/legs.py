"""What one coast sees and how far it breaks the limits, from coarse samples. Both planners are built on it."""

import math

import numpy as np

from astro.arrays import Floats, Singles
from astro.compiled import kernel
from astro.vectors import Vector, dot, norm
from services.swarm.inspection.orbit import LIGHT, Arc, Orbit, position_on, sun_at
from services.swarm.inspection.rules import UNSEEN, Rules, nearest, squeezed
from services.swarm.inspection.setting import Setting

STRIDE = 6  # ticks between samples. They are among those that are judged, so what is seen here is seen.
SHORTEST = 2  # ticks of a leg
SEEN = 2e-5  # the margin that single precision cannot mistake

_LANES = 32


def wanted_points(setting: Setting) -> Singles:
    """By columns, so that `_view` is vectorised, and filled up with points that face nowhere."""
    wanted = setting.points[setting.record == UNSEEN]
    columns = np.zeros((6, _LANES * math.ceil(len(wanted) / _LANES)), np.float32)
    columns[:, : len(wanted)] = wanted.T
    return columns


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
        margins[j] = margin if margin > margins[j] else margins[j]


@kernel
def sweep(orbit: Orbit, rules: Rules, points: Singles, margins: Singles, arc: Arc, start: int, end: int) -> float:
    """Write each point's best margin. Returns how far the coast intrudes and strays, as shares of the limits."""
    margins[:] = -1.0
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


def route_rows(ticks: list[int], positions: list[Vector] | Floats) -> Floats:
    """One inspector's waypoints as every planner gives them: rows of a tick and a position."""
    return np.column_stack([np.array(ticks, dtype=float), np.array(positions, dtype=float).reshape(-1, 3)])
