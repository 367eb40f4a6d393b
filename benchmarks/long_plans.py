"""How the planner's time and memory grow with the window, and how soon it refuses. Times are processor time."""

import numpy as np

from benchmarks.measuring import print_table
from tests.cases import example
from tests.confirm import confirm
from tests.long_cases import ELECTRIC, lasting, random_train, spreading, trading_slots, twenty_on_low_thrust
from tests.processes import memory_mb


def _named_jobs(bench):
    jobs = {f"`{name}`": example(name) for name in ("dispenser", "electric-ring", "helix", "colocation")}
    jobs |= {
        "Twelve trade slots on impulses in ten days": trading_slots(),
        "Eight spread round their plane in a month": spreading(),
    }
    rows = []
    for name, request in jobs.items():
        reply, used_s = bench.timed_plan(request | {"time_limit_s": 600})
        confirm(request, reply)
        burns = sum(len(module.burns) for module in reply.modules)
        rows.append([name, f"{used_s:.1f} s", burns, f"{reply.total_dv_mps:.3f}", f"{reply.dv_lower_bound_mps:.3f}"])
    print_table(["Job", "Time", "Burns", "Δv, m/s", "Bound"], rows)


def trains(bench, seeds=range(100)):
    times_s = []
    for request in map(random_train, seeds):
        reply, used_s = bench.timed_plan(request | {"time_limit_s": 20})
        if reply.feasible:
            confirm(request, reply)
            times_s.append(used_s)
    measured = f"{len(times_s)} of {len(seeds)}; median {np.median(times_s):.1f} s, at most {max(times_s):.1f} s"
    bench.figure("Random changes of order in a line, solved within 20 s", measured)


def _timed(bench, *requests, feasible=True):
    timed = [bench.timed_plan(request | {"time_limit_s": 600}) for request in requests]
    assert all(reply.feasible == feasible for reply, _ in timed)
    return [used_s for _, used_s in timed]


def run(bench):
    _named_jobs(bench)
    trains(bench)
    for name in ("regather-20", "swap-20"):
        (time_s,) = _timed(bench, twenty_on_low_thrust(name))
        bench.figure(f"`{name}` on 1 mN", f"{time_s:.2f} s", "< 2 s", time_s < 2)
    loose = {"tolerance": {"position_m": 50, "velocity_mps": 0.05}}
    electric = {"mass_kg": 20, "propulsion": ELECTRIC | {"thrust_n": 0.005}} | loose
    for name, make in (
        ("Eight spreading", lambda days: spreading(days, **loose)),
        ("Six trading slots on 5 mN", lambda days: trading_slots(days, 6, **electric)),
    ):
        short_s, long_s = _timed(bench, make(9), make(90))
        bench.figure(
            f"{name}: 90 days against 9", f"{long_s / short_s:.1f}× ({long_s:.1f} s)", "≤ 12×", long_s <= 12 * short_s
        )
    peak_mb = memory_mb(bench.service.process.pid, "VmHWM")
    bench.figure("Peak memory so far", f"{peak_mb:.0f} MB", "< 1000 MB", peak_mb < 1000)
    feeble = {"propulsion": {"thrust_n": 1e-5, "isp_s": 1000}}
    hopeless = (
        lasting(example("electric-ring"), 3),
        spreading(30, **feeble) | {"dynamics": {"preset": "leo"}},
        spreading(90, 12, **feeble),
    )
    times_s = _timed(bench, *hopeless, feasible=False)
    measured = ", ".join(f"{time_s:.2f} s" for time_s in times_s)
    bench.figure(
        "Impossible: 3 modules for 3 days, 8 for 30 with `preset: leo`, 12 for 90", measured, "< 1 s", max(times_s) < 1
    )
