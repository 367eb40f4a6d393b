"""Who takes which place round the plane: an assignment problem, for each position and rate that the pattern may have.

Over a span T, a member whose rate changes evenly to the pattern's ends at its *neutral* angle. Ending d from there,
with a change of rate δ, costs an engine max(|δ|, 2|d| ÷ T) times a ÷ 3, or more if it is weak. Drag that can change
the rate by A in all reaches no farther than δ (A − δ) T ÷ 2A.
"""

import math

import numpy as np

from astro.arrays import Floats, Ints
from astro.constants import DAY
from astro.relative.phase import Phases, wrapped
from messages.to_astro.engine_rules import time_within
from services.maneuver.phasing.drift_model import DriftModel
from services.maneuver.phasing.fleet import Fleet
from services.maneuver.phasing.patterns import Pattern, ring_bands

_POWER = 8  # on the share of its reach that drag needs: the member that needs most sets the time and the height lost
_STARTS = 2
_BINS = 24


class _Costs:
    def __init__(self, fleet: Fleet, model: DriftModel, start: Phases, span_s: float) -> None:
        members, count = [fleet.members[k] for k in fleet.ring], len(fleet.ring)
        self.gap = math.tau / count if fleet.phasing.closes(count) else math.radians(fleet.phasing.gap_for(count))
        edges_s, idle = np.linspace(0.0, span_s, _BINS + 1), np.zeros((len(fleet.members), _BINS))
        course, self._span_s = model.course(start, edges_s, idle, idle), span_s
        angles, rates = course.ends[fleet.ring].T
        self.rates, self._mps = rates - rates.mean(), float(np.mean(start.radii_m)) / 3
        self.neutral = angles - self.rates * span_s / 2
        whole = np.zeros(1), np.full(1, min(span_s, fleet.end_s))
        turning, thrusting = (
            np.array([time_within(own, *whole)[0] / whole[1][0] for own in spans])
            for spans in ([own.openings for own in members], [own.thrust_spans for own in members])
        )
        by_drag = turning * -(course.effects[:, 1] * course.sinks_m).sum(axis=1)[fleet.ring]
        by_thrust = thrusting * [member.thrust_mps2 for member in members] * span_s / self._mps
        self.engine = np.array([member.thrust_mps2 > 0 for member in members])
        self._reach = (by_drag + by_thrust).clip(1e-15)
        self._fuel_mps = np.array([member.fuel_mps for member in members])

    def likely_rates(self) -> Floats:
        if self.engine.all():
            return np.unique(np.quantile(self.rates, [0.0, 0.25, 0.5, 0.75, 1.0]))
        rates, reach = self.rates[~self.engine], self._reach[~self.engine]
        shares = np.array([0.5])
        return np.asarray(rates.max() + shares * ((rates + reach).min() - rates.max()))

    def shifts(self, places: Ints, where: Floats) -> Floats:
        """[..., member], for places [..., member] in a pattern whose first lies at `where[0]`, moving at `where[1]`."""
        return wrapped(where[0] + places * self.gap - self.neutral)

    def of(self, places: Ints, where: Floats) -> Floats:
        shifts, change, reach, span_s = (
            np.abs(self.shifts(places, where)),
            where[1] - self.rates,
            self._reach,
            self._span_s,
        )
        needed = change**2 / reach + 4 * shifts / span_s
        load = needed / reach
        dv_mps = self._mps * np.maximum(np.abs(change), needed / (1 + np.sqrt((1 - load).clip(0.0))))
        usual_mps = self._mps / span_s
        by_engine = dv_mps + 10 * (dv_mps - self._fuel_mps).clip(0.0) + 100 * usual_mps * (load - 0.9).clip(0.0) ** 2
        braking = (change / reach).clip(0.05, 0.95)
        share = shifts / (braking * (1 - braking) * reach * span_s / 2)
        by_drag = usual_mps * (share**_POWER + 1e-3 * share**2)
        if self.engine.any():
            by_drag += 100 * usual_mps * ((change / reach - braking) ** 2)
        return np.asarray(np.where(self.engine, by_engine, by_drag))

    def settled(self, places: Ints, where: Floats) -> tuple[float, Floats]:
        """The least cost of an order near a position and rate, and where that is."""
        from scipy.optimize import minimize  # a third of a second that other plans need not wait for

        units = np.array([1.0, self.engine.any() / self._span_s])
        simplex = self.gap / 4 * np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]])
        options = {"initial_simplex": simplex, "xatol": 1e-3 * self.gap, "fatol": math.inf}
        best = minimize(
            lambda x: self.of(places, where + x * units).sum(), simplex[0], method="Nelder-Mead", options=options
        )
        return float(best.fun), where + best.x * units

    def assigned(self, where: Floats) -> tuple[float, Ints]:
        from scipy.optimize import linear_sum_assignment

        table = self.of(np.arange(len(self.rates))[:, None], where).T
        members, places = linear_sum_assignment(table)
        return float(table[members, places].sum()), places


