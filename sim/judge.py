"""Measures a run on truth, and compares it with the scenario's expectations of distance, slots, Δv and navigation."""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import combinations, product

import numpy as np

from astro.arrays import Floats, Ints
from astro.relative.approaches import CLOSEST, FARTHEST, Sampled, extreme_approaches
from astro.relative.roe import ReferenceOrbit
from astro.time_frames.frames import curvilinear_rtn, rtn_axes
from messages.executive.step import Estimate, Frame, StepReply
from messages.to_astro.slots import slot_errors_m
from sim.checks import Check, check
from sim.history import History
from sim.scenario import CommandEvent
from sim.world import World

_FILTER_SETTLING_S = 600.0  # navigation is judged from then on
_LEAST_CHARTED_SLOT_ERROR_M = 1.0


def pair_array(pairs: Iterable[tuple[int, ...]]) -> Ints:
    return np.array(list(pairs), dtype=np.int64).reshape(-1, 2)


class ExtremeApproach:
    """The `CLOSEST` or `FARTHEST` approach so far."""

    def __init__(self, sense: float) -> None:
        self._sense = sense
        self.distance_m = sense * math.inf
        self.detail = ""

    def update(self, world: World, pairs: Ints, second_paths: Sampled | None = None, from_s: float = 0.0) -> float:
        """Search the world's last step, and return that step's extreme. The second of each pair may fly other paths."""
        if not len(pairs):
            return math.nan
        times_s = world.sampled_s
        spans_s = np.empty((len(pairs), 2))
        spans_s[:] = max(from_s, times_s[0]), times_s[-1]
        limit_m = 0.0 if self._sense == CLOSEST else math.inf  # no pair passes it, so only the extreme is refined
        approaches = extreme_approaches(
            times_s, world.sampled, second_paths or world.sampled, pairs, spans_s, self._sense, limit_m
        )
        row = int((self._sense * approaches[:, 1]).argmin())
        time_s, distance_m = approaches[row].tolist()
        if self._sense * distance_m < self._sense * self.distance_m:
            first, second = pairs[row]
            self.distance_m = distance_m
            self.detail = f"{world.names[first]} and {world.names[second]} at {time_s:.0f} s"
        return float(distance_m)


def _unconstrained_pairs(world: World) -> set[tuple[int, ...]]:
    """The pairs that flight code need not keep apart: they start too near, are both passive, or share an inspection."""
    scenario = world.scenario
    pairs: set[tuple[int, ...]] = set()
    for first, second in combinations(range(len(world.names)), 2):
        distance_m = math.dist(world.states[first, :3], world.states[second, :3])
        both_passive = scenario.modules[first].passive and scenario.modules[second].passive
        if both_passive or distance_m < scenario.flight.constraints.min_distance_m:
            pairs.add((first, second))
    for event in scenario.events:
        if isinstance(event, CommandEvent) and event.command == "inspect":
            pairs |= set(combinations(sorted(map(world.index, event.named())), 2))
    return pairs


