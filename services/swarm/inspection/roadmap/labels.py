"""Label search on a roadmap. A label is a path from the start, with its cost and the points that it has seen.

For each last edge and count of points, only the cheapest label is kept.
"""

import math
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats, Ints
from astro.compiled import kernel
from astro.vectors import norm, subtract, vector, vector_at
from bus.budget import Budget
from services.swarm.inspection.model.setting import Setting
from services.swarm.inspection.roadmap.graph import Graph, Masks

_EDGE, _PARENT, _NEXT, _SEEN_COUNT = range(4)  # `_NEXT` chains the labels that end at one node
_BINS = 64  # of the count of points; the one above them holds complete paths
_MAX_BYTES = 120e6


class Objective(NamedTuple):
    """The cost of a path, and the limits on it."""

    per_mps: float
    per_tick: float
    max_burn_mps: float
    fuel_mps: float
    missing: int


def objective_of(setting: Setting) -> Objective:
    return Objective(
        per_mps=setting.cost_per_mps,
        per_tick=setting.cost_per_tick,
        max_burn_mps=setting.planning.max_burn_mps,
        fuel_mps=float(setting.fuel_mps[0]),
        missing=setting.missing,
    )


class _Labels(NamedTuple):
    links: Ints
    spent_mps: Floats
    masks: Masks
    first_at_node: Ints


@kernel
def _bit_count(word: np.uint64) -> int:
    count = 0
    while word:  # the compiler makes one instruction of this
        word &= word - np.uint64(1)
        count += 1
    return count


@kernel
def _extend(
    graph: Graph, objective: Objective, labels: _Labels, node: int, size: int, best: int, bound: float, velocity: Floats
) -> tuple[int, int, float]:
    """Extend the node's labels along each of its edges. `velocity` is the start's.

    Returns the number of labels, the best one, and its cost if it is complete.
    """
    links, spent_mps, masks, first_at_node = labels
    node_labels = [first_at_node[node]]
    while node_labels[-1] >= 0:
        node_labels.append(links[node_labels[-1], _NEXT])
    node_labels.pop()
    if not node_labels:
        return size, best, bound
    arrivals = np.empty((len(node_labels), 3))
    for k, label in enumerate(node_labels):
        arrivals[k] = graph.velocities[links[label, _EDGE], 3:] if node else velocity

    bin_spent_mps = np.empty(_BINS + 1)
    bin_parents = np.empty(_BINS + 1, np.int64)
    bin_seen_counts = np.empty(_BINS + 1, np.int64)
    for edge in range(graph.offsets[node], graph.offsets[node + 1]):
        head = graph.heads[edge]
        leaving = vector(graph.velocities[edge], 0)
        time_cost = objective.per_tick * graph.nodes[head, 0]
        limit_mps = min(objective.fuel_mps, (bound - time_cost) / objective.per_mps)
        bin_spent_mps[:] = math.inf
        for k, label in enumerate(node_labels):
            burn_mps = norm(subtract(leaving, vector_at(arrivals, k, 0)))
            total_mps = spent_mps[label] + burn_mps
            if burn_mps > objective.max_burn_mps or total_mps >= limit_mps:
                continue
            seen_count = 0
            for word in range(masks.shape[1]):
                seen_count += _bit_count(masks[label, word] | graph.masks[edge, word])
            level = min(seen_count, objective.missing) * _BINS // objective.missing
            if total_mps < bin_spent_mps[level]:
                bin_spent_mps[level] = total_mps
                bin_parents[level] = label
                bin_seen_counts[level] = seen_count

        for level in range(_BINS, -1, -1):  # one that has seen less must be cheaper
            if bin_spent_mps[level] >= limit_mps or size == len(spent_mps):
                continue
            limit_mps = spent_mps[size] = bin_spent_mps[level]
            links[size, _EDGE] = edge
            links[size, _PARENT] = bin_parents[level]
            links[size, _SEEN_COUNT] = bin_seen_counts[level]
            for word in range(masks.shape[1]):
                masks[size, word] = masks[bin_parents[level], word] | graph.masks[edge, word]
            if level == _BINS:
                best = size
                bound = time_cost + objective.per_mps * limit_mps
            else:
                links[size, _NEXT] = first_at_node[head]
                first_at_node[head] = size
                if bound == math.inf and links[size, _SEEN_COUNT] > links[best, _SEEN_COUNT]:
                    best = size
            size += 1
    return size, best, bound


def cheapest_path(graph: Graph, objective: Objective, velocity: Floats, budget: Budget) -> tuple[list[int], float]:
    """The cheapest complete path's edges and cost. If none is complete, the path that sees most, at infinite cost."""
    words = graph.masks.shape[1]
    bytes_per_label = 8 * (5 + words)
    capacity = min(int(_MAX_BYTES / bytes_per_label), 1 + (_BINS + 1) * len(graph.heads))
    labels = _Labels(
        links=np.zeros((capacity, 4), np.int64),
        spent_mps=np.zeros(capacity),
        masks=np.zeros((capacity, words), np.uint64),
        first_at_node=np.full(len(graph.nodes), -1),
    )
    # Label 0 is the empty path at the start.
    labels.first_at_node[0] = 0
    labels.links[0, _NEXT] = -1
    size = 1
    best = 0
    bound = math.inf
    for node in range(len(graph.nodes)):
        budget.check("searching the roadmap")
        size, best, bound = _extend(graph, objective, labels, node, size, best, bound, velocity)
    edges = []
    while best:
        edges.append(int(labels.links[best, _EDGE]))
        best = labels.links[best, _PARENT]
    return edges[::-1], bound
