"""A request's conjunctions: which module each one threatens, and how likely a collision is once it has moved.

A conjunction's own states are better than ours at its time, since they come from the provider's models. So a plan
counts only by its *shift*: how far it takes the module from where it would have coasted.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from astro.arrays import Floats
from astro.risk.collision import Plane, encounter_plane
from astro.time_frames.frames import rotate, rtn_axes
from astro.time_frames.time import Epoch
from messages.base import FieldError
from messages.maneuver.plan import Cluster, Target
from messages.orbits import state_fields
from messages.to_astro.conjunctions import CollisionProbability, Flyby, encounter_of, threatened
from messages.to_astro.states import Resolver, fly_given

_NOTABLE_M = 1e3  # a conjunction that puts a module farther than this from our prediction draws a warning


@dataclass(frozen=True, eq=False)
class Threat:
    """A conjunction, with our module as the first of its two objects. Their states and errors are at `time_s`."""

    other: str
    modules: tuple[int, ...]  # two, if the other object is one of ours too
    time_s: float
    flyby: Flyby
    factor: Floats
    coasting: Floats  # where those modules would be, by our own model

    @cached_property
    def _rotations(self) -> Floats:
        """Rotations that carry a shift from our RTN axes to those of the conjunction's states."""
        return rtn_axes(self.flyby.states[: len(self.modules)]).mT @ rtn_axes(self.coasting)

    @cached_property
    def unmoved(self) -> CollisionProbability:
        return self.flyby.probability(self.factor)

    def _shifted(self, shifts: Floats) -> Floats:
        states = self.flyby.states.copy()
        states[: len(shifts)] += rotate(self._rotations[: len(shifts)], shifts)
        return states

    def plane(self, shifts: Floats) -> Plane | None:
        states = self._shifted(shifts)
        return encounter_plane(states[1] - states[0], self.factor[6:9] - self.factor[:3])

    def probability(
        self, shifts: Floats, burns: Sequence[Floats] = (), errors: Floats | None = None
    ) -> CollisionProbability:
        """The collision probability after the modules' `shifts` [module, 6] and planned `burns`.

        `errors` is a square-root factor of any covariance to add to the first module's.
        """
        factor = self.factor
        if errors is not None:
            factor = np.hstack([factor, np.vstack([errors, np.zeros(errors.shape)])])
        retimed = [module_burns - (self.time_s, 0, 0, 0, 0, 0) for module_burns in burns]
        return self.flyby.probability(factor, self._shifted(shifts), retimed)


def _threat(request: Cluster, number: int, time_s: float, coasting: Floats, resolver: Resolver) -> Threat:
    given = request.conjunctions[number]
    field = f"conjunctions[{number}]"
    both, factor, given_resolver = encounter_of(given, field, resolver.budget)
    resolver.warnings += [f"{field}.{warning.replace('modules', 'objects', 1)}" for warning in given_resolver.warnings]
    index, side = threatened([module.name for module in request.modules], given, coasting, both, field)
    states = both[[side, 1 - side]]
    other = given.objects[1 - side].name
    apart_m = math.dist(coasting[index, :3], states[0, :3])
    if apart_m > _NOTABLE_M:
        resolver.warnings.append(
            f"{field} has {request.modules[index].name} {apart_m / 1000:.1f} km from where this request predicts it; "
            "the probability takes the conjunction's word"
        )
    namesakes = [
        k for k, module in enumerate(request.modules) if k != index and module.name.casefold() == other.casefold()
    ]
    modules = (index, *namesakes[:1])
    factor = np.roll(factor, 6 * side, axis=0)
    flyby = Flyby(field, given_resolver.propagator, states, given.radius_m)
    return Threat(other, modules, time_s, flyby, factor, coasting[list(modules)])


def with_threats(request: Cluster, resolver: Resolver) -> tuple[Cluster, list[Threat]]:
    """Find the module that each conjunction threatens. Returns the updated request, and the threats.

    A threatened module with no maneuver is given one, whose target is where it would have coasted.
    """
    if not request.conjunctions:
        return request, []
    resolver.budget.check("placing the conjunctions")
    times_s = np.array([Epoch.parse(given.epoch) - resolver.propagator.epoch for given in request.conjunctions])
    modules = list(request.modules)
    start = resolver.cluster(request.modules, request.reference)
    windows = [module.window or request.window for module in modules]
    span_s = (0.0, max(*times_s, *(window.end_s for window in windows)))
    fields = [f"modules[{k}]" for k in range(len(modules))]
    paths = fly_given(resolver.propagator, start.states, start.fleet, span_s, fields)
    coasting = paths.sample(times_s)
    threats = [_threat(request, k, time_s, coasting[:, k], resolver) for k, time_s in enumerate(times_s.tolist())]
    for threat in threats:
        index = threat.modules[0]
        module = modules[index]
        window = windows[index]
        if not window.start_s < threat.time_s < window.end_s:
            resolver.warnings.append(
                f"{threat.flyby.field}, at {threat.time_s:.0f} s, is outside the window of {module.name}: to avoid it "
                "and return, the window must open well before it and close well after"
            )
        if module.maneuver is None:
            if module.propulsion.thrust_n is not None and module.mass_kg is None:
                raise FieldError(f"modules[{index}].mass_kg", "required with propulsion.thrust_n")
            arrival = paths.of(index, np.array([window.end_s]), after_impulses=True)[0]
            slot = Target.model_validate({"cartesian": state_fields(arrival)})
            modules[index] = module.model_copy(update={"maneuver": "station_keep", "target": slot})
    return request.model_copy(update={"modules": modules}), threats
