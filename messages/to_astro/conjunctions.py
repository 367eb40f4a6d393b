"""A conjunction in numbers: its probability, and which module it is about."""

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
from astro.relative.approaches import CLOSEST, Sampled, extreme_approaches
from astro.risk.collision import encounter_plane, entries, whole_approach
from astro.risk.covariance import BurnErrors
from astro.risk.encounter import UncertainCluster
from messages.base import FieldError
from messages.dynamics import gravity_only
from messages.errors import excerpt
from messages.maneuver.plan import Conjunction
from messages.maneuver.tuning import PropagatorTuning
from messages.to_astro.covariances import cluster_factor, linear_times
from messages.to_astro.models import make_propagator
from messages.to_astro.states import Resolver, TimeLimit, fly_around

_FARTHEST_M = 100e3  # between a module and the object that stands for it
_CLEARLY_NEARER = 3.0  # with no name to go by, the next module must be this many times as far
_VELOCITY_WEIGHT_S = 1e3  # velocity tells the two objects apart, whose positions are all but the same


class CollisionProbability(NamedTuple):
    """The collision probability in the encounter plane and integrated over time, and the miss distance."""

    pc_2d: float
    pc_3d: float
    miss_m: float

    @property
    def pc(self) -> float:
        """The probability that a plan must keep under the limit.

        It covers both methods: providers screen in the plane, and the integral over time is the more accurate.
        """
        return max(self.pc_2d, self.pc_3d)


@dataclass(frozen=True, eq=False)
class Flyby:
    """Two objects near their closest approach, in two-body motion for half an orbit either way. Raises FieldError."""

    field: str
    two_body: Propagator  # whose epoch is the time of the states
    states: Floats
    radius_m: float

    @cached_property
    def rate_radps(self) -> float:
        return max(mean_motion(keplerian(state).a_m) for state in self.states)

    @cached_property
    def _times_s(self) -> Floats:
        return linear_times(self.states, -math.pi / self.rate_radps, math.pi / self.rate_radps)

    @cached_property
    def _paths(self) -> Trajectories:
        return self._flown(self.states, [no_burns()] * 2)

    @cached_property
    def _window_s(self) -> tuple[float, float]:
        return whole_approach(self._paths, math.pi / self.rate_radps)

    def _flown(self, states: Floats, burns: Sequence[Floats]) -> Trajectories:
        fleet = [Spacecraft(burns=rows) for rows in burns]
        span_s = self._times_s[[0, -1]].tolist()
        return fly_around(self.two_body, states, fleet, span_s, [self.field] * 2)

    def closest(self) -> tuple[float, float]:
        """The time and distance of the closest approach, on the curved paths."""
        sampled = Sampled(self._paths, self._paths.sample(self._times_s))
        pairs = np.array([[0, 1]])
        spans_s = np.array([self._window_s])
        time_s, distance_m = extreme_approaches(self._times_s, sampled, sampled, pairs, spans_s, CLOSEST, math.inf)[0]
        return float(time_s), float(distance_m)

    def probability(
        self, factor: Floats, states: Floats | None = None, burns: Sequence[Floats] = ()
    ) -> CollisionProbability:
        """The collision probability, given a factor of both objects' covariance.

        A plan gives other `states`, and the burns that it makes nearby.
        """
        burns = [burns[side] if side < len(burns) else no_burns() for side in (0, 1)]
        paths = self._paths if states is None else self._flown(states, burns)
        states = self.states if states is None else states
        cloud = UncertainCluster(
            paths, self._times_s, self.two_body.gravity, factor, [(rows, BurnErrors()) for rows in burns]
        )
        try:
            entry = entries(cloud.pair(0, 1, self.radius_m), *self._window_s)
        except ValueError as error:
            raise FieldError(self.field, str(error)) from None
        pc_3d = min(entry.probability + entry.at_start, 1.0)
        plane = encounter_plane(states[1] - states[0], factor[6:9] - factor[:3])
        if plane is None:
            return CollisionProbability(0.0, pc_3d, math.dist(*states[:, :3]))
        return CollisionProbability(plane.probability(self.radius_m), pc_3d, plane.miss_m)


def two_body_at(epoch: str) -> Propagator:
    return make_propagator(epoch, gravity_only(degree=0), PropagatorTuning())


def encounter_of(given: Conjunction, field: str, budget: TimeLimit) -> tuple[Floats, Floats, Resolver]:
    """The two GCRF states, a factor of their covariance, and the two-body resolver at the time of the approach."""
    resolver = Resolver(two_body_at(given.epoch), budget)
    try:
        start = resolver.cluster(given.objects, None)
        return start.states, cluster_factor(given.objects, start.states, start.fleet, resolver), resolver
    except FieldError as error:
        raise FieldError(f"{field}.{error.field.replace('modules', 'objects', 1)}", error.cause) from None


class _Match(NamedTuple):
    module: int
    side: int  # which of the conjunction's two objects


def threatened(
    names: Sequence[str], given: Conjunction, coasting: Floats, states: Floats, field: str
) -> tuple[int, int]:
    """The module that is threatened, and which of the two objects it is: by name, or else by where it will be."""
    offsets = coasting[:, None] - states
    position_offsets_m = np.linalg.norm(offsets[..., :3], axis=2)
    velocity_offsets_mps = np.linalg.norm(offsets[..., 3:], axis=2)
    apart_m = np.hypot(position_offsets_m, velocity_offsets_mps * _VELOCITY_WEIGHT_S)  # [module, side]

    candidates = [index for index, name in enumerate(names) if given.module in (None, name)]
    by_name = []
    for side, body in enumerate(given.objects):
        by_name += [_Match(index, side) for index in candidates if names[index].casefold() == body.name.casefold()]
    by_distance = [_Match(index, int(apart_m[index].argmin())) for index in candidates]
    by_distance.sort(key=lambda match: apart_m[match])

    best = (by_name or by_distance)[0]
    if apart_m[best] > _FARTHEST_M:
        object_name = given.objects[best.side].name
        cause = f"{names[best.module]} would be {apart_m[best] / 1000:,.0f} km from {object_name} then"
        raise FieldError(field, f"is about no module of this request: {cause}")
    if not by_name and len(by_distance) > 1 and apart_m[by_distance[1]] <= _CLEARLY_NEARER * apart_m[best]:
        either = " or ".join(repr(excerpt(names[match.module])) for match in by_distance[:2])
        raise FieldError(f"{field}.module", f"it could be about {either}; name the module (`--module` on the console)")
    return best
