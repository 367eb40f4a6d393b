"""What a module's propulsion allows, and when."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats
from astro.propagation.spacecraft import (
    AIMED,
    BURN_COLUMNS,
    DURATION,
    DV,
    FRAME,
    GCRF,
    RTN,
    START,
    Spacecraft,
    burn_ends,
    burn_sizes,
)
from astro.time_frames.time import Epoch
from messages.propulsion import Propulsion
from messages.to_astro.engine_rules import ALLOWED_AXES, burn_spans, merged_spans

TIME_SLACK_S = 1e-6  # keeps a rounded time on the right side of a limit
_NO_BURN_SLACK_S = 1e-3  # kept clear on each side of a forbidden span
_JUST_UNDER = 1 - 1e-9  # keeps a rounded length under its limit
_JUST_OVER = 1 + 1e-8
ARC_HEADROOM = 1.01  # a factor of room on a burn in a thrust arc, for the differential correction that follows
_PERIOD_UNCERTAINTY = 0.002  # an orbit is this much longer or shorter, by how it is measured

Span = tuple[float, float]  # a start and an end, in seconds


class DvBudget(NamedTuple):
    """The most Δv in a length of time."""

    length_s: float
    dv_mps: float


def burn_centres(burns: Floats) -> Floats:
    return burns[:, START] + burns[:, DURATION] / 2


@dataclass(frozen=True, eq=False)
class Engine:
    limits: Propulsion
    craft: Spacecraft  # with the committed burns
    start_s: float
    end_s: float
    no_burn: Floats  # rows of start and end
    epoch: Epoch
    period_s: float
    perigee_rate_ratio: float  # the angular rate at perigee over the mean one
    arcs_only: bool  # whether the planning strategy rules out impulses

    @property
    def window(self) -> Span:
        return self.start_s, self.end_s

    @property
    def window_s(self) -> float:
        return self.end_s - self.start_s

    @cached_property
    def allows_impulses(self) -> bool:
        """Whether its burns, if they are short, can be planned as impulses in GCRF."""
        limits = self.limits
        has_time_rules = limits.max_duration_s or limits.duty < 1 or limits.sunlit_only or len(self.no_burn)
        has_direction_rules = limits.steering != "inertial" or limits.directions != "any"
        return not (self.arcs_only or has_time_rules or has_direction_rules)

    @property
    def is_limited(self) -> bool:
        """Whether the Δv that the engine can give in a given time is finite."""
        return self.limits.thrust_n is not None or (self.most_mps < math.inf and self.limits.burn_wait_s > 0)

    @property
    def frame(self) -> float:
        """The frame of burns that are planned in RTN components: turning with those axes, or aimed and then fixed."""
        return RTN if self.limits.steering == "rtn" else AIMED

    @cached_property
    def axes(self) -> Floats:
        """1 for each RTN axis along which it may push."""
        return np.array(ALLOWED_AXES[self.limits.directions])

    @cached_property
    def committed_s(self) -> Floats:
        return burn_spans(self.craft.burns)

    @property
    def duty_period_s(self) -> float:
        return self.period_s * (1 + _PERIOD_UNCERTAINTY)

    @property
    def duty_s(self) -> float:
        """The most thrust to plan in any `duty_period_s`."""
        return math.inf if self.limits.duty == 1 else self.limits.duty * self.period_s * (1 - _PERIOD_UNCERTAINTY)

    @property
    def longest_s(self) -> float:
        """The longest that one burn may last, at the initial acceleration. It is zero for an impulsive engine."""
        if self.limits.thrust_n is None:
            return 0.0
        return min(self.limits.max_duration_s or math.inf, self.most_mps / self.acceleration_mps2)

    def allowed_arc_s(self, wanted_s: float) -> float:
        """The nearest length of thrust arc that the rules allow, such that whole ones fill an orbit's duty cycle."""
        length_s = min(wanted_s, self.longest_s * _JUST_UNDER)
        if length_s == 0 or self.duty_s == math.inf:
            return length_s
        return self.duty_s * _JUST_UNDER / math.ceil(self.duty_s / length_s)

    def arc_caps_mps(self, lengths_s: Floats) -> Floats:
        """The most Δv to plan in thrust arcs of these lengths."""
        thrust_mps = self.acceleration_mps2 * lengths_s if self.limits.thrust_n else np.full(len(lengths_s), math.inf)
        return np.asarray(np.minimum(self.most_mps, thrust_mps) / ARC_HEADROOM)

    def dv_budget(self, shortest_s: float) -> DvBudget:
        """The tighter of the budgets that the duty cycle and the waits between burns set; infinite if neither does.

        The waits' budget covers whole cycles of a burn and a wait, lasting at least `shortest_s`.
        """
        limits = self.limits
        budgets = []
        if limits.duty < 1 and limits.thrust_n is not None:
            budgets.append(DvBudget(self.period_s, limits.duty * self.period_s * self.acceleration_mps2))
        burn_mps = self.most_mps if limits.thrust_n is None else self.longest_s * self.acceleration_mps2
        if limits.burn_wait_s > 0 and burn_mps < math.inf:
            cycle_s = self.longest_s + limits.burn_wait_s
            cycles = math.ceil(shortest_s / cycle_s)
            budgets.append(DvBudget(cycles * cycle_s, cycles * burn_mps))
        return min(budgets, key=lambda budget: budget.dv_mps / budget.length_s, default=DvBudget(math.inf, math.inf))

    @property
    def most_mps(self) -> float:
        return self.limits.max_burn_mps or math.inf

    @property
    def acceleration_mps2(self) -> float:
        """The acceleration at the epoch. It only grows afterwards, as the mass falls."""
        return (self.limits.thrust_n or math.inf) / self.craft.mass_kg

    def free_spans(self, first_s: float, last_s: float, dark: Floats | None = None) -> list[Span]:
        """The parts of a span that are neither forbidden, nor `dark`, nor within the wait of a committed burn."""
        if dark is None and not len(self.craft.burns) and not len(self.no_burn):
            return [(first_s, last_s)] if first_s <= last_s else []
        wait_s = self.limits.burn_wait_s + 2 * TIME_SLACK_S
        closed = [
            np.add(self.committed_s, (-wait_s, wait_s)),
            np.add(self.no_burn, (-_NO_BURN_SLACK_S, _NO_BURN_SLACK_S)),
        ]
        if dark is not None:
            closed.append(dark)
        edges_s = np.concatenate([[-math.inf], merged_spans(np.concatenate(closed)).ravel(), [math.inf]])
        starts_s = np.maximum(edges_s[::2], first_s).tolist()
        ends_s = np.minimum(edges_s[1::2], last_s).tolist()
        return [(start_s, end_s) for start_s, end_s in zip(starts_s, ends_s, strict=True) if start_s <= end_s]

    def fits(self, burns: Floats) -> NDArray[np.bool_]:
        """Which burns lie inside the window, and clear of committed ones and of forbidden spans."""
        inside = np.zeros(len(burns), dtype=bool)
        for first_s, last_s in self.free_spans(self.start_s, self.end_s):
            inside |= (burns[:, START] >= first_s) & (burn_ends(burns) <= last_s)
        return inside

    def durations(self, centres_s: Floats, sizes_mps: Floats) -> Floats:
        """The durations of burns in time order, by the rocket equation."""
        if self.limits.thrust_n is None:
            return np.zeros(len(sizes_mps))
        exhaust = self.craft.exhaust_mps
        committed = self.craft.mass_at(centres_s) if len(self.craft.burns) else self.craft.mass_kg
        mass = committed * np.exp((sizes_mps - sizes_mps.cumsum()) / exhaust)
        return np.asarray(-mass * np.expm1(-sizes_mps / exhaust) * exhaust / self.limits.thrust_n)

    def schedule(self, centres_s: Floats, dv_mps: Floats, frame: float = GCRF) -> Floats:
        """Burn rows centred on the given times, or as near as the window allows."""
        burns = np.zeros((len(centres_s), BURN_COLUMNS))
        burns[:, START] = centres_s
        burns[:, DV] = dv_mps
        burns[:, FRAME] = frame
        if self.limits.thrust_n is not None:
            durations_s = self.durations(centres_s, np.linalg.norm(dv_mps, axis=1))
            latest_s = self.end_s - durations_s - TIME_SLACK_S
            burns[:, START] = np.maximum(np.minimum(centres_s - durations_s / 2, latest_s), self.start_s)
            burns[:, DURATION] = durations_s
        return burns

    def room_mps(self, burns: Floats) -> float:
        """The largest size to which every burn of a plan in time order can grow without crowding its neighbour."""
        if self.limits.thrust_n is None or len(burns) < 2:
            return self.most_mps
        between_s = np.diff(burn_centres(burns)).min() - self.limits.burn_wait_s - TIME_SLACK_S
        return min(self.most_mps, float(max(between_s * self.acceleration_mps2, burn_sizes(burns).max() * _JUST_OVER)))
