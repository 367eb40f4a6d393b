"""The `mesh: {file: PATH}` of an inspection: STL, OBJ or glTF, read by trimesh."""

import io
import logging
import math
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeGuard

from pydantic import Field

from ground.files import reading
from ground.files.documents import FileError, field_at, path_in, read_data, read_text
from ground.files.sources import ending_of
from messages.base import Input
from messages.codec import Body
from messages.errors import Refusal, validate
from messages.swarm.inspection import MAX_FACES

if TYPE_CHECKING:
    from astro.arrays import Floats

_METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254}
_ENDINGS = (".stl", ".obj", ".glb", ".gltf")
_MOST_BYTES = 100 * 2**20
_LARGEST_M = 1000.0
_USUAL_M = 30.0  # few satellites are larger
# A mesh in the wrong unit shows by contradicting the request. The bounds on mass allow for a solar sail and for lead.
_LIGHTEST_KGPM2 = 5e-3
_DENSEST_KGPM3 = 12e3
_MOST_AREA_RATIO = 100.0
_MOST_POINTS_RATIO = 100.0
# A binary STL has a comment, a count of faces, and a record for each.
_STL_COMMENT_BYTES = 80
_STL_HEADER_BYTES = 84
_STL_FACE_BYTES = 50
_UTF16_MARKS = (b"\xff\xfe", b"\xfe\xff")


class _Entry(Input):
    file: str
    unit: Literal["m", "cm", "mm", "in"] = "m"
    centre: bool = False
    samples: int = Field(500, ge=1)


def _is_binary_stl(data: bytes) -> bool:
    faces = int.from_bytes(data[_STL_COMMENT_BYTES:_STL_HEADER_BYTES], "little")
    return len(data) == _STL_HEADER_BYTES + _STL_FACE_BYTES * faces


def _contents(path: Path, ending: str) -> bytes:
    """A mesh file's bytes. Text is converted to plain UTF-8, however it was saved."""
    data = read_data(path)
    if len(data) > _MOST_BYTES:
        raise FileError(f"{path}: is over {_MOST_BYTES >> 20} MB; simplify it to at most {MAX_FACES:,} faces")
    if ending == ".stl" and _is_binary_stl(data):
        return data
    if ending == ".stl" and b"\0" in data[:2000] and not data.startswith(_UTF16_MARKS):
        raise FileError(f"{path}: is a binary STL whose length does not match its count of faces; is it cut short?")
    if ending == ".glb":
        return data
    if ending == ".stl" and "endsolid" not in read_text(path)[-2000:].lower():
        raise FileError(f"{path}: has no `endsolid`; is it cut short?")
    return read_text(path).encode()


def _is_number(value: Any) -> TypeGuard[float]:
    return isinstance(value, int | float) and abs(value) < 1e30


def _distances_m(entries: Any, key: str) -> list[float]:
    """The lengths of the well-formed positions under `key`. The request's validation reports the others."""
    positions = [field_at(entry, key) for entry in entries] if isinstance(entries, list) else []
    return [math.hypot(*vector) for vector in positions if isinstance(vector, list) and all(map(_is_number, vector))]


def _contradiction(request: Body, size_m: float, surface_m2: float, radius_m: float) -> str | None:
    """Describe something in the request that no object of this size can have, if there is any."""
    mass_kg = field_at(request, "object_hull", "mass_kg")
    area_m2 = field_at(request, "object_hull", "area_m2")
    if _is_number(mass_kg) and mass_kg > 0 and not _LIGHTEST_KGPM2 * surface_m2 < mass_kg < _DENSEST_KGPM3 * size_m**3:
        return f"a mass of {mass_kg:g} kg"
    # A body that tumbles shows a quarter of its surface.
    if _is_number(area_m2) and area_m2 > 0 and not 1 / _MOST_AREA_RATIO < 4 * area_m2 / surface_m2 < _MOST_AREA_RATIO:
        return f"an area of {area_m2:g} m²"
    farthest_m = max(_distances_m(request.get("points"), "position_m"), default=radius_m)
    if not radius_m / _MOST_POINTS_RATIO < farthest_m < _MOST_POINTS_RATIO * radius_m:
        return f"`points` that reach {farthest_m:.3g} m from its centre"
    nearest_m = min(_distances_m(request.get("inspectors"), "position_rtn_m"), default=math.inf)
    if size_m > _USUAL_M and nearest_m < size_m / 4:
        return f"an inspector {nearest_m:.3g} m from its centre"
    range_m = request.get("max_range_m")
    if _is_number(range_m) and range_m < radius_m:
        return f"a `max_range_m` of {range_m:g}"
    return None


