"""Many triangulation episodes at once: the eight scenarios and the training draw."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats, Singles
from astro.relative.hill import hill_transition
from services.swarm.triangulation.observation import SET_INPUTS, published_inputs
from services.swarm.triangulation.tracking import FIRST_SIGMAS
from sim.learning import swarm_step
from sim.learning.swarm_step import AGENT_GAP, LOST, MEAN_MOTION, REWARDS, STEP_S, STEPS, TARGET_GAP, TOTALS
from sim.photometry import TRACKERS

# The radius of the ring that the agents start on, and the target's speed. In 2 they all start at one point of it.
_SCENARIOS = {"1": (50e3, 0.5), "2": (50e3, 0.5), "3": (60e3, 0.5), "4": (100e3, 0.5), "5": (5e3, 0.5)}
_SCENARIOS |= {"6": (50e3, 0.0), "7": (5e3, 0.0), "8": (5e3, 0.5)}
SCENARIOS = (*_SCENARIOS, "T")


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
        self.setup, self.random, agents = setup, random, setup.agents
        shapes = (agents, 6), (6,), (2,), (6,), (6, 6), (agents,), (TOTALS,)
        tables = [np.zeros((count, *shape)) for shape in shapes]
        self.episodes = swarm_step.Episodes(tables[0], tables[1], tables[2], np.zeros(count, np.int64), *tables[3:])
        self._rules = swarm_step.Rules(
            TRACKERS[setup.sensor],
            hill_transition(MEAN_MOTION, STEP_S),
            REWARDS.index(setup.reward) if setup.reward else -1,
            float(setup.fuel_weight),
            0.5 * (setup.scenario == "8"),
            30 * (setup.scenario == "2"),
        )
        self.reset(np.ones(count, dtype=bool))

    def reset(self, which: NDArray[np.bool_]) -> None:
        own, setup, random, count = self.episodes, self.setup, self.random, int(which.sum())
        for table in own:
            table[which] = 0
        own.covariances[which], own.stations[which] = np.diag(FIRST_SIGMAS**2), math.nan
        own.totals[which, TARGET_GAP : AGENT_GAP + 1] = math.inf
        if setup.scenario != "T":
            radius_m, own.targets[which, 3] = _SCENARIOS[setup.scenario]
            angles = (
                np.full(setup.agents, math.pi / 2)
                if setup.scenario == "2"
                else np.arange(setup.agents) * math.tau / setup.agents
            )
            own.agents[which, :, 1:3] = (radius_m * np.column_stack([np.sin(angles), np.cos(angles)])).round(9)
            return
        places = random.standard_normal((count, setup.agents, 3))
        places *= random.uniform(5e3, 50e3, (count, setup.agents, 1)) / np.linalg.norm(places, axis=2, keepdims=True)
        own.agents[which, :, :3] = np.where(random.random((count, 1, 1)) < setup.together, places[:, :1], places)
        own.targets[which, 3:] = random.uniform(-1, 1, (count, 3))
        own.suns[which] = np.radians(random.uniform([0, -23.5], [360, 23.5], (count, 2)))

    def observe(self) -> tuple[Singles, Singles]:
        """A row for each agent of each episode, and the axes that a set-form policy's outputs are in."""
        shape = self.episodes.agents.shape[:2]
        rows, frames = np.empty((*shape, self.setup.inputs), np.float32), np.zeros((*shape, 3, 3), np.float32)
        swarm_step.observe(self.episodes, self.setup.form == "published", rows, frames)
        return rows.reshape(-1, self.setup.inputs), frames.reshape(-1, 3, 3)

    def step(self, actions: Floats) -> Floats:
        """Actions of −1, 0 or 1 [episode, agent, axis] in, rewards [episode, agent] out."""
        noise = self.random.standard_normal((*self.episodes.agents.shape[:2], 2))
        return swarm_step.advance(self.episodes, self._rules, actions, noise)

    @property
    def ended(self) -> NDArray[np.bool_]:
        return np.asarray((self.episodes.steps >= STEPS) | (self.episodes.totals[:, LOST] > 0))
