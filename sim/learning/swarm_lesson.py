"""Triangulation as a lesson: one policy for all agents, in swarms of several sizes."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from astro.arrays import Floats, Singles
from services.swarm.triangulation.observation import OUTPUT_GAIN, PUBLISHED_OUTPUTS, SET_OUTPUTS, sample_actions
from sim.learning.lessons import Array, Outcome
from sim.learning.swarm import Setup, Swarms
from sim.learning.swarm_step import FIX_ERROR, STEPS, STEPS_FLOWN

_DISCOUNT = 0.99
_AGENTS = 512  # in all episodes together
_EPISODES_BY_SWARM_SIZE = {2: 40, 3: 24, 4: 44, 8: 13, 20: 4}
_TOGETHER_SHARE = 0.2


class SwarmLesson:
    measure = "median fix error (m)"

    def __init__(self, setup: Setup) -> None:
        self.form = setup.form
        self.inputs = setup.inputs
        if setup.form == "set":
            self.outputs = SET_OUTPUTS
            self._groups = [
                (replace(setup, agents=size, together=_TOGETHER_SHARE), count)
                for size, count in _EPISODES_BY_SWARM_SIZE.items()
            ]
        else:  # the published form takes one size of swarm
            self.outputs = PUBLISHED_OUTPUTS
            self._groups = [(setup, _AGENTS // setup.agents)]
        self._errors_m: list[float] = []

    def start(self, random: np.random.Generator) -> None:
        self._random = random
        self._swarms = [Swarms(setup, count, random) for setup, count in self._groups]
        for swarms in self._swarms:  # so that the episodes do not all end together
            swarms.episodes.steps[:] = random.integers(STEPS, size=len(swarms.episodes.steps))

    def observe(self) -> tuple[Singles, Singles]:
        rows, frames = zip(*(swarms.observe() for swarms in self._swarms), strict=True)
        return np.concatenate(rows), np.concatenate(frames)

    def sample(self, outputs: Singles, context: Singles) -> Floats:
        return sample_actions(outputs, context, self._random.random((len(outputs), 3)))

    def step(self, actions: Floats) -> Outcome:
        """Step every episode. Each ending, even a loss, is treated as a truncation, so that none is worth seeking."""
        rewards = []
        ended = []
        final_observations = [np.empty((0, self.inputs), np.float32)]
        first_row = 0
        for swarms in self._swarms:
            count, size = swarms.shape
            group_actions = actions[first_row : first_row + count * size]
            first_row += count * size
            rewards.append(swarms.step(group_actions.reshape(count, size, 3)).ravel())
            ended_episodes = swarms.ended
            ended_agents = ended_episodes.repeat(size)
            ended.append(ended_agents)
            if ended_episodes.any():
                rows, _ = swarms.observe()
                final_observations.append(rows[ended_agents])
                totals = swarms.episodes.totals[ended_episodes]
                self._errors_m += (totals[:, FIX_ERROR] / totals[:, STEPS_FLOWN]).tolist()
                swarms.reset(ended_episodes)
        return Outcome(
            rewards=(1 - _DISCOUNT) * np.concatenate(rewards),  # so that a value is of the size of a reward
            discounts=np.full(len(actions), _DISCOUNT),
            ended=np.concatenate(ended),
            final_observations=np.concatenate(final_observations),
        )

    def log_probability(self, xp: Any, outputs: Array, context: Array, actions: Array) -> tuple[Array, Array]:
        """The distribution is that of `sample_actions`. Logits are [back, idle or forward; agent; axis]."""
        if self.form == "set":
            forward = OUTPUT_GAIN * (outputs[:, :3, None] * context).sum(axis=1)
            idle = xp.broadcast_to(OUTPUT_GAIN * outputs[:, 3:], forward.shape)
            logits = xp.stack([-forward, idle, forward])
        else:
            logits = outputs.reshape(-1, 3, 3).transpose(2, 0, 1)
        logits = logits - logits.max(axis=0)
        logs = logits - xp.log(xp.exp(logits).sum(axis=0))
        chosen = xp.where(actions < 0, logs[0], xp.where(actions > 0, logs[2], logs[1]))
        return chosen.sum(axis=1), -(xp.exp(logs) * logs).sum(axis=(0, 2))

    def score(self) -> float:
        median_m = float(np.median(self._errors_m)) if self._errors_m else math.nan
        self._errors_m = []
        return median_m
