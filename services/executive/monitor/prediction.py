"""Predicted paths with their covariances."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.propagation.propagator import Propagator
from astro.propagation.spacecraft import START, Spacecraft
from astro.propagation.trajectory import Trajectories
from astro.propagation.transition import transition_matrices, with_midpoints
from astro.relative.approaches import Sampled
from astro.risk.covariance import from_rtn
from astro.time_frames.time import Epoch
from messages.dynamics import Dynamics
from messages.executive.ground import PredictedCluster
from messages.maneuver.tuning import PropagatorTuning
from messages.to_astro.covariances import linear_times
from messages.to_astro.models import make_propagator, make_spacecraft

Covariances = Callable[[str, Floats], Floats | None]
"""A module's covariances [time, 6, 6] in its own RTN axes, or None if they are not known."""

_NO_PATHS = Trajectories(np.empty(0), np.empty((0, 0, 0)), np.zeros(1, dtype=np.int64), 0)


class Pass(NamedTuple):
    modules: tuple[str, str]
    time_s: float
    distance_m: float


@dataclass(frozen=True, eq=False)
class Prediction:
    """Times count from the propagator's epoch. `paths` may hold further satellites after the modules."""

    propagator: Propagator
    names: Sequence[str]
    fleet: Sequence[Spacecraft]
    paths: Trajectories
    start_s: float
    judged_s: float  # until when distances are judged
    end_s: float  # of the paths
    covariances: Covariances
    drift_sigmas_m: Sequence[float]  # of each semi-major axis, relative to the others
    tracked: Collection[str]  # the modules whose data are recent
    last_burns_s: Mapping[str, float]  # when the latest burn before `start_s` ended
    unconfirmed_s: Mapping[str, float] = field(default_factory=dict)  # when a burn began that may not have flown
    # The least distance to which near passes are searched, so that one search serves all callers.
    screening_m: float = 0.0
    near_pass_cache: dict[float, list[Pass]] = field(default_factory=dict, init=False)  # by the distance searched

    @cached_property
    def times_s(self) -> Floats:
        """The grid on which distances are searched."""
        first_states = self.paths.sample(np.array([self.start_s]))[:, 0]
        return self.start_s + linear_times(first_states, 0.0, self.judged_s - self.start_s)

    @cached_property
    def sampled(self) -> Sampled:
        return Sampled(self.paths, self.paths.sample(self.times_s))

    def epoch_at(self, time_s: float) -> Epoch:
        return self.propagator.epoch + time_s

    def state(self, name: str, time_s: float) -> Floats:
        return np.asarray(self.paths.of(self.names.index(name), np.array([time_s]))[0])

    def burns_between(self, name: str, first_s: float, last_s: float) -> bool:
        """Whether the module has burnt since `first_s`, or will before `last_s`."""
        starts_s = self.fleet[self.names.index(name)].burns[:, START]
        return self.last_burns_s.get(name, -np.inf) > first_s or bool((starts_s < last_s).any())


class _CovarianceTable:
    """Gives covariances at any time, by propagating the nearest earlier row of a reply's table along the path."""

    def __init__(self, cluster: PredictedCluster, propagator: Propagator, paths: Trajectories) -> None:
        self._modules = {module.craft.name: (index, module) for index, module in enumerate(cluster.modules)}
        self._gravity = propagator.gravity
        self._paths = paths

    def __call__(self, name: str, times_s: Floats) -> Floats | None:
        index, module = self._modules[name]
        if not module.times_s:
            return None
        rows = (np.searchsorted(module.times_s, times_s, side="right") - 1).clip(0)
        covariances = [
            self._propagated(index, np.reshape(module.covariances_rtn[row], (6, 6)), module.times_s[row], time_s)
            for row, time_s in zip(rows.tolist(), times_s.tolist(), strict=True)
        ]
        return np.array(covariances)

    def _propagated(self, index: int, covariance_rtn: Floats, from_s: float, to_s: float) -> Floats:
        if to_s <= from_s:
            return covariance_rtn
        steps_s = from_s + linear_times(self._paths.of(index, np.array([from_s])), 0.0, to_s - from_s)
        states = self._paths.of(index, with_midpoints(steps_s))
        transition = transition_matrices(steps_s, states, *self._gravity)[-1]
        in_rtn = from_rtn(states[-1]).T @ transition @ from_rtn(states[0])
        return np.asarray(in_rtn @ covariance_rtn @ in_rtn.T)


def flown(cluster: PredictedCluster, dynamics: Dynamics) -> Prediction:
    """Propagate the cluster that an executive's reply describes, and return it as a `Prediction`."""
    if cluster.drag_scale is not None:
        dynamics = dynamics.with_drag_scale(cluster.drag_scale)
    propagator = make_propagator(cluster.epoch, dynamics, PropagatorTuning())
    modules = {module.craft.name: module for module in cluster.modules}
    fleet = [make_spacecraft(module.craft, name) for name, module in modules.items()]
    states = np.array([module.state.position_m + module.state.velocity_mps for module in cluster.modules])
    paths = propagator.fly(states, fleet, 0.0, cluster.end_s) if fleet else _NO_PATHS
    return Prediction(
        propagator=propagator,
        names=list(modules),
        fleet=fleet,
        paths=paths,
        start_s=0.0,
        judged_s=cluster.judged_s,
        end_s=cluster.end_s,
        covariances=_CovarianceTable(cluster, propagator, paths),
        drift_sigmas_m=[module.drift_sigma_m for module in cluster.modules],
        tracked={name for name, module in modules.items() if module.tracked},
        last_burns_s={name: module.last_burn_s for name, module in modules.items() if module.last_burn_s is not None},
        unconfirmed_s={
            name: module.unconfirmed_s for name, module in modules.items() if module.unconfirmed_s is not None
        },
    )
