"""A belief as the states of a reply: absolute in either frame, and relative to a chief."""

import numpy as np

from astro.arrays import Floats
from astro.constants import MU_EARTH
from astro.propagation.propagator import Propagator
from astro.relative.roe import ReferenceOrbit
from astro.risk.encounter import state_jacobians
from astro.time_frames.frames import gcrf_to_itrf, relative_rtn, rtn_axes
from messages.maneuver.plan_reply import ChosenRoe
from messages.navigation.estimate import EstimatedState, RelativeState
from services.navigation.filter.belief import Belief

_STEPS = np.array([1.0] * 3 + [1e-3] * 3)  # for differences; the maps are linear over them to a part in a million
_DEGREES = np.array([1.0] * 4 + [180 / np.pi] * 2)
_FARTHEST_SHARE = 0.1


def absolute_states(belief: Belief, frame: str, propagator: Propagator) -> list[EstimatedState]:
    states, factors = belief.states[:, :6], belief.state_factors[:, :6]
    if frame == "ITRF":
        turn = gcrf_to_itrf(np.eye(6), propagator.earth_rotation(np.array([belief.time_s])))
        states, factors = states @ turn, turn.T @ factors
    return [
        EstimatedState(position_m=state[:3], velocity_mps=state[3:], covariance=covariance)
        for state, covariance in zip(states.tolist(), (factors @ factors.mT).tolist(), strict=True)
    ]


def _rtn(states: Floats, factors: Floats, chief: int) -> tuple[Floats, Floats]:
    """The chief's error counts too, since it turns the axes."""
    nudges = np.vstack([np.zeros((1, 12)), np.diag(np.tile(_STEPS, 2))])
    seen = relative_rtn(states[chief] + nudges[:, :6], states[:, None] + nudges[:, 6:])
    slopes = (seen[:, 1:] - seen[:, :1]).mT / np.tile(_STEPS, 2)
    own = slopes[..., :6] @ factors[chief] + slopes[..., 6:] @ factors
    return seen[:, 0], own @ own.mT


def relative_states(belief: Belief, chief: int, propagator: Propagator) -> list[RelativeState]:
    """One for each module, the chief's own included."""
    states, factors = belief.states[:, :6].copy(), belief.state_factors[:, :6]
    rtn, covariances = _rtn(states, factors, chief)
    found = [
        RelativeState(position_rtn_m=state[:3], velocity_rtn_mps=state[3:], covariance=covariance)
        for state, covariance in zip(rtn.tolist(), covariances.tolist(), strict=True)
    ]
    orbit = ReferenceOrbit(states[chief], propagator.epoch + belief.time_s, propagator.forces)
    scales = np.linalg.norm(states[chief].reshape(2, 3), axis=1)
    near = np.flatnonzero((np.linalg.norm(rtn.reshape(-1, 2, 3), axis=2) < _FARTHEST_SHARE * scales).all(axis=1))
    roes = np.array([orbit.roe_of(states[index]) for index in near.tolist()])
    errors = np.linalg.inv(state_jacobians(orbit.axes, states[near])) @ factors[near]
    errors = _DEGREES[:, None] * orbit.roe_slopes(roes) @ (errors - errors[near == chief])
    for index, roe, covariance in zip(near, (roes * _DEGREES).tolist(), (errors @ errors.mT).tolist(), strict=True):
        if np.isfinite(roe).all():
            found[index].roe = ChosenRoe(**dict(zip(ChosenRoe.model_fields, roe, strict=True)))
            found[index].roe_covariance = covariance
    return found


def drift_sigmas_m(belief: Belief) -> list[float]:
    """Errors that the modules share make no drift, so this is often far below the sigma of an axis itself."""
    positions, velocities = belief.states[:, :3], belief.states[:, 3:6]
    radii = np.linalg.norm(positions, axis=1, keepdims=True)
    by_state = 2 * radii**2 * np.hstack([positions / radii**3, velocities / MU_EARTH])
    errors = (by_state[:, None] @ belief.state_factors[:, :6])[:, 0]
    own = np.diag(covariance := errors @ errors.T)
    if len(own) > 1:
        own = np.median(np.sort(own[:, None] + own - 2 * covariance, axis=1)[:, 1:], axis=1)
    return np.sqrt(own.clip(0.0)).tolist()  # type: ignore[no-any-return]


def centre_sigmas_m(belief: Belief, name: str, others: list[str]) -> list[float] | None:
    """In the module's own RTN axes, if it and any of the others have orbits."""
    if name not in belief.modules or not (
        group := [belief.modules.index(own) for own in others if own in belief.modules]
    ):
        return None
    factors, index = belief.state_factors[:, :3], belief.modules.index(name)
    errors = rtn_axes(belief.states[index, :6]) @ (factors[index] - factors[group].mean(axis=0))
    return list(np.linalg.norm(errors, axis=1).tolist())
