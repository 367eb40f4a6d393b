"""Rays and distances against a triangle mesh, through a balanced tree of boxes."""

import math
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats, Ints
from astro.compiled import kernel
from astro.vectors import Vector, combine, cross, dot, norm, subtract, vector_at

_LEAF_SIZE = 4


class Tree(NamedTuple):
    """Node k has the children 2k and 2k + 1, and the root is 1. The later half of the nodes are leaves."""

    boxes: Floats  # rows of the least and the greatest corner
    triangles: Floats  # rows of three corners, `_LEAF_SIZE` for each leaf


def tree_of(corners: Floats) -> Tree:
    """Build the tree from triangles [triangle, corner, 3]. Some are repeated, to fill the leaves."""
    leaves = 2 ** max(math.ceil(math.log2(len(corners) / _LEAF_SIZE)), 0)
    corners = corners[np.arange(_LEAF_SIZE * leaves) * len(corners) // (_LEAF_SIZE * leaves)]
    nodes = 1
    boxes = np.zeros((2 * leaves, 6))
    while nodes <= leaves:
        groups = corners.reshape(nodes, -1, 3, 3)
        boxes[nodes : 2 * nodes] = np.hstack([groups.min(axis=(1, 2)), groups.max(axis=(1, 2))])
        middles = groups.mean(axis=2)
        rows = np.arange(nodes)
        longest_axes = np.ptp(middles, axis=1).argmax(axis=1)
        order = middles[rows, :, longest_axes].argsort(axis=1, kind="stable")
        corners = groups[rows[:, None], order].reshape(-1, 3, 3)
        nodes = 2 * nodes
    return Tree(boxes, corners.reshape(-1, 9))


@kernel
def _skip_subtree(node: int) -> int:
    """The next node in depth-first order that is not below this one; 0 at the end."""
    while node & 1:
        node >>= 1
    return node + 1 if node > 0 else 0


@kernel
def _meets_box(boxes: Floats, node: int, start: Vector, inverse: Vector, length: float) -> bool:
    first, last = 0.0, length
    for k in range(3):
        low, high = (boxes[node, k] - start[k]) * inverse[k], (boxes[node, k + 3] - start[k]) * inverse[k]
        first = max(first, min(low, high))
        last = min(last, max(low, high))
    return first <= last + 1e-9


@kernel
def _meets_triangle(triangles: Floats, row: int, start: Vector, line: Vector, length: float) -> bool:
    """Whether a ray meets a triangle from either side, by Möller and Trumbore (1997)."""
    corner = vector_at(triangles, row, 0)
    edge1 = subtract(vector_at(triangles, row, 3), corner)
    edge2 = subtract(vector_at(triangles, row, 6), corner)
    line_cross_edge2 = cross(line, edge2)
    offset = subtract(start, corner)
    determinant = dot(edge1, line_cross_edge2)
    if abs(determinant) < 1e-300:
        return False
    offset_cross_edge1 = cross(offset, edge1)
    u, v = dot(offset, line_cross_edge2) / determinant, dot(line, offset_cross_edge1) / determinant
    along = dot(edge2, offset_cross_edge1) / determinant
    return min(u, v, 1.0 - u - v) >= -1e-9 and along > 0.0 and along < length


@kernel
def is_clear(tree: Tree, start: Vector, line: Vector, length: float) -> bool:
    """Whether nothing lies between `start` and `length` times `line` from it."""
    inverse = 1.0 / (line[0] + 1e-30), 1.0 / (line[1] + 1e-30), 1.0 / (line[2] + 1e-30)
    node = 1
    leaves = len(tree.boxes) // 2
    while node:
        if not _meets_box(tree.boxes, node, start, inverse, length):
            node = _skip_subtree(node)
        elif node < leaves:
            node *= 2
        else:
            for row in range(_LEAF_SIZE * (node - leaves), _LEAF_SIZE * (node - leaves + 1)):
                if _meets_triangle(tree.triangles, row, start, line, length):
                    return False
            node = _skip_subtree(node)
    return True


@kernel
def are_clear(tree: Tree, starts: Floats, lines: Floats, length: float) -> Ints:
    found = np.empty(len(starts), np.int64)
    for k in range(len(starts)):
        found[k] = is_clear(tree, vector_at(starts, k, 0), vector_at(lines, k, 0), length)
    return found


@kernel
def _to_edge(point: Vector, first: Vector, second: Vector) -> float:
    edge = subtract(second, first)
    offset = subtract(point, first)
    fraction = min(max(dot(offset, edge) / (dot(edge, edge) + 1e-300), 0.0), 1.0)
    return norm(combine(1.0, offset, -fraction, edge))


@kernel
def _to_triangle(triangles: Floats, row: int, point: Vector) -> float:
    a, b, c = vector_at(triangles, row, 0), vector_at(triangles, row, 3), vector_at(triangles, row, 6)
    normal = cross(subtract(b, a), subtract(c, a))
    above = True
    for first, second in ((a, b), (b, c), (c, a)):
        above &= dot(cross(subtract(second, first), subtract(point, first)), normal) > 0.0
    if above:
        return abs(dot(subtract(point, a), normal)) / norm(normal)
    return min(_to_edge(point, a, b), _to_edge(point, b, c), _to_edge(point, c, a))


@kernel
def distance_m(tree: Tree, point: Vector, max_m: float) -> float:
    """The distance from a point to the nearest triangle, or `max_m` if that is less."""
    node = 1
    leaves = len(tree.boxes) // 2
    while node:
        square = 0.0
        for k in range(3):
            square += max(tree.boxes[node, k] - point[k], point[k] - tree.boxes[node, k + 3], 0.0) ** 2
        if square >= max_m * max_m:
            node = _skip_subtree(node)
        elif node < leaves:
            node *= 2
        else:
            for row in range(_LEAF_SIZE * (node - leaves), _LEAF_SIZE * (node - leaves + 1)):
                max_m = min(max_m, _to_triangle(tree.triangles, row, point))
            node = _skip_subtree(node)
    return max_m


@kernel
def distances_m(tree: Tree, points: Floats, max_m: float) -> Floats:
    """`distance_m` for each point. It is quickest if each point is near the last."""
    found = np.empty(len(points))
    for k in range(len(points)):
        bound_m = max_m
        if k > 0:  # by the triangle inequality
            bound_m = found[k - 1] + norm(subtract(vector_at(points, k, 0), vector_at(points, k - 1, 0))) + 1e-9
        found[k] = distance_m(tree, vector_at(points, k, 0), min(bound_m, max_m))
    return found


@kernel
def least_clearance_m(tree: Tree, path: Floats) -> float:
    """A lower bound on the distance from the mesh along the chords. Shorter chords give a tighter bound."""
    least = distance_m(tree, vector_at(path, 0, 0), math.inf)
    for k in range(1, len(path)):
        half = 0.5 * norm(subtract(vector_at(path, k, 0), vector_at(path, k - 1, 0)))
        middle = combine(0.5, vector_at(path, k, 0), 0.5, vector_at(path, k - 1, 0))
        least = min(least, distance_m(tree, middle, max(least + half, 0.0)) - half)
    return least
