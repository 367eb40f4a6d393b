"""Measures a run on truth, and holds it against the scenario's expectations."""

import math
from collections.abc import Callable, Iterator
from itertools import combinations

import numpy as np

from astro.arrays import Floats
from astro.relative.approaches import CLOSEST, FARTHEST, Sampled, extreme_approaches
from astro.relative.roe import ReferenceOrbit
from astro.time_frames.frames import curvilinear_rtn, rtn_axes
from messages.base import Output
from messages.executive.step import StepReply
from messages.to_astro.slots import slot_errors_m
from sim.history import History
from sim.scenario import CommandEvent
from sim.world import World

_SETTLING_S = 600.0  # navigation is judged from then on


class Check(Output):
    name: str
    passed: bool
    measured: float | None
    """None if there was nothing to measure, which fails."""
    limit: float
    at_least: bool
    unit: str
    detail: str = ""


def check(
    name: str, measured: float | None, limit: float | None, unit: str, *, at_least: bool = False, detail: str = ""
) -> Iterator[Check]:
    if limit is not None:
        measured = measured if measured is not None and math.isfinite(measured) else None
        passed = measured is not None and (measured >= limit if at_least else measured <= limit)
        yield Check(
            name=name, passed=passed, measured=measured, limit=limit, at_least=at_least, unit=unit, detail=detail
        )


class Extreme:
    """The closest or farthest approach so far."""

    def __init__(self, sense: float) -> None:
        self._sense, self.distance_m, self.detail = sense, sense * math.inf, ""

    def update(
        self, world: World, pairs: list[tuple[int, int]], theirs: Sampled | None = None, from_s: float = 0.0
    ) -> float:
        """Over the world's last step, whose own extreme it returns. The second of each pair may be of other paths."""
        if not pairs:
            return math.nan
        times_s, limit_m = world.sampled_s, 0.0 if self._sense == CLOSEST else math.inf
        spans = np.tile([max(from_s, times_s[0]), times_s[-1]], (len(pairs), 1))
        found = extreme_approaches(
            times_s, world.sampled, theirs or world.sampled, np.array(pairs), spans, self._sense, limit_m
        )
        time_s, distance_m = found[row := int((self._sense * found[:, 1]).argmin())].tolist()
        if self._sense * distance_m < self._sense * self.distance_m:
            self.distance_m = distance_m
            self.detail = f"{' and '.join(world.names[index] for index in pairs[row])} at {time_s:.0f} s"
        return float(distance_m)


def _unconstrained_pairs(world: World) -> set[tuple[int, ...]]:
    """Those that flight code need not keep apart: they start too near, are both passive, or are in an inspection."""
    scenario, pairs = world.scenario, set[tuple[int, ...]]()
    for first, second in combinations(range(len(world.names)), 2):
        apart_m = math.dist(world.states[first, :3], world.states[second, :3])
        both_passive = scenario.modules[first].passive and scenario.modules[second].passive
        if both_passive or apart_m < scenario.flight.constraints.min_distance_m:
            pairs.add((first, second))
    for event in scenario.events:
        if isinstance(event, CommandEvent) and event.command == "inspect":
            pairs |= set(combinations(sorted(map(world.index, event.named())), 2))
    return pairs


