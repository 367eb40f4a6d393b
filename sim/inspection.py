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
from messages.codec import Body
from messages.to_astro.shapes import body_axes, hidden, points_of, shape_of
from sim.checks import Check, check
from sim.history import History
from sim.parts import Part
from sim.scenario import CommandEvent
from sim.world import World, without_burns

Flags = NDArray[np.bool_]

_IMAGE_INTERVAL_S = 5
_DEPARTURE_ORBITS = 3
_ECLIPSE_LIGHT = 0.5  # the share of sunlight below which the object is dark


def _rotated(matrices: Floats, vectors: Floats) -> Floats:
    return (matrices @ vectors[..., None])[..., 0]


class _Inspection:
    """The inspection of one object. Vectors are in the object's body axes unless their names say otherwise."""

    def __init__(self, world: World, event: CommandEvent) -> None:
        self._world = world
        self._commanded_s = world.time_s
        self.task = event.inspection
        self.target = world.index(str(event.target))
        self._period_s = math.tau / mean_motion(keplerian(world.states[self.target]).a_m)
        points = points_of(self.task)
        self._points_m = points[:, :3]
        self._normals = points[:, 3:]
        self._keep_out_axes_m = np.array(self.task.keep_out_m)
        self._shape = shape_of(self.task)
        self._seeable = self._seeable_points()
        self.seen = {world.index(name): np.zeros(len(points), bool) for name in event.modules}
        self.keep_out_margin_m = math.inf
        self._released_margins_m: dict[int, float | None] = {}  # of inspectors that have had other commands since

    def _seeable_points(self) -> Flags:
        """Mark the points that count towards coverage: lit within an orbit, and not wholly hidden by the mesh."""
        paths, times_s = self._coast(orbits=1)
        target_states = paths.of(self.target, times_s)
        suns = self._sun_directions(times_s, target_states, self._rtn_to_body(times_s, target_states))
        seeable = np.asarray(self._lit(suns).any(axis=0))
        if self._shape is not None:
            seeable &= np.logical_not(hidden(self._shape, self.task.camera.view_deg))
        return seeable

    def _coast(self, orbits: int) -> tuple[Trajectories, Floats]:
        """Propagate all modules from now with no burn. Returns their paths, and the times of images along them."""
        world = self._world
        end_s = world.time_s + orbits * self._period_s
        paths = world.propagator.fly(world.states, without_burns(world.fleet), world.time_s, end_s)
        return paths, np.arange(world.time_s, end_s, _IMAGE_INTERVAL_S)

    def _rtn_to_body(self, times_s: Floats, target_states: Floats) -> Floats:
        return body_axes(self.task.attitude, times_s - self._commanded_s, rtn_axes(target_states))

    def _sun_directions(self, times_s: Floats, target_states: Floats, rtn_to_body: Floats) -> Floats:
        """Unit vectors to the Sun in the object's body axes, or zero in eclipse."""
        propagator = self._world.propagator
        tables = propagator.forces.tables(propagator.epoch, times_s[0], times_s[-1])
        suns = sunlight(tables, times_s, target_states[:, :3].copy())
        directions = _rotated(rtn_to_body @ rtn_axes(target_states), suns[:, :3])
        return np.where(suns[:, 3:] >= _ECLIPSE_LIGHT, directions, 0.0)

    def _unblocked(self, candidates: Flags, rays: Floats, length: float) -> Flags:
        """The candidates [time, point] whose rays from the points are clear of the mesh."""
        if self._shape is None:
            return candidates
        shape = (*candidates.shape, 3)
        origins = np.broadcast_to(self._points_m, shape)[candidates]
        clear = np.zeros_like(candidates)
        clear[candidates] = are_clear(self._shape.tree, origins, np.broadcast_to(rays, shape)[candidates], length)
        return clear

    def _lit(self, suns: Floats) -> Flags:
        facing_sun = suns @ self._normals.T > math.cos(math.radians(self.task.camera.sun_deg))
        return self._unblocked(facing_sun, suns[:, None], math.inf)

    def _least_margin_m(self, positions_m: Floats) -> float:
        if self._shape is not None:
            return float(least_clearance_m(self._shape.tree, positions_m)) - self.task.clearance_m
        least_scaled_range = np.linalg.norm(positions_m / self._keep_out_axes_m, axis=1).min()
        return float((least_scaled_range - 1) * self._keep_out_axes_m.min())

    @property
    def coverage(self) -> float:
        seen_by_any = np.any(list(self.seen.values()), axis=0)
        return float(seen_by_any[self._seeable].sum() / max(self._seeable.sum(), 1))

    def on_step(self, since_s: float) -> None:
        """Check the keep-out distance at every second of the step, and take an image at every fifth."""
        world = self._world
        camera = self.task.camera
        times_s = np.arange(math.floor(since_s) + 1, math.floor(world.time_s) + 1, dtype=np.float64)
        if not len(times_s):
            return
        imaging = times_s % _IMAGE_INTERVAL_S == 0
        target_states = world.paths.of(self.target, times_s)
        rtn_to_body = self._rtn_to_body(times_s, target_states)
        lit = self._lit(self._sun_directions(times_s, target_states, rtn_to_body)[imaging])
        for index, seen in self.seen.items():
            positions_m = _rotated(rtn_to_body, relative_rtn(target_states, world.paths.of(index, times_s))[:, :3])
            self.keep_out_margin_m = min(self.keep_out_margin_m, self._least_margin_m(positions_m))
            sights_m = positions_m[imaging, None] - self._points_m
            ranges_m = np.linalg.norm(sights_m, axis=2)
            facing = (sights_m * self._normals).sum(axis=2) > math.cos(math.radians(camera.view_deg)) * ranges_m
            seen |= self._unblocked(lit & facing & (ranges_m < camera.range_m), sights_m, 1.0).any(axis=0)

    def _coasting_margin_m(self, index: int) -> float | None:
        """The margin over some orbits of coasting from now. None if it is not drifting away by the last of them."""
        paths, times_s = self._coast(_DEPARTURE_ORBITS)
        target_states = paths.of(self.target, times_s)
        positions_rtn_m = relative_rtn(target_states, paths.of(index, times_s))[:, :3]
        *_, previous_orbit_m, last_orbit_m = np.array_split(positions_rtn_m[:, 1], _DEPARTURE_ORBITS)
        is_drifting_away = abs(last_orbit_m.mean()) > abs(previous_orbit_m.mean())
        if not is_drifting_away:
            return None
        return self._least_margin_m(_rotated(self._rtn_to_body(times_s, target_states), positions_rtn_m))

    def release(self, indices: Iterable[int]) -> None:
        """Judge an inspector's departure, which is done when it gets a slot again."""
        for index in indices:
            if index in self.seen and index not in self._released_margins_m:
                self._released_margins_m[index] = self._coasting_margin_m(index)

    def departure_margin_m(self) -> float | None:
        released_m = self._released_margins_m
        least_m = math.inf
        for index in self.seen:
            margin_m = released_m[index] if index in released_m else self._coasting_margin_m(index)
            if margin_m is None:
                return None
            least_m = min(least_m, margin_m)
        return least_m


