"""Rays and distances against a triangle mesh, through a balanced tree of boxes."""

import math
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats, Ints
from astro.compiled import kernel
from astro.vectors import Vector, cells, combine, cross, dot, norm, subtract

_LEAF = 4


class Tree(NamedTuple):
    """Node k has the children 2k and 2k + 1, and the root is 1. The later half of the nodes are leaves."""

    boxes: Floats  # rows of the least and the greatest corner
    triangles: Floats  # rows of three corners, `_LEAF` for each leaf


def tree_of(corners: Floats) -> Tree:
    """From [triangle, corner, 3]. Some are repeated, to fill the leaves."""
    leaves = 2 ** max(math.ceil(math.log2(len(corners) / _LEAF)), 0)
    corners, nodes = corners[np.arange(_LEAF * leaves) * len(corners) // (_LEAF * leaves)], 1
    boxes = np.zeros((2 * leaves, 6))
    while nodes <= leaves:
        groups = corners.reshape(nodes, -1, 3, 3)
        boxes[nodes : 2 * nodes] = np.hstack([groups.min(axis=(1, 2)), groups.max(axis=(1, 2))])
        middles, rows = groups.mean(axis=2), np.arange(nodes)
        order = middles[rows, :, np.ptp(middles, axis=1).argmax(axis=1)].argsort(axis=1, kind="stable")
        corners, nodes = groups[rows[:, None], order].reshape(-1, 3, 3), 2 * nodes
    return Tree(boxes, corners.reshape(-1, 9))


@kernel
def _next(node: int) -> int:
    """After the whole of this node's branch; 0 at the end."""
    while node & 1:
        node >>= 1
    return node + (node > 0)


@kernel
def _meets_box(boxes: Floats, node: int, start: Vector, inverse: Vector, length: float) -> bool:
    first, last = 0.0, length
    for k in range(3):
        low, high = (boxes[node, k] - start[k]) * inverse[k], (boxes[node, k + 3] - start[k]) * inverse[k]
        first, last = max(first, min(low, high)), min(last, max(low, high))
    return first <= last + 1e-9


@kernel
def _meets_triangle(triangles: Floats, row: int, start: Vector, line: Vector, length: float) -> bool:
    """Möller and Trumbore (1997), from either side."""
    corner = cells(triangles, row, 0)
    first, second = subtract(cells(triangles, row, 3), corner), subtract(cells(triangles, row, 6), corner)
    across, offset = cross(line, second), subtract(start, corner)
    volume = dot(first, across)
    if abs(volume) < 1e-300:
        return False
    turned = cross(offset, first)
    u, v = dot(offset, across) / volume, dot(line, turned) / volume
    along = dot(second, turned) / volume
    return min(u, v, 1.0 - u - v) >= -1e-9 and along > 0.0 and along < length


@kernel
def is_clear(tree: Tree, start: Vector, line: Vector, length: float) -> bool:
    """Whether nothing lies between `start` and `length` times `line` from it."""
    inverse = 1.0 / (line[0] + 1e-30), 1.0 / (line[1] + 1e-30), 1.0 / (line[2] + 1e-30)
    node, leaves = 1, len(tree.boxes) // 2
    while node:
        if not _meets_box(tree.boxes, node, start, inverse, length):
            node = _next(node)
        elif node < leaves:
            node *= 2
        else:
            for row in range(_LEAF * (node - leaves), _LEAF * (node - leaves + 1)):
                if _meets_triangle(tree.triangles, row, start, line, length):
                    return False
            node = _next(node)
    return True


@kernel
def are_clear(tree: Tree, starts: Floats, lines: Floats, length: float) -> Ints:
    found = np.empty(len(starts), np.int64)
    for k in range(len(starts)):
        found[k] = is_clear(tree, cells(starts, k, 0), cells(lines, k, 0), length)
    return found


@kernel
def _to_edge(place: Vector, first: Vector, second: Vector) -> float:
    edge, offset = subtract(second, first), subtract(place, first)
    return norm(combine(1.0, offset, -min(max(dot(offset, edge) / (dot(edge, edge) + 1e-300), 0.0), 1.0), edge))


@kernel
def _to_triangle(triangles: Floats, row: int, place: Vector) -> float:
    a, b, c = cells(triangles, row, 0), cells(triangles, row, 3), cells(triangles, row, 6)
    normal, above = cross(subtract(b, a), subtract(c, a)), True
    for first, second in ((a, b), (b, c), (c, a)):
        above &= dot(cross(subtract(second, first), subtract(place, first)), normal) > 0.0
    if above:
        return abs(dot(subtract(place, a), normal)) / norm(normal)
    return min(_to_edge(place, a, b), _to_edge(place, b, c), _to_edge(place, c, a))


@kernel
def distance_m(tree: Tree, place: Vector, most_m: float) -> float:
    """To the nearest triangle, or `most_m` if that is less."""
    node, leaves = 1, len(tree.boxes) // 2
    while node:
        square = 0.0
        for k in range(3):
            square += max(tree.boxes[node, k] - place[k], place[k] - tree.boxes[node, k + 3], 0.0) ** 2
        if square >= most_m * most_m:
            node = _next(node)
        elif node < leaves:
            node *= 2
        else:
            for row in range(_LEAF * (node - leaves), _LEAF * (node - leaves + 1)):
                most_m = min(most_m, _to_triangle(tree.triangles, row, place))
            node = _next(node)
    return most_m


@kernel
def distances_m(tree: Tree, places: Floats, most_m: float) -> Floats:
    """Quickest if each place is near the last."""
    found = np.empty(len(places))
    for k in range(len(places)):
        bound_m = found[k - 1] + norm(subtract(cells(places, k, 0), cells(places, k - 1, 0))) + 1e-9 if k else most_m
        found[k] = distance_m(tree, cells(places, k, 0), min(bound_m, most_m))
    return found


@kernel
def least_clearance_m(tree: Tree, path: Floats) -> float:
    """A lower bound along the chords, which is the closer the shorter they are."""
    least = distance_m(tree, cells(path, 0, 0), math.inf)
    for k in range(1, len(path)):
        half = 0.5 * norm(subtract(cells(path, k, 0), cells(path, k - 1, 0)))
        middle = combine(0.5, cells(path, k, 0), 0.5, cells(path, k - 1, 0))
        least = min(least, distance_m(tree, middle, max(least + half, 0.0)) - half)
    return least
