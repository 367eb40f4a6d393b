"""A roadmap: waypoints in order of time, and the coasts that join them. It is unrolled in time, so it has no cycle."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats, Ints, Singles
from astro.compiled import kernel
from astro.vectors import Vector, norm, put, subtract, vector
from bus.budget import Budget
from services.swarm.inspection.model.legs import MIN_LEG_TICKS, SEEN_MARGIN, evaluate_leg, unseen_point_columns
from services.swarm.inspection.model.orbit import Orbit, orbit_ticks, transfer, velocity_on
from services.swarm.inspection.model.rules import Rules
from services.swarm.inspection.model.setting import Setting

Masks = NDArray[np.uint64]

_MAX_SPEED_IN_BURNS = 1.5  # a coast that leaves faster than so many of the largest burn gets no edge


class Graph(NamedTuple):
    nodes: Floats  # a tick and a position; the first is the start
    offsets: Ints  # node k's edges are those from offsets[k] up to offsets[k + 1]
    heads: Ints  # the node that each edge leads to
    velocities: Floats  # on leaving and on arriving
    masks: Masks  # a bit for each unseen point that the edge sees


@kernel
def _edges_from(
    orbit: Orbit, rules: Rules, points: Singles, nodes: Floats, tail: int, max_edges: int, start_velocity: Vector
) -> tuple[Ints, Floats, Masks]:
    """Find a node's edges, to the earliest nodes that a safe coast reaches. From the start, one burn must suffice."""
    heads = np.empty(max_edges, np.int64)
    velocities = np.empty((max_edges, 6))
    masks = np.zeros((max_edges, (points.shape[1] + 63) // 64), np.uint64)
    margins = np.empty(points.shape[1], np.float32)
    count = 0
    start = int(nodes[tail, 0])
    for head in range(tail + 1, len(nodes)):
        end = int(nodes[head, 0])
        if count == max_edges or end - start > orbit_ticks(orbit):
            break
        if end - start < MIN_LEG_TICKS:
            continue
        arc = transfer(orbit, start, vector(nodes[tail], 1), end, vector(nodes[head], 1))
        leaving = velocity_on(orbit, arc, start)
        if tail == 0:
            is_reachable = norm(subtract(leaving, start_velocity)) <= rules.max_burn_mps
        else:
            is_reachable = norm(leaving) <= rules.max_burn_mps * _MAX_SPEED_IN_BURNS
        if not is_reachable or evaluate_leg(orbit, rules, points, margins, arc, start, end) > 0:
            continue
        for point in range(len(margins)):
            masks[count, point // 64] |= np.uint64(margins[point] >= SEEN_MARGIN) << np.uint64(point % 64)
        heads[count] = head
        put(velocities[count], 0, leaving)
        put(velocities[count], 3, velocity_on(orbit, arc, end))
        count += 1
    return heads[:count], velocities[:count], masks[:count]


def build_graph(setting: Setting, waypoints: Floats, edges_per_node: int, budget: Budget, hubs: Floats) -> Graph:
    """Connect the waypoints. The start and the `hubs` get edges to all nodes in reach, and the rest to the earliest."""
    nodes = np.vstack([[0, *setting.starts[0, :3]], waypoints, hubs])
    order = np.argsort(nodes[:, 0], kind="stable")
    nodes = nodes[order]
    points = unseen_point_columns(setting)
    start_velocity = vector(setting.starts[0], 3)
    edges = []
    for tail, unsorted_index in enumerate(order.tolist()):
        budget.check("connecting the roadmap")
        is_waypoint = 0 < unsorted_index <= len(waypoints)
        max_edges = edges_per_node if is_waypoint else len(nodes)
        edges.append(_edges_from(setting.orbit, setting.planning, points, nodes, tail, max_edges, start_velocity))
    heads, velocities, masks = zip(*edges, strict=True)
    offsets = np.cumsum([0, *map(len, heads)])
    return Graph(nodes, offsets, np.concatenate(heads), np.concatenate(velocities), np.concatenate(masks))