_Choice = tuple[float, Ints, Floats]  # its cost, each member's place, and where the pattern lies


def _in_order(costs: _Costs, places: Ints, angles_rad: Floats) -> _Choice:
    """With nobody going round past the others."""
    order = np.argsort(places)
    neutral = np.unwrap(angles_rad[order]) + np.unwrap((costs.neutral - angles_rad)[order])
    angle = float(np.mean(neutral - costs.gap * places[order]))
    wheres = [np.array([angle, rate]) for rate in costs.likely_rates()]
    cost, where = costs.settled(places, min(wheres, key=lambda own: costs.of(places, own).sum()))
    return cost, places, where


def _anywhere(costs: _Costs, places: Ints) -> _Choice:
    wheres = [np.array([angle, rate]) for angle in np.arange(64) * math.tau / 64 for rate in costs.likely_rates()]
    cost, where = costs.settled(places, min(wheres, key=lambda own: costs.of(places, own).sum()))
    return cost, places, where


def _best(costs: _Costs, closed: bool) -> _Choice:
    count = len(costs.rates)
    middle = np.angle(np.exp(1j * costs.neutral).sum()) - (count - 1) * costs.gap / 2
    angles = middle + (np.arange(16) * costs.gap / 16 if closed else np.arange(48) * math.tau / 48)
    wheres = [np.array([angle, rate]) for angle in angles for rate in costs.likely_rates()]
    found = []
    for start in sorted(wheres, key=lambda own: costs.assigned(own)[0])[:_STARTS]:
        places = costs.assigned(start)[1]
        cost, where = costs.settled(places, start)
        found.append((cost, places, where))
    return min(found, key=lambda choice: choice[0])


def _as_they_lie(angles_rad: Floats) -> Ints:
    """Each one's place, counting forwards from the widest gap."""
    order = np.argsort(angles_rad % math.tau)
    widest = int((np.diff(angles_rad[order], append=angles_rad[order[0]]) % math.tau).argmax())
    return np.argsort(np.roll(order, -widest - 1))


def ring_pattern(fleet: Fleet, model: DriftModel, start: Phases, span_s: float) -> Pattern:
    """Its members are in order, from the rearmost."""
    costs, given = _Costs(fleet, model, start, span_s), fleet.phasing.order
    if given is not None:
        orders = [np.array([given.index(fleet.names[fleet.indices[k]]) for k in fleet.ring])]
        choice = _anywhere(costs, orders[0])
    else:
        orders = [_as_they_lie((start.angles_rad + start.rates_radps * DAY * days)[fleet.ring]) for days in (0, 1, 4)]
        choice = _best(costs, fleet.phasing.closes(len(fleet.ring)))
    # Every overtaking is a chance to pass too near, so the order that they are soon in is worth a little more.
    # In a plan that is soon made again, a gain within the density's doubt is no gain.
    doubt = fleet.request.density_error_share * (fleet.last_s < fleet.end_s)
    allowed = choice[0] * (1.002 if costs.engine.any() else (1.02 + doubt) ** _POWER)
    natural = (_in_order(costs, places, start.angles_rad[fleet.ring]) for places in orders)
    choice = next((own for own in natural if own[0] <= allowed), choice)
    _, places, where = choice
    angles, order = costs.neutral + costs.shifts(places, where), np.argsort(places)
    rows = np.column_stack([angles - angles.mean(), np.zeros(len(angles))])
    return Pattern(np.array(fleet.ring)[order], rows[order], np.tile(ring_bands(fleet), (len(order), 1)))
