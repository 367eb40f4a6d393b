"""Moves the slots' reference with the cluster."""

import math

import numpy as np

from astro.arrays import Floats
from astro.time_frames.frames import rotate, rtn_axes
from services.executive.situation import Situation

_QUIET_S = 600.0  # after a burn, whose errors are no motion of the cluster
_ODD_DEVIATIONS, _NEVER_ODD_M = 10.0, 5.0


def _placed(situation: Situation) -> list[str]:
    records = situation.state.modules
    sound = [name for name in situation.known() if not situation.is_misfit(name)]
    return [name for name in sound if records[name].keeps_slot and situation.is_linked(name)]


def _witnesses(situation: Situation) -> list[str]:
    """Those whose motion shows what the model missed: the coasting ones, or all, if weak engines leave none."""
    state, reference, on_ground = situation.state, situation.state.reference, situation.mission.on_ground
    if reference.time_s < situation.settled_s and not on_ground:
        return []
    placed = [name for name in _placed(situation) if name in reference.witnesses]
    coasting = [
        name
        for name in placed
        if situation.last_burn_s(name) + _QUIET_S < reference.time_s and name not in reference.unconfirmed
    ]
    quiet = [name for name in coasting if state.modules[name].tracking.doubt_s < reference.time_s]
    if on_ground:  # where one module's missed burn may upset its neighbour's orbit too
        return quiet or coasting or placed
    return quiet or ([] if situation.now_s <= state.alert_until_s else placed)


def _shared_surprise(situation: Situation, names: list[str], predicted: Floats) -> Floats:
    """In RTN. A mean follows slow errors without drifting; one module that has lost its way must not count."""
    estimates = np.array([situation.estimate(name).state for name in names])
    surprises = rotate(rtn_axes(predicted), estimates - predicted)
    deviations = np.linalg.norm(surprises - np.median(surprises, axis=0), axis=1)
    return np.asarray(surprises[deviations <= max(_ODD_DEVIATIONS * np.median(deviations), _NEVER_ODD_M)].mean(axis=0))


def _levelled(situation: Situation, reference: Floats) -> Floats:
    """With the slotted modules, when they are found long after the reference was last beside them."""
    orbit, records = situation.orbit_at(situation.now_s, reference), situation.state.modules
    offsets = [
        orbit.roe_of(np.array(situation.estimate(name).state)) - np.array(records[name].kept_slot)
        for name in _placed(situation)
    ]
    if not offsets:
        return reference
    _, up_m, ahead_m, *_ = np.median(offsets, axis=0).tolist()
    situation.reply.levelled_m = [up_m, ahead_m]
    return orbit.state_of(np.array([0, up_m, ahead_m, 0, 0, 0]))


def carry_forward(situation: Situation) -> None:
    """The reference takes on whatever motion the modules share and the model missed, such as drag's."""
    state, reference, now_s = situation.state, situation.state.reference, situation.now_s
    witnesses, unscattered = _witnesses(situation), state.scatter.unscattered
    states = [reference.state, *(reference.witnesses[name] for name in witnesses), *unscattered.values()]
    fleet = [situation.reference_craft]
    fleet += [situation.spacecraft(name, situation.ledger(name).delivered(reference.time_s)) for name in witnesses]
    fleet += [situation.spacecraft(name, []) for name in unscattered]
    paths = situation.propagator.fly(np.array(states), fleet, reference.time_s, now_s)
    (centre,), predicted, coasted = np.split(paths.sample(np.array([now_s]))[:, 0], [1, 1 + len(witnesses)])
    if witnesses:
        centre = centre + rotate(rtn_axes(centre).T, _shared_surprise(situation, witnesses, predicted))
    elif situation.mission.on_ground and now_s > situation.settled_s and not reference.ordered:
        centre = _levelled(situation, centre)
    if state.pattern is not None:
        state.pattern.turned_s = situation.turned_s(now_s)
    reference.phase_rad = situation.phase_at(now_s) % math.tau
    reference.state, reference.time_s, reference.ordered = centre.tolist(), now_s, False
    reference.witnesses = {
        name: situation.estimate(name).state
        for name in situation.members
        if situation.is_tracked(name) and not situation.is_misfit(name)
    }
    reference.unconfirmed = [name for name in reference.witnesses if situation.unconfirmed_burns(name)]
    state.scatter.unscattered = dict(zip(unscattered, coasted.tolist(), strict=True))
