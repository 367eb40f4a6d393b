"""An inspected object's shape in numbers: its mesh, the points on it, and how it turns."""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import scipy  # its parts load on first use, which spares most flights half a second

from astro.arrays import Floats
from astro.meshes import Tree, are_clear, tree_of
from messages.swarm.inspection import Inspection, Mesh, ObjectAttitude

_LIFT = 1e-5  # of the radius: rays start so far above their points
_PLASTIC = 1.324717957244746  # its powers spread points evenly over a square
_VIEW_RAYS = 400  # lines of sight that are tried from each point


@dataclass(frozen=True, eq=False)
class Shape:
    tree: Tree
    radius_m: float
    points: Floats
    """Rows of a position, a little above the surface, and a unit normal."""


def _sampled(corners: Floats, count: int) -> Floats:
    """Rows of a position and a unit normal, at even steps through the triangles' summed area."""
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    areas = np.linalg.norm(normals, axis=1)
    steps = np.arange(count) + 0.5
    triangles = np.searchsorted(areas.cumsum(), steps * areas.sum() / count)
    # Barycentric coordinates: points of the unit square, folded into its lower triangle.
    weights = (steps[:, None] / [_PLASTIC, _PLASTIC**2]) % 1
    weights = np.where(weights.sum(axis=1, keepdims=True) > 1, 1 - weights, weights)
    edges = corners[triangles, 1:] - corners[triangles, :1]
    positions = corners[triangles, 0] + (weights[..., None] * edges).sum(axis=1)
    return np.hstack([positions, normals[triangles] / areas[triangles, None]])


@lru_cache(maxsize=2)
def _shape(packed_corners: bytes, count: int, packed_points: bytes) -> Shape:
    """Build a shape from arrays given as bytes, which can key the cache. With no points given, `count` are sampled."""
    corners = np.frombuffer(packed_corners).reshape(-1, 3, 3)
    tree = tree_of(corners)
    radius_m = float(np.linalg.norm(corners, axis=2).max())
    if packed_points:
        points = np.frombuffer(packed_points).reshape(-1, 6)
    else:
        points = _sampled(tree.triangles.reshape(-1, 3, 3)[_distinct(tree)], count)
    positions = points[:, :3]
    normals = points[:, 3:].copy()
    lift_m = _LIFT * radius_m
    if not packed_points:  # a face that is wound the wrong way looks into the object, and has the open sky behind it
        clear_ahead = are_clear(tree, positions + lift_m * normals, normals, math.inf)
        clear_behind = are_clear(tree, positions - lift_m * normals, -normals, math.inf)
        normals[(clear_behind == 1) & (clear_ahead == 0)] *= -1
    return Shape(tree, radius_m, np.hstack([positions + lift_m * normals, normals]))


def _distinct(tree: Tree) -> list[int]:
    """The indices of a tree's triangles without the repeats, in the tree's order, which keeps neighbours together."""
    return sorted(np.unique(tree.triangles, axis=0, return_index=True)[1].tolist())


def corners_of(mesh: Mesh) -> Floats:
    return np.take(np.array(mesh.vertices_m, dtype=float), mesh.faces, axis=0)


def shape_of(task: Inspection) -> Shape | None:
    """The shape of a mesh. It is cached, since a flight asks for the same one again and again."""
    if task.mesh is None:
        return None
    given = np.array(task.surface(), dtype=float).tobytes() if task.points else b""
    return _shape(corners_of(task.mesh).tobytes(), task.mesh.samples, given)


def points_of(task: Inspection) -> Floats:
    shape = shape_of(task)
    return np.array(task.surface(), dtype=float) if shape is None else shape.points


def tangents(normals: Floats) -> Floats:
    """[point, 2, 3]: two unit vectors across each normal."""
    first = np.cross(normals, np.eye(3)[np.abs(normals).argmin(axis=1)])
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    return np.stack([first, np.cross(normals, first)], axis=1)


def _cone_rays(half_angle_deg: float) -> Floats:
    """Unit vectors spread evenly over a cone about the z axis, on a Fibonacci lattice."""
    steps = np.arange(_VIEW_RAYS)
    cosines = 1 - (1 - math.cos(math.radians(half_angle_deg))) * steps / _VIEW_RAYS
    sines = np.sqrt(1 - cosines**2)
    azimuths = steps * math.pi * (3 - math.sqrt(5))  # the golden angle
    return np.column_stack([sines * np.cos(azimuths), sines * np.sin(azimuths), cosines])


def hidden(shape: Shape, view_deg: float) -> list[bool]:
    """For each point, whether the object blocks every line of sight that the camera could use."""
    positions = shape.points[:, :3].copy()
    normals = shape.points[:, 3:].copy()
    cone = _cone_rays(view_deg)
    across = tangents(normals)
    is_hidden = are_clear(shape.tree, positions, normals, math.inf) == 0  # most points can be seen head on
    for point in np.flatnonzero(is_hidden):
        rays = cone @ np.vstack([across[point], normals[point]])
        origins = np.tile(positions[point], (_VIEW_RAYS, 1))
        is_hidden[point] = not are_clear(shape.tree, origins, rays, math.inf).any()
    return list(map(bool, is_hidden))


def _tumbled(given: ObjectAttitude, times_s: Floats) -> Any:
    """The rotations from the given attitude at these times, in torque-free motion."""
    rate = np.radians(given.rate_degps)
    if np.ptp(given.moments_kgm2) == 0 or not rate.any():
        return scipy.spatial.transform.Rotation.from_rotvec(times_s[:, None] * rate)

    def derivatives(time_s: float, state: Floats) -> list[float]:
        """Quaternion kinematics and Euler's equations, for body rates p, q, r and principal moments a, b, c."""
        x, y, z, s, p, q, r = state.tolist()
        a, b, c = given.moments_kgm2
        return [
            (s * p + y * r - z * q) / 2,
            (s * q + z * p - x * r) / 2,
            (s * r + x * q - y * p) / 2,
            (-x * p - y * q - z * r) / 2,
            (b - c) * q * r / a,
            (c - a) * r * p / b,
            (a - b) * p * q / c,
        ]

    quaternions = np.tile([0.0, 0.0, 0.0, 1.0], (len(times_s), 1))
    for side in (times_s > 0, times_s < 0):
        if not side.any():
            continue
        farthest_s = times_s[side][np.abs(times_s[side]).argmax()]
        flown = scipy.integrate.solve_ivp(
            derivatives, (0, farthest_s), [0, 0, 0, 1, *rate], "DOP853", dense_output=True, rtol=1e-8, atol=1e-11
        )
        quaternions[side] = flown.sol(times_s[side])[:4].T
    return scipy.spatial.transform.Rotation.from_quat(quaternions)


def body_axes(given: ObjectAttitude, times_s: Floats, rtn: Floats) -> Floats:
    """[time, 3, 3], which turn the object's RTN into its body's axes. `rtn` has its RTN axes then."""
    first = scipy.spatial.transform.Rotation.from_quat(given.quaternion)
    if given.mode == "rtn":
        return np.tile(first.as_matrix().T, (len(times_s), 1, 1))
    return np.asarray((first * _tumbled(given, times_s - given.at_s)).as_matrix().mT @ rtn.mT)
