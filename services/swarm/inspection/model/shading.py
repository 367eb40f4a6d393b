"""An object with a mesh: what its parts hide and shade, and how far positions are from it.

Verdicts cast rays. The search looks them up instead, in a visibility map of open directions for each point.
"""

import math
from functools import lru_cache

import numpy as np

from astro.arrays import Floats, Ints, Singles
from astro.compiled import kernel
from astro.meshes import Tree, distances_m, is_clear, least_clearance_m
from astro.vectors import Vector, combine, dot, norm, subtract, vector_at
from messages.swarm.inspection import Inspection, Unseeable
from messages.to_astro.shapes import Shape, hidden, tangents
from services.swarm.inspection.model.orbit import LIGHT, MeshModel, Orbit, in_body, orbit_ticks, sun_at
from services.swarm.inspection.model.rules import NORMAL, UNLIT, UNSEEN, Rules, faces_sun_and_camera

# Rows of the search's points, after a position and a normal: two tangents, each over the sine of the map's reach; and
# then the map, whose cells are by the components of a direction along them.
_TANGENTS = 6
_MAP = 12
_MAP_CELLS = 24  # along each side
_OUTSIDE_REACH = 1.3  # a corner whose squared sine is so many times the reach's is not worth a ray
_GRID_NODES = 40  # along each side of the grid of distances
_START_DISTANCE_SHARE = 0.9  # of an inspector's first distance, that the search may demand as clearance
_SUBSTEPS = 5  # of a tick, in judging a path
_NEVER_FACES_SUN, _SHADED, _SUNLIT = range(3)


@kernel
def _fill_visibility_maps(tree: Tree, points: Floats, tangent_pairs: Floats, reach: float, maps: Singles) -> None:
    """Fill in each point's map of open directions. A cell is open if the rays through its four corners are clear.

    `reach` is the sine of the widest angle from the normal that the map covers.
    """
    clear = np.empty((_MAP_CELLS + 1, _MAP_CELLS + 1), np.bool_)
    for point in range(len(points)):
        for i in range(_MAP_CELLS + 1):
            for j in range(_MAP_CELLS + 1):
                u = reach * (2 * i / _MAP_CELLS - 1)
                v = reach * (2 * j / _MAP_CELLS - 1)
                sideways = combine(u, vector_at(tangent_pairs[point], 0, 0), v, vector_at(tangent_pairs[point], 1, 0))
                ray = combine(1.0, sideways, math.sqrt(max(1 - u * u - v * v, 1e-4)), vector_at(points, point, NORMAL))
                is_outside = u * u + v * v > _OUTSIDE_REACH * reach**2
                clear[i, j] = is_outside or is_clear(tree, vector_at(points, point, 0), ray, math.inf)
        for i in range(_MAP_CELLS):
            for j in range(_MAP_CELLS):
                all_clear = clear[i, j] and clear[i + 1, j] and clear[i, j + 1] and clear[i + 1, j + 1]
                maps[i * _MAP_CELLS + j, point] = all_clear


@lru_cache(maxsize=2)
def visibility_rows(shape: Shape, widest_deg: float) -> Singles:
    """The tangents and visibility maps as [row, point], to be stacked under the points' positions and normals."""
    reach = math.sin(math.radians(widest_deg))
    tangent_pairs = tangents(shape.points[:, NORMAL:])
    maps = np.empty((_MAP_CELLS**2, len(shape.points)), np.float32)
    _fill_visibility_maps(shape.tree, shape.points, tangent_pairs, reach, maps)
    return np.vstack([tangent_pairs.reshape(-1, 6).T / reach, maps], dtype=np.float32)


@kernel
def is_open(points: Singles, point: int, ray: Vector) -> bool:
    """Whether the point's visibility map shows that direction as clear."""
    cells_per_unit = 0.5 * _MAP_CELLS / norm(ray)
    cell = 0
    for row in (_TANGENTS, _TANGENTS + 3):
        along = points[row, point] * ray[0] + points[row + 1, point] * ray[1] + points[row + 2, point] * ray[2]
        index = int(along * cells_per_unit + 0.5 * _MAP_CELLS)
        cell = cell * _MAP_CELLS + min(max(index, 0), _MAP_CELLS - 1)
    return bool(points[_MAP + cell, point] > 0)


@lru_cache(maxsize=2)
def _distance_grid(shape: Shape, half_side_m: float) -> Floats:
    steps_m = np.linspace(-half_side_m, half_side_m, _GRID_NODES)
    nodes_m = np.stack(np.meshgrid(steps_m, steps_m, steps_m, indexing="ij"), axis=-1)
    farthest_m = 2 * (half_side_m - shape.radius_m)
    return distances_m(shape.tree, nodes_m.reshape(-1, 3), farthest_m).reshape(nodes_m.shape[:3])


