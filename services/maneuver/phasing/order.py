"""Chooses the members' order round the orbit, by solving an assignment problem for many poses of the ring.

The ring is the evenly spaced pattern of the `phase` modules. Its *pose* is the angle of its first place, and its rate.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats, Ints
from astro.constants import DAY
from astro.relative.phase import Phases
from services.maneuver.phasing.drift_model import DriftModel
from services.maneuver.phasing.fleet import Fleet
from services.maneuver.phasing.order_costs import DRAG_POWER, OrderCosts
from services.maneuver.phasing.patterns import TINY, Pattern, ring_tolerances

# How many angles of the ring are tried before the best are refined. A closed ring repeats itself after one gap.
_ANGLES_IN_GAP = 16
_ANGLES_IN_TURN = 48
_ANGLES_FOR_GIVEN_ORDER = 64
# With an engine the ring's rate is free too, and the cost has many local minima, so more starts are refined. Refining
# a pose can change which places are cheapest at it, so the two steps alternate.
_STARTS_BY_DRAG = 2
_STARTS_WITH_ENGINES = 6
_MOST_ALTERNATIONS = 4
_FIRST_STEP = 1 / 4  # the first step in refining a pose, in gaps
_PRECISION = 1e-3  # the precision of a refined pose, in gaps
# Every overtaking is a chance to pass too near, so an order that the members would coast into within so many days
# is taken if it needs only so much more Δv, or by drag so much more angle.
_COASTING_DAYS = (0, 1, 4)
_EXTRA_DV = 1.002
_EXTRA_ANGLE = 1.02


class _Assignment(NamedTuple):
    cost: float
    places: Ints  # by member of the ring
    pose: Floats


def _poses(costs: OrderCosts, angles_rad: Iterable[float]) -> list[Floats]:
    return [np.array([angle, rate]) for angle in angles_rad for rate in costs.likely_rates()]


def _refined(costs: OrderCosts, places: Ints, poses: list[Floats]) -> _Assignment:
    """Minimise the cost of these places over the pose, from the best of `poses`. With no engine, the rate is fixed."""
    from scipy.optimize import minimize  # a third of a second that other plans need not wait for

    start = min(poses, key=lambda pose: costs.of(places, pose).sum())
    units = np.array([1.0, 1 / costs.span_s if costs.has_engine.any() else 0.0])
    simplex = _FIRST_STEP * costs.gap_rad * np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]])
    options = {"initial_simplex": simplex, "xatol": _PRECISION * costs.gap_rad, "fatol": math.inf}
    best = minimize(
        lambda step: costs.of(places, start + step * units).sum(), simplex[0], method="Nelder-Mead", options=options
    )
    return _Assignment(float(best.fun), places, start + best.x * units)


def _assigned(costs: OrderCosts, pose: Floats) -> _Assignment:
    """The assignment of members to places that costs least at this pose."""
    from scipy.optimize import linear_sum_assignment

    table = costs.of(np.arange(costs.count)[:, None], pose).T
    members, places = linear_sum_assignment(table)
    return _Assignment(float(table[members, places].sum()), places, pose)


def _local_minimum(costs: OrderCosts, start: _Assignment) -> _Assignment:
    """Refine the pose and assign the places in turn, until the places stay the same."""
    best = _refined(costs, start.places, [start.pose])
    for _ in range(_MOST_ALTERNATIONS - 1):
        places = _assigned(costs, best.pose).places
        if (places == best.places).all():
            break
        best = _refined(costs, places, [best.pose])
    return best


def _cheapest(costs: OrderCosts) -> _Assignment:
    centred_rad = np.angle(np.exp(1j * costs.neutral_rad).sum()) - (costs.count - 1) * costs.gap_rad / 2
    if costs.closes:
        offsets_rad = np.arange(_ANGLES_IN_GAP) * costs.gap_rad / _ANGLES_IN_GAP
    else:
        offsets_rad = np.arange(_ANGLES_IN_TURN) * math.tau / _ANGLES_IN_TURN
    tried = [_assigned(costs, pose) for pose in _poses(costs, centred_rad + offsets_rad)]
    tried.sort(key=lambda assignment: assignment.cost)
    starts = _STARTS_WITH_ENGINES if costs.has_engine.any() else _STARTS_BY_DRAG
    refined = [_local_minimum(costs, assignment) for assignment in tried[:starts]]
    return min(refined, key=lambda assignment: assignment.cost)


def _without_laps(costs: OrderCosts, places: Ints, angles_rad: Floats) -> _Assignment:
    """The best pose for these places near the one at which no member laps the others from its starting angle."""
    order = np.argsort(places)
    neutral_rad = np.unwrap(angles_rad[order]) + np.unwrap((costs.neutral_rad - angles_rad)[order])
    angle_rad = float(np.mean(neutral_rad - costs.gap_rad * places[order]))
    return _refined(costs, places, _poses(costs, [angle_rad]))


def _places_by_angle(angles_rad: Floats) -> Ints:
    """Each member's place if they keep their order in angle, counting forwards from the widest gap."""
    order = np.argsort(angles_rad % math.tau)
    gaps_rad = np.diff(angles_rad[order], append=angles_rad[order[0]]) % math.tau
    return np.argsort(np.roll(order, -int(gaps_rad.argmax()) - 1))


