"""The closed loop's speed against the first release and Basilisk, with 200 modules, and what it stores."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import msgpack
import numpy as np
import psutil

from astro.constants import DAY
from benchmarks.measuring import RELEASE, checkout, seconds
from ground import read_request
from ground.files.former_defaults import former_scenario
from sim.scenario import drawn
from sim.world import World
from tests.cases import ROOT
from tests.flying import InProcess, crowd, flown, saved, scenario
from tests.processes import CONSOLE, console, environment

STATION_KEEP = "examples/scenarios/station-keep.yaml"
BASILISK_STEP_S = 10.0  # of its Runge-Kutta method of order 4


def _flown_by(folder, file):
    """The seconds that a checkout's flight takes, and the most that its processes hold together, as RSS and PSS."""
    variables, peak_mb = environment() | {"PYTHONPATH": str(folder)}, np.zeros(2)
    command = [*CONSOLE, "sim", file, "--json"]
    subprocess.run([*CONSOLE, "compile"], cwd=folder, env=variables, capture_output=True, check=True)
    with psutil.Popen(command, cwd=folder, env=variables, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as run:
        while True:
            try:
                return json.loads(run.communicate(timeout=2)[0])["elapsed_s"], *peak_mb
            except subprocess.TimeoutExpired:
                peak_mb = np.maximum(peak_mb, _memory_mb(run))


def _memory_mb(process):
    try:
        used = [own.memory_full_info() for own in (process, *process.children(recursive=True))]
        return np.sum([(own.rss, own.pss) for own in used], axis=0) / 2**20
    except psutil.NoSuchProcess:
        return 0.0


def _basilisk_s():
    """Twenty spacecraft with no effector and no recorder, in a 20×20 field."""
    sys.path.insert(0, os.fspath(ROOT / "examples/basilisk"))
    import world as example

    class Bare(example.World):
        def _add(self, state):
            craft = example.spacecraft.Spacecraft()
            craft.hub.mHub, craft.hub.r_CN_NInit, craft.hub.v_CN_NInit = 150.0, state[:3], state[3:]
            craft.gravField.gravBodies = example.spacecraft.GravBodyVector([self.earth])
            self.simulation.AddModelToTask("task", craft, 20)
            self.air.addSpacecraftToModel(craft.scStateOutMsg)  # which refuses to run with none; no drag acts
            self.crafts.append(craft)

    ours, example.STEP_S = World(drawn(scenario("station-keep"))), BASILISK_STEP_S
    theirs = Bare(ours.scenario.epoch, [(state,) for state in ours.states.tolist()], 0.0)
    return seconds(lambda: theirs.advance(DAY))


def _against_peers(bench, place):
    release = checkout(RELEASE, place / "release")
    same = saved(place, former_scenario(read_request(release / STATION_KEEP)))  # in the same force model
    rounds = [[*_flown_by(ROOT, same), *_flown_by(release, STATION_KEEP), _basilisk_s()] for _ in range(3)]
    ours_s, ours_mb, ours_pss, first_s, first_mb, first_pss, basilisk_s = np.median(rounds, axis=0)
    for peer, peer_s, times in (
        ("the first release", first_s, 3),
        ("Basilisk's twenty bare spacecraft", basilisk_s, 1),
    ):
        measured = f"{peer_s / ours_s:.2f}× ({ours_s:.1f} s against {peer_s:.1f} s)"
        bench.figure(f"A day of `station-keep`, against {peer}", measured, f"≥ {times}×", peer_s >= times * ours_s)
    measured = f"{ours_mb:.0f} MB (the first release: {first_mb:.0f} MB)"
    bench.figure("Resident memory of all its processes", measured, "< 700 MB", ours_mb < 700)
    bench.figure("With shared pages counted once (PSS)", f"{ours_pss:.0f} MB (the first release: {first_pss:.0f} MB)")


class _Watching(InProcess):
    def step(self, body):
        self.reply = super().step(body)
        return self.reply


def _stored(bench, place):
    flown(scenario("station-keep", duration_s=7200), harness := _Watching())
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