def _normals(corners: "Floats") -> "Floats":
    """The normals of triangles [face, corner, axis]. Each is as long as twice its face's area."""
    import numpy as np

    return np.asarray(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]))


def _read_triangles(path: Path) -> "Floats":
    """The corners [face, corner, axis] of the faces that have an area, in the file's unit."""
    import numpy as np
    import trimesh

    ending = ending_of(path)
    if ending not in _ENDINGS:
        raise FileError(f"{path}: a mesh's name should end in {', '.join(_ENDINGS)}")
    data = _contents(path, ending)
    logging.getLogger("trimesh").setLevel(logging.CRITICAL)
    try:
        resolver = trimesh.resolvers.FilePathResolver(str(path))
        with np.errstate(all="ignore"):
            scene = trimesh.load_scene(io.BytesIO(data), ending[1:], resolver, process=False, skip_materials=True)
            solid = any(isinstance(geometry, trimesh.Trimesh) for geometry in scene.geometry.values())
            corners = np.array(scene.triangles if solid else [], dtype=float).reshape(-1, 3, 3)
    except Exception as error:  # its parsers raise whatever they stumble on
        raise FileError(f"{path}: is not a whole {ending[1:].upper()} mesh ({type(error).__name__})") from None
    if not np.isfinite(corners).all():
        raise FileError(f"{path}: a vertex is not a finite number")
    corners = corners[_normals(corners).any(axis=1)]
    if not len(corners):
        raise FileError(f"{path}: has no face with an area")
    if len(corners) > MAX_FACES:
        raise FileError(f"{path}: has {len(corners):,} faces; simplify it to at most {MAX_FACES:,}")
    return corners


def mesh_fields(entry: Body, folder: Path, request: Body) -> Body:
    """Read a mesh file into a request's `mesh`. `request` holds the fields beside `mesh`, to check its size against."""
    import numpy as np

    try:
        given = validate(_Entry, entry)
    except Refusal as refusal:
        raise FileError(refusal.message) from None
    path = path_in(entry, "file", folder)
    corners = _read_triangles(path) * _METRES[given.unit]

    low = corners.min(axis=(0, 1))
    high = corners.max(axis=(0, 1))
    size_m = float((high - low).max())
    if size_m > _LARGEST_M:
        raise FileError(f"{path}: is {size_m:,.0f} m across; give its `unit`, such as mm")
    size = f"is {' by '.join(f'{side:.4g}' for side in high - low)} m, read in {given.unit}"
    surface_m2 = float(np.linalg.norm(_normals(corners), axis=1).sum() / 2)
    radius_m = float(np.linalg.norm(high - low) / 2)
    conflict = _contradiction(request, size_m, surface_m2, radius_m)
    if conflict:
        raise FileError(f"{path}: {size}, which does not go with {conflict}; give its `unit`: {', '.join(_METRES)}")
    if "unit" not in entry and size_m > _USUAL_M:
        size += ", which few satellites are; if it was drawn in mm, give `unit: mm`"
    reading.current().tell(f"{path}: {size}")

    if given.centre:
        corners -= (low + high) / 2
    elif np.linalg.norm((low + high) / 2) > 2 * size_m:
        raise FileError(f"{path}: lies far from its origin, which is taken for its centre of mass; give `centre: true`")
    vertices, faces = np.unique(corners.reshape(-1, 3).round(6), axis=0, return_inverse=True)
    return {"vertices_m": vertices.tolist(), "faces": faces.reshape(-1, 3).tolist(), "samples": given.samples}
