"""Inspection: the three methods on the numbered cases, the shield, several inspectors, speed, and the closed loop."""

import numpy as np

from benchmarks.measuring import medians, print_table
from bus.budget import Budget
from ground import Client
from ground.flying.rig import Rig
from ground.presentation.inspection_table import of_inspections
from messages.swarm.inspection import InspectRequest, spiral
from messages.swarm.tuning import SwarmTuning
from services.swarm.inspection.learned import policy
from services.swarm.inspection.model.setting import setting_of
from sim.learning.inspection_cases import case_request
from sim.learning.inspection_evaluation import evaluate, planned, scored
from tests.flying import flown, scenario
from tests.inspecting import aimed_at_the_object
from tests.processes import memory_mb

COSTS = {0.1: 0.85, 0.5: 1.09, 0.9: 1.12}
BRIEF = {"effort": 0.1, "time_limit_s": 3}


def _methods(bench):
    cases = {"anneal": range(20), "roadmap": range(20), "policy": range(1000)}
    found = {(method, w): evaluate(method, w, cases[method], 3.0) for method in cases for w in COSTS}
    rows = [{"method": method, "fuel_weight": w} | scores for (method, w), scores in found.items()]
    head, *body = of_inspections({"first": 0, "cases": 20, "rows": rows}).tables["Inspection"]
    print_table(head, body)
    met = all(found["anneal", w]["successes"] == 20 and found["anneal", w]["cost"] <= COSTS[w] for w in COSTS)
    costs = ", ".join(f"{found['anneal', w]['cost']:.3f}" for w in COSTS)
    bench.figure("`anneal`: mean cost", costs, ", ".join(map(str, COSTS.values())), met)
    least = min(found["roadmap", w]["successes"] for w in COSTS)
    bench.figure("`roadmap`: successes, at worst", f"{least} of 20", "19", least >= 19)
    least = min(found["policy", w]["successes"] for w in COSTS)
    entries = sum(row["entries"] for row in rows)
    ratio = max(found["policy", w]["cost"] / found["anneal", w]["cost"] for w in COSTS)
    met = least >= 900 and ratio <= 2 and not entries
    bench.figure("`policy`, at worst: successes, and cost against `anneal`", f"{least}, {ratio:.2f}×", "900, 2×", met)


def _briefly(bench):
    def outcomes(count, inspectors):
        requests = [case_request(number, inspectors) | BRIEF for number in range(count)]
        return [scored(request, planned(request)) for request in requests]

    alone = outcomes(200, 1)
    successes = sum(outcome["success"] for outcome in alone)
    bench.figure("`anneal` at a tenth of its effort: successes", f"{successes} of 200", "200", successes == 200)
    shared = outcomes(50, 3)
    sooner = sum(
        outcome["success"] and outcome["duration_s"] < single["duration_s"]
        for outcome, single in zip(shared, alone, strict=False)
    )
    apart_m = min(outcome["apart_m"] for outcome in shared)
    measured = f"{sooner} of 50; never within {apart_m:.1f} m"
    bench.figure("three inspectors finish sooner than one", measured, "90%; 10 m", sooner >= 45 and apart_m >= 10)


def _shield(bench):
    def entries(shielded):
        return sum(aimed_at_the_object(seed, shielded) < 0 for seed in range(1000))

    with_shield = entries(shielded=True)
    without = entries(shielded=False)
    bench.figure(
        "entries in 1,000 runs aimed at the object", f"{with_shield}; unshielded, {without}", "0", not with_shield
    )


def _speed(bench):
    service = bench.fleet.serve("swarm")
    request = case_request(2) | {"time_limit_s": 100}
    setting = setting_of(InspectRequest.model_validate(request), SwarmTuning(), Budget(100))
    scene, state, record = policy.first_state(setting)
    network = policy.shipped_network(0.1)
    (decision_s,) = medians(lambda: policy.decide(network, scene, setting.planning, state, record))
    with Client(service.address) as client:
        plan_s = client.inspect(request).elapsed_s
        measured = f"{plan_s / decision_s:,.0f}× ({1e6 * decision_s:.0f} µs)"
        bench.figure("a policy decision, against an annealed plan", measured, "10,000×", plan_s >= 1e4 * decision_s)
        many = request | {"points": [{"position_m": point, "normal": point} for point in spiral(1000)]}
        reply = client.inspect(many)
        ratio = reply.elapsed_s / plan_s
        bench.figure("a plan for 1,000 points, against 100", f"{ratio:.1f}×", "10×", reply.feasible and ratio <= 10)
        client.inspect(many | {"method": "roadmap"})
    peak = memory_mb(service.process.pid, "VmHWM")
    bench.figure("the service's peak memory", f"{peak:.0f} MB", "500 MB", peak < 500)


def _closed_loop(bench):
    with Rig(("maneuver", "navigation", "swarm", "executive")) as rig:
        summaries = [flown(scenario("inspection"), rig, seed).summary() for seed in range(100)]
    runs = [{check.name: check for check in summary.checks} for summary in summaries]
    complete, clear, gone = (
        sum(run[name].passed for run in runs) for name in ("coverage", "keep_out_margin_m", "departure_margin_m")
    )
    margin_m = min(run["keep_out_margin_m"].measured for run in runs)
    dv_mps = np.mean([run["max_dv_mps"].measured for run in runs])
    measured = f"{complete}, {clear} (by {margin_m:.1f} m), {gone}; mean Δv {dv_mps:.2f} m/s"
    met = complete >= 98 and clear == gone == 100
    bench.figure("100 flights: complete, clear of the keep-out, safely gone", measured, "98, 100, 100", met)


def run(bench):
    for part in (_methods, _briefly, _shield, _speed, _closed_loop):
        part(bench)
