"""What the benchmarks share: a warm service, timing, and tables."""

import statistics
import subprocess
import time
from functools import cached_property

import psutil

from ground import Client
from tests.cases import ROOT

TURN_S = 0.15
RELEASE = "4665e90"  # the first, which is the baseline where there is no peer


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
        for action, own in zip(actions, times, strict=True):
            started = time.perf_counter()
            while time.perf_counter() - started < TURN_S:
                own.append(seconds(action))
    return [statistics.median(own) for own in times]


def checkout(commit, folder):
    """The files of a commit of this repository."""
    folder.mkdir()
    archive = subprocess.run(["git", "archive", commit], cwd=ROOT, stdout=subprocess.PIPE, check=True).stdout
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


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
            print_table(["What", "Measured", "Target"], [figure[:3] for figure in self._figures])
        return sum(not figure[3] for figure in self._figures)
