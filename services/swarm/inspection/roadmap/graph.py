"""A roadmap: waypoints in order of time, and the coasts that join them. It is unrolled in time, so it has no cycle."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats, Ints, Singles
from astro.compiled import kernel
from astro.vectors import Vector, norm, put, subtract, vector
from bus.budget import Budget
from services.swarm.inspection.model.legs import SEEN, SHORTEST, sweep, wanted_points
from services.swarm.inspection.model.orbit import Orbit, orbit_ticks, transfer, velocity_on
from services.swarm.inspection.model.rules import Rules
from services.swarm.inspection.model.setting import Setting

Masks = NDArray[np.uint64]


class Graph(NamedTuple):
    nodes: Floats  # a tick and a position; the first is the start
    offsets: Ints  # node k's edges are those from offsets[k] up to offsets[k + 1]
    heads: Ints
    velocities: Floats  # on leaving and on arriving
    masks: Masks  # a bit for each wanted point that the edge sees


@kernel
def _edges_from(
    orbit: Orbit, rules: Rules, points: Singles, nodes: Floats, tail: int, most: int, v: Vector
) -> tuple[Ints, Floats, Masks]:
    """To the soonest nodes that a safe coast reaches. From the start, whose velocity is `v`, one burn must do."""
    heads, velocities, count = np.empty(most, np.int64), np.empty((most, 6)), 0
    masks, margins = np.zeros((most, (points.shape[1] + 63) // 64), np.uint64), np.empty(points.shape[1], np.float32)
    start = int(nodes[tail, 0])
    for head in range(tail + 1, len(nodes)):
        end = int(nodes[head, 0])
        if count == most or end - start > orbit_ticks(orbit):
            break
        if end - start < SHORTEST:
            continue
        arc = transfer(orbit, start, vector(nodes[tail], 1), end, vector(nodes[head], 1))
        leaving = velocity_on(orbit, arc, start)
        if not (norm(leaving) if tail else norm(subtract(leaving, v))) <= rules.burn_mps * (1.5 if tail else 1.0):
            continue
        if sweep(orbit, rules, points, margins, arc, start, end) > 0:
            continue
        for j in range(len(margins)):
            masks[count, j // 64] |= np.uint64(margins[j] >= SEEN) << np.uint64(j % 64)
        heads[count] = head
        put(velocities[count], 0, leaving)
        put(velocities[count], 3, velocity_on(orbit, arc, end))
        count += 1
    return heads[:count], velocities[:count], masks[:count]


def connected(setting: Setting, waypoints: Floats, edges: int, budget: Budget, stages: Floats) -> Graph:
    """`stages` are places for a second early burn. Like the start, they lead to all that they can reach."""
    nodes = np.vstack([[0, *setting.starts[0, :3]], waypoints, stages])
    order = np.argsort(nodes[:, 0], kind="stable")
    nodes, points, v, found = nodes[order], wanted_points(setting), vector(setting.starts[0], 3), []
    for tail, given in enumerate(order.tolist()):
        budget.check("connecting the roadmap")
        most = edges if 0 < given <= len(waypoints) else len(nodes)
        found.append(_edges_from(setting.orbit, setting.planning, points, nodes, tail, most, v))
    heads, velocities, masks = map(np.concatenate, zip(*found, strict=True))
    return Graph(nodes, np.cumsum([0, *(len(own[0]) for own in found)]), heads, velocities, masks)
