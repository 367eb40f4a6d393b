"""Many triangulation episodes at once: the eight scenarios and the training draw."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats, Singles
from astro.relative.hill import hill_transition
from services.swarm.triangulation.observation import SET_INPUTS, published_inputs
from services.swarm.triangulation.tracking import A_PRIORI_SIGMAS
from sim.learning import swarm_step
from sim.learning.swarm_step import AGENT_GAP, LOST, MEAN_MOTION, NO_REWARD, REWARDS, STEP_S, STEPS, TARGET_GAP, TOTALS
from sim.photometry import TRACKERS


class _Ring(NamedTuple):
    """A scenario in which the agents start evenly on a ring about the target."""

    radius_m: float
    target_speed_mps: float = 0.5
    target_burn_mps: float = 0.0  # the Δv that the target gains halfway through
    together: bool = False  # whether all agents start at one point of the ring


_RINGS = {
    "1": _Ring(50e3),
    "2": _Ring(50e3, together=True),
    "3": _Ring(60e3),
    "4": _Ring(100e3),
    "5": _Ring(5e3),
    "6": _Ring(50e3, target_speed_mps=0.0),
    "7": _Ring(5e3, target_speed_mps=0.0),
    "8": _Ring(5e3, target_burn_mps=0.5),
}
SCENARIOS = (*_RINGS, "T")

_STEPS_TO_PART = 30  # before which the gap between agents that start together does not count


@dataclass(frozen=True)
class Setup:
    scenario: str = "T"
    agents: int = 4
    sensor: str = "small"
    form: str = "set"
    reward: str | None = "spread"
    fuel_weight: float = 0.0
    together: float = 0.0  # the share of drawn episodes in which all agents start at one point

    def __post_init__(self) -> None:
        choices = {
            "scenario": SCENARIOS,
            "sensor": tuple(TRACKERS),
            "form": ("set", "published"),
            "reward": (*REWARDS, None),
        }
        for name, known in choices.items():
            if getattr(self, name) not in known:
                raise ValueError(f"{name}: should be one of {', '.join(filter(None, known))}")
        if not 2 <= self.agents <= 20:
            raise ValueError("agents: should be from 2 to 20")

    @property
    def inputs(self) -> int:
        return SET_INPUTS if self.form == "set" else published_inputs(self.agents)


class Swarms:
    def __init__(self, setup: Setup, count: int, random: np.random.Generator) -> None:
        self.setup = setup
        self.random = random
        self.episodes = swarm_step.Episodes(
            agents=np.zeros((count, setup.agents, 6)),
            targets=np.zeros((count, 6)),
            suns=np.zeros((count, 2)),
            steps=np.zeros(count, np.int64),
            tracks=np.zeros((count, 6)),
            covariances=np.zeros((count, 6, 6)),
            stations=np.zeros((count, setup.agents)),
            totals=np.zeros((count, TOTALS)),
        )
        self._ring = ring = _RINGS.get(setup.scenario)
        self._rules = swarm_step.Rules(
            tracker=TRACKERS[setup.sensor],
            transition=hill_transition(MEAN_MOTION, STEP_S),
            reward=REWARDS.index(setup.reward) if setup.reward else NO_REWARD,
            fuel_weight=float(setup.fuel_weight),
            target_burn_mps=ring.target_burn_mps if ring else 0.0,
            agent_gap_from_step=_STEPS_TO_PART if ring and ring.together else 0,
        )
        self.reset(np.ones(count, dtype=bool))

    def reset(self, which: NDArray[np.bool_]) -> None:
        episodes = self.episodes
        for table in episodes:
            table[which] = 0
        episodes.covariances[which] = np.diag(A_PRIORI_SIGMAS**2)
        episodes.stations[which] = math.nan
        episodes.totals[which, TARGET_GAP] = episodes.totals[which, AGENT_GAP] = math.inf
        if self._ring is None:
            self._start_at_random(which)
        else:
            self._start_on_ring(which, self._ring)

    def _start_on_ring(self, which: NDArray[np.bool_], ring: _Ring) -> None:
        agents = self.setup.agents
        angles = np.full(agents, math.pi / 2) if ring.together else np.arange(agents) * math.tau / agents
        positions_m = ring.radius_m * np.column_stack([np.sin(angles), np.cos(angles)])
        self.episodes.agents[which, :, 1:3] = positions_m.round(9)
        self.episodes.targets[which, 3] = ring.target_speed_mps

    def _start_at_random(self, which: NDArray[np.bool_]) -> None:
        random = self.random
        count = int(which.sum())
        positions_m = random.standard_normal((count, self.setup.agents, 3))
        ranges_m = random.uniform(5e3, 50e3, (count, self.setup.agents, 1))
        positions_m *= ranges_m / np.linalg.norm(positions_m, axis=2, keepdims=True)
        together = random.random((count, 1, 1)) < self.setup.together
        self.episodes.agents[which, :, :3] = np.where(together, positions_m[:, :1], positions_m)
        self.episodes.targets[which, 3:] = random.uniform(-1, 1, (count, 3))
        self.episodes.suns[which] = np.radians(random.uniform([0, -23.5], [360, 23.5], (count, 2)))

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of episodes and of agents."""
        return len(self.episodes.agents), self.setup.agents

    def observe(self) -> tuple[Singles, Singles]:
        """A row for each agent of each episode, and the axes that a set-form policy's outputs are in."""
        rows = np.empty((*self.shape, self.setup.inputs), np.float32)
        frames = np.zeros((*self.shape, 3, 3), np.float32)
        swarm_step.observe(self.episodes, self.setup.form == "published", rows, frames)
        return rows.reshape(-1, self.setup.inputs), frames.reshape(-1, 3, 3)

    def step(self, actions: Floats) -> Floats:
        """Apply actions of −1, 0 or 1 [episode, agent, axis], and return the rewards [episode, agent]."""
        noise = self.random.standard_normal((*self.shape, 2))
        return swarm_step.advance(self.episodes, self._rules, actions, noise)

    @property
    def ended(self) -> NDArray[np.bool_]:
        return np.asarray((self.episodes.steps >= STEPS) | (self.episodes.totals[:, LOST] > 0))
