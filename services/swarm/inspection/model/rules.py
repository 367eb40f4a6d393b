"""When a point is lit and when it is seen, and how near a path comes to the keep-out."""

import math
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats, Ints
from astro.compiled import kernel
from astro.relative.approaches import nearest_on_chord
from astro.vectors import Vector, combine, dot, norm, subtract, vector
from messages.swarm.inspection import Inspection
from messages.to_astro.shapes import shape_of
from services.swarm.inspection.model.orbit import LIGHT, Orbit, orbit_ticks, sun_at

UNSEEN, UNLIT = -1, -2  # in place of the tick at which a point was seen
NORMAL = 3  # a point's row holds its position and then this


class Rules(NamedTuple):
    view_cos: float
    sun_cos: float
    view_m: float
    burn_mps: float
    range_m: float
    separation_m: float
    keep_out_m: float  # the least semi-axis
    squeeze: Vector  # makes the ellipsoid a sphere of that radius


def rules_of(task: Inspection, *, margin_m: float = 0.0, cautious: bool = False) -> Rules:
    """A cautious plan leaves room for what the linear model lacks, and for errors."""
    camera, axes_m, care = task.camera, np.array(task.keep_out_m, dtype=float) + margin_m, float(cautious)
    if (shape := shape_of(task)) is not None:  # guesses, the shield and the departure know only a sphere about it
        axes_m = np.full(3, shape.radius_m + task.clearance_m + margin_m)
    return Rules(
        math.cos(math.radians(camera.view_deg - care)),
        math.cos(math.radians(camera.sun_deg - care)),
        camera.range_m * (1 - 0.04 * care),
        task.max_burn_mps * (1 - 0.02 * care),
        task.max_range_m * (1 - 0.01 * care),
        float(task.separation_m),
        float(axes_m.min()),
        vector(axes_m.min() / axes_m, 0),
    )


@kernel
def squeezed(rules: Rules, r: Vector) -> Vector:
    return r[0] * rules.squeeze[0], r[1] * rules.squeeze[1], r[2] * rules.squeeze[2]


@kernel
def nearest(start: Vector, end: Vector) -> Vector:
    share = nearest_on_chord(start, end)
    return combine(1 - share, start, share, end)


@kernel
def least_distance_m(path: Floats) -> float:
    """From the origin, along the chords."""
    least = norm(vector(path[0], 0))
    for k in range(1, len(path)):
        least = min(least, norm(nearest(vector(path[k - 1], 0), vector(path[k], 0))))
    return least


@kernel
def lit_ticks(orbit: Orbit, normal: Vector, sun_cos: float) -> Ints:
    """Within the first orbit."""
    ticks, count = np.empty(orbit_ticks(orbit), np.int64), 0
    for tick in range(len(ticks)):
        ticks[count] = tick
        count += orbit.sky[tick, LIGHT] > 0 and dot(normal, sun_at(orbit, tick)) > sun_cos
    return ticks[:count]


@kernel
def first_record(orbit: Orbit, rules: Rules, points: Floats) -> Ints:
    """`UNSEEN` for each point that is lit within an orbit, and `UNLIT` for the others."""
    record = np.full(len(points), UNLIT)
    for j in range(len(points)):
        if len(lit_ticks(orbit, vector(points[j], NORMAL), rules.sun_cos)):
            record[j] = UNSEEN
    return record


@kernel
def faces(rules: Rules, points: Floats, j: int, r: Vector, sun: Vector) -> bool:
    """Whether the point is turned both to the Sun and to a camera in range."""
    normal = points[j, NORMAL], points[j, NORMAL + 1], points[j, NORMAL + 2]
    if dot(normal, sun) <= rules.sun_cos:
        return False
    line = subtract(r, (points[j, 0], points[j, 1], points[j, 2]))
    return norm(line) < rules.view_m and dot(normal, line) > rules.view_cos * norm(line)


@kernel
def look(orbit: Orbit, rules: Rules, points: Floats, record: Ints, tick: int, r: Vector) -> int:
    """Enter what is seen from `r` in the record. Returns how many points are new."""
    if orbit.sky[tick, LIGHT] == 0:
        return 0
    sun, new = sun_at(orbit, tick), 0
    for j in range(len(record)):
        if record[j] == UNSEEN and faces(rules, points, j, r, sun):
            record[j] = tick
            new += 1
    return new


@kernel
def watch(orbit: Orbit, rules: Rules, points: Floats, record: Ints, paths: Floats, missing: int) -> int:
    """Look along paths [inspector, tick, 3] until nothing is missing. Returns that tick, or −1."""
    for tick in range(paths.shape[1]):
        for path in paths:
            missing -= look(orbit, rules, points, record, tick, vector(path[tick], 0))
        if missing <= 0:
            return tick
    return -1
