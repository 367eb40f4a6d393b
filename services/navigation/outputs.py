"""A belief as the states of a reply: absolute in either frame, and relative to a chief."""

from typing import Any

import numpy as np

from astro.arrays import Floats
from astro.encounter import state_jacobians
from astro.frames import earth_rotation, gcrf_to_itrf, relative_rtn
from astro.propagator import Propagator
from astro.relative import ReferenceOrbit
from messages.plan_reply import ChosenRoe
from services.navigation.belief import Belief

Fields = dict[str, Any]

_STEPS = np.array([1.0] * 3 + [1e-3] * 3)  # for differences; the maps are linear over them to a part in a million
_DEGREES = np.array([1.0] * 4 + [180 / np.pi] * 2)
_FARTHEST_SHARE = 0.1


def absolute_states(belief: Belief, frame: str, propagator: Propagator) -> list[Fields]:
    states, factors = belief.states[:, :6], belief.state_factors[:, :6]
    if frame == "ITRF":
        turn = gcrf_to_itrf(np.eye(6), earth_rotation(np.array([propagator.epoch.tt_s + belief.time_s])))
        states, factors = states @ turn, turn.T @ factors
    return [
        {"position_m": state[:3], "velocity_mps": state[3:], "covariance": covariance}
        for state, covariance in zip(states.tolist(), (factors @ factors.mT).tolist(), strict=True)
    ]


def _rtn(states: Floats, factors: Floats, chief: int) -> tuple[Floats, Floats]:
    """The chief's error counts too, since it turns the axes."""
    nudges = np.vstack([np.zeros((1, 12)), np.diag(np.tile(_STEPS, 2))])
    seen = relative_rtn(states[chief] + nudges[:, :6], states[:, None] + nudges[:, 6:])
    slopes = (seen[:, 1:] - seen[:, :1]).mT / np.tile(_STEPS, 2)
    own = slopes[..., :6] @ factors[chief] + slopes[..., 6:] @ factors
    return seen[:, 0], own @ own.mT


def relative_states(belief: Belief, chief: int, propagator: Propagator) -> list[Fields]:
    """One for each module, the chief's own included."""
    states, factors = belief.states[:, :6].copy(), belief.state_factors[:, :6]
    rtn, covariances = _rtn(states, factors, chief)
    found = [
        {"position_rtn_m": state[:3], "velocity_rtn_mps": state[3:], "covariance": covariance}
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
            found[index] |= {"roe": dict(zip(ChosenRoe.model_fields, roe, strict=True)), "roe_covariance": covariance}
    return found
