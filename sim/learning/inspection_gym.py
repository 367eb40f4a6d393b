"""The published inspection problem as a Gymnasium environment."""

from typing import Any

import gymnasium
import numpy as np

from astro.arrays import Singles
from astro.vectors import vector
from services.swarm.inspection.learned import episode
from services.swarm.inspection.learned.episode import (
    COMPLETE,
    FAILED,
    FUEL,
    INPUTS,
    OUT_OF_TIME,
    PUBLISHED_INPUTS,
    TICK,
)
from services.swarm.inspection.model.setting import LONGEST_ORBITS
from services.swarm.inspection.safety.shield import limited, shield
from sim.learning.inspection_cases import draw_case
from sim.learning.inspection_lesson import DISCOUNT, first_state, scene_of, step_with_reward

_DRIFT_S = (10.0, 11400.0)
_SHIELD_ORBITS = 2  # it looks past the last drift


class InspectionEnv(gymnasium.Env[Singles, Singles]):
    """An action is a burn in m/s, and a drift from −1 for 10 s to 1 for 11,400 s. The seed is the case's number.

    `info` has the step's `duration_s` and `discount`, which a semi-Markov learner needs.
    """

    def __init__(self, fuel_weight: float = 0.1, *, shielded: bool = False) -> None:
        self._fuel_weight = float(fuel_weight)
        self._shielded = shielded
        self.action_space = gymnasium.spaces.Box(-1.0, 1.0, (4,), np.float32)
        self.observation_space = gymnasium.spaces.Box(-20.0, 20.0, (PUBLISHED_INPUTS,), np.float32)

    def _observe(self) -> Singles:
        row = np.empty(INPUTS, np.float32)
        episode.observe(self._scene, self._state, self._seen_ticks, row)
        return row[:PUBLISHED_INPUTS]

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, dict[str, Any]]:
        super().reset(seed=seed)
        case = draw_case(self.np_random)
        orbits = LONGEST_ORBITS["benchmark"]
        scene, self._seen_ticks = scene_of(case, orbits + _SHIELD_ORBITS)
        self._scene = scene._replace(last_tick=int(orbits * scene.orbit.period_s / scene.orbit.tick_s))
        self._state = first_state(case.start, self._seen_ticks)
        return self._observe(), {}

    def step(self, action: Singles) -> tuple[Singles, float, bool, bool, dict[str, Any]]:
        if np.shape(action) != (4,) or not np.isfinite(action).all():
            raise ValueError("an action is four finite numbers")
        scene = self._scene
        state = self._state
        dv = limited(np.array(action[:3], dtype=float), scene.rules.max_burn_mps)
        drift_ticks = round(float(np.interp(action[3], (-1, 1), _DRIFT_S)) / scene.orbit.tick_s)
        if self._shielded:
            max_burn_mps = min(scene.rules.max_burn_mps, state[FUEL])
            dv = shield(scene.orbit, scene.rules, int(state[TICK]), state, dv, drift_ticks, max_burn_mps).dv_mps
        outcome, reward, duration_s = step_with_reward(
            scene, state, self._seen_ticks, vector(dv, 0), drift_ticks, self._fuel_weight
        )
        info = {"duration_s": duration_s, "discount": DISCOUNT**duration_s, "success": outcome == COMPLETE}
        return self._observe(), reward, outcome in (COMPLETE, FAILED), outcome == OUT_OF_TIME, info
