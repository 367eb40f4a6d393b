"""The last correction of a schedule: Newton's method on the edges of its last spans, against the full model."""

import math

import numpy as np

from astro.arrays import Floats, Ints
from messages.to_astro.engine_rules import time_within
from services.maneuver.phasing.allowed_spans import hold_of, span_around
from services.maneuver.phasing.drag_table import braking_mps2
from services.maneuver.phasing.fleet import Fleet, Member
from services.maneuver.phasing.leg import Trial
from services.maneuver.phasing.patterns import Pattern
from services.maneuver.phasing.program import LinearProgram, kilometre_weights

_AIM = 0.35  # of the tolerances; well inside what is accepted, since a step is only linear
_TRUST_ORBITS = 0.1  # the trust region of an edge, over which the air's density changes little enough
_PRICE_PER_S = 1e-5  # of moving an edge, which only picks the smallest correction
_TOUCHING_S = 0.01  # an edge this near a fixed span is part of it
_LATER_OR_EARLIER = np.array([1.0, -1.0])  # each edge has a column for each way that it can move


def _room_s(member: Member, spans: Floats, fixed: Floats, allowed: Floats, trust_s: float) -> Floats:
    """How far [edge, later or earlier] each edge of the spans may move. Neighbouring edges share any slack equally."""
    edges_s = spans.ravel()
    if member.control is None or not member.by_drag_alone or not len(edges_s):
        return np.zeros((len(edges_s), 2))
    slack_s = np.pad((np.diff(edges_s) - hold_of(member.control)) / 2, 1, constant_values=math.inf)
    firsts_s, lasts_s = np.array([span_around(allowed, time_s) for time_s in edges_s.tolist()]).T
    later_s = np.minimum(slack_s[1:], lasts_s - edges_s)
    earlier_s = np.minimum(slack_s[:-1], edges_s - firsts_s)
    room_s = np.column_stack([later_s, earlier_s])
    room_s[time_within(fixed, edges_s - _TOUCHING_S, edges_s + _TOUCHING_S) > 0] = 0.0
    return np.asarray(room_s.clip(0.0, trust_s))


def _effects(fleet: Fleet, trial: Trial, k: int, edges: Ints) -> Floats:
    """The change [angle or rate, column] at the leg's end from moving each of member k's edges by a second."""
    if not len(edges):
        return np.zeros((2, 0))
    member = fleet.members[k]
    craft = member.craft
    edges_s = trial.controls.spans[k].ravel()[edges]
    braking = braking_mps2(fleet.propagator, edges_s, trial.flown.paths.of(member.index, edges_s))
    signs = np.where(edges % 2, 1, -1)  # a later end adds high drag, and a later start takes some away
    # Braking by Δv makes a satellite drift ahead at 3 Δv.
    drifts_mps = signs * 3 * braking * craft.drag_area_m2 / craft.mass_kg * (craft.high_drag_ratio - 1)
    rates_radps = drifts_mps / trial.phases.radii_m[k]
    if_later = np.array([rates_radps * (trial.flown.end_s - edges_s), rates_radps])
    return np.asarray((if_later[..., None] * _LATER_OR_EARLIER).reshape(2, -1))


def trimmed(
    fleet: Fleet, patterns: list[Pattern], trial: Trial, fixed: list[Floats], allowed: list[Floats]
) -> list[Floats]:
    """Each member's spans, moved to correct the errors that a trial ended with."""
    flown = trial.flown
    program = LinearProgram()
    movable: list[Ints] = []
    columns: list[Ints] = []
    effects: list[Floats] = []
    for k, (member, spans) in enumerate(zip(fleet.members, trial.controls.spans, strict=True)):
        edges_s = spans.ravel()
        room_s = _room_s(member, spans, fixed[k], allowed[k], _TRUST_ORBITS * fleet.period_s)
        room_s[:, 0] = np.minimum(room_s[:, 0], (flown.end_s - edges_s).clip(0.0))
        edges = np.flatnonzero(room_s.any(axis=1) & (edges_s >= flown.start_s) & (edges_s <= flown.end_s))
        movable.append(edges)
        columns.append(program.add_columns(np.full((len(edges), 2), _PRICE_PER_S), 0.0, room_s[edges]).ravel())
        effects.append(_effects(fleet, trial, k, edges))
    weights = kilometre_weights(trial.phases.radii_m, flown.end_s - flown.start_s)
    for pattern in patterns:
        program.add_pattern(pattern, pattern.errors(trial.phases), columns, effects, _AIM, weights)

    values = program.solve()
    moved = []
    for spans, edges, indices in zip(trial.controls.spans, movable, columns, strict=True):
        edges_s = spans.flatten()
        edges_s[edges] += values[indices].clip(0.0).reshape(-1, 2) @ _LATER_OR_EARLIER
        moved.append(edges_s.reshape(-1, 2))
    return moved