class Judge:
    def __init__(self, world: World, history: History, can_thrust: Callable[[int], bool]) -> None:
        self._world, self._history, self._can_thrust = world, history, can_thrust
        self.closest, self.farthest, self._keep_out = Extreme(CLOSEST), Extreme(FARTHEST), Extreme(CLOSEST)
        self._slots = [module.first_slot for module in world.scenario.modules]
        close = {tuple(sorted(map(world.index, pair))) for pair in world.scenario.expect.close_pairs}
        self._kept_apart = [pair for pair in combinations(range(len(self._slots)), 2) if pair not in close]
        self._least_m, self._judged = world.scenario.expect.min_distance_m, self._kept_apart
        self._closest_judged = self.closest
        if self._least_m is None:
            self._judged = sorted(set(self._kept_apart) - _unconstrained_pairs(world))
            self._least_m = world.scenario.flight.constraints.min_distance_m if self._judged else None
            self._closest_judged = Extreme(CLOSEST)
        self._unscattered: Floats | None = None
        self._keep_out_s = math.inf
        self._squares_m2, self._inside, self._estimates = 0.0, 0, 0
        self._slot_errors: tuple[float, str] = (math.nan, "")
        self._in_slots_s = world.scenario.expect.in_slots_by_s

    def _members(self) -> list[int]:
        return [index for index, slot in enumerate(self._slots) if slot and self._can_thrust(index)]

    def command(self, event: CommandEvent) -> None:
        for name, slot in event.slots.items():
            self._slots[self._world.index(name)] = slot
        leaving = event.phased(self._world.scenario.modules) if event.command == "phase" else []
        for name in event.modules if event.target else leaving:
            self._slots[self._world.index(name)] = None
        if event.command == "scatter" and (rules := self._world.scenario.flight.scatter):
            self._unscattered, self._keep_out_s = self._world.states, self._world.time_s + rules.time_s

    def watch(self, since_s: float) -> None:
        """The step that the world has just made."""
        world, members, everyone = self._world, self._members(), range(len(self._slots))
        if self._closest_judged is not self.closest:
            self._closest_judged.update(world, self._judged)
        distances = [
            self.closest.update(world, self._kept_apart),
            self.farthest.update(world, list(combinations(members, 2))),
            math.nan,
        ]
        if self._unscattered is not None:
            ghosts = world.coast(self._unscattered, since_s)
            coasted = Sampled(ghosts, ghosts.sample(world.sampled_s))
            self._unscattered = coasted.states[:, -1]
            if world.time_s >= self._keep_out_s:
                pairs = [(a, b) for a in members for b in members]
                distances[2] = self._keep_out.update(world, pairs, coasted, self._keep_out_s)
        self._history.add("distances", world.time_s, distances)
        # One for each of the scenario's steps, even if several were merged.
        times_s = np.linspace(
            since_s, world.time_s, max(round((world.time_s - since_s) / world.scenario.step_s), 1) + 1
        )
        states = world.paths.sample(times_s[1:])
        positions = curvilinear_rtn(states[members or list(everyone)].mean(axis=0), states)
        for k, time_s in enumerate(times_s[1:].tolist()):
            self._history.add("positions", time_s, positions[:, k])

    def hear(self, reply: StepReply) -> None:
        """Flight code's estimates, and the reference that it keeps the slots about."""
        world = self._world
        if reply.estimates:
            errors = np.full((2, len(world.names), 3), math.nan)
            known = [world.index(own.name) for own in reply.estimates]
            offsets_m = np.array([own.position_m for own in reply.estimates]) - world.states[known, :3]
            errors[0, known] = (rtn_axes(world.states[known]) @ offsets_m[..., None])[..., 0]
            errors[1, known] = [own.sigma_rtn_m for own in reply.estimates]
            self._history.add("navigation", world.time_s, errors)
            if world.time_s >= min(_SETTLING_S, world.scenario.end_s / 2):
                self._squares_m2 += float(np.nansum(errors[0] ** 2))
                self._inside += int((np.abs(errors[0]) <= 3 * errors[1]).all(axis=1).sum())
                self._estimates += len(reply.estimates)
        if reply.frame is not None and (members := self._members()):
            reference = np.array(reply.frame.position_m + reply.frame.velocity_mps)
            orbit = ReferenceOrbit(reference, world.propagator.epoch + world.time_s, world.propagator.forces)
            offsets_m, slots = (
                np.full(len(world.names), math.nan),
                list(filter(None, (self._slots[k] for k in members))),
            )
            offsets_m[members] = slot_errors_m(orbit, reply.frame, world.states[members], slots)
            self._history.add("slots", world.time_s, offsets_m.clip(1.0))
            worst = int(np.nan_to_num(offsets_m).argmax())
            counts = self._in_slots_s is not None and world.time_s >= self._in_slots_s
            if self._in_slots_s is None or (counts and not offsets_m[worst] <= self._slot_errors[0]):
                self._slot_errors = float(offsets_m[worst]), f"{world.names[worst]} at {world.time_s:.0f} s"

    @property
    def navigation_rms_m(self) -> float | None:
        return math.sqrt(self._squares_m2 / self._estimates) if self._estimates else None

    def checks(self, dvs_mps: list[float]) -> Iterator[Check]:
        expect, closest = self._world.scenario.expect, self._closest_judged
        farthest, keep_out = self.farthest, self._keep_out
        yield from check("min_distance_m", closest.distance_m, self._least_m, "m", at_least=True, detail=closest.detail)
        yield from check("max_distance_m", farthest.distance_m, expect.max_distance_m, "m", detail=farthest.detail)
        yield from check(
            "keep_out_m", keep_out.distance_m, expect.keep_out_m, "m", at_least=True, detail=keep_out.detail
        )
        if not (self._world.scenario.stop_s and self._world.scenario.end_s < (self._in_slots_s or 0.0)):
            yield from check(
                "slot_error_m", self._slot_errors[0], expect.slot_error_m, "m", detail=self._slot_errors[1]
            )
        yield from check("max_dv_mps", max(dvs_mps, default=0.0), expect.max_dv_mps, "m/s")
        yield from check("mean_dv_mps", sum(dvs_mps) / max(len(dvs_mps), 1), expect.mean_dv_mps, "m/s")
        yield from check("navigation_rms_m", self.navigation_rms_m, expect.navigation_rms_m, "m")
        inside = self._inside / self._estimates if self._estimates else None
        yield from check("inside_3_sigma", inside, expect.inside_3_sigma, "", at_least=True)
