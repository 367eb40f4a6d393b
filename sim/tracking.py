"""Judges a swarm's track of its target, and how near to it the agents come."""

import math
from collections.abc import Iterator

import numpy as np

from astro.proximity import CLOSEST
from messages.executive import StepReply
from sim.history import History
from sim.judge import Check, Extreme, check
from sim.parts import Part
from sim.scenario import CommandEvent
from sim.world import World


class Tracking(Part):
    def __init__(self, world: World, history: History) -> None:
        self._world, self._history, self._gap = world, history, Extreme(CLOSEST)
        self._pairs: list[tuple[int, int]] = []
        self._total_m, self._count = 0.0, 0

    def ordered(self, event: CommandEvent) -> None:
        if event.command == "triangulate":
            self._pairs += [(self._world.index(name), self._world.index(str(event.target))) for name in event.modules]

    def hear(self, reply: StepReply) -> None:
        errors_m = np.full(len(self._world.names), math.nan)
        for track in reply.tracks:
            index = self._world.index(track.name)
            errors_m[index] = math.dist(track.position_m, self._world.states[index, :3])
            self._total_m, self._count = self._total_m + errors_m[index], self._count + 1
        if reply.tracks:
            self._history.add("tracks", self._world.time_s, errors_m)

    def watch(self, since_s: float) -> None:
        self._gap.update(self._world, self._pairs)

    def checks(self) -> Iterator[Check]:
        expect = self._world.scenario.expect
        yield from check(
            "track_error_m", self._total_m / self._count if self._count else None, expect.track_error_m, "m"
        )
        yield from check(
            "target_gap_m", self._gap.distance_m, expect.target_gap_m, "m", at_least=True, detail=self._gap.detail
        )
