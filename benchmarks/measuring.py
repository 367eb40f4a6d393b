"""What the benchmarks share: a warm service, timing, and tables."""

import statistics
import time
from functools import cached_property

from ground import Client

TURN_S = 0.15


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

    def figure(self, what, measured, target="", met=True):
        self._figures.append((what, measured, target + ("" if met else " **MISSED**"), met))

    def print_figures(self):
        """Returns how many targets were missed."""
        if self._figures:
            print_table(["What", "Measured", "Target"], [figure[:3] for figure in self._figures])
        return sum(not figure[3] for figure in self._figures)
