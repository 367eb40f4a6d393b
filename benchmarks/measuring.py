"""What the benchmarks share: a warm service, timing, and tables."""

import statistics
import time
from functools import cached_property

from ground import Client


def seconds(action):
    started = time.perf_counter()
    action()
    return time.perf_counter() - started


def medians(*actions, repeats=9):
    """The actions take turns, so that a slow spell of the machine falls on all alike."""
    for action in actions:
        action()
    times = [[seconds(action) for action in actions] for _ in range(repeats)]
    return [statistics.median(column) for column in zip(*times, strict=True)]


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