class Judge:
    def __init__(self, world: World, history: History, can_thrust: Callable[[int], bool]) -> None:
        scenario = world.scenario
        self._world = world
        self._history = history
        self._can_thrust = can_thrust
        self._slots = [module.first_slot for module in scenario.modules]

        exempt = {tuple(sorted(map(world.index, pair))) for pair in scenario.expect.close_pairs}
        pairs = [pair for pair in combinations(range(len(world.names)), 2) if pair not in exempt]
        self._pairs = pair_array(pairs)
        self.closest = ExtremeApproach(CLOSEST)
        self.farthest = ExtremeApproach(FARTHEST)
        self._member_pairs: dict[tuple[int, ...], Ints] = {}

        # With no expectation of its own, the flight's constraint is judged, on the pairs that it binds.
        self._min_distance_m = scenario.expect.min_distance_m
        self._judged_pairs = self._pairs
        self._closest_judged = self.closest
        if self._min_distance_m is None:
            self._judged_pairs = pair_array(sorted(set(pairs) - _unconstrained_pairs(world)))
            if len(self._judged_pairs):
                self._min_distance_m = scenario.flight.constraints.min_distance_m
            if len(self._judged_pairs) < len(pairs):
                self._closest_judged = ExtremeApproach(CLOSEST)

        self._unscattered_states: Floats | None = None  # where the modules would be with no scatter
        self._keep_out_from_s = math.inf
        self._keep_out = ExtremeApproach(CLOSEST)

        self._squared_errors_m2 = 0.0
        self._inside_3_sigma_count = 0
        self._estimate_count = 0
        self._slot_error_m = math.nan
        self._slot_error_detail = ""

    def _members(self) -> list[int]:
        """The modules that have a slot and can thrust."""
        return [index for index, slot in enumerate(self._slots) if slot and self._can_thrust(index)]

    def _pairs_among(self, members: list[int]) -> Ints:
        """The pairs of these members. The members seldom change, so the last array is cached."""
        key = tuple(members)
        if key not in self._member_pairs:
            self._member_pairs = {key: pair_array(combinations(members, 2))}
        return self._member_pairs[key]

    def on_command(self, event: CommandEvent) -> None:
        world = self._world
        for name, slot in event.slots.items():
            self._slots[world.index(name)] = slot
        leaving_slots: list[str] = []
        if event.target:
            leaving_slots = event.modules
        elif event.command == "phase":
            leaving_slots = event.phased(world.scenario.modules)
        for name in leaving_slots:
            self._slots[world.index(name)] = None
        scatter = world.scenario.flight.scatter
        if event.command == "scatter" and scatter is not None:
            self._unscattered_states = world.states
            self._keep_out_from_s = world.time_s + scatter.time_s

    def on_step(self, since_s: float) -> None:
        world = self._world
        members = self._members()
        if self._closest_judged is not self.closest:
            self._closest_judged.update(world, self._judged_pairs)
        distances_m = [
            self.closest.update(world, self._pairs),
            self.farthest.update(world, self._pairs_among(members)),
            self._keep_out_distance_m(members, since_s),
        ]
        self._history.add_sample("distances", world.time_s, distances_m)
        self._record_positions(members, since_s)

    def _keep_out_distance_m(self, members: list[int], since_s: float) -> float:
        """The least distance in the last step from where any member would have been. NaN until that is judged."""
        if self._unscattered_states is None:
            return math.nan
        world = self._world
        paths = world.coast(self._unscattered_states, since_s)
        unscattered = Sampled(paths, paths.sample(world.sampled_s))
        self._unscattered_states = unscattered.states[:, -1]
        if world.time_s < self._keep_out_from_s:
            return math.nan
        pairs = pair_array(product(members, members))
        return self._keep_out.update(world, pairs, unscattered, self._keep_out_from_s)

    def _record_positions(self, members: list[int], since_s: float) -> None:
        """Record the positions about the members' centre, at each of the scenario's steps even if some were merged."""
        world = self._world
        step_count = max(round((world.time_s - since_s) / world.scenario.step_s), 1)
        if step_count == len(world.sampled_s) - 1:
            times_s = world.sampled_s[1:]
            states = world.sampled.states[:, 1:]
        else:
            times_s = np.linspace(since_s, world.time_s, step_count + 1)[1:]
            states = world.paths.sample(times_s)
        centre = (states[members] if members else states).mean(axis=0)
        positions_m = curvilinear_rtn(centre, states)
        for step, time_s in enumerate(times_s.tolist()):
            self._history.add_sample("positions", time_s, positions_m[:, step])

    def on_reply(self, reply: StepReply) -> None:
        if reply.estimates:
            self._judge_estimates(reply.estimates)
        if reply.frame is not None:
            self._judge_slots(reply.frame)

    def _judge_estimates(self, estimates: list[Estimate]) -> None:
        world = self._world
        indices = [world.index(estimate.name) for estimate in estimates]
        true_states = world.states[indices]
        errors_gcrf_m = np.array([estimate.position_m for estimate in estimates]) - true_states[:, :3]
        sample = np.full((2, len(world.names), 3), math.nan)
        errors_rtn_m, sigmas_rtn_m = sample
        errors_rtn_m[indices] = (rtn_axes(true_states) @ errors_gcrf_m[..., None])[..., 0]
        sigmas_rtn_m[indices] = [estimate.sigma_rtn_m for estimate in estimates]
        self._history.add_sample("navigation", world.time_s, sample)
        if world.time_s >= min(_FILTER_SETTLING_S, world.scenario.end_s / 2):
            self._squared_errors_m2 += float(np.nansum(errors_rtn_m**2))
            self._inside_3_sigma_count += int((np.abs(errors_rtn_m) <= 3 * sigmas_rtn_m).all(axis=1).sum())
            self._estimate_count += len(estimates)

    def _judge_slots(self, frame: Frame) -> None:
        """Measure the slot errors about flight code's reference.

        The worst from `in_slots_by_s` on is kept, or else the last.
        """
        world = self._world
        members = self._members()
        if not members:
            return
        reference = np.array(frame.position_m + frame.velocity_mps)
        orbit = ReferenceOrbit(reference, world.propagator.epoch + world.time_s, world.propagator.forces)
        slots = list(filter(None, (self._slots[index] for index in members)))
        errors_m = np.full(len(world.names), math.nan)
        errors_m[members] = slot_errors_m(orbit, frame, world.states[members], slots)
        self._history.add_sample("slots", world.time_s, np.maximum(errors_m, _LEAST_CHARTED_SLOT_ERROR_M))

        worst = int(np.fmax(errors_m, 0.0).argmax())
        judged_from_s = world.scenario.expect.in_slots_by_s
        is_worst_so_far = not errors_m[worst] <= self._slot_error_m  # which is NaN at first
        if judged_from_s is None or (world.time_s >= judged_from_s and is_worst_so_far):
            self._slot_error_m = float(errors_m[worst])
            self._slot_error_detail = f"{world.names[worst]} at {world.time_s:.0f} s"

    @property
    def navigation_rms_m(self) -> float | None:
        return math.sqrt(self._squared_errors_m2 / self._estimate_count) if self._estimate_count else None

    def checks(self, dvs_mps: list[float]) -> Iterator[Check]:
        scenario = self._world.scenario
        expect = scenario.expect
        for name, approach, limit_m, at_least in (
            ("min_distance_m", self._closest_judged, self._min_distance_m, True),
            ("max_distance_m", self.farthest, expect.max_distance_m, False),
            ("keep_out_m", self._keep_out, expect.keep_out_m, True),
        ):
            yield from check(name, approach.distance_m, limit_m, "m", at_least=at_least, detail=approach.detail)
        stopped_before_slots_are_due = scenario.stop_s and scenario.end_s < (expect.in_slots_by_s or 0.0)
        if not stopped_before_slots_are_due:
            yield from check(
                "slot_error_m", self._slot_error_m, expect.slot_error_m, "m", detail=self._slot_error_detail
            )
        yield from check("max_dv_mps", max(dvs_mps, default=0.0), expect.max_dv_mps, "m/s")
        yield from check("mean_dv_mps", sum(dvs_mps) / max(len(dvs_mps), 1), expect.mean_dv_mps, "m/s")
        yield from check("navigation_rms_m", self.navigation_rms_m, expect.navigation_rms_m, "m")
        inside_share = self._inside_3_sigma_count / self._estimate_count if self._estimate_count else None
        yield from check("inside_3_sigma", inside_share, expect.inside_3_sigma, "", at_least=True)
