"""Meshes to inspect, and a ray caster and a judge that share no code with the service's."""

import numpy as np
import satkit
import trimesh
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from astro.orbits.elements import Keplerian
from bus.budget import Budget
from messages.swarm.inspection import InspectRequest
from messages.swarm.tuning import SwarmTuning
from services.swarm.inspection.handler import inspect
from tests import peer
from tests.cases import example

ATTITUDES = {
    "rtn": {"mode": "rtn"},
    "inertial": {"mode": "inertial", "quaternion": [0.1, 0.5, -0.3, 0.8062]},
    "tumbling": {"mode": "tumbling", "rate_degps": [0.15, 0.05, 0.3], "moments_kgm2": [5200, 900, 5600]},
}


def _moved(part, *offset):
    return part.apply_translation(offset)


def satellite():
    """A bus with two solar wings on booms, and a dish on a mast: 5,000 faces."""
    bus = trimesh.creation.box([2, 2, 3]).subdivide().subdivide().subdivide()
    wings = [_moved(trimesh.creation.box([0.05, 6, 2]).subdivide().subdivide().subdivide(), 0, y, 0) for y in (-5, 5)]
    booms = [_moved(trimesh.creation.box([0.1, 1, 0.1]), 0, y, 0) for y in (-1.5, 1.5)]
    radii = np.linspace(0, 1.3, 14)
    section = np.vstack(
        [np.column_stack([radii, 0.25 * radii**2]), np.column_stack([radii, 0.25 * radii**2 + 0.03])[::-1]]
    )
    dish = _moved(trimesh.creation.revolve(section, sections=51), 0, 0, 2.1)
    mast = _moved(trimesh.creation.cylinder(0.08, 0.6, sections=5), 0, 0, 1.8)
    return trimesh.util.concatenate([bus, *wings, *booms, dish, mast])


def spent_stage():
    """A tank with a nozzle."""
    return trimesh.creation.revolve(
        [[0, -3], [0.7, -3], [0.25, -2], [1.1, -1.6], [1.1, 1.8], [0.6, 2.3], [0, 2.4]], sections=12
    )


def mesh_request(seed, mode):
    request = example("swarm/inspect-mesh", attitude=ATTITUDES[mode], seed=seed)
    request["object"]["keplerian"]["raan_deg"] += 50 * seed
    return request


def inspected(request):
    return inspect(InspectRequest.model_validate(request), SwarmTuning(), Budget(600))


def blocked(triangles, start, end):
    """By signed volumes: the ends lie on both sides of a triangle, and the line passes all its edges in one sense."""
    a, b, c = np.moveaxis(triangles - start, 1, 0)
    line, normals = end - start, np.cross(b - a, c - a)
    senses = np.array([np.cross(first, second) @ line for first, second in ((a, b), (b, c), (c, a))])
    crossing = (normals * a).sum(axis=1) * (normals * (a - line)).sum(axis=1) < 0
    return bool((crossing & ((senses > 0).all(axis=0) | (senses < 0).all(axis=0))).any())


def _to_body(attitude, times_s, chief):
    """Matrices from GCRF. A tumble is integrated as a matrix, with its angular momentum held in GCRF."""
    first = Rotation.from_quat(attitude.get("quaternion", [0, 0, 0, 1])).as_matrix()
    if attitude["mode"] != "tumbling":
        return first.T @ (
            peer.rtn_axes(chief) if attitude["mode"] == "rtn" else np.tile(np.eye(3), (len(times_s), 1, 1))
        )
    moments = np.array(attitude["moments_kgm2"], float)
    momentum = first @ (moments * np.radians(attitude["rate_degps"]))

    def slopes(time_s, flat):
        axes = flat.reshape(3, 3)
        return np.cross(axes, momentum @ axes / moments).ravel()

    return (
        solve_ivp(slopes, times_s[[0, -1]], first.ravel(), t_eval=times_s, rtol=1e-9, atol=1e-11)
        .y.T.reshape(-1, 3, 3)
        .mT
    )


def _suns(epoch, times_s):
    return np.array([satkit.sun.pos_gcrf(peer.instant(epoch, time_s)) for time_s in times_s])


def confirmed(request, reply):
    """The burns are flown in satkit. Returns the share of the seeable points whose rays are
    clear when the reply says that they are seen, and the least distance from the mesh."""
    mesh, (plan,) = (
        trimesh.Trimesh(request["mesh"]["vertices_m"], request["mesh"]["faces"], process=False),
        reply.inspectors,
    )
    times_s = np.arange(0.0, plan.waypoints[-1].time_s + reply.period_s, 5.0)
    orbit, (start,) = request["object"]["keplerian"], request["inspectors"]
    chief = Keplerian(
        orbit["a_m"], orbit["e"], *np.radians([orbit[f"{n}_deg"] for n in ("i", "raan", "argp", "true_anomaly")])
    ).state()
    place, spin = (
        start["position_rtn_m"] @ peer.rtn_axes(chief),
        np.cross(chief[:3], chief[3:]) / (chief[:3] @ chief[:3]),
    )
    inspector = chief + np.concatenate(
        [place, start["velocity_rtn_mps"] @ peer.rtn_axes(chief) + np.cross(spin, place)]
    )
    burns = [{"start_s": burn.start_s, "duration_s": 0.0, "dv_mps": burn.dv_mps} for burn in plan.burns]
    inspector_path = peer.fly(request["epoch"], inspector, burns, times_s)
    chief_path = peer.fly(request["epoch"], chief, [], times_s)
    turns = _to_body(request.get("attitude", ATTITUDES["rtn"]), times_s, chief_path)
    places, suns = (
        (turns @ vectors[..., None])[..., 0]
        for vectors in ((inspector_path - chief_path)[:, :3], _suns(request["epoch"], times_s))
    )
    good = 0
    for point, seen_s in zip(np.array(reply.points), reply.seen_s, strict=True):
        if seen_s is not None:
            tick = round(seen_s / 5)
            place, sun = places[tick], suns[tick] / np.linalg.norm(suns[tick])
            line = (place - point[:3]) / np.linalg.norm(place - point[:3])
            facing = line @ point[3:] > np.cos(np.radians(30.1)) and sun @ point[3:] > np.cos(np.radians(60.1))
            good += facing and not any(
                blocked(mesh.triangles, point[:3], end) for end in (place, point[:3] + 1e3 * sun)
            )
    near = places[np.argsort(np.linalg.norm(places, axis=1))[:60]]
    return good / len(reply.lit), trimesh.proximity.closest_point_naive(mesh, near)[1].min()
