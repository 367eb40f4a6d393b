"""Judges a swarm's track of its target, and how near to it the agents come."""

import math
from collections.abc import Iterator

import numpy as np

from astro.arrays import Floats
from astro.relative.approaches import CLOSEST
from astro.time_frames.frames import rtn_axes
from messages.executive.step import Estimate, StepReply
from sim.checks import Check, check
from sim.history import History
from sim.judge import ExtremeApproach, pair_array
from sim.parts import Part
from sim.scenario import CommandEvent
from sim.world import World


class _Mean:
    def __init__(self) -> None:
        self._total = 0.0
        self._count = 0

    def add(self, value: float) -> None:
        self._total += value
        self._count += 1

    @property
    def value(self) -> float | None:
        return self._total / self._count if self._count else None


class TriangulationJudge(Part):
    def __init__(self, world: World, history: History) -> None:
        self._world = world
        self._history = history
        self._agents_by_target: dict[str, list[str]] = {}
        self._agent_target_pairs = pair_array([])
        self._closest = ExtremeApproach(CLOSEST)
        self._error_m = _Mean()
        self._relative_error_m = _Mean()
        self._inside_3_sigma = _Mean()

    def on_command(self, event: CommandEvent) -> None:
        if event.command == "triangulate":
            target = str(event.target)
            pairs = pair_array((self._world.index(name), self._world.index(target)) for name in event.modules)
            self._agent_target_pairs = np.vstack([self._agent_target_pairs, pairs])
            self._agents_by_target[target] = event.modules

    def _position_error_m(self, estimate: Estimate) -> Floats:
        return np.asarray(estimate.position_m - self._world.states[self._world.index(estimate.name), :3])

    def _judge_relative_track(self, track: Estimate, reply: StepReply) -> float:
        """Record and return the error of the target's position from the swarm's centre; NaN if no agent has an
        estimate.
        """
        world = self._world
        swarm = self._agents_by_target.get(track.name, [])
        agent_errors_m = [self._position_error_m(estimate) for estimate in reply.estimates if estimate.name in swarm]
        if not agent_errors_m:
            return math.nan
        error_gcrf_m = self._position_error_m(track) - np.mean(agent_errors_m, axis=0)
        error_rtn_m = rtn_axes(world.states[world.index(track.name)]) @ error_gcrf_m
        sigmas_rtn_m = np.array(track.centre_sigma_rtn_m or track.sigma_rtn_m)
        self._inside_3_sigma.add(bool((np.abs(error_rtn_m) <= 3 * sigmas_rtn_m).all()))
        error_m = math.hypot(*error_rtn_m)
        self._relative_error_m.add(error_m)
        return error_m

    def on_reply(self, reply: StepReply) -> None:
        if not reply.tracks:
            return
        world = self._world
        errors_m, relative_errors_m = np.full((2, len(world.names)), math.nan)
        for track in reply.tracks:
            index = world.index(track.name)
            errors_m[index] = math.dist(track.position_m, world.states[index, :3])
            relative_errors_m[index] = self._judge_relative_track(track, reply)
            self._error_m.add(errors_m[index])
        self._history.add_sample("tracks", world.time_s, errors_m)
        self._history.add_sample("relative tracks", world.time_s, relative_errors_m)

    def on_step(self, since_s: float) -> None:
        self._closest.update(self._world, self._agent_target_pairs)

    def checks(self) -> Iterator[Check]:
        expect = self._world.scenario.expect
        closest = self._closest
        yield from check("track_error_m", self._error_m.value, expect.track_error_m, "m")
        yield from check("relative_track_error_m", self._relative_error_m.value, expect.relative_track_error_m, "m")
        yield from check(
            "relative_inside_3_sigma", self._inside_3_sigma.value, expect.relative_inside_3_sigma, "", at_least=True
        )
        yield from check(
            "target_gap_m", closest.distance_m, expect.target_gap_m, "m", at_least=True, detail=closest.detail
        )
