"""Δv against time allowed, for both methods on every case. Every feasible plan is confirmed in satkit."""

from benchmarks.measuring import print_table
from tests.cases import example, with_passive_safety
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
    cells, reply = [], None
    for limit_s in LIMITS_S:
        if reply is None or reply.stop_reason == "time_limit":  # once it has ended by itself, more time changes nothing
            reply = bench.client.plan(request := example(name, method=method, time_limit_s=limit_s))
            if reply.feasible:
                confirm(request, reply)
        cells.append(f"{mean_dv(reply):.3f}" if reply.feasible else "–")
    bound_mps = mean_dv(reply) * reply.dv_lower_bound_mps / reply.total_dv_mps
    return [f"`{name}`", method, *cells, f"{bound_mps:.3f}", f"{reply.elapsed_s:.2f} s"]


def run(bench):
    rows = [_row(bench, name, method) for name in CASES for method in ("convex", "anneal")]
    print_table(["Case", "Method", *(f"{limit_s} s" for limit_s in LIMITS_S), "Bound", "Ends after"], rows)

    for least_m in (200, 400):
        request = example("regather-20")
        request["constraints"]["min_distance_m"] = least_m
        free, safe = bench.client.plan(request), bench.client.plan(with_passive_safety(request))
        confirm(with_passive_safety(request), safe)
        cost = f"mean Δv {mean_dv(free):.4f} → {mean_dv(safe):.4f} m/s"
        gain = f"worst missed burn {free.missed_burn.distance_m:.0f} → {safe.missed_burn.distance_m:.0f} m"
        bench.figure(f"`regather-20` with `passive_safety` at {least_m} m", f"{cost}; {gain}")

    request = example("low-thrust")
    arcs = bench.client.plan(request)
    request["modules"][2]["propulsion"] = {}
    excess = arcs.total_dv_mps / bench.client.plan(request).dv_lower_bound_mps - 1
    bench.figure("`low-thrust`", f"{excess:.1%} over the impulsive bound", "≤ 15%", excess <= 0.15)
