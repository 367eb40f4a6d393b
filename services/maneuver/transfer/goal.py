"""What a burn solver is asked for, and what it answers."""

import math
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats
from astro.propagation.spacecraft import no_burns

HEADROOM = 1.02  # a factor of room on sizes and durations, so that the differential correction stays within limits


@dataclass(frozen=True)
class Goal:
    """The total effect wanted, and path constraints: gradient · (effects of the burns before `until_s`) ≥ demand."""

    effect: Floats
    gradients: Floats = field(default_factory=lambda: np.empty((0, 6)))
    until_s: Floats = field(default_factory=lambda: np.empty(0))
    demands: Floats = field(default_factory=lambda: np.empty(0))
    equalities: int = 0  # how many of the path constraints, from the first, must hold exactly
    projection: Floats | None = None  # onto the part of the effect that must be met, if some of it is free
    # The path constraints that a correction must keep too. A distance has a margin to give, and a conjunction has none.
    hard: NDArray[np.bool_] = field(default_factory=lambda: np.empty(0, dtype=bool))

    @property
    def has_path_constraints(self) -> bool:
        return len(self.demands) > 0

    @property
    def effect_is_free(self) -> bool:
        """Whether any total effect will do."""
        return self.projection is not None and not len(self.projection)

    def shortfall(self, effect: Floats) -> Floats:
        missing = self.effect - effect
        return missing if self.projection is None else self.projection @ missing

    def after(self, centres_s: Floats, effects: Floats) -> "Goal":
        """The goal that remains after burns at these times with these effects."""
        so_far = (centres_s < self.until_s[:, None]) @ effects
        demands = self.demands - (self.gradients * so_far).sum(axis=1)
        return replace(self, effect=self.effect - effects.sum(axis=0), demands=demands)

    def adding(
        self, gradients: Floats, until_s: Floats, demands: Floats, *, hard: bool | NDArray[np.bool_] = False
    ) -> "Goal":
        return replace(
            self,
            gradients=np.concatenate([self.gradients, gradients]),
            until_s=np.concatenate([self.until_s, until_s]),
            demands=np.concatenate([self.demands, demands]),
            hard=np.concatenate([self.hard, np.broadcast_to(hard, len(demands))]),
        )


@dataclass(frozen=True)
class Transfer:
    """One module's planned burns."""

    burns: Floats = field(default_factory=no_burns)
    cap_mps: float | Floats = math.inf  # the largest that a correction may make any burn, or each burn
    met: bool = True  # whether the goal's constraints hold
    in_arcs: bool = False  # whether the arc solver made it; only then are the next two fields set
    cost_bias: Floats | None = None  # the bias that it was solved with; see `timing`
    spare_arcs: Floats = field(default_factory=lambda: np.empty((0, 2)))  # centres and lengths of the unused arcs
