"""What a module's propulsion allows, and when."""

import math
from dataclasses import dataclass
from functools import cached_property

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

_SLACK_S = 1e-6  # keeps a rounded burn end inside the window
SLOT_ROOM = 1.01  # on the size of a burn in a slot, for the correction that follows
_PERIOD_DOUBT = 0.002  # an orbit is this much longer or shorter, by how it is measured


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
    perigee_haste: float  # the angular rate at perigee over the mean one
    long: bool  # whether the plan is a long one

    @cached_property
    def is_plain(self) -> bool:
        """Whether its burns, if they are short, can be planned as impulses in GCRF."""
        limits = self.limits
        ruled = limits.max_duration_s or limits.duty < 1 or limits.sunlit_only or len(self.no_burn)
        return not (self.long or ruled or limits.steering != "inertial" or limits.directions != "any")

    @property
    def is_limited(self) -> bool:
        """Whether there is only so much Δv that it can give in a given time."""
        return self.limits.thrust_n is not None or (self.most_mps < math.inf and self.limits.burn_wait_s > 0)

    @property
    def frame(self) -> float:
        """Of burns that are planned in RTN components."""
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
        return self.period_s * (1 + _PERIOD_DOUBT)

    @property
    def duty_s(self) -> float:
        """The most thrust to plan in any `duty_period_s`."""
        return math.inf if self.limits.duty == 1 else self.limits.duty * self.period_s * (1 - _PERIOD_DOUBT)

    @property
    def longest_s(self) -> float:
        """Of one burn, at the first acceleration."""
        if self.limits.thrust_n is None:
            return 0.0
        return min(self.limits.max_duration_s or math.inf, self.most_mps / self.acceleration_mps2)

    def slot_s(self, wanted_s: float) -> float:
        """The nearest length of burn that the rules allow, such that whole ones fill an orbit's duty."""
        length_s = min(wanted_s, self.longest_s * (1 - 1e-9))
        if length_s == 0 or self.duty_s == math.inf:
            return length_s
        return self.duty_s * (1 - 1e-9) / math.ceil(self.duty_s / length_s)

    def slot_caps_mps(self, lengths_s: Floats) -> Floats:
        """The most to plan in slots of these lengths."""
        thrust_mps = self.acceleration_mps2 * lengths_s if self.limits.thrust_n else np.full(len(lengths_s), math.inf)
        return np.asarray(np.minimum(self.most_mps, thrust_mps) / SLOT_ROOM)

    def ration(self, shortest_s: float) -> tuple[float, float]:
        """A length of time, and the most Δv that the duty or the waits allow in it. Infinite if they set no limit."""
        rations, limits = [(math.inf, math.inf)], self.limits
        if limits.duty < 1 and limits.thrust_n is not None:
            rations.append((self.period_s, limits.duty * self.period_s * self.acceleration_mps2))
        burn_mps = self.most_mps if limits.thrust_n is None else self.longest_s * self.acceleration_mps2
        if limits.burn_wait_s > 0 and burn_mps < math.inf:
            cycles = math.ceil(shortest_s / (self.longest_s + limits.burn_wait_s))
            rations.append((cycles * (self.longest_s + limits.burn_wait_s), cycles * burn_mps))
        return min(rations[1:], key=lambda ration: ration[1] / ration[0], default=rations[0])

    @property
    def most_mps(self) -> float:
        return self.limits.max_burn_mps or math.inf

    @property
    def acceleration_mps2(self) -> float:
        """At the epoch; it only grows afterwards."""
        return (self.limits.thrust_n or math.inf) / self.craft.mass_kg

    def free_spans(self, first_s: float, last_s: float, dark: Floats | None = None) -> list[tuple[float, float]]:
        """The parts of a span that are neither forbidden, nor `dark`, nor within the wait of a committed burn."""
        if dark is None and not len(self.craft.burns) + len(self.no_burn):
            return [(first_s, last_s)] if first_s <= last_s else []
        wait_s = self.limits.burn_wait_s + 2 * _SLACK_S
        closed = [np.add(self.committed_s, (-wait_s, wait_s)), np.add(self.no_burn, (-1e-3, 1e-3))]
        closed += [] if dark is None else [dark]
        edges = np.concatenate([[-math.inf], merged_spans(np.concatenate(closed)).ravel(), [math.inf]])
        spans = zip(np.maximum(edges[::2], first_s).tolist(), np.minimum(edges[1::2], last_s).tolist(), strict=True)
        return [(a, b) for a, b in spans if a <= b]

    def fits(self, burns: Floats) -> NDArray[np.bool_]:
        """Which burns lie inside the window, and clear of committed ones and of forbidden spans."""
        inside = np.zeros(len(burns), dtype=bool)
        for first_s, last_s in self.free_spans(self.start_s, self.end_s):
            inside |= (burns[:, START] >= first_s) & (burn_ends(burns) <= last_s)
        return inside

    def durations(self, centres_s: Floats, sizes_mps: Floats) -> Floats:
        """By the rocket equation, for burns in time order."""
        if self.limits.thrust_n is None:
            return np.zeros(len(sizes_mps))
        exhaust = self.craft.exhaust_mps
        committed = self.craft.mass_at(centres_s) if len(self.craft.burns) else self.craft.mass_kg
        mass = committed * np.exp((sizes_mps - sizes_mps.cumsum()) / exhaust)
        return np.asarray(-mass * np.expm1(-sizes_mps / exhaust) * exhaust / self.limits.thrust_n)

    def schedule(self, centres_s: Floats, dv_mps: Floats, frame: float = GCRF) -> Floats:
        """Burn rows centred on the given times, or as near as the window allows."""
        burns = np.zeros((len(centres_s), BURN_COLUMNS))
        burns[:, START], burns[:, DV], burns[:, FRAME] = centres_s, dv_mps, frame
        if self.limits.thrust_n is not None:
            durations = burns[:, DURATION] = self.durations(centres_s, np.linalg.norm(dv_mps, axis=1))
            burns[:, START] = np.maximum(
                np.minimum(centres_s - durations / 2, self.end_s - durations - _SLACK_S), self.start_s
            )
        return burns

    def room_mps(self, burns: Floats) -> float:
        """A size that no burn of a plan in time order could pass without crowding its neighbour."""
        if self.limits.thrust_n is None or len(burns) < 2:
            return self.most_mps
        between_s = np.diff(burn_centres(burns)).min() - self.limits.burn_wait_s - _SLACK_S
        return min(self.most_mps, float(max(between_s * self.acceleration_mps2, burn_sizes(burns).max() * (1 + 1e-8))))
