"""What a burn solver is asked for, and what it answers."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats
from astro.propagation.spacecraft import no_burns

HEADROOM = 1.02  # on sizes and durations, for the correction that follows


@dataclass(frozen=True)
class Goal:
    """The total effect wanted, and further rows: gradient · (effects of the burns before `until_s`) ≥ demand."""

    effect: Floats
    gradients: Floats = field(default_factory=lambda: np.empty((0, 6)))
    until_s: Floats = field(default_factory=lambda: np.empty(0))
    demands: Floats = field(default_factory=lambda: np.empty(0))
    exact: int = 0  # how many of those rows, from the first, are equalities
    held: Floats | None = None  # rows of the effect that must be met, if a free target leaves it room
    # The further rows that a correction must keep too. A distance has a margin to give, and a conjunction has none.
    firm: NDArray[np.bool_] = field(default_factory=lambda: np.empty(0, dtype=bool))

    def shortfall(self, effect: Floats) -> Floats:
        return self.effect - effect if self.held is None else self.held @ (self.effect - effect)

    def after(self, centres_s: Floats, effects: Floats) -> "Goal":
        """What is left to do, given burns with these effects."""
        so_far = (centres_s < self.until_s[:, None]) @ effects
        return replace(
            self, effect=self.effect - effects.sum(axis=0), demands=self.demands - (self.gradients * so_far).sum(axis=1)
        )

    def adding(
        self, gradients: Floats, until_s: Floats, demands: Floats, *, firm: bool | NDArray[np.bool_] = False
    ) -> "Goal":
        return replace(
            self,
            gradients=np.concatenate([self.gradients, gradients]),
            until_s=np.concatenate([self.until_s, until_s]),
            demands=np.concatenate([self.demands, demands]),
            firm=np.concatenate([self.firm, np.broadcast_to(firm, len(demands))]),
        )


@dataclass(frozen=True)
class Transfer:
    burns: Floats = field(default_factory=no_burns)
    cap_mps: float | Floats = math.inf  # no correction may take a burn past this, or each past its own
    met: bool = True  # whether the goal's further rows hold
    wobble: Floats | None = None  # the prices over the window at which it was found, if that was in slots
    spare_slots: Floats = field(default_factory=lambda: np.empty((0, 2)))  # the centres and lengths of those not used
