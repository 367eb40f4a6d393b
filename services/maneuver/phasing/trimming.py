"""The last correction of a schedule: Newton's method on the edges of its last spans, against the full model."""

import math

import numpy as np

from astro.arrays import Floats
from messages.to_astro.engine_rules import time_within
from services.maneuver.phasing.drift_model import braking_mps2
from services.maneuver.phasing.fleet import Fleet, Member
from services.maneuver.phasing.leg import Trial
from services.maneuver.phasing.patterns import Pattern
from services.maneuver.phasing.program import LinearProgram
from services.maneuver.phasing.spans import hold_of, opening_at

_AIM = 0.35  # of the bands
_TRUST = 0.1  # of an orbit, over which the air's density changes little enough
_PRICE_PER_S = 1e-5


def _room_s(member: Member, spans: Floats, fixed: Floats, openings: Floats, trust_s: float) -> Floats:
    """[edge, later or earlier]: how far each edge may move, if those beside it take the other half of any slack."""
    edges_s = spans.ravel()
    if member.control is None or not member.by_drag_alone or not len(edges_s):
        return np.zeros((len(edges_s), 2))
    slack_s = np.pad((np.diff(edges_s) - hold_of(member.control)) / 2, 1, constant_values=math.inf)
    opens_s = np.array([opening_at(openings, time_s) for time_s in edges_s.tolist()])
    room_s = np.minimum(np.c_[slack_s[1:], slack_s[:-1]], np.c_[opens_s[:, 1] - edges_s, edges_s - opens_s[:, 0]])
    room_s[time_within(fixed, edges_s - 0.01, edges_s + 0.01) > 0] = 0.0
    return np.asarray(room_s.clip(0.0, trust_s))


def trimmed(
    fleet: Fleet, patterns: list[Pattern], trial: Trial, fixed: list[Floats], openings: list[Floats]
) -> list[Floats]:
    """Each member's spans, moved to mend what a flown leg ended with."""
    flown, phases = trial.flown, trial.phases
    program, columns, effects, movable = LinearProgram(), [], [], []
    for k, (member, spans) in enumerate(zip(fleet.members, trial.controls.spans, strict=True)):
        edges_s = spans.ravel()
        room_s = _room_s(member, spans, fixed[k], openings[k], _TRUST * fleet.period_s)
        room_s[:, 0] = np.minimum(room_s[:, 0], (flown.end_s - edges_s).clip(0.0))
        movable.append(
            own := np.flatnonzero(room_s.any(axis=1) & (edges_s >= flown.start_s) & (edges_s <= flown.end_s))
        )
        columns.append(program.columns(np.full((len(own), 2), _PRICE_PER_S), 0.0, room_s[own]).ravel())
        gains = np.zeros(len(own))
        if len(own):
            craft, braking = (
                member.craft,
                braking_mps2(fleet.propagator, edges_s[own], flown.paths.of(member.index, edges_s[own])),
            )
            # A later end, at an odd place, adds high drag; a later start takes some away.
            gains = (2 * (own % 2) - 1) * 3 * braking * craft.drag_area_m2 / craft.mass_kg * (craft.high_drag_ratio - 1)
        later = gains / phases.radii_m[k] * np.array([flown.end_s - edges_s[own], np.ones(len(own))])
        effects.append((later[..., None] * [1.0, -1.0]).reshape(2, -1))
    units = phases.radii_m.mean() / 1e3 * np.array([1.0, (flown.end_s - flown.start_s) / 2])
    for pattern in patterns:
        program.hold_to(pattern, pattern.errors(phases), columns, effects, _AIM, units)
    values, found = program.solve(), []
    for spans, own, indices in zip(trial.controls.spans, movable, columns, strict=True):
        edges_s = spans.flatten()
        edges_s[own] += values[indices].clip(0.0).reshape(-1, 2) @ [1.0, -1.0]
        found.append(edges_s.reshape(-1, 2))
    return found
