"""Label search on a roadmap: for each last edge and count of points, only the cheapest path so far is kept."""

import math
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats, Ints
from astro.compiled import kernel
from astro.vectors import norm, subtract, vector
from bus.budget import Budget
from services.swarm.inspection.model.setting import Setting
from services.swarm.inspection.roadmap.graph import Graph, Masks

_EDGE, _PARENT, _NEXT, _COUNT = range(4)  # `_NEXT` chains the labels that end at one node
_BINS, _MOST_BYTES = 64, 120e6


class Prices(NamedTuple):
    per_mps: float
    per_tick: float
    burn_mps: float
    fuel_mps: float
    missing: int


def prices_of(setting: Setting) -> Prices:
    weight, orbit = setting.request.fuel_weight, setting.orbit
    per_tick = max(1 - weight, 0.01) * orbit.tick_s / orbit.period_s
    return Prices(max(weight, 0.01), per_tick, setting.planning.burn_mps, float(setting.fuel_mps[0]), setting.missing)


class _Labels(NamedTuple):
    links: Ints
    fuels: Floats
    masks: Masks
    first: Ints  # at each node


@kernel
def _bits(word: np.uint64) -> int:
    count = 0
    while word:  # the compiler makes one instruction of this
        word &= word - np.uint64(1)
        count += 1
    return count


@kernel
def _extend(
    graph: Graph, prices: Prices, labels: _Labels, node: int, size: int, best: int, bound: float, v: Floats
) -> tuple[int, int, float]:
    """Along each of the node's edges. Returns the number of labels, the best, and its cost if it is complete."""
    links, fuels, masks, first = labels
    own = [first[node]]
    while own[-1] >= 0:
        own.append(links[own[-1], _NEXT])
    own.pop()
    arrivals, cheapest, parents = np.empty((len(own), 3)), np.empty(_BINS + 1), np.empty((_BINS + 1, 2), np.int64)
    for k, label in enumerate(own):
        arrivals[k] = graph.velocities[links[label, _EDGE], 3:] if node else v
    for edge in range(graph.offsets[node], graph.offsets[node + 1] if own else 0):
        head, leaving = graph.heads[edge], vector(graph.velocities[edge], 0)
        time_cost = prices.per_tick * graph.nodes[head, 0]
        most_mps, cheapest[:] = min(prices.fuel_mps, (bound - time_cost) / prices.per_mps), math.inf
        for k, label in enumerate(own):
            burn = norm(subtract(leaving, (arrivals[k, 0], arrivals[k, 1], arrivals[k, 2])))
            if burn > prices.burn_mps or fuels[label] + burn >= most_mps:
                continue
            count = 0
            for word in range(masks.shape[1]):
                count += _bits(masks[label, word] | graph.masks[edge, word])
            level = min(count, prices.missing) * _BINS // prices.missing
            if fuels[label] + burn < cheapest[level]:
                cheapest[level], parents[level, 0], parents[level, 1] = fuels[label] + burn, label, count
        for level in range(_BINS, -1, -1):  # one that has seen less must be cheaper
            if cheapest[level] >= most_mps or size == len(fuels):
                continue
            most_mps = fuels[size] = cheapest[level]
            links[size, _EDGE], links[size, _PARENT], links[size, _COUNT] = edge, parents[level, 0], parents[level, 1]
            for word in range(masks.shape[1]):
                masks[size, word] = masks[parents[level, 0], word] | graph.masks[edge, word]
            if level == _BINS:
                best, bound = size, time_cost + prices.per_mps * most_mps
            else:
                links[size, _NEXT], first[head] = first[head], size
                best = size if bound == math.inf and links[size, _COUNT] > links[best, _COUNT] else best
            size += 1
    return size, best, bound


def cheapest_path(graph: Graph, prices: Prices, velocity: Floats, budget: Budget) -> tuple[list[int], float]:
    """Its edges and cost. If none is complete, the cost is infinite and the path the one that sees most."""
    words = graph.masks.shape[1]
    room = min(int(_MOST_BYTES / (8 * (5 + words))), 1 + (_BINS + 1) * len(graph.heads))
    labels = _Labels(
        np.zeros((room, 4), np.int64), np.zeros(room), np.zeros((room, words), np.uint64), np.full(len(graph.nodes), -1)
    )
    labels.first[0], labels.links[0, _NEXT], size, best, bound = 0, -1, 1, 0, math.inf
    for node in range(len(graph.nodes)):
        budget.check("searching the roadmap")
        size, best, bound = _extend(graph, prices, labels, node, size, best, bound, velocity)
    edges = []
    while best:
        edges.append(int(labels.links[best, _EDGE]))
        best = labels.links[best, _PARENT]
    return edges[::-1], bound
