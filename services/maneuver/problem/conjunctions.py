"""A request's conjunctions: which module each one threatens, and how likely a collision is once it has moved.

A conjunction's own states are better than ours at its time, since they come from the provider's models. So a plan
counts only by its *shift*: how far it takes the module from where it would have coasted.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.orbits.elements import keplerian, mean_motion
from astro.propagation.propagator import Propagator
from astro.propagation.spacecraft import Spacecraft, no_burns
from astro.propagation.trajectory import Trajectories
from astro.risk.collision import Plane, encounter_plane, entries, whole_approach
from astro.risk.covariance import BurnErrors
from astro.risk.encounter import Cloud
from astro.time_frames.frames import rotate, rtn_axes
from astro.time_frames.time import Epoch
from messages.base import FieldError
from messages.maneuver.plan import Cluster, Target
from messages.orbits import state_fields
from messages.to_astro.conjunctions import encounter_of, threatened
from messages.to_astro.covariances import linear_times
from messages.to_astro.states import Resolver, fly_around, fly_given

_NOTABLE_M = 1e3


class Odds(NamedTuple):
    pc_2d: float
    pc_3d: float
    miss_m: float

    @property
    def pc(self) -> float:
        """Providers screen in the plane, and the integral over time is the truer: a plan must satisfy both."""
        return max(self.pc_2d, self.pc_3d)


@dataclass(frozen=True, eq=False)
class Threat:
    """Our module is the first of the two objects. Their states and errors are those at `time_s`."""

    field: str
    other: str
    modules: tuple[int, ...]  # two, if the other object is one of ours too
    time_s: float
    states: Floats
    factor: Floats
    radius_m: float
    coasting: Floats  # where those modules would be, by our own model
    two_body: Propagator  # whose epoch is `time_s`

    @cached_property
    def rate_radps(self) -> float:
        return max(mean_motion(keplerian(state).a_m) for state in self.states)

    @cached_property
    def _turns(self) -> Floats:
        return rtn_axes(self.states[: len(self.modules)]).mT @ rtn_axes(self.coasting)

    @cached_property
    def _times_s(self) -> Floats:
        return linear_times(self.states, -math.pi / self.rate_radps, math.pi / self.rate_radps)

    @cached_property
    def _window_s(self) -> tuple[float, float]:
        return whole_approach(self._flown(self.states, [no_burns()] * 2), math.pi / self.rate_radps)

    @cached_property
    def unmoved(self) -> Odds:
        return self.odds(np.zeros((1, 6)))

    def _flown(self, states: Floats, burns: Sequence[Floats]) -> Trajectories:
        fleet, span_s = [Spacecraft(burns=own) for own in burns], self._times_s[[0, -1]].tolist()
        return fly_around(self.two_body, states, fleet, span_s, [self.field] * 2)

    def _shifted(self, shifts: Floats) -> Floats:
        states = self.states.copy()
        states[: len(shifts)] += rotate(self._turns[: len(shifts)], shifts)
        return states

    def plane(self, shifts: Floats, factor: Floats | None = None) -> Plane | None:
        states, factor = self._shifted(shifts), self.factor if factor is None else factor
        return encounter_plane(states[1] - states[0], factor[6:9] - factor[:3])

    def odds(self, shifts: Floats, burns: Sequence[Floats] = (), errors: Floats | None = None) -> Odds:
        """With the modules' shifts [module, 6], their burns as the plan has them, and further errors of the first."""
        states, factor = self._shifted(shifts), self.factor
        if errors is not None:
            factor = np.hstack([factor, np.vstack([errors, np.zeros(errors.shape)])])
        rows = [*(own - (self.time_s, 0, 0, 0, 0, 0) for own in burns), no_burns(), no_burns()][:2]
        exact = [(own, BurnErrors()) for own in rows]
        cloud = Cloud(self._flown(states, rows), self._times_s, self.two_body.gravity, factor, exact)
        try:
            found = entries(cloud.pair(0, 1, self.radius_m), *self._window_s)
        except ValueError as error:
            raise FieldError(self.field, str(error)) from None
        plane, pc_3d = self.plane(shifts, factor), min(found.probability + found.at_start, 1.0)
        if plane is None:
            return Odds(0.0, pc_3d, math.dist(*states[:, :3]))
        return Odds(plane.probability(self.radius_m), pc_3d, plane.miss_m)


def _threat(request: Cluster, number: int, time_s: float, coasting: Floats, resolver: Resolver) -> Threat:
    given, field = request.conjunctions[number], f"conjunctions[{number}]"
    both, factor, own = encounter_of(given, field, resolver.budget)
    resolver.warnings += [f"{field}.{warning.replace('modules', 'objects', 1)}" for warning in own.warnings]
    index, side = threatened([module.name for module in request.modules], given, coasting, both, field)
    states, other = both[[side, 1 - side]], given.objects[1 - side].name
    if (apart_m := math.dist(coasting[index, :3], states[0, :3])) > _NOTABLE_M:
        resolver.warnings.append(
            f"{field} has {request.modules[index].name} {apart_m / 1000:.1f} km from where this request predicts it; "
            "the probability takes the conjunction's word"
        )
    fellows = [
        k for k, module in enumerate(request.modules) if k != index and module.name.casefold() == other.casefold()
    ]
    modules, factor = (index, *fellows[:1]), np.roll(factor, 6 * side, axis=0)
    return Threat(
        field, other, modules, time_s, states, factor, given.radius_m, coasting[list(modules)], own.propagator
    )


def with_threats(request: Cluster, resolver: Resolver) -> tuple[Cluster, list[Threat]]:
    """A threatened module with no maneuver of its own gets one: back to where it would have coasted."""
    if not request.conjunctions:
        return request, []
    resolver.budget.check("placing the conjunctions")
    times_s = np.array([Epoch.parse(given.epoch) - resolver.propagator.epoch for given in request.conjunctions])
    modules, start = list(request.modules), resolver.cluster(request.modules, request.reference)
    windows = [module.window or request.window for module in modules]
    span_s, fields = (0.0, max(*times_s, *(w.end_s for w in windows))), [f"modules[{k}]" for k in range(len(modules))]
    paths = fly_given(resolver.propagator, start.states, start.fleet, span_s, fields)
    coasting = paths.sample(times_s)
    threats = [_threat(request, k, time_s, coasting[:, k], resolver) for k, time_s in enumerate(times_s.tolist())]
    for threat in threats:
        module, window = modules[index := threat.modules[0]], windows[index]
        if not window.start_s < threat.time_s < window.end_s:
            resolver.warnings.append(
                f"{threat.field}, at {threat.time_s:.0f} s, is outside the window of {module.name}: to avoid it and "
                "return, the window must open well before it and close well after"
            )
        if module.maneuver is None:
            if module.propulsion.thrust_n is not None and module.mass_kg is None:
                raise FieldError(f"modules[{index}].mass_kg", "required with propulsion.thrust_n")
            arrival = paths.of(index, np.array([window.end_s]), after_impulses=True)[0]
            slot = Target.model_validate({"cartesian": state_fields(arrival)})
            modules[index] = module.model_copy(update={"maneuver": "station_keep", "target": slot})
    return request.model_copy(update={"modules": modules}), threats
