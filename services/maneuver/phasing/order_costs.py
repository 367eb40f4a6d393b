"""What it costs each member to take a place in a ring that lies at some angle and moves at some rate.

Over a span T, a member whose rate changes evenly to the pattern's ends at its *neutral* angle. Ending d from there,
with a change of rate δ, costs an engine max(|δ|, 2|d| ÷ T) times a ÷ 3, or more if it is weak. Drag that can change
the rate by A in all reaches no farther than δ (A − δ) T ÷ 2A.
"""

import math

import numpy as np

from astro.arrays import Floats, Ints
from astro.relative.phase import Phases, wrapped
from messages.to_astro.engine_rules import time_within
from services.maneuver.phasing.drift_model import DriftModel
from services.maneuver.phasing.fleet import Fleet

# A drag member's cost is this power of the share of its reach that it needs. The power is high because the member
# that needs most sets the time and the height lost.
DRAG_POWER = 8
_DRAG_TIE_BREAK = 1e-3  # on the square of that share, which orders the members that need too little to count
# Starting rates for a mixed fleet, as shares of the range that drag alone can reach. Drag reaches farthest at the
# middle one, but engines pay for every change of rate, so the cheapest order is often found only from a low one.
_MIXED_RATE_SHARES = (0.15, 0.5)
# Engine Δv is linear in the shift, so many orders tie. A small price on the shift's square picks the one with the
# most even shifts: it has the fewest overtakings, and leaves the most to drag where a module has both.
_ENGINE_TIE_BREAK = 1e-4
_BINS = 24  # of the prediction with no control
_LEAST_AUTHORITY_RADPS = 1e-15  # keeps a member that cannot steer from dividing by zero
# Penalties, large enough to outweigh Δv, on what a member cannot do.
_FUEL_PENALTY = 10  # for each m/s beyond its fuel
_AUTHORITY_PENALTY = 100  # on the square of the share of its authority that it lacks
_USABLE_THRUST = 0.9  # the share of an engine's authority that is free of that penalty
_USABLE_DRAG = (0.05, 0.95)  # the same range for drag; at 0 or 1 a member could not choose its angle


class OrderCosts:
    """Estimates each ring member's cost of taking a place. Its arrays are by member of the ring.

    A `pose` is an array of two numbers: the final angle of the ring's first place, and the ring's rate. A member's
    *authority* is the most that it can change its rate over the span, A above.
    """

    def __init__(self, fleet: Fleet, model: DriftModel, start: Phases, span_s: float) -> None:
        members = [fleet.members[k] for k in fleet.ring]
        self.count = len(members)
        self.closes = fleet.phasing.closes(self.count)
        self.gap_rad = math.tau / self.count if self.closes else math.radians(fleet.phasing.gap_for(self.count))
        self.span_s = span_s
        self.has_engine = np.array([member.thrust_mps2 > 0 for member in members])
        self._fuel_mps = np.array([member.fuel_mps for member in members])
        self._dv_per_rate_m = float(np.mean(start.radii_m)) / 3

        no_control = np.zeros((len(fleet.members), _BINS))
        coast = model.predict(start, np.linspace(0.0, span_s, _BINS + 1), no_control, no_control)
        angles_rad, rates_radps = coast.ends[fleet.ring].T
        self._rates_radps = rates_radps - rates_radps.mean()
        self.neutral_rad = angles_rad - self._rates_radps * span_s / 2

        known_s = min(span_s, fleet.end_s)

        def share_within(spans: Floats) -> float:
            return time_within(spans, np.zeros(1), np.full(1, known_s)).item() / known_s

        drag_shares = np.array([share_within(member.allowed_spans) for member in members])
        by_drag = drag_shares * -(coast.effects[:, 1] * coast.extra_decay_m).sum(axis=1)[fleet.ring]
        thrusts_mps2 = np.array([share_within(member.thrust_spans) * member.thrust_mps2 for member in members])
        by_thrust = thrusts_mps2 * span_s / self._dv_per_rate_m
        self._authority_radps = (by_drag + by_thrust).clip(_LEAST_AUTHORITY_RADPS)  # A, the most change of rate

    @property
    def typical_acceleration_radps2(self) -> float:
        """How fast the median member can change its rate."""
        return float(np.median(self._authority_radps)) / self.span_s

    def likely_rates(self) -> Floats:
        """The ring's rates to start a search from.

        Drag can only raise a rate, so they lie in the range that every member with no engine can reach.
        """
        if self.has_engine.all():
            return np.unique(np.quantile(self._rates_radps, [0.0, 0.25, 0.5, 0.75, 1.0]))
        lowest = self._rates_radps[~self.has_engine].max()
        highest = (self._rates_radps + self._authority_radps)[~self.has_engine].min()
        shares = _MIXED_RATE_SHARES if self.has_engine.any() else (0.5,)
        return np.asarray(lowest + (highest - lowest) * np.array(shares))

    def shifts_rad(self, places: Ints, pose: Floats) -> Floats:
        """The angles [..., member] from the members' neutral angles to their `places` [..., member] at this pose."""
        return wrapped(pose[0] + places * self.gap_rad - self.neutral_rad)

    def of(self, places: Ints, pose: Floats) -> Floats:
        """The cost [..., member] of taking these places at this pose: Δv for an engine, and a like measure for drag."""
        shifts_rad = np.abs(self.shifts_rad(places, pose))
        changes_radps = pose[1] - self._rates_radps
        by_engine = self._engine_costs(shifts_rad, changes_radps)
        return np.asarray(np.where(self.has_engine, by_engine, self._drag_costs(shifts_rad, changes_radps)))

    @property
    def _unit_mps(self) -> float:
        """The Δv that changes an angle by a radian over the span."""
        return self._dv_per_rate_m / self.span_s

    def _engine_costs(self, shifts_rad: Floats, changes_radps: Floats) -> Floats:
        needed_radps = changes_radps**2 / self._authority_radps + 4 * shifts_rad / self.span_s
        load = needed_radps / self._authority_radps
        total_change_radps = needed_radps / (1 + np.sqrt((1 - load).clip(0.0)))
        dv_mps = self._dv_per_rate_m * np.maximum(np.abs(changes_radps), total_change_radps)
        fuel_penalty = _FUEL_PENALTY * (dv_mps - self._fuel_mps).clip(0.0)
        thrust_penalty = _AUTHORITY_PENALTY * self._unit_mps * (load - _USABLE_THRUST).clip(0.0) ** 2
        tie_break = _ENGINE_TIE_BREAK * self._unit_mps * shifts_rad**2
        return np.asarray(dv_mps + fuel_penalty + thrust_penalty + tie_break)

    def _drag_costs(self, shifts_rad: Floats, changes_radps: Floats) -> Floats:
        wanted_duty = changes_radps / self._authority_radps
        duty = wanted_duty.clip(*_USABLE_DRAG)
        share_of_reach = shifts_rad / (duty * (1 - duty) * self._authority_radps * self.span_s / 2)
        costs = self._unit_mps * (share_of_reach**DRAG_POWER + _DRAG_TIE_BREAK * share_of_reach**2)
        if self.has_engine.any():  # only then is the ring's rate optimised
            costs += _AUTHORITY_PENALTY * self._unit_mps * ((wanted_duty - duty) ** 2)
        return np.asarray(costs)
