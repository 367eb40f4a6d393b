"""The pointing service: the published table, the optima, speed against forward search, and flight cases in truth."""

import numpy as np

from benchmarks.measuring import print_table
from ground import Client
from ground.flying.rig import Rig
from tests.flying import flown
from tests.pointing import BASELINES, flight_case, instance
from tests.processes import memory_mb

PATIENT = {"time_limit_s": 100}


def _mean(replies):
    times_s = [reply.completion_s for reply in replies]
    return np.mean(times_s), np.std(times_s, ddof=1) / len(times_s) ** 0.5


def _published_table(bench, client):
    rows = []
    worst = 0.0
    for name, (fields, reference, error, published, published_error) in BASELINES.items():
        mean, standard_error = _mean([client.schedule(instance(k, **fields, **PATIENT)) for k in range(1000)])
        worst = max(worst, abs(mean - reference) / error)
        rows.append(
            [name, f"{mean:.1f} ± {standard_error:.1f}", f"{published} ± {published_error}", f"{reference} ± {error}"]
        )
    print_table(["Policy", "Completion, s", "Published", "Independent reconstruction"], rows)
    bench.figure("the six policies: standard errors from the reconstruction, at worst", f"{worst:.2f}", "2", worst <= 2)


def _optima(bench, client):
    for what, fields, target in (
        ("published controller", {}, 2345),
        ("settled test", {"link_test": "settled"}, 3000),
        ("`eigen_axis`, a gain of the controller", {"controller": "eigen_axis"}, 460),
    ):
        replies = [client.schedule(instance(k, **fields, **PATIENT)) for k in range(300)]
        mean, _ = _mean(replies)
        proven = all(reply.proven_optimal and reply.feasible for reply in replies)
        bench.figure(f"proven optimum, {what}", f"{mean:.1f} s", f"{target:,} s", proven and mean <= target)


def _speed(bench, client):
    searched = []
    hurried = []
    proven = []
    for number in range(100):
        searched.append(client.schedule(instance(number, policy="forward_search")))
        hurried.append(client.schedule(instance(number, time_limit_s=searched[-1].elapsed_s)))
        proven.append(client.schedule(instance(number, **PATIENT)))
    search_s = np.mean([reply.elapsed_s for reply in searched])
    valid = [reply for reply in hurried if reply.feasible]
    measured = f"{_mean(valid)[0]:.0f} s against {_mean(searched)[0]:.0f} s; {len(valid)} of 100 valid"
    met = len(valid) == 100 and _mean(valid)[0] < _mean(searched)[0]
    bench.figure(f"`optimal`, in the {1000 * search_s:.0f} ms that depth 3 takes", measured, "better", met)
    ratio = np.mean([reply.elapsed_s for reply in proven]) / search_s
    bench.figure("the proof, in times that", f"{ratio:.0f}", "30", ratio <= 30)


def _many_targets(bench, client):
    """The published policies keep no floor, which only helps them."""
    for controller in ("pd", "eigen_axis"):
        cases = [instance(number, 20, controller=controller, time_limit_s=5) for number in range(5)]
        optimal = [client.schedule(case) for case in cases]
        policies = ("greedy_angle", "greedy_rate", "look_ahead")
        greedy = min(_mean([client.schedule(case | {"policy": policy}) for case in cases])[0] for policy in policies)
        gain = 1 - _mean(optimal)[0] / greedy
        met = gain >= 0.05 and all(reply.feasible for reply in optimal)
        bench.figure(f"20 targets in 5 s, `{controller}`: better than the best greedy policy", f"{gain:.0%}", "5%", met)
    reply = client.schedule(instance(0, 80, time_limit_s=5))
    bench.figure(
        "80 targets in 5 s", f"valid, {reply.completion_s:.0f} s" if reply.feasible else "none", "valid", reply.feasible
    )


def _in_truth(bench):
    with Rig(("maneuver", "navigation", "pointing", "executive")) as rig:
        runs = [flown(flight_case(seed), rig).summary() for seed in range(100)]
    passed = sum(run.passed for run in runs)
    links = sum(run.counts.get("link", 0) for run in runs)
    bench.figure(
        "flight cases in truth with every promise and limit kept",
        f"{passed} of 100; {links} links",
        "100",
        passed == 100,
    )


def run(bench):
    service = bench.fleet.serve("pointing")
    with Client(service.address) as client:
        _published_table(bench, client)
        _optima(bench, client)
        _speed(bench, client)
        _many_targets(bench, client)
    peak = memory_mb(service.process.pid, "VmHWM")
    bench.figure("the service's peak memory", f"{peak:.0f} MB", "500 MB", peak < 500)
    _in_truth(bench)
