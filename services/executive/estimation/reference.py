"""Moves the slots' reference with the cluster."""

import math

import numpy as np

from astro.arrays import Floats
from astro.time_frames.frames import rotate, rtn_axes
from services.executive.context import XD, YD, StepContext

_QUIET_S = 600.0  # how long after a burn a module's residual shows the burn's error and not the cluster's motion
# A residual is an outlier if it is farther from the median than both of these.
_OUTLIER_DEVIATIONS = 10.0  # median deviations
_MIN_OUTLIER_M = 5.0


def _slotted_modules(context: StepContext) -> list[str]:
    """The modules under station-keeping whose estimates are current and sound."""
    return [
        name
        for name in context.known()
        if not context.is_misfit(name) and context.state.modules[name].keeps_slot and context.is_linked(name)
    ]


def _modules_to_follow(context: StepContext) -> list[str]:
    """Choose the modules whose mean residual corrects the reference.

    Coasting modules are preferred; if weak engines leave none coasting, all slotted modules serve.
    """
    state = context.state
    reference = state.reference
    on_ground = context.mission.on_ground
    if reference.time_s < context.converged_s and not on_ground:
        return []
    slotted = [name for name in _slotted_modules(context) if name in reference.witnesses]
    coasting = [
        name
        for name in slotted
        if context.last_burn_s(name) + _QUIET_S < reference.time_s and name not in reference.unconfirmed
    ]
    trusted = [name for name in coasting if state.modules[name].tracking.doubt_s < reference.time_s]
    if trusted:
        return trusted
    if on_ground:  # there, one module's missed burn may make its neighbours' orbits suspect too
        return coasting or slotted
    return [] if context.now_s <= state.alert_until_s else slotted


def _common_residual_rtn(context: StepContext, names: list[str], predicted: Floats) -> Floats:
    """The mean of estimate minus prediction, without outliers. A mean follows slow errors without drifting."""
    residuals = rotate(rtn_axes(predicted), context.estimated_states(names) - predicted)
    deviations = np.linalg.norm(residuals - np.median(residuals, axis=0), axis=1)
    inliers = deviations <= max(_OUTLIER_DEVIATIONS * np.median(deviations), _MIN_OUTLIER_M)
    return np.asarray(residuals[inliers].mean(axis=0))


def _recentred(context: StepContext, reference: Floats) -> Floats:
    """Move the reference radially and along the track by the modules' median slot error, as after a long data gap."""
    orbit = context.orbit_at(context.now_s, reference)
    offsets = [
        orbit.roe_of(np.array(context.estimate(name).state)) - np.array(context.state.modules[name].kept_slot)
        for name in _slotted_modules(context)
    ]
    if not offsets:
        return reference
    shift = np.zeros(6)
    shift[[XD, YD]] = np.median(offsets, axis=0)[[XD, YD]]
    context.reply.levelled_m = shift[[XD, YD]].tolist()
    return orbit.state_of(shift)


def advance(context: StepContext) -> None:
    """Propagate the reference to now, and add the modules' common motion that the model missed, such as drag's."""
    state = context.state
    reference = state.reference
    now_s = context.now_s
    followed = _modules_to_follow(context)
    unscattered = state.scatter.unscattered

    states = [reference.state, *(reference.witnesses[name] for name in followed), *unscattered.values()]
    fleet = [context.reference_craft]
    fleet += [context.spacecraft(name, context.ledger(name).delivered(reference.time_s, now_s)) for name in followed]
    fleet += [context.spacecraft(name, []) for name in unscattered]
    propagated = context.states_at(now_s, np.array(states), fleet, reference.time_s)
    (centre,), predicted, coasted = np.split(propagated, [1, 1 + len(followed)])
    if followed:
        centre = centre + rotate(rtn_axes(centre).T, _common_residual_rtn(context, followed, predicted))
    elif context.mission.on_ground and now_s > context.converged_s and not reference.ordered:
        centre = _recentred(context, centre)

    if state.pattern is not None:
        state.pattern.turned_s = context.precession_s(now_s)
    reference.phase_rad = context.phase_at(now_s) % math.tau
    reference.state = centre.tolist()
    reference.time_s = now_s
    reference.ordered = False
    reference.witnesses = {
        name: context.estimate(name).state
        for name in context.members
        if context.is_tracked(name) and not context.is_misfit(name)
    }
    reference.unconfirmed = [name for name in reference.witnesses if context.unconfirmed_burns(name)]
    state.scatter.unscattered = dict(zip(unscattered, coasted.tolist(), strict=True))