def _can_keep(costs: OrderCosts, places: Ints, angles_rad: Floats, rates_radps: Floats) -> bool:
    """Whether the neighbours that are closing on each other can all be stopped before the first two meet."""
    order = np.argsort(places)
    gaps_rad = np.diff(angles_rad[order]) % math.tau
    closing_radps = (-np.diff(rates_radps[order])).clip(TINY)
    stopping_s = closing_radps.sum() / costs.typical_acceleration_radps2
    return bool(stopping_s < 2 * (gaps_rad / closing_radps).min())


def _chosen(fleet: Fleet, costs: OrderCosts, start: Phases) -> _Assignment:
    angles_rad = start.angles_rad[fleet.ring]
    given = fleet.phasing.order
    if given is None:
        rates_radps = start.rates_radps[fleet.ring]
        preferred = [_places_by_angle(angles_rad + rates_radps * DAY * days) for days in _COASTING_DAYS]
        # If the present order cannot be kept, returning to it takes a second pass, and a slow one is the least safe.
        if not _can_keep(costs, preferred[0], angles_rad, rates_radps):
            preferred = preferred[1:]
        cheapest = _cheapest(costs)
    else:
        places = np.array([given.index(fleet.names[fleet.indices[k]]) for k in fleet.ring])
        preferred = [places]
        trials_rad = np.arange(_ANGLES_FOR_GIVEN_ORDER) * math.tau / _ANGLES_FOR_GIVEN_ORDER
        cheapest = _refined(costs, places, _poses(costs, trials_rad))
    # In a plan that is soon made again, a gain within the error of the density is no gain.
    allowance = _EXTRA_DV if costs.has_engine.any() else (_EXTRA_ANGLE + fleet.density_margin) ** DRAG_POWER
    for places in preferred:
        assignment = _without_laps(costs, places, angles_rad)
        if assignment.cost <= cheapest.cost * allowance:
            return assignment
    return cheapest


def ring_pattern(fleet: Fleet, model: DriftModel, start: Phases, span_s: float) -> Pattern:
    """Choose the ring's order and final angles. The pattern lists its members from the rearmost forwards."""
    costs = OrderCosts(fleet, model, start, span_s)
    chosen = _chosen(fleet, costs, start)
    angles_rad = costs.neutral_rad + costs.shifts_rad(chosen.places, chosen.pose)
    places = np.column_stack([angles_rad - angles_rad.mean(), np.zeros(costs.count)])
    order = np.argsort(chosen.places)
    return Pattern(np.array(fleet.ring)[order], places[order], np.tile(ring_tolerances(fleet), (costs.count, 1)))
