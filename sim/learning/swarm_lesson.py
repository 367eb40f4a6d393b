"""Triangulation as a lesson: one policy for all agents, in swarms of several sizes."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from astro.arrays import Floats, Singles
from services.swarm.triangulation.observation import OUTPUT_GAIN, PUBLISHED_OUTPUTS, SET_OUTPUTS, sampled
from sim.learning.lessons import Array, Outcome
from sim.learning.swarm import Setup, Swarms
from sim.learning.swarm_step import FIX_ERROR, FLOWN, STEPS

_DISCOUNT = 0.99
_MIX = {2: 40, 3: 24, 4: 44, 8: 13, 20: 4}  # episodes by swarm size: 512 agents in all
_TOGETHER = 0.2


class SwarmLesson:
    measure = "median fix error (m)"

    def __init__(self, setup: Setup) -> None:
        self.form, self.inputs = setup.form, setup.inputs
        self.outputs = SET_OUTPUTS if setup.form == "set" else PUBLISHED_OUTPUTS
        mixed = [(replace(setup, agents=size, together=_TOGETHER), count) for size, count in _MIX.items()]
        self._groups = mixed if setup.form == "set" else [(setup, 512 // setup.agents)]
        self._errors_m: list[float] = []

    def start(self, random: np.random.Generator) -> None:
        self._random, self._swarms = random, [Swarms(setup, count, random) for setup, count in self._groups]
        for swarms in self._swarms:  # so that the episodes do not all end together
            swarms.episodes.steps[:] = random.integers(STEPS, size=len(swarms.episodes.steps))

    def observe(self) -> tuple[Singles, Singles]:
        rows, frames = zip(*(swarms.observe() for swarms in self._swarms), strict=True)
        return np.concatenate(rows), np.concatenate(frames)

    def sample(self, outputs: Singles, context: Singles) -> Floats:
        return sampled(outputs, context, self._random.random((len(outputs), 3)))

    def step(self, actions: Floats) -> Outcome:
        """Every ending, a loss too, is taken as cut short, so that none is worth seeking."""
        rewards, ended, last_seen = [], [], [np.empty((0, self.inputs), np.float32)]
        for swarms in self._swarms:
            count, size = swarms.episodes.agents.shape[:2]
            own, actions = actions[: count * size], actions[count * size :]
            rewards.append(swarms.step(own.reshape(count, size, 3)).ravel())
            ended.append((over := swarms.ended).repeat(size))
            if over.any():
                last_seen.append(swarms.observe()[0][ended[-1]])
                self._errors_m += (
                    swarms.episodes.totals[over, FIX_ERROR] / swarms.episodes.totals[over, FLOWN]
                ).tolist()
                swarms.reset(over)
        scaled = (1 - _DISCOUNT) * np.concatenate(rewards)
        return Outcome(scaled, np.full(len(scaled), _DISCOUNT), np.concatenate(ended), np.concatenate(last_seen))

    def log_probability(self, xp: Any, outputs: Array, context: Array, actions: Array) -> tuple[Array, Array]:
        if self.form == "set":
            push = OUTPUT_GAIN * (outputs[:, :3, None] * context).sum(axis=1)
            logits = xp.stack([-push, OUTPUT_GAIN * outputs[:, 3:] + 0 * push, push])
        else:
            logits = outputs.reshape(-1, 3, 3).transpose(2, 0, 1)
        logits = logits - logits.max(axis=0)
        logs = logits - xp.log(xp.exp(logits).sum(axis=0))
        chosen = xp.where(actions < 0, logs[0], xp.where(actions > 0, logs[2], logs[1]))
        return chosen.sum(axis=1), -(xp.exp(logs) * logs).sum(axis=(0, 2))

    def score(self) -> float:
        errors_m, self._errors_m = self._errors_m, []
        return float(np.median(errors_m)) if errors_m else math.nan
