"""The triangulation environment through PettingZoo's parallel API, for your own learner."""

from typing import Any

import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv

from sim.learning.swarm import Setup, Swarms
from sim.learning.swarm_step import FIX_ERROR, LOST, TRACK_ERROR

ByAgent = dict[str, Any]


class TriangulationEnv(ParallelEnv):  # type: ignore[misc]
    """The arguments are `Setup`'s. An action is 0, 1 or 2 on each RTN axis, for −0.1, 0 or 0.1 m/s.

    A set-form observation is in the agent's own axes, which `info["axes"]` holds as rows.
    """

    metadata = {"name": "triangulation_v0", "render_modes": []}
    render_mode = None

    def __init__(self, **setup: Any) -> None:
        self._setup = Setup(**setup)
        self._random = np.random.default_rng()
        self.possible_agents = [f"agent_{index}" for index in range(self._setup.agents)]
        self.agents: list[str] = []
        shape = (self._setup.inputs,)
        self._observation_spaces = {name: spaces.Box(-np.inf, np.inf, shape) for name in self.possible_agents}
        self._action_spaces = {name: spaces.MultiDiscrete([3, 3, 3]) for name in self.possible_agents}

    def observation_space(self, agent: str) -> spaces.Box:
        return self._observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.MultiDiscrete:
        return self._action_spaces[agent]

    def _observed(self, info: dict[str, float]) -> tuple[ByAgent, ByAgent]:
        rows, frames = self._swarms.observe()
        infos = [info | {"axes": frame} for frame in frames]
        return dict(zip(self.possible_agents, rows, strict=True)), dict(zip(self.possible_agents, infos, strict=True))

    def reset(self, seed: int | None = None, options: ByAgent | None = None) -> tuple[ByAgent, ByAgent]:
        if seed is not None:
            self._random = np.random.default_rng(seed)
        self._swarms = Swarms(self._setup, 1, self._random)
        self.agents = list(self.possible_agents)
        return self._observed({})

    def step(self, actions: ByAgent) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        names = self.possible_agents
        totals = self._swarms.episodes.totals[0]
        before = totals.copy()
        thrusts = np.array([[actions[name] for name in names]], dtype=float).clip(0, 2).round() - 1
        rewards = dict(zip(names, self._swarms.step(thrusts)[0].tolist(), strict=True))
        columns = {"fix_error_m": FIX_ERROR, "track_error_m": TRACK_ERROR}
        errors = {name: float(totals[column] - before[column]) for name, column in columns.items()}
        observations, infos = self._observed(errors)
        lost = bool(totals[LOST])
        ended = bool(self._swarms.ended[0])
        if ended:
            self.agents = []
        terminations = dict.fromkeys(names, lost)
        truncations = dict.fromkeys(names, ended and not lost)
        return observations, rewards, terminations, truncations, infos
