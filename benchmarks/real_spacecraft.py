"""Pointing on Basilisk's wheels, inspecting a mesh, and triangulation with crosslinks; then the whole mission."""

import time

import numpy as np

from ground.flying.rig import Rig
from messages.contracts import SERVICES
from messages.to_astro import shapes
from tests.flying import flown, scenario
from tests.meshes import ATTITUDES, confirmed, inspected, mesh_request
from tests.pointing import real_request, scheduled


def wheels(bench):
    from tests.wheels_in_basilisk import judged_in_basilisk

    found = []
    links = 0
    unserved = 0
    unkept = 0
    for seed in range(100):
        request = real_request(seed)
        reply = scheduled(request, most_proven=0, widest_beam=8)
        link_deg, held_deg, clearance_deg, fullest = judged_in_basilisk(request, reply)
        found.append((link_deg, 0.0 if reply.unkept else held_deg, clearance_deg, fullest))
        links += len(request["targets"])
        unserved += len(reply.unserved)
        unkept += len(reply.unkept)
        print(f"<!-- {seed}: {np.round(found[-1], 2)} {reply.warnings} -->", flush=True)
    link_deg, held_deg, clearance_deg, fullest = np.transpose(found)
    kept = int(((link_deg < 1) & (clearance_deg > 0) & (fullest < 1)).sum())
    bench.figure(
        "schedules in Basilisk with every promised link, cone and wheel kept", f"{kept} of 100", "100", kept == 100
    )
    worst = f"{link_deg.max():.2f}°; {held_deg.max():.2f}°; {clearance_deg.min():.2f}°; {fullest.max():.0%}"
    bench.figure("at worst: a link's error; a reserved span's; a cone's clearance; a wheel", worst)
    bench.figure("targets named as not served; spans named as not held", f"{unserved} of {links}; {unkept} of 100")


def mesh(bench):
    inspected(mesh_request(0, "rtn") | {"effort": 0.01})
    for mode in ATTITUDES:
        found = []
        for seed in range(5):
            request = mesh_request(seed, mode)
            shapes._shape.cache_clear()
            started_s = time.perf_counter()
            reply = inspected(request)
            took_s = time.perf_counter() - started_s
            found.append((*confirmed(request, reply), took_s, reply.total_dv_mps))
        shares, nearest_m, took_s, dvs_mps = np.transpose(found)
        measured = f"{shares.min():.1%}; {took_s.max():.1f} s; {nearest_m.min():.1f} m; {np.median(dvs_mps):.2f} m/s"
        met = shares.min() >= 0.98 and took_s.max() < 10 and nearest_m.min() >= 3
        bench.figure(f"mesh, {mode}: least confirmed; longest; nearest; median Δv", measured, "98%; 10 s; 3 m", met)


def triangulation(bench):
    with Rig(SERVICES) as rig:
        runs = [flown(scenario("triangulation"), rig, seed).summary() for seed in range(1, 21)]
    found = {check.name: np.array([run.checks[k].measured for run in runs]) for k, check in enumerate(runs[0].checks)}
    errors_m = found["relative_track_error_m"]
    inside = found["relative_inside_3_sigma"]
    bench.figure(
        "relative track error: mean; worst seed",
        f"{errors_m.mean():.2f} m; {errors_m.max():.2f} m",
        "0.3 m",
        errors_m.mean() < 0.3,
    )
    bench.figure(
        "inside three sigma: mean; worst seed", f"{inside.mean():.1%}; {inside.min():.1%}", "95%", inside.mean() >= 0.95
    )
    bench.figure(
        "absolute track error; mean Δv", f"{found['track_error_m'].mean():.2f} m; {found['mean_dv_mps'].mean():.2f} m/s"
    )


def mission(bench):
    with Rig(SERVICES) as rig:
        passed = sum(flown(scenario("mission"), rig, seed).summary().passed for seed in range(101, 111))
    bench.figure("`mission.yaml` on seeds 101 to 110", f"{passed} pass", "10", passed == 10)


def run(bench):
    for part in (wheels, mesh, triangulation, mission):
        part(bench)
