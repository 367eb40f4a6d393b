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
        self._setup, self._random = Setup(**setup), np.random.default_rng()
        self.possible_agents = [f"agent_{index}" for index in range(self._setup.agents)]
        self.agents: list[str] = []
        self._seen = {name: spaces.Box(-np.inf, np.inf, (self._setup.inputs,)) for name in self.possible_agents}
        self._actions = {name: spaces.MultiDiscrete([3, 3, 3]) for name in self.possible_agents}

    def observation_space(self, agent: str) -> spaces.Box:
        return self._seen[agent]

    def action_space(self, agent: str) -> spaces.MultiDiscrete:
        return self._actions[agent]

    def _observed(self, info: dict[str, float]) -> tuple[ByAgent, ByAgent]:
        rows, frames = self._swarms.observe()
        infos = [info | {"axes": frame} for frame in frames]
        return dict(zip(self.possible_agents, rows, strict=True)), dict(zip(self.possible_agents, infos, strict=True))

    def reset(self, seed: int | None = None, options: ByAgent | None = None) -> tuple[ByAgent, ByAgent]:
        self._random = self._random if seed is None else np.random.default_rng(seed)
        self._swarms, self.agents = Swarms(self._setup, 1, self._random), list(self.possible_agents)
        return self._observed({})

    def step(self, actions: ByAgent) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        totals, names = self._swarms.episodes.totals[0], self.possible_agents
        before = totals.copy()
        rewards = self._swarms.step(np.array([[actions[name] for name in names]], dtype=float).clip(0, 2).round() - 1)
        errors = {"fix_error_m": FIX_ERROR, "track_error_m": TRACK_ERROR}
        seen, infos = self._observed({name: float(totals[column] - before[column]) for name, column in errors.items()})
        lost, ended = bool(totals[LOST]), bool(self._swarms.ended[0])
        self.agents = [] if ended else self.agents
        flags = dict.fromkeys(names, lost), dict.fromkeys(names, ended and not lost)
        return seen, dict(zip(names, rewards[0].tolist(), strict=True)), *flags, infos
