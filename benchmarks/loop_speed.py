"""The closed loop's speed against an earlier release and Basilisk, with 200 modules, and what it stores."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import msgpack
import numpy as np
import psutil

from astro.constants import DAY
from benchmarks.measuring import RELEASE, checkout, seconds
from ground import read_request
from ground.files.former_defaults import former_scenario
from messages.orbits import USUAL_AREA_M2PKG
from sim.scenario import draw_scenario
from sim.world import World
from tests.cases import ROOT
from tests.flying import InProcess, crowd, flown, saved, scenario
from tests.processes import CONSOLE, console, environment

STATION_KEEP = "examples/scenarios/station-keep.yaml"
ROUNDS = 3
MEMORY_POLL_S = 0.5
BASILISK_STEP_S = 10.0  # of its Runge-Kutta method of order 4


class _Cost(NamedTuple):
    seconds: float
    rss_mb: float  # the most that a flight's processes held together
    pss_mb: float  # the same, with shared pages counted once


def _memory_mb(process):
    """RSS and PSS."""
    try:
        usage = [member.memory_full_info() for member in (process, *process.children(recursive=True))]
    except psutil.NoSuchProcess:
        return 0.0
    return np.sum([(memory.rss, memory.pss) for memory in usage], axis=0) / 2**20


def _flight_cost(source, file):
    """Of a scenario file, flown by the code in the folder `source`."""
    place = {"cwd": source, "env": environment() | {"PYTHONPATH": str(source)}}
    subprocess.run([*CONSOLE, "compile"], capture_output=True, check=True, **place)
    peak_mb = np.zeros(2)
    with psutil.Popen(
        [*CONSOLE, "sim", file, "--json"], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, **place
    ) as run:
        while True:
            try:
                output, _ = run.communicate(timeout=MEMORY_POLL_S)
            except subprocess.TimeoutExpired:
                peak_mb = np.maximum(peak_mb, _memory_mb(run))
            else:
                return _Cost(json.loads(output)["elapsed_s"], *peak_mb)


def _median_costs(file, release, release_file):
    """Of this code and of the release. They take turns, so that a slow spell of the machine falls on both."""
    rounds = [[_flight_cost(ROOT, file), _flight_cost(release, release_file)] for _ in range(ROUNDS)]
    return [_Cost(*costs) for costs in np.median(rounds, axis=0)]


def _as_shipped():
    """`station-keep` with its default force models and areas spelt out, since the release had other defaults."""
    document = scenario("station-keep")
    true_degree = draw_scenario(document).true_dynamics.degree
    return document | {
        "flight": document["flight"] | {"dynamics": {"preset": "leo"}},
        "truth": {"dynamics": {"preset": "leo", "degree": true_degree}},
        "modules": [module | {"area_m2": USUAL_AREA_M2PKG * module["mass_kg"]} for module in document["modules"]],
    }


def _basilisk_s():
    """Twenty spacecraft with no effector and no recorder, in a 20×20 field."""
    sys.path.insert(0, os.fspath(ROOT / "examples/basilisk"))
    import world as example

    class Bare(example.World):
        def _add(self, state):
            craft = example.spacecraft.Spacecraft()
            craft.hub.mHub = 150.0
            craft.hub.r_CN_NInit = state[:3]
            craft.hub.v_CN_NInit = state[3:]
            craft.gravField.gravBodies = example.spacecraft.GravBodyVector([self.earth])
            self.simulation.AddModelToTask("task", craft, 20)
            self.air.addSpacecraftToModel(craft.scStateOutMsg)  # which refuses to run with none; no drag acts
            self.crafts.append(craft)

    example.STEP_S = BASILISK_STEP_S
    world = World(draw_scenario(scenario("station-keep")))
    basilisk = Bare(world.scenario.epoch, [(state,) for state in world.states.tolist()], 0.0)
    return seconds(lambda: basilisk.advance(DAY))


def _ratio(time_s, peer_s):
    return f"{peer_s / time_s:.2f}× ({time_s:.1f} s against {peer_s:.1f} s)"


def against_release(bench, place, release):
    """Returns the seconds of a day in the release's 20×20 field."""
    document = _as_shipped()
    degree = document["truth"]["dynamics"]["degree"]
    file = saved(place, document)
    cost, release_cost = _median_costs(file, release, file)
    what = f"A day of `station-keep` against {RELEASE}, both with `preset: leo` and a {degree}×{degree} truth"
    bench.figure(what, _ratio(cost.seconds, release_cost.seconds), "≥ 3×", release_cost.seconds >= 3 * cost.seconds)

    former = former_scenario(read_request(release / STATION_KEEP))
    cost, release_cost = _median_costs(saved(place, former), release, STATION_KEEP)
    what = "The same, both in that release's models: JGM-3 20×20 with exponential air, and a 40×40 truth"
    bench.figure(what, _ratio(cost.seconds, release_cost.seconds))
    measured = f"{cost.rss_mb:.0f} MB ({RELEASE}: {release_cost.rss_mb:.0f} MB)"
    bench.figure("Resident memory of all its processes", measured, "< 700 MB", cost.rss_mb < 700)
    measured = f"{cost.pss_mb:.0f} MB ({RELEASE}: {release_cost.pss_mb:.0f} MB)"
    bench.figure("With shared pages counted once (PSS)", measured)
    return cost.seconds


def _against_peers(bench, place):
    time_s = against_release(bench, place, checkout(RELEASE, place / "release"))
    basilisk_s = np.median([_basilisk_s() for _ in range(ROUNDS)])
    what = "That day against Basilisk's twenty bare spacecraft"
    bench.figure(what, _ratio(time_s, basilisk_s), "≥ 1×", basilisk_s >= time_s)


class _KeepingReply(InProcess):
    def step(self, body):
        self.reply = super().step(body)
        return self.reply


def _stored(bench, place):
    harness = _KeepingReply()
    flown(scenario("station-keep", duration_s=7200), harness)
    filter_kb = len(msgpack.packb(harness.reply["state"]["filter"])) / 1e3
    bench.figure("Its filter on the wire", f"{filter_kb:.0f} kB", "< 200 kB", filter_kb < 200)
    assert console("sim", STATION_KEEP, "--out", place / "run").returncode == 0
    recording_mb = (place / "run/recording.msgpack").stat().st_size / 1e6
    bench.figure("Its recording", f"{recording_mb:.1f} MB a day", "< 10 MB", recording_mb < 10)


def _two_hundred(bench, place):
    summary = json.loads(console("sim", saved(place, crowd(200, duration_s=DAY / 4)), "--json").stdout)
    speed = summary["simulated_s"] / summary["elapsed_s"]
    measured = f"{speed:.0f}× real time; navigation error {summary['navigation_rms_m']:.1f} m RMS"
    bench.figure("200 modules, six hours", measured, "≥ 100×, and passes", speed >= 100 and summary["passed"])


def run(bench):
    with tempfile.TemporaryDirectory() as place:
        for part in (_against_peers, _stored, _two_hundred):
            part(bench, Path(place))