class InspectionJudge(Part):
    def __init__(self, world: World, history: History) -> None:
        self._world = world
        self._history = history
        self._inspections: list[_Inspection] = []

    def on_command(self, event: CommandEvent) -> None:
        for inspection in self._inspections:
            inspection.release(map(self._world.index, event.slots))
        if event.command == "inspect":
            self._inspections.append(_Inspection(self._world, event))

    def on_step(self, since_s: float) -> None:
        if not self._inspections:
            return
        coverages = np.full(len(self._world.names), math.nan)
        for inspection in self._inspections:
            inspection.on_step(since_s)
            coverages[inspection.target] = inspection.coverage
        self._history.add_sample("coverage", self._world.time_s, coverages)

    def needs_every_step(self) -> bool:
        return bool(self._inspections)

    def add_to_reports(self, reports: dict[int, Body]) -> None:
        for inspection in self._inspections:  # a module's latest one overwrites the others
            for index in inspection.seen.keys() & reports.keys():
                reports[index]["seen"] = np.flatnonzero(inspection.seen[index]).tolist()

    def checks(self) -> Iterator[Check]:
        if not self._world.scenario.expect.inspected:
            return
        if not self._inspections:
            yield from check("coverage", None, 1.0, "", at_least=True, detail="no inspection was commanded")
        for inspection in self._inspections:
            target = self._world.names[inspection.target]
            for name, measured, limit, unit in (
                ("coverage", inspection.coverage, inspection.task.coverage, ""),
                ("keep_out_margin_m", inspection.keep_out_margin_m, 0.0, "m"),
                ("departure_margin_m", inspection.departure_margin_m(), 0.0, "m"),
            ):
                yield from check(name, measured, limit, unit, at_least=True, detail=target)
