"""The inspectors' cameras in truth: which points they image, how near they come, and how they leave."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats
from astro.forces.model import sunlight
from astro.meshes import are_clear, least_clearance_m
from astro.orbits.elements import keplerian, mean_motion
from astro.propagation.trajectory import Trajectories
from astro.time_frames.frames import relative_rtn, rtn_axes
from messages.base import given_fields
from messages.executive.step import ModuleReport
from messages.to_astro.shapes import body_axes, hidden, points_of, shape_of
from sim.history import History
from sim.judge import Check, check
from sim.parts import Part
from sim.scenario import CommandEvent
from sim.world import World

Flags = NDArray[np.bool_]

_SHUTTER_S = 5
_DEPARTURE_ORBITS = 3


class _Survey:
    """Of one object."""

    def __init__(self, world: World, event: CommandEvent) -> None:
        self._world, self.task, self.target = world, event.inspection, world.index(str(event.target))
        self._points, self._axes_m = points_of(self.task), np.array(self.task.keep_out_m)
        self._shape, self._ordered_s = shape_of(self.task), world.time_s
        self.seen = {world.index(name): np.zeros(len(self._points), bool) for name in event.modules}
        self._period_s = math.tau / mean_motion(keplerian(world.states[self.target]).a_m)
        paths, times_s = self._coast(1)
        chief = paths.of(self.target, times_s)
        self.counted = self._lit(self._suns(times_s, chief, self._turns(times_s, chief))).any(axis=0)
        if self._shape is not None:
            self.counted &= np.logical_not(hidden(self._shape, self.task.camera.view_deg))
        self.margin_m = math.inf
        self._departures_m: dict[int, float | None] = {}  # of the inspectors that have had other orders since

    def _coast(self, orbits: int) -> tuple[Trajectories, Floats]:
        world = self._world
        end_s, fleet = (
            world.time_s + orbits * self._period_s,
            [craft.with_burns(craft.burns[:0]) for craft in world.fleet],
        )
        return world.propagator.fly(world.states, fleet, world.time_s, end_s), np.arange(
            world.time_s, end_s, _SHUTTER_S
        )

    def _turns(self, times_s: Floats, states: Floats) -> Floats:
        return body_axes(self.task.attitude, times_s - self._ordered_s, rtn_axes(states))

    def _suns(self, times_s: Floats, states: Floats, turns: Floats) -> Floats:
        """In the object's own axes, and zero in eclipse."""
        propagator = self._world.propagator
        suns = sunlight(
            propagator.forces.tables(propagator.epoch, times_s[0], times_s[-1]), times_s, states[:, :3].copy()
        )
        return np.asarray((turns @ rtn_axes(states) @ suns[:, :3, None])[..., 0] * (suns[:, 3:] >= 0.5))

    def _unblocked(self, wanted: Flags, lines: Floats, length: float) -> Flags:
        """Those of [time, point] whose rays are clear of the mesh."""
        if self._shape is not None:
            starts, lines = (np.broadcast_to(own, (*wanted.shape, 3))[wanted] for own in (self._points[:, :3], lines))
            wanted[wanted.copy()] = are_clear(self._shape.tree, starts, lines, length)
        return wanted

    def _lit(self, suns: Floats) -> Flags:
        return self._unblocked(
            suns @ self._points[:, 3:].T > math.cos(math.radians(self.task.camera.sun_deg)), suns[:, None], math.inf
        )

    def _margin_m(self, places: Floats) -> float:
        """In the object's own axes."""
        if self._shape is not None:
            return float(least_clearance_m(self._shape.tree, places)) - self.task.clearance_m
        return float((np.linalg.norm(places / self._axes_m, axis=1).min() - 1) * self._axes_m.min())

    @property
    def coverage(self) -> float:
        return float(np.any(list(self.seen.values()), axis=0)[self.counted].sum() / max(self.counted.sum(), 1))

    def watch(self, since_s: float) -> None:
        world, camera = self._world, self.task.camera
        if not len(times_s := np.arange(math.floor(since_s) + 1, math.floor(world.time_s) + 1, dtype=np.float64)):
            return
        chief, shot = world.paths.of(self.target, times_s), times_s % _SHUTTER_S == 0
        turns = self._turns(times_s, chief)
        lit = self._lit(self._suns(times_s, chief, turns)[shot])
        for index, seen in self.seen.items():
            places = (turns @ relative_rtn(chief, world.paths.of(index, times_s))[:, :3, None])[..., 0]
            lines, self.margin_m = places[shot, None] - self._points[:, :3], min(self.margin_m, self._margin_m(places))
            ranges_m = np.linalg.norm(lines, axis=2)
            facing = (lines * self._points[:, 3:]).sum(axis=2) > math.cos(math.radians(camera.view_deg)) * ranges_m
            seen |= self._unblocked(lit & facing & (ranges_m < camera.range_m), lines, 1.0).any(axis=0)

    def _departure_m(self, index: int) -> float | None:
        """The margin over some orbits of coasting from now. None if it is not drifting away by the last of them."""
        paths, times_s = self._coast(_DEPARTURE_ORBITS)
        places = relative_rtn(paths.of(self.target, times_s), paths.of(index, times_s))[:, :3]
        before_m, last_m = (abs(own[:, 1].mean()) for own in np.array_split(places, _DEPARTURE_ORBITS)[-2:])
        turns = self._turns(times_s, paths.of(self.target, times_s))
        return self._margin_m((turns @ places[..., None])[..., 0]) if last_m > before_m else None

    def release(self, indices: Iterable[int]) -> None:
        """An inspector's departure is judged when it gets a slot again."""
        self._departures_m |= {k: self._departure_m(k) for k in indices if k in self.seen.keys() - self._departures_m}

    def departure_margin_m(self) -> float | None:
        margins_m = [self._departures_m[k] if k in self._departures_m else self._departure_m(k) for k in self.seen]
        return None if None in margins_m else min(margin_m for margin_m in margins_m if margin_m is not None)


class Inspecting(Part):
    def __init__(self, world: World, history: History) -> None:
        self._world, self._history, self._surveys = world, history, list[_Survey]()

    def ordered(self, event: CommandEvent) -> None:
        for survey in self._surveys:
            survey.release(map(self._world.index, event.slots))
        if event.command == "inspect":
            self._surveys.append(_Survey(self._world, event))

    def watch(self, since_s: float) -> None:
        shares = np.full(len(self._world.names), math.nan)
        for survey in self._surveys:
            survey.watch(since_s)
            shares[survey.target] = survey.coverage
        if self._surveys:
            self._history.add("coverage", self._world.time_s, shares)

    def needs_every_step(self) -> bool:
        return bool(self._surveys)

    def report(self, index: int, report: ModuleReport) -> ModuleReport:
        latest = [survey.seen[index] for survey in self._surveys if index in survey.seen][-1:]
        return ModuleReport(**given_fields(report), seen=np.flatnonzero(latest[0]).tolist()) if latest else report

    def checks(self) -> Iterator[Check]:
        if not self._world.scenario.expect.inspected:
            return
        if not self._surveys:
            yield from check("coverage", None, 1.0, "", at_least=True, detail="no inspection was commanded")
        for survey in self._surveys:
            for name, measured, limit, unit in (
                ("coverage", survey.coverage, survey.task.coverage, ""),
                ("keep_out_margin_m", survey.margin_m, 0.0, "m"),
                ("departure_margin_m", survey.departure_margin_m(), 0.0, "m"),
            ):
                yield from check(name, measured, limit, unit, at_least=True, detail=self._world.names[survey.target])
