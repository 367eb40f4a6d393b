"""How long a plan can be flown blind.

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
from services.maneuver.verification.paths import burn_times

_SIGMAS = 3.0


def _burn_variances_m2(flight: Flight, mover: Mover) -> Floats:
    problem, burns = flight.problem, still_to_fly(flight.fleet[mover.index].burns)
    errors, at_s = problem.request.modules[mover.index].execution or Execution(), burn_times(flight, burns)
    ahead = np.where(burns[:, [FRAME]] == GCRF, rtn_axes(flight.paths.of(mover.index, at_s))[:, 1], (0.0, 1.0, 0.0))
    sizes = burn_sizes(burns).clip(1e-300)
    along2 = np.square((ahead * burns[:, DV]).sum(axis=1) / sizes)
    variances = along2 * (np.square(errors.magnitude_share * sizes) + errors.magnitude_mps**2)
    variances += (1 - along2) * (np.square(math.radians(errors.pointing_deg) * sizes) + errors.pointing_mps**2)
    # Σ σ² (t − tₖ)² over the burns so far, from running sums.
    done, t = np.searchsorted(at_s, problem.times_s), problem.times_s
    none, once, twice = (np.append(0.0, np.cumsum(variances * at_s**power))[done] for power in range(3))
    return np.asarray(9 * (none * t * t - 2 * once * t + twice).clip(0))


def _drag_sigmas_m(flight: Flight, mover: Mover) -> Floats:
    problem = flight.problem
    faster_mps = abs(problem.sink_mps(flight.fleet[mover.index]) - problem.sink_mps(problem.reference_craft))
    return 1.5 * problem.request.density_error_share * faster_mps * math.pi / problem.period_s * problem.times_s**2


def replan_by_s(flight: Flight) -> float | None:
    """When errors could first carry a module out of its tolerance or its margin; at the latest, the horizon."""
    problem, limits = flight.problem, flight.problem.request.constraints
    if problem.horizon_s <= DAY or not problem.movers:
        return None
    margins_m, first_s = flight.nearest_m() - limits.min_distance_m, problem.horizon_s
    for mover in problem.movers:
        errors_m = _SIGMAS * np.sqrt(_burn_variances_m2(flight, mover) + np.square(_drag_sigmas_m(flight, mover)))
        lost = errors_m > margins_m[mover.index].clip(0.0, mover.tolerance.position_m)
        first_s = float(problem.times_s[lost].min(initial=first_s))
    return first_s
