"""How long a plan can be flown open loop.

Errors grow along the track. One of σ in a burn's along-track Δv moves the module by 3σt, and one of f in the
acceleration that drag gives it, relative to the reference, by 1.5 f t².
"""

import math

import numpy as np

from astro.arrays import Floats
from astro.constants import DAY
from astro.propagation.spacecraft import DV, FRAME, GCRF, burn_sizes
from astro.time_frames.frames import rtn_axes
from messages.propulsion import Execution
from services.maneuver.problem.definition import Mover, still_to_fly
from services.maneuver.verification.flight import Flight
from services.maneuver.verification.path_errors import SIGMAS
from services.maneuver.verification.paths import burn_times

_TINY = 1e-300  # keeps a burn of no size from dividing by zero


def _along_track_variances(flight: Flight, mover: Mover, burns: Floats) -> Floats:
    """The variance of each burn's along-track Δv, in (m/s)²."""
    errors = flight.problem.request.modules[mover.index].execution or Execution()
    along_gcrf = rtn_axes(flight.paths.of(mover.index, burn_times(flight, burns)))[:, 1]
    along_axes = np.where(burns[:, [FRAME]] == GCRF, along_gcrf, (0.0, 1.0, 0.0))
    sizes_mps = burn_sizes(burns).clip(_TINY)
    cosines2 = np.square((along_axes * burns[:, DV]).sum(axis=1) / sizes_mps)
    magnitude = np.square(errors.magnitude_share * sizes_mps) + errors.magnitude_mps**2
    pointing = np.square(math.radians(errors.pointing_deg) * sizes_mps) + errors.pointing_mps**2
    return np.asarray(cosines2 * magnitude + (1 - cosines2) * pointing)


def _burn_variances_m2(flight: Flight, mover: Mover) -> Floats:
    """At each sample, Σ (3σₖ)² (t − tₖ)² over the burns so far, from the running sums of σₖ² tₖⁿ."""
    burns = still_to_fly(flight.fleet[mover.index].burns)
    burns_s = burn_times(flight, burns)
    variances = _along_track_variances(flight, mover, burns)
    t = flight.times_s
    done = np.searchsorted(burns_s, t)
    sum0, sum1, sum2 = (np.append(0.0, np.cumsum(variances * burns_s**power))[done] for power in range(3))
    return np.asarray(3**2 * (sum0 * t * t - 2 * sum1 * t + sum2).clip(0))


def _drag_sigmas_m(flight: Flight, mover: Mover) -> Floats:
    """The along-track standard deviation at each sample, from the density's error.

    An orbit that sinks at a speed w has a drag acceleration of w n ÷ 2.
    """
    problem = flight.problem
    sink_mps = abs(problem.sink_mps(flight.fleet[mover.index]) - problem.sink_mps(problem.reference_craft))
    return 1.5 * problem.request.density_error_share * sink_mps * math.pi / problem.period_s * problem.times_s**2


def replan_by_s(flight: Flight) -> float | None:
    """When errors could first carry a module out of its tolerance or its margin; at the latest, the horizon."""
    problem = flight.problem
    if problem.horizon_s <= DAY or not problem.movers:
        return None
    rule = problem.rules.min_distance
    margins_m = flight.distance_range(rule).nearest_m - rule.limit_m
    first_s = problem.horizon_s
    for mover in problem.movers:
        errors_m = SIGMAS * np.sqrt(_burn_variances_m2(flight, mover) + np.square(_drag_sigmas_m(flight, mover)))
        exceeded = errors_m > margins_m[mover.index].clip(0.0, mover.tolerance.position_m)
        first_s = float(problem.times_s[exceeded].min(initial=first_s))
    return first_s
