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

SIGMAS = 3.0  # the size of error that a plan must tolerate


def has_errors(problem: Problem) -> bool:
    return any(module.execution or is_uncertain(module) for module in problem.request.modules)


def _shapes(factors: Floats) -> Floats:
    return np.asarray(factors @ factors.mT)


class PathErrors:
    """One module's errors. A *shape* is the matrix of a position's error ellipsoid at `SIGMAS`, in its RTN `axes`.

    Covariances are held as square-root factors that are mapped back to the epoch.
    """

    def __init__(self, problem: Problem, paths: Trajectories, index: int, craft: Spacecraft) -> None:
        burns = craft.burns
        parts_s = [part_times(burn, problem.initial[index]).clip(0.0, problem.horizon_s) for burn in burns]
        times_s = np.unique(np.concatenate([problem.times_s, *parts_s]))
        states = paths.of(index, times_s)
        transitions = transitions_from_zero(paths, index, times_s, problem.propagator.gravity)
        samples = np.searchsorted(times_s, problem.times_s)
        self.axes = rtn_axes(states[samples])
        self._epoch_to_rtn = SIGMAS * self.axes @ transitions[samples, :3]

        rows = slice(6 * index, 6 * index + 6)
        initial = np.zeros((6, 6)) if problem.factor is None else problem.factor[rows, rows]
        self._before = [initial]  # the factor before each burn, and after the last
        self._during: list[Floats] = []  # for each burn, [parts made, 6, source]: the factor of that burn's errors
        execution = burn_errors(problem.request.modules[index].execution)
        for burn, middles_s, end_s in zip(burns, parts_s, burn_ends(burns), strict=True):
            parts = np.searchsorted(times_s, middles_s)
            part_errors = from_burn_frame(burn, states[parts]) @ execution.factor(burn[DV]) / len(parts)
            if end_s < 0:  # the initial covariance already holds it
                part_errors = np.zeros_like(part_errors)
            at_epoch = inverse(transitions[parts]) @ part_errors
            self._during.append(np.cumsum([np.zeros_like(at_epoch[0]), *at_epoch], axis=0))
            self._before.append(square_factor(np.hstack([self._before[-1], self._during[-1][-1]])))
        burns_begun = np.searchsorted(burns[:, START], problem.times_s)
        self.shapes = _shapes(self._epoch_to_rtn @ np.array(self._before)[burns_begun])

    def shapes_after_stop(self, burn: int, share: float, samples: slice) -> Floats:
        """The shapes at these samples if the module stops thrusting for good after a share of this burn."""
        during = self._during[burn]
        parts_made = share * (len(during) - 1)
        weights = (1 - np.abs(np.arange(len(during)) - parts_made)).clip(0)  # of linear interpolation
        factor = np.hstack([self._before[burn], np.tensordot(weights, during, 1)])
        return _shapes(self._epoch_to_rtn[samples] @ factor)
