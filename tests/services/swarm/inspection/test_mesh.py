"""Inspecting a mesh: rays against closed forms and another caster, files as they come, and the console."""

import gzip
import json

import numpy as np
import pytest
import trimesh

from astro.meshes import are_clear, distances_m, tree_of
from ground.files.documents import FileError
from ground.files.meshes import mesh_fields
from messages.base import FieldError
from tests.meshes import blocked, confirmed, inspected, mesh_request, satellite, spent_stage
from tests.processes import console


def as_fields(*parts):
    whole = trimesh.util.concatenate(parts)
    return {"vertices_m": whole.vertices.tolist(), "faces": whole.faces.tolist()}


def test_rays_and_distances_agree_with_brute_force():
    mesh, random = satellite(), np.random.default_rng(1)
    tree, (starts, ends) = tree_of(mesh.triangles), random.normal(0, 3, (2, 150, 3))
    found = are_clear(tree, starts, ends - starts, 1.0)
    assert [not clear for clear in found] == [blocked(mesh.triangles, *pair) for pair in zip(starts, ends, strict=True)]
    assert 20 < found.sum() < 130
    assert distances_m(tree, starts[:30], 1e9) == pytest.approx(
        trimesh.proximity.closest_point_naive(mesh, starts[:30])[1]
    )


@pytest.mark.parametrize("mode", ["rtn", "inertial", pytest.param("tumbling", marks=pytest.mark.long)])
def test_what_it_says_is_seen_is_seen_by_another_ray_caster(mode):
    request = mesh_request(1, mode) | {"effort": 0.3}
    reply = inspected(request)
    share, nearest_m = confirmed(request, reply)
    assert reply.feasible and share >= 0.98 and nearest_m >= 3 + reply.inspectors[0].keep_out_margin_m - 0.5
    assert sorted([entry.point for entry in reply.unseeable] + reply.lit) == list(range(500))


def test_one_seed_gives_one_plan_on_any_number_of_cores(monkeypatch):
    plans = []
    for cores in (1, 3):
        monkeypatch.setattr("astro.cores.usable_cores", lambda cores=cores: cores)
        plans.append(inspected(mesh_request(2, "inertial") | {"effort": 0.02}).inspectors)
    assert plans[0] == plans[1] and plans[0][0].burns


def test_points_under_a_roof_are_hidden_or_shaded_and_one_that_faces_away_is_unlit():
    request = mesh_request(0, "inertial") | {"attitude": {"mode": "inertial"}, "effort": 0.05}
    sun = np.array([0.943, -0.305, -0.132])  # on 1 March
    across = np.cross(sun, [0, 0, 1]) / np.linalg.norm(np.cross(sun, [0, 0, 1]))
    tilted = 0.7 * sun + 0.7 * across
    parts = [
        trimesh.creation.icosphere(1, 1.0),
        trimesh.creation.icosphere(1, 0.3).apply_translation(5 * across + 3 * sun),
    ]
    places = {
        "hidden": ([0, 0, 0], sun),
        "shaded": (5 * across, tilted),
        "unlit": (-2 * sun, -sun),
        "open": (2 * sun, sun),
    }
    points = [{"position_m": list(map(float, place)), "normal": normal.tolist()} for place, normal in places.values()]
    reply = inspected(request | {"mesh": as_fields(*parts), "points": points})
    assert (
        [entry.reason for entry in reply.unseeable] == ["hidden", "shaded", "unlit"]
        and reply.lit == [3]
        and reply.feasible
    )


def test_the_keep_out_is_the_real_shape():
    request = mesh_request(0, "rtn") | {"effort": 0.3, "coverage": 0.8}
    beside, on_wing = (
        [{"name": "a", "position_rtn_m": place, "velocity_rtn_mps": [0.02, 0, 0]}] for place in ([7, 0, 0], [2, 7, 0])
    )
    reply = inspected(request | {"inspectors": beside})
    assert reply.feasible and 0 < reply.inspectors[0].keep_out_margin_m <= 3
    with pytest.raises(FieldError, match="starts inside the keep-out"):
        inspected(request | {"inspectors": on_wing})


def test_a_mesh_that_is_inside_out_is_seen_from_outside():
    box = trimesh.creation.box([2, 2, 2])
    box.invert()
    points = np.array(
        inspected(mesh_request(0, "inertial") | {"mesh": as_fields(box) | {"samples": 60}, "effort": 0.02}).points
    )
    assert (points[:, :3] * points[:, 3:]).sum(axis=1) == pytest.approx(1, abs=1e-3)


def test_every_format_gives_the_same_triangles(tmp_path):
    mesh = spent_stage()
    for name, kind in (
        ("a.stl", "stl"),
        ("b.STL", "stl_ascii"),
        ("c.obj", "obj"),
        ("d.glb", "glb"),
        ("e.gltf", "gltf"),
    ):
        mesh.export(tmp_path / name, kind)
    text = (tmp_path / "c.obj").read_text()
    (tmp_path / "f.obj").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    (tmp_path / "g.stl.gz").write_bytes(gzip.compress((tmp_path / "a.stl").read_bytes()))
    mesh.copy().apply_scale(1000).export(tmp_path / "mm.stl")
    entries = [{"file": name} for name in ("a.stl", "b.STL", "c.obj", "d.glb", "e.gltf", "f.obj", "g.stl.gz")]
    for entry in [*entries, {"file": "mm.stl", "unit": "mm"}]:
        found = mesh_fields(entry, tmp_path, {})
        assert np.array(found["vertices_m"])[found["faces"]] == pytest.approx(mesh.triangles, abs=2e-6), entry


BROKEN = {
    "cut.stl": (lambda: spent_stage().export(file_type="stl")[:-70], "cut short"),
    "cut-text.stl": (lambda: spent_stage().export(file_type="stl_ascii")[:900].encode(), "cut short"),
    "cut.glb": (lambda: spent_stage().export(file_type="glb")[:200], "not a whole GLB"),
    "points.obj": (lambda: b"v 0 0 0\nv 1 0 0\n", "no face"),
    "index.obj": (lambda: b"v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 9\n", "not a whole OBJ"),
    "nan.obj": (lambda: b"v 0 0 nan\nv 1 0 0\nv 0 1 0\nf 1 2 3\n", "finite"),
    "mm.stl": (lambda: spent_stage().apply_scale(1000).export(file_type="stl"), "give its `unit`"),
    "far.stl": (lambda: spent_stage().apply_translation([90, 0, 0]).export(file_type="stl"), "centre: true"),
    "huge.stl": (lambda: trimesh.creation.icosphere(6).export(file_type="stl"), "81,920 faces"),
    "part.step": (lambda: b"ISO-10303-21;", "should end in"),
}


@pytest.mark.parametrize("name", BROKEN)
def test_a_broken_or_enormous_mesh_is_named_with_its_cause(tmp_path, name):
    (tmp_path / name).write_bytes(BROKEN[name][0]())
    with pytest.raises(FileError, match=f"{name}.*{BROKEN[name][1]}"):
        mesh_fields({"file": name}, tmp_path, {})


@pytest.mark.long
def test_the_console_reads_the_file_and_draws_the_mesh(others, tmp_path):
    done = console(
        "inspect",
        "examples/swarm/inspect-mesh.yaml",
        "--json",
        "--report",
        tmp_path / "a.html",
        "--connect",
        others["swarm"],
    )
    assert done.returncode == 0 and json.loads(done.stdout)["coverage"] >= 0.98, done.stderr
    page = (tmp_path / "a.html").read_text()
    assert "mesh3d" in page and "Points that cannot be seen" in page
