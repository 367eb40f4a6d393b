"""An object with a mesh: what its own parts hide and shade, and how far places are from it.

Verdicts cast rays. The search looks them up instead, in a map of open directions for each point.
"""

import math
from functools import lru_cache

import numpy as np

from astro.arrays import Floats, Ints, Singles
from astro.compiled import kernel
from astro.meshes import Tree, distances_m, is_clear, least_clearance_m
from astro.vectors import Vector, cells, combine, dot, norm, subtract
from messages.swarm.inspection import Inspection, Unseeable
from messages.to_astro.shapes import Shape, hidden, tangents
from services.swarm.inspection.model.orbit import LIGHT, Orbit, Solid, in_body, orbit_ticks, sun_at
from services.swarm.inspection.model.rules import NORMAL, UNLIT, UNSEEN, Rules, faces

# Rows of the search's points, after a position and a normal: two tangents, each over the sine of the map's reach; and
# then the map, whose cells are by the components of a direction along them.
_TANGENTS, _MAP, _CELLS = 6, 12, 24
_GRID = 40
_PARTS = 5  # of a tick, in judging a path


@kernel
def _open_cells(tree: Tree, points: Floats, across: Floats, reach: float, found: Singles) -> None:
    """A cell is open if the rays through its four corners are."""
    clear = np.empty((_CELLS + 1, _CELLS + 1), np.bool_)
    for j in range(len(points)):
        for a in range(_CELLS + 1):
            for b in range(_CELLS + 1):
                u, v = reach * (2 * a / _CELLS - 1), reach * (2 * b / _CELLS - 1)
                line = combine(u, cells(across[j], 0, 0), v, cells(across[j], 1, 0))
                line = combine(1.0, line, math.sqrt(max(1 - u * u - v * v, 1e-4)), cells(points, j, NORMAL))
                clear[a, b] = u * u + v * v > 1.3 * reach**2 or is_clear(tree, cells(points, j, 0), line, math.inf)
        for a in range(_CELLS):
            for b in range(_CELLS):
                found[a * _CELLS + b, j] = clear[a, b] and clear[a + 1, b] and clear[a, b + 1] and clear[a + 1, b + 1]


@lru_cache(maxsize=2)
def map_rows(shape: Shape, widest_deg: float) -> Singles:
    """[row, point], to go under the points' positions and normals."""
    reach, across = math.sin(math.radians(widest_deg)), tangents(shape.points[:, NORMAL:])
    found = np.empty((_CELLS**2, len(shape.points)), np.float32)
    _open_cells(shape.tree, shape.points, across, reach, found)
    return np.vstack([across.reshape(-1, 6).T / reach, found], dtype=np.float32)


@kernel
def is_open(points: Singles, j: int, line: Vector) -> bool:
    cell, half = 0, 0.5 * _CELLS / norm(line)
    for row in (_TANGENTS, _TANGENTS + 3):
        along = points[row, j] * line[0] + points[row + 1, j] * line[1] + points[row + 2, j] * line[2]
        cell = cell * _CELLS + min(max(int(along * half + 0.5 * _CELLS), 0), _CELLS - 1)
    return bool(points[_MAP + cell, j] > 0)


@lru_cache(maxsize=2)
def _distance_grid(shape: Shape, half_m: float) -> Floats:
    steps = np.linspace(-half_m, half_m, _GRID)
    places = np.stack(np.meshgrid(steps, steps, steps, indexing="ij"), axis=-1).reshape(-1, 3)
    return distances_m(shape.tree, places, 2 * (half_m - shape.radius_m)).reshape(_GRID, _GRID, _GRID)


def solid_of(shape: Shape, turns: Floats, task: Inspection, starts: Floats) -> Solid:
    """A margin that an inspector has already used up is cut to what is left."""
    half_m = shape.radius_m + task.clearance_m + task.margin_m + 1.0
    nearest_m = float(distances_m(shape.tree, starts[:, :3] @ turns[0].T, math.inf).min())
    wanted_m = max(min(task.clearance_m + task.margin_m, 0.9 * nearest_m), task.clearance_m)
    return Solid(turns.reshape(-1, 9), _distance_grid(shape, half_m), half_m, float(wanted_m))


@kernel
def grid_distance_m(solid: Solid, place: Vector) -> float:
    """Interpolated, and infinite off the grid."""
    per_m, total = (_GRID - 1) / (2 * solid.half_m), 0.0
    x, y, z = (place[0] + solid.half_m) * per_m, (place[1] + solid.half_m) * per_m, (place[2] + solid.half_m) * per_m
    if not (min(x, y, z) >= 0 and max(x, y, z) < _GRID - 1):
        return math.inf
    i, j, k = int(x), int(y), int(z)
    for corner in range(8):
        a, b, c = corner & 1, corner >> 1 & 1, corner >> 2
        total += (
            abs(1 - a - (x - i)) * abs(1 - b - (y - j)) * abs(1 - c - (z - k)) * solid.distances_m[i + a, j + b, k + c]
        )
    return total


@kernel
def _sunlit_ticks(orbit: Orbit, tree: Tree, rules: Rules, points: Floats, j: int) -> int:
    """1 if the Sun reaches the point within an orbit, 0 if it faces the Sun only in the shade, and −1 if never."""
    found = -1
    for tick in range(orbit_ticks(orbit)):
        sun = in_body(orbit, tick, sun_at(orbit, tick))
        if orbit.sky[tick, LIGHT] > 0 and dot(cells(points, j, NORMAL), sun) > rules.sun_cos:
            if is_clear(tree, cells(points, j, 0), sun, math.inf):
                return 1
            found = 0
    return found


def first_record(orbit: Orbit, rules: Rules, shape: Shape, view_deg: float) -> tuple[Ints, list[Unseeable]]:
    record, found = np.full(len(shape.points), UNSEEN), []
    for j, is_hidden in enumerate(hidden(shape, view_deg)):
        if is_hidden:
            found.append(Unseeable(point=j, reason="hidden"))
        elif (light := _sunlit_ticks(orbit, shape.tree, rules, shape.points, j)) < 1:
            found.append(Unseeable(point=j, reason="unlit" if light else "shaded"))
    record[[own.point for own in found]] = UNLIT
    return record, found


@kernel
def watch(orbit: Orbit, tree: Tree, rules: Rules, points: Floats, record: Ints, paths: Floats, missing: int) -> int:
    """As that of `rules`, with both rays cast."""
    for tick in range(paths.shape[1]):
        sun = in_body(orbit, tick, sun_at(orbit, tick))
        for path in paths[: len(paths) * int(orbit.sky[tick, LIGHT])]:
            r = in_body(orbit, tick, cells(path, tick, 0))
            for j in range(len(record)):
                place = cells(points, j, 0)
                if (
                    record[j] == UNSEEN
                    and faces(rules, points, j, r, sun)
                    and is_clear(tree, place, subtract(r, place), 1.0)
                    and is_clear(tree, place, sun, math.inf)
                ):
                    record[j], missing = tick, missing - 1
        if missing <= 0:
            return tick
    return -1


def path_clearance_m(orbit: Orbit, shape: Shape, path: Floats) -> float:
    """From the mesh as it turns. Ticks are split, so that the bound between them is close."""
    seen = (orbit.solid.turns[: len(path)].reshape(-1, 3, 3) @ path[..., None])[..., 0]
    ticks, parts = np.arange(len(path)), np.linspace(0, len(path) - 1, _PARTS * (len(path) - 1) + 1)
    fine = np.column_stack([np.interp(parts, ticks, own) for own in seen.T])
    return float(least_clearance_m(shape.tree, fine))
