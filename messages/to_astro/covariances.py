"""From a request's covariances and execution errors to the objects of `astro`."""

import math
from collections.abc import Sequence

import numpy as np

from astro.arrays import Floats
from astro.propagation.spacecraft import Spacecraft
from astro.propagation.stepping import fastest_rate
from astro.propagation.transition import inverse, transitions_from_zero
from astro.risk.covariance import BurnErrors, factor_of, from_rtn
from astro.time_frames.frames import to_gcrf
from astro.time_frames.time import Epoch
from messages.base import FieldError
from messages.orbits import Cartesian, MeanElements, Module, Sigma, TrackedModule
from messages.propulsion import Execution
from messages.to_astro.states import Resolver

LINEAR_STEP_RAD = 0.06  # between the nodes of a transition matrix


def linear_times(states: Floats, first_s: float, last_s: float) -> Floats:
    """Times from first to last, and zero, close enough for transition matrices."""
    first_s = min(first_s, 0.0)
    last_s = max(last_s, 0.0)
    count = math.ceil((last_s - first_s) * max(map(fastest_rate, states)) / LINEAR_STEP_RAD)
    return np.union1d(np.linspace(first_s, last_s, count + 1), [0.0])


def burn_errors(execution: Execution | None) -> BurnErrors:
    if execution is None:
        return BurnErrors()
    magnitude = execution.magnitude_share, execution.magnitude_mps
    return BurnErrors(*magnitude, math.radians(execution.pointing_deg), execution.pointing_mps, execution.timing_s)


def sigma_factor(sigma: Sigma) -> Floats:
    return np.diag([*sigma.position_m, *sigma.velocity_mps])


def checked_factor(covariance: list[list[float]], field: str, warnings: list[str]) -> Floats:
    try:
        factor, repaired = factor_of(np.array(covariance))
    except ValueError as error:
        raise FieldError(field, str(error)) from None
    if repaired:
        warnings.append(f"{field} is not positive definite; its negative eigenvalues were set to zero")
    return factor


def _mapped_factor(
    given: Cartesian | MeanElements, state: Floats, craft: Spacecraft, field: str, resolver: Resolver
) -> Floats:
    """The factor of a covariance that comes with a state, mapped from that state's frame and epoch to the request's."""
    assert given.covariance is not None
    propagator = resolver.propagator
    given_s = 0.0 if given.epoch is None else Epoch.parse(given.epoch) - propagator.epoch
    factor = checked_factor(given.covariance, field, resolver.warnings)
    if isinstance(given, Cartesian):
        factor = to_gcrf(factor.T, given.frame, propagator.epoch.tt_s + given_s).T
    if given_s == 0:
        return factor
    paths = propagator.fly(state[None], [craft], 0.0, given_s)
    transitions = transitions_from_zero(paths, 0, linear_times(state[None], given_s, given_s), propagator.gravity)
    return inverse(transitions[-1 if given_s > 0 else 0]) @ factor


def state_factor(
    module: Module | TrackedModule, state: Floats, craft: Spacecraft, field: str, resolver: Resolver
) -> Floats | None:
    """The factor of a module's covariance in GCRF at the request's epoch, if it has one."""
    form = module.state and module.state.uncertain_form
    if sum(map(bool, (module.sigma_rtn, module.covariance_rtn, form))) > 1:
        raise FieldError(field, "give only one of sigma_rtn, covariance_rtn and the state's covariance")
    if module.sigma_rtn is not None:
        return from_rtn(state) @ sigma_factor(module.sigma_rtn)
    if module.covariance_rtn is not None:
        return from_rtn(state) @ checked_factor(module.covariance_rtn, f"{field}.covariance_rtn", resolver.warnings)
    if form:
        name = "cartesian" if isinstance(form, Cartesian) else "omm"
        return _mapped_factor(form, state, craft, f"{field}.state.{name}.covariance", resolver)
    return None


def cluster_factor(
    modules: Sequence[Module], states: Floats, fleet: Sequence[Spacecraft], resolver: Resolver
) -> Floats:
    """The factor [6 × module, 6 × module] of modules whose errors are independent."""
    factor = np.zeros((6 * len(modules), 6 * len(modules)))
    for index, module in enumerate(modules):
        block = state_factor(module, states[index], fleet[index], f"modules[{index}]", resolver)
        if block is not None:
            rows = slice(6 * index, 6 * index + 6)
            factor[rows, rows] = block
    return factor


def has_errors(module: Module | TrackedModule) -> bool:
    """Whether it has a covariance that is not all zeros."""
    form = module.state and module.state.uncertain_form
    if module.sigma_rtn is not None:
        rows = [module.sigma_rtn.position_m, module.sigma_rtn.velocity_mps]
    elif module.covariance_rtn is not None:
        rows = module.covariance_rtn
    elif form and form.covariance:
        rows = form.covariance
    else:
        return False
    return any(map(any, rows))


def note_exact(modules: Sequence[Module | TrackedModule], resolver: Resolver) -> None:
    exact = [module.name for module in modules if not has_errors(module)]
    if exact:
        resolver.warnings.append(f"with no covariance, these are taken as exactly known: {', '.join(exact)}")
