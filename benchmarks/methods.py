"""Δv against time allowed, for both methods on every case. Every feasible plan is confirmed in satkit."""

import numpy as np

from benchmarks.measuring import print_table
from tests.cases import example, varied_scatter, with_passive_safety
from tests.confirm import confirm
from tests.planning import mean_dv

CASES = [
    "ingress",
    "reconfigure",
    "swap-20",
    "regather-20",
    "regather-staged",
    "scatter-20",
    "scatter-finite",
    "low-thrust",
]
LIMITS_S = [0.05, 0.2, 1, 10, 60]


def _row(bench, name, method):
    cells = []
    reply = None
    for limit_s in LIMITS_S:
        if reply is None or reply.stop_reason == "time_limit":  # once it has ended by itself, more time changes nothing
            request = example(name, method=method, time_limit_s=limit_s)
            reply = bench.client.plan(request)
            if reply.feasible:
                confirm(request, reply)
        cells.append(f"{mean_dv(reply):.3f}" if reply.feasible else "–")
    bound_mps = mean_dv(reply) * reply.dv_lower_bound_mps / reply.total_dv_mps
    return [f"`{name}`", method, *cells, f"{bound_mps:.3f}", f"{reply.elapsed_s:.2f} s"]


def _random_scatter(seed):
    random = np.random.default_rng(seed)
    orbit = {"height_km": random.uniform(450, 900), "i_deg": random.uniform(0, 180), "e": random.uniform(0, 0.01)}
    rings = {"size": random.uniform(0.8, 1.25), "turn_deg": random.uniform(0, 360), "gamma_deg": random.uniform(0, 360)}
    return varied_scatter(**orbit, **rings)


def scatters(bench):
    def cost(request):
        reply = bench.client.plan(request | {"time_limit_s": 60})
        confirm(request, reply)
        return mean_dv(reply)

    mean_mps = cost(example("scatter-20"))
    bench.figure("`scatter-20`", f"mean {mean_mps:.1f} m/s", "< 55 m/s", mean_mps < 55)
    mean_mps = cost(example("scatter-20", constraints={"min_distance_m": 200}))
    bench.figure("`scatter-20` with no greatest distance", f"mean {mean_mps:.1f} m/s")
    means_mps = [cost(_random_scatter(seed)) for seed in range(12)]
    spread = f"means of {min(means_mps):.1f} to {max(means_mps):.1f} m/s"
    bench.figure("`scatter-20` from 12 random orbits and rings", spread, "< 60 m/s", max(means_mps) < 60)


def run(bench):
    rows = [_row(bench, name, method) for name in CASES for method in ("convex", "anneal")]
    print_table(["Case", "Method", *(f"{limit_s} s" for limit_s in LIMITS_S), "Bound", "Ends after"], rows)

    for least_m in (200, 400):
        request = example("regather-20")
        request["constraints"]["min_distance_m"] = least_m
        free = bench.client.plan(request)
        safe = bench.client.plan(with_passive_safety(request))
        confirm(with_passive_safety(request), safe)
        cost = f"mean Δv {mean_dv(free):.4f} → {mean_dv(safe):.4f} m/s"
        gain = f"worst missed burn {free.missed_burn.distance_m:.0f} → {safe.missed_burn.distance_m:.0f} m"
        bench.figure(f"`regather-20` with `passive_safety` at {least_m} m", f"{cost}; {gain}")

    scatters(bench)
    request = example("low-thrust")
    arcs = bench.client.plan(request)
    request["modules"][2]["propulsion"] = {}
    excess = arcs.total_dv_mps / bench.client.plan(request).dv_lower_bound_mps - 1
    bench.figure("`low-thrust`", f"{excess:.1%} over the impulsive bound", "≤ 15%", excess <= 0.15)
