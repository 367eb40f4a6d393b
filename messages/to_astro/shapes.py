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
_VIEW_RAYS = 400


@dataclass(frozen=True, eq=False)
class Shape:
    tree: Tree
    radius_m: float
    points: Floats
    """Rows of a position, a little above the surface, and a unit normal."""


def _sampled(corners: Floats, count: int) -> Floats:
    """At even steps through the triangles' summed area."""
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    areas, steps = np.linalg.norm(normals, axis=1), np.arange(count) + 0.5
    rows = np.searchsorted(areas.cumsum(), steps * areas.sum() / count)
    shares = (steps[:, None] / [_PLASTIC, _PLASTIC**2]) % 1
    shares = np.where(shares.sum(axis=1, keepdims=True) > 1, 1 - shares, shares)
    places = corners[rows, 0] + (shares[..., None] * (corners[rows, 1:] - corners[rows, :1])).sum(axis=1)
    return np.hstack([places, normals[rows] / areas[rows, None]])


@lru_cache(maxsize=2)
def _shape(packed: bytes, count: int, given: bytes) -> Shape:
    corners = np.frombuffer(packed).reshape(-1, 3, 3)
    tree, radius_m = tree_of(corners), float(np.linalg.norm(corners, axis=2).max())
    points = (
        np.frombuffer(given).reshape(-1, 6)
        if given
        else _sampled(tree.triangles.reshape(-1, 3, 3)[_distinct(tree)], count)
    )
    places, normals = points[:, :3], points[:, 3:].copy()
    if not given:  # a face that is wound the wrong way looks into the object, and has the open sky behind it
        ahead, behind = (are_clear(tree, places + _LIFT * radius_m * own, own, math.inf) for own in (normals, -normals))
        normals[behind > ahead] *= -1
    return Shape(tree, radius_m, np.hstack([places + _LIFT * radius_m * normals, normals]))


def _distinct(tree: Tree) -> list[int]:
    """Its triangles without the repeats, in its own order, in which neighbours stay together."""
    return sorted(np.unique(tree.triangles, axis=0, return_index=True)[1].tolist())


def corners_of(mesh: Mesh) -> Floats:
    return np.take(np.array(mesh.vertices_m, dtype=float), mesh.faces, axis=0)


def shape_of(task: Inspection) -> Shape | None:
    """A flight asks for the same one again and again, so the last are kept."""
    if task.mesh is None:
        return None
    given = np.array(task.surface(), dtype=float).tobytes() if task.points else b""
    return _shape(corners_of(task.mesh).tobytes(), task.mesh.samples, given)


def points_of(task: Inspection) -> Floats:
    return np.array(task.surface(), dtype=float) if (shape := shape_of(task)) is None else shape.points


def tangents(normals: Floats) -> Floats:
    """[point, 2, 3]: two unit vectors across each normal."""
    first = np.cross(normals, np.eye(3)[np.abs(normals).argmin(axis=1)])
    first /= np.linalg.norm(first, axis=1, keepdims=True)
    return np.stack([first, np.cross(normals, first)], axis=1)


def hidden(shape: Shape, view_deg: float) -> list[bool]:
    """For each point, whether the object blocks every line of sight that the camera could use."""
    steps, found = np.arange(_VIEW_RAYS), []
    cosines, turns = (
        1 - (1 - math.cos(math.radians(view_deg))) * steps / _VIEW_RAYS,
        steps * math.pi * (3 - math.sqrt(5)),
    )
    local = np.column_stack(
        [np.sqrt(1 - cosines**2)[:, None] * np.column_stack([np.cos(turns), np.sin(turns)]), cosines]
    )
    head_on = are_clear(shape.tree, shape.points[:, :3].copy(), shape.points[:, 3:].copy(), math.inf)
    for point, across, clear in zip(shape.points, tangents(shape.points[:, 3:]), head_on, strict=True):
        lines = local @ np.vstack([across, point[3:]])
        found.append(not (clear or are_clear(shape.tree, np.tile(point[:3], (_VIEW_RAYS, 1)), lines, math.inf).any()))
    return found


def _tumbled(given: ObjectAttitude, times_s: Floats) -> Any:
    """From the attitude as given, free of torque."""
    rate, moments = np.radians(given.rate_degps), np.array(given.moments_kgm2, dtype=float)
    if np.ptp(moments) == 0 or not rate.any():
        return scipy.spatial.transform.Rotation.from_rotvec(times_s[:, None] * rate)

    def slopes(time_s: float, state: Floats) -> list[float]:
        (x, y, z, s, p, q, r), (a, b, c) = state.tolist(), given.moments_kgm2
        turning = [s * p + y * r - z * q, s * q + z * p - x * r, s * r + x * q - y * p, -x * p - y * q - z * r]
        return [*(own / 2 for own in turning), (b - c) * q * r / a, (c - a) * r * p / b, (a - b) * p * q / c]

    found = np.tile([0.0, 0.0, 0.0, 1.0], (len(times_s), 1))
    for side in (own for own in (times_s > 0, times_s < 0) if own.any()):
        last_s = times_s[side][np.abs(times_s[side]).argmax()]
        flown = scipy.integrate.solve_ivp(
            slopes, (0, last_s), [0, 0, 0, 1, *rate], "DOP853", dense_output=True, rtol=1e-8, atol=1e-11
        )
        found[side] = flown.sol(times_s[side])[:4].T
    return scipy.spatial.transform.Rotation.from_quat(found)


def body_axes(given: ObjectAttitude, times_s: Floats, rtn: Floats) -> Floats:
    """[time, 3, 3], which turn the object's RTN into its body's axes. `rtn` has its RTN axes then."""
    first = scipy.spatial.transform.Rotation.from_quat(given.quaternion)
    if given.mode == "rtn":
        return np.tile(first.as_matrix().T, (len(times_s), 1, 1))
    return np.asarray((first * _tumbled(given, times_s - given.at_s)).as_matrix().mT @ rtn.mT)