def mesh_model(shape: Shape, rtn_to_body: Floats, task: Inspection, starts: Floats) -> MeshModel:
    """Build the search's model of the mesh. The clearance is reduced if an inspector starts inside its margin."""
    half_side_m = shape.radius_m + task.clearance_m + task.margin_m + 1.0
    nearest_start_m = float(distances_m(shape.tree, starts[:, :3] @ rtn_to_body[0].T, math.inf).min())
    clearance_m = max(min(task.clearance_m + task.margin_m, _START_DISTANCE_SHARE * nearest_start_m), task.clearance_m)
    return MeshModel(rtn_to_body.reshape(-1, 9), _distance_grid(shape, half_side_m), half_side_m, float(clearance_m))


@kernel
def grid_distance_m(mesh: MeshModel, position: Vector) -> float:
    """The distance from the mesh, by trilinear interpolation in the grid. It is infinite off the grid."""
    nodes_per_m = (_GRID_NODES - 1) / (2 * mesh.half_side_m)
    x = (position[0] + mesh.half_side_m) * nodes_per_m
    y = (position[1] + mesh.half_side_m) * nodes_per_m
    z = (position[2] + mesh.half_side_m) * nodes_per_m
    if not (min(x, y, z) >= 0 and max(x, y, z) < _GRID_NODES - 1):
        return math.inf
    i, j, k = int(x), int(y), int(z)
    distance_m = 0.0
    for corner in range(8):
        di, dj, dk = corner & 1, corner >> 1 & 1, corner >> 2
        weight = abs(1 - di - (x - i)) * abs(1 - dj - (y - j)) * abs(1 - dk - (z - k))
        distance_m += weight * mesh.distances_m[i + di, j + dj, k + dk]
    return distance_m


@kernel
def _illumination(orbit: Orbit, tree: Tree, rules: Rules, points: Floats, point: int) -> int:
    """The best lighting that a point gets within an orbit: `_SUNLIT`, `_SHADED` or `_NEVER_FACES_SUN`."""
    best = _NEVER_FACES_SUN
    for tick in range(orbit_ticks(orbit)):
        sun = in_body(orbit, tick, sun_at(orbit, tick))
        if orbit.table[tick, LIGHT] > 0 and dot(vector_at(points, point, NORMAL), sun) > rules.sun_cos:
            if is_clear(tree, vector_at(points, point, 0), sun, math.inf):
                return _SUNLIT
            best = _SHADED
    return best


def initial_seen_ticks(orbit: Orbit, rules: Rules, shape: Shape, view_deg: float) -> tuple[Ints, list[Unseeable]]:
    """`UNSEEN` or `UNLIT` for each point, and why the latter cannot be seen."""
    unseeable = []
    for point, is_hidden in enumerate(hidden(shape, view_deg)):
        if is_hidden:
            unseeable.append(Unseeable(point=point, reason="hidden"))
            continue
        illumination = _illumination(orbit, shape.tree, rules, shape.points, point)
        if illumination != _SUNLIT:
            unseeable.append(Unseeable(point=point, reason="shaded" if illumination == _SHADED else "unlit"))
    seen_ticks = np.full(len(shape.points), UNSEEN)
    seen_ticks[[entry.point for entry in unseeable]] = UNLIT
    return seen_ticks, unseeable


@kernel
def completion_tick(
    orbit: Orbit, tree: Tree, rules: Rules, points: Floats, seen_ticks: Ints, paths: Floats, missing: int
) -> int:
    """As `rules.completion_tick`, with rays cast to both the camera and the Sun."""
    for tick in range(paths.shape[1]):
        if orbit.table[tick, LIGHT] > 0:
            sun = in_body(orbit, tick, sun_at(orbit, tick))
            for path in paths:
                camera = in_body(orbit, tick, vector_at(path, tick, 0))
                for point in range(len(seen_ticks)):
                    position = vector_at(points, point, 0)
                    if (
                        seen_ticks[point] == UNSEEN
                        and faces_sun_and_camera(rules, points, point, camera, sun)
                        and is_clear(tree, position, subtract(camera, position), 1.0)
                        and is_clear(tree, position, sun, math.inf)
                    ):
                        seen_ticks[point] = tick
                        missing -= 1
        if missing <= 0:
            return tick
    return -1


def path_clearance_m(orbit: Orbit, shape: Shape, path: Floats) -> float:
    """A path's least distance from the turning mesh. Ticks are subdivided to tighten the bound between them."""
    body_path = (orbit.mesh.rtn_to_body[: len(path)].reshape(-1, 3, 3) @ path[..., None])[..., 0]
    ticks = np.arange(len(path))
    fine_ticks = np.linspace(0, len(path) - 1, _SUBSTEPS * (len(path) - 1) + 1)
    fine_path = np.column_stack([np.interp(fine_ticks, ticks, coordinate) for coordinate in body_path.T])
    return float(least_clearance_m(shape.tree, fine_path))
