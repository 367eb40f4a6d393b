"""Judges a swarm's track of its target, and how near to it the agents come."""

import math
from collections.abc import Iterator

import numpy as np

from astro.relative.approaches import CLOSEST
from astro.time_frames.frames import rtn_axes
from messages.executive.step import Estimate, StepReply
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
        self._swarms: dict[str, list[str]] = {}
        self._relative_m, self._relatives, self._inside = 0.0, 0, 0

    def ordered(self, event: CommandEvent) -> None:
        if event.command == "triangulate":
            self._pairs += [(self._world.index(name), self._world.index(str(event.target))) for name in event.modules]
            self._swarms[str(event.target)] = event.modules

    def _relative_error_m(self, track: Estimate, reply: StepReply) -> float:
        world, swarm = self._world, self._swarms.get(track.name, [])
        agents = [own for own in reply.estimates if own.name in swarm]
        if not agents:
            return math.nan
        errors = np.array([own.position_m - world.states[world.index(own.name), :3] for own in (track, *agents)])
        error = rtn_axes(world.states[world.index(track.name)]) @ (errors[0] - errors[1:].mean(axis=0))
        self._inside += bool((np.abs(error) <= 3 * np.array(track.centre_sigma_rtn_m or track.sigma_rtn_m)).all())
        self._relative_m, self._relatives = self._relative_m + math.hypot(*error), self._relatives + 1
        return math.hypot(*error)

    def hear(self, reply: StepReply) -> None:
        errors_m, relative_m = np.full((2, len(self._world.names)), math.nan)
        for track in reply.tracks:
            index = self._world.index(track.name)
            errors_m[index] = math.dist(track.position_m, self._world.states[index, :3])
            relative_m[index] = self._relative_error_m(track, reply)
            self._total_m, self._count = self._total_m + errors_m[index], self._count + 1
        if reply.tracks:
            self._history.add("tracks", self._world.time_s, errors_m)
            self._history.add("relative tracks", self._world.time_s, relative_m)

    def watch(self, since_s: float) -> None:
        self._gap.update(self._world, self._pairs)

    def checks(self) -> Iterator[Check]:
        expect = self._world.scenario.expect
        yield from check(
            "track_error_m", self._total_m / self._count if self._count else None, expect.track_error_m, "m"
        )
        count = self._relatives or math.nan
        yield from check("relative_track_error_m", self._relative_m / count, expect.relative_track_error_m, "m")
        yield from check(
            "relative_inside_3_sigma", self._inside / count, expect.relative_inside_3_sigma, "", at_least=True
        )
        yield from check(
            "target_gap_m", self._gap.distance_m, expect.target_gap_m, "m", at_least=True, detail=self._gap.detail
        )
