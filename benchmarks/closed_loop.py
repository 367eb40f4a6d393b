"""Software in the loop: speed, who takes the time, memory over ten days, Δv, and campaigns on two workers."""

import json
import os
import subprocess
import tempfile
import time

import psutil

from astro.constants import DAY
from benchmarks.measuring import print_table
from ground.flying.rig import Rig, services_of
from sim.flight import Flight
from sim.scenario import draw_scenario
from tests.cases import ROOT
from tests.flying import flown, scenario
from tests.processes import CONSOLE, console, environment, memory_mb


def _station_keeping(bench):
    with Rig(services_of(draw_scenario(scenario("station-keep")))) as rig:
        processes = {"truth": psutil.Process()} | {
            child.name: psutil.Process(child.process.pid) for child in rig.children.values()
        }
        before = {name: sum(process.cpu_times()[:2]) for name, process in processes.items()}
        real = flown(scenario("station-keep"), rig).summary()
        used = {name: sum(process.cpu_times()[:2]) - before[name] for name, process in processes.items()}
        exact = scenario("station-keep", perfect=True, step_s=300, expect={})
        daily_mps = {
            days: flown(exact | {"duration_s": days * DAY}, rig).summary().mean_dv_mps / days for days in (1, 7)
        }
        held = scenario("station-keep")
        held["flight"]["slots_turn"] = False
        held_mps = [flown(held | {"perfect": wanted}, rig).summary().mean_dv_mps for wanted in (False, True)]
    print_table(list(used), [[f"{seconds / sum(used.values()):.0%}" for seconds in used.values()]])
    speed = real.simulated_s / real.elapsed_s
    ratio = held_mps[0] / held_mps[1]
    bench.figure("`station-keep`, 20 modules: times real time", f"{speed:,.0f}", "1,000", speed >= 1000 and real.passed)
    bench.figure("its mean Δv", f"{real.mean_dv_mps:.3f} m/s a day")
    for days, dv_mps in daily_mps.items():
        bench.figure(f"with no errors, to the end of day {days}", f"{dv_mps:.3f} m/s a day", "0.03", dv_mps < 0.03)
    costs = f"{held_mps[0]:.3f} against {held_mps[1]:.3f} m/s a day: {ratio:.2f}"
    bench.figure("with `slots_turn: false`, against the same with no errors", costs, "1.5", ratio <= 1.5)


def _memory(bench):
    document = scenario("station-keep", duration_s=10 * DAY)
    document["expect"]["mean_dv_mps"] *= 10  # the scenario's is for one day
    flight = Flight(draw_scenario(document))
    sizes = []
    with Rig(services_of(flight.scenario)) as rig:
        pids = [os.getpid(), *(child.process.pid for child in rig.children.values())]
        for time_s in flight.steps(rig):
            if time_s % DAY == 0:
                sizes.append(sum(map(memory_mb, pids)))
    measured = f"{sizes[1]:.0f} MB after two days, {sizes[-1]:.0f} after ten"
    bench.figure("memory of all processes", measured, "flat", sizes[-1] < 1.02 * sizes[1])
    summary = flight.summary()
    checks = "; ".join(f"{check.name} {check.measured:.4g}" for check in summary.checks)
    bench.figure("those ten days", checks, "the scenario's", summary.passed)


def _campaigns(bench):
    times = []
    for workers in (1, 2):
        with tempfile.TemporaryDirectory() as folder:
            started_s = time.perf_counter()
            done = console(
                "campaign",
                "examples/scenarios/ingress.yaml",
                "--runs",
                60,
                "--workers",
                workers,
                "--json",
                "--out",
                folder,
            )
            times.append(time.perf_counter() - started_s)
            assert json.loads(done.stdout)["passed"]
    ratio = times[0] / times[1]
    bench.figure(
        "60 runs of `ingress`: two workers against one", f"{ratio:.2f}× ({times[1]:.0f} s)", "1.7×", ratio >= 1.7
    )


def _seeds(bench):
    """Whole campaigns, each judged by its scenario's own expectations."""
    for name, runs in (("ingress", 100), ("scatter-regather", 20), ("faults", 12), ("mission", 10)):
        command = [*CONSOLE, "campaign", f"examples/scenarios/{name}.yaml", "--runs", str(runs), "--json"]
        table = json.loads(subprocess.run(command, cwd=ROOT, env=environment(), stdout=subprocess.PIPE).stdout)
        closest_m = table["metrics"]["min_distance_m"]["min"]
        costs = table["metrics"]["mean_dv_mps"]
        measured = f"{table['overall']['passed']} pass; never within {closest_m:.0f} m"
        measured += f"; mean Δv {costs['min']:.3g} to {costs['max']:.3g} m/s"
        if not table["passed"]:
            measured += f"; seeds {table['failed_seeds']} fail"
        bench.figure(f"{runs} seeds of `{name}`", measured, "all", table["passed"])


def run(bench):
    _station_keeping(bench)
    _campaigns(bench)
    _memory(bench)
    _seeds(bench)
