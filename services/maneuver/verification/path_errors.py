"""The errors of a flown plan's paths, from each module's covariance and its `execution`, with no correction."""

import numpy as np

from astro.arrays import Floats
from astro.propagation.spacecraft import DV, START, Spacecraft, burn_ends
from astro.propagation.trajectory import Trajectories
from astro.propagation.transition import inverse, transitions_from_zero
from astro.risk.burn_effects import from_burn_frame, part_times
from astro.risk.covariance import square_factor
from astro.time_frames.frames import rtn_axes
from messages.orbits import is_uncertain
from messages.to_astro.covariances import burn_errors
from services.maneuver.problem.definition import Problem

SIGMAS = 3.0


def has_errors(problem: Problem) -> bool:
    return any(module.execution or is_uncertain(module) for module in problem.request.modules)


class PathErrors:
    """Of one module. Factors are carried back to the epoch, and shapes are of `SIGMAS` in its own RTN axes."""

    def __init__(self, problem: Problem, paths: Trajectories, index: int, craft: Spacecraft) -> None:
        burns, errors = craft.burns, burn_errors(problem.request.modules[index].execution)
        parts_s = [part_times(burn, problem.initial[index]).clip(0.0, problem.horizon_s) for burn in burns]
        times_s = np.unique(np.concatenate([problem.times_s, *parts_s]))
        states = paths.of(index, times_s)
        transitions = transitions_from_zero(paths, index, times_s, problem.propagator.gravity)
        samples = np.searchsorted(times_s, problem.times_s)
        self.axes = rtn_axes(states[samples])
        self._maps = SIGMAS * self.axes @ transitions[samples, :3]
        own = slice(6 * index, 6 * index + 6)
        self._before = [np.zeros((6, 6)) if problem.factor is None else problem.factor[own, own]]
        self._during: list[Floats] = []  # for each burn, [part, 6, source]: the factor of its own errors so far
        for burn, middles_s, end_s in zip(burns, parts_s, burn_ends(burns), strict=True):
            at = np.searchsorted(times_s, middles_s)
            kicks = from_burn_frame(burn, states[at]) @ errors.factor(burn[DV]) * (end_s >= 0) / len(at)
            self._during.append(np.cumsum([np.zeros((6, 4)), *(inverse(transitions[at]) @ kicks)], axis=0))
            self._before.append(square_factor(np.hstack([self._before[-1], self._during[-1][-1]])))
        begun = np.searchsorted(burns[:, START], problem.times_s)
        self.shapes = _shapes(self._maps @ np.array(self._before)[begun])

    def shapes_after_stop(self, burn: int, share: float, samples: slice) -> Floats:
        during = self._during[burn]
        weights = (1 - np.abs(np.arange(len(during)) - share * (len(during) - 1))).clip(0)
        return _shapes(self._maps[samples] @ np.hstack([self._before[burn], np.tensordot(weights, during, 1)]))


def _shapes(factors: Floats) -> Floats:
    return np.asarray(factors @ factors.mT)
