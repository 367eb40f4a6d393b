"""What the trainer needs of a task. It loads without JAX."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats, Singles

Array = Any  # of numpy or of JAX


@dataclass(frozen=True)
class Recipe:
    steps: int
    hidden: int = 64
    horizon: int = 32
    epochs: int = 2
    minibatch: int = 2048
    learning_rate: float = 2e-3  # it falls to zero
    clip: float = 0.2
    entropy: float = 0.003
    smoothing: float = 0.9  # λ of generalised advantage estimation
    value_steps: int = 0  # for this many steps only the critic learns, which suits an actor that starts trained


class Outcome(NamedTuple):
    """The result of one step of every actor. Where an episode has ended, the task has started the next."""

    rewards: Floats  # discounted to the step's start
    discounts: Floats  # over the step; 0 at an end after which nothing follows
    ended: NDArray[np.bool_]
    final_observations: Singles  # a row for each that ended


class Lesson(Protocol):
    form: str
    inputs: int
    outputs: int
    measure: str  # what `score` is

    def start(self, random: np.random.Generator) -> None: ...

    def observe(self) -> tuple[Singles, Singles]:
        """A row for each actor, and whatever else its distribution of actions depends on."""

    def sample(self, outputs: Singles, context: Singles) -> Floats: ...

    def step(self, actions: Floats) -> Outcome: ...

    def log_probability(self, xp: Any, outputs: Array, context: Array, actions: Array) -> tuple[Array, Array]:
        """Each action's log probability, and its distribution's entropy. `xp` is the array module."""

    def score(self) -> float:
        """The score of the episodes that have ended since the last call; NaN if there are none."""
