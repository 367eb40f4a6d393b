"""A filter state as the states of a reply: absolute in either frame, and relative to a chief."""

import numpy as np

from astro.arrays import Floats
from astro.constants import MU_EARTH
from astro.propagation.propagator import Propagator
from astro.relative.roe import ReferenceOrbit
from astro.risk.encounter import state_jacobians
from astro.time_frames.frames import gcrf_to_itrf, relative_rtn, rtn_axes
from messages.maneuver.plan_reply import ChosenRoe
from messages.navigation.estimate import EstimatedState, RelativeState
from services.navigation.filter.state import FilterState

# For finite differences by the chief's state and the deputy's. The maps are linear over them to a part in a million.
_DIFFERENCE_STEPS = np.tile([1.0] * 3 + [1e-3] * 3, 2)
_ROE_UNITS = np.array([1.0] * 4 + [180 / np.pi] * 2)  # a reply gives the two angles in degrees
_FARTHEST_SHARE = 0.1  # of the chief's radius and speed; relative elements are given only within it


def absolute_states(state: FilterState, frame: str, propagator: Propagator) -> list[EstimatedState]:
    orbits = state.module_states[:, :6]
    factors = state.module_factors[:, :6]
    if frame == "ITRF":
        transform = gcrf_to_itrf(np.eye(6), propagator.earth_rotation(np.array([state.time_s])))
        orbits = orbits @ transform
        factors = transform.T @ factors
    return [
        EstimatedState(position_m=orbit[:3], velocity_mps=orbit[3:], covariance=covariance)
        for orbit, covariance in zip(orbits.tolist(), (factors @ factors.mT).tolist(), strict=True)
    ]


def _in_rtn(orbits: Floats, factors: Floats, chief: int) -> tuple[Floats, Floats]:
    """Relative states and their covariances. The chief's error counts too, since it turns the axes."""
    steps = np.vstack([np.zeros((1, 12)), np.diag(_DIFFERENCE_STEPS)])
    relative = relative_rtn(orbits[chief] + steps[:, :6], orbits[:, None] + steps[:, 6:])
    jacobians = (relative[:, 1:] - relative[:, :1]).mT / _DIFFERENCE_STEPS
    relative_factors = jacobians[..., :6] @ factors[chief] + jacobians[..., 6:] @ factors
    return relative[:, 0], relative_factors @ relative_factors.mT


def relative_states(state: FilterState, chief: int, propagator: Propagator) -> list[RelativeState]:
    """The state of each module relative to the chief, the chief's own included."""
    orbits = state.module_states[:, :6].copy()
    factors = state.module_factors[:, :6]
    states_rtn, covariances = _in_rtn(orbits, factors, chief)
    relative = [
        RelativeState(position_rtn_m=rtn[:3], velocity_rtn_mps=rtn[3:], covariance=covariance)
        for rtn, covariance in zip(states_rtn.tolist(), covariances.tolist(), strict=True)
    ]

    reference = ReferenceOrbit(orbits[chief], propagator.epoch + state.time_s, propagator.forces)
    radius_and_speed = np.linalg.norm(orbits[chief].reshape(2, 3), axis=1)
    offsets = np.linalg.norm(states_rtn.reshape(-1, 2, 3), axis=2)
    near = np.flatnonzero((offsets < _FARTHEST_SHARE * radius_and_speed).all(axis=1))
    roes = np.array([reference.roe_of(orbits[index]) for index in near.tolist()])
    element_factors = np.linalg.inv(state_jacobians(reference.axes, orbits[near])) @ factors[near]
    difference_factors = element_factors - element_factors[near == chief]
    roe_factors = _ROE_UNITS[:, None] * reference.roe_jacobians(roes) @ difference_factors
    roe_covariances = roe_factors @ roe_factors.mT
    for index, roe, covariance in zip(near, (roes * _ROE_UNITS).tolist(), roe_covariances.tolist(), strict=True):
        if np.isfinite(roe).all():
            relative[index].roe = ChosenRoe(**dict(zip(ChosenRoe.model_fields, roe, strict=True)))
            relative[index].roe_covariance = covariance
    return relative


def drift_sigmas_m(state: FilterState) -> list[float]:
    """For each module, the median over the other modules of the sigma of their difference in semi-major axis.

    Errors that the modules share make no drift, so this is often far below the sigma of a semi-major axis itself.
    """
    positions = state.module_states[:, :3]
    velocities = state.module_states[:, 3:6]
    radii = np.linalg.norm(positions, axis=1, keepdims=True)
    partials = 2 * radii**2 * np.hstack([positions / radii**3, velocities / MU_EARTH])
    factors = (partials[:, None] @ state.module_factors[:, :6])[:, 0]
    covariance = factors @ factors.T
    variances = np.diag(covariance)
    if len(variances) > 1:
        of_differences = variances[:, None] + variances - 2 * covariance
        variances = np.median(np.sort(of_differences, axis=1)[:, 1:], axis=1)  # drop the zero with itself
    return list(np.sqrt(variances.clip(0.0)).tolist())


def centre_sigmas_m(state: FilterState, name: str, others: list[str]) -> list[float] | None:
    """The RTN sigmas of a module's position from the mean of the others'.

    None unless it and some others have orbits.
    """
    group = [state.modules.index(other) for other in others if other in state.modules]
    if name not in state.modules or not group:
        return None
    module = state.modules.index(name)
    factors = state.module_factors[:, :3]
    factor_rtn = rtn_axes(state.module_states[module, :6]) @ (factors[module] - factors[group].mean(axis=0))
    return list(np.linalg.norm(factor_rtn, axis=1).tolist())
