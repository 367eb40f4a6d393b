"""What the benchmarks share: a warm service, timing, and tables."""

import contextlib
import json
import statistics
import subprocess
import tempfile
import time
from functools import cached_property
from typing import NamedTuple

import psutil

from ground import Client
from tests.cases import ROOT
from tests.harness.truth import utc
from tests.processes import CONSOLE, environment

TURN_S = 0.15
RELEASE = "03574a4"  # the baseline where there is no peer


def seconds(action):
    started = time.perf_counter()
    action()
    return time.perf_counter() - started


def medians(*actions, repeats=9):
    """Median times. The actions take turns, so that a slow spell of the machine falls on all alike.

    A turn lasts at least `TURN_S`: a single short call after a long pause would time a cold processor.
    """
    for action in actions:
        action()
    times = [[] for _ in actions]
    for _ in range(repeats):
        for action, samples in zip(actions, times, strict=True):
            started = time.perf_counter()
            while time.perf_counter() - started < TURN_S:
                samples.append(seconds(action))
    return [statistics.median(samples) for samples in times]


def checkout(commit, folder):
    """The files of a commit of this repository."""
    folder.mkdir()
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


class TimedCycle(NamedTuple):
    cycle: dict
    seconds: float
    most_mb: float  # that the command and its services held together
    command_mb: float


def timed_cycle(team, *options, source=ROOT):
    """One run of `operate` at the time that truth has reached, by the code in `source`."""
    now = f"{utc(team.epoch, team.truth.time_s)[:19]}Z"
    command = [*CONSOLE, "operate", team.folder, "--json", "--now", now, *options]
    started_s = time.perf_counter()
    most_mb = 0.0
    command_mb = 0.0
    variables = environment() | {"PYTHONPATH": str(source)}
    with tempfile.TemporaryFile() as out, subprocess.Popen(command, stdout=out, env=variables) as process:
        while process.poll() is None:
            with contextlib.suppress(psutil.Error):
                parent = psutil.Process(process.pid)
                family = [parent, *parent.children(recursive=True)]
                sizes_mb = [member.memory_info().rss / 1e6 for member in family]
                most_mb = max(most_mb, sum(sizes_mb))
                command_mb = max(command_mb, sizes_mb[0])
            time.sleep(0.05)
        out.seek(0)
        return TimedCycle(json.load(out), time.perf_counter() - started_s, most_mb, command_mb)


def print_table(headings, rows):
    for row in (headings, ["---"] * len(headings), *rows):
        print(f"| {' | '.join(map(str, row))} |")
    print(flush=True)


class Bench:
    def __init__(self, fleet):
        self.fleet = fleet
        self._figures = []

    @cached_property
    def service(self):
        return self.fleet.maneuver()

    @cached_property
    def client(self):
        return self.fleet.enter_context(Client(self.service.address))

    def timed_plan(self, request):
        """The reply, and the processor time that the service spent on it."""
        process = psutil.Process(self.service.process.pid)
        before_s = sum(process.cpu_times()[:2])
        reply = self.client.plan(request)
        return reply, sum(process.cpu_times()[:2]) - before_s

    def figure(self, what, measured, target="", met=True):
        self._figures.append((what, measured, target + ("" if met else " **MISSED**"), met))

    def print_figures(self):
        """Returns how many targets were missed."""
        if self._figures:
            print_table(["What", "Measured", "Target"], [cells for *cells, _ in self._figures])
        return sum(not met for *_, met in self._figures)
