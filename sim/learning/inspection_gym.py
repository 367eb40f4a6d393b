"""The published inspection problem as a Gymnasium environment."""

from typing import Any

import gymnasium
import numpy as np

from astro.arrays import Singles
from astro.vectors import vector
from services.swarm.inspection.learned import episode
from services.swarm.inspection.learned.episode import COMPLETE, FAILED, FUEL, INPUTS, OBSERVED, OUT_OF_TIME, TICK
from services.swarm.inspection.model.setting import LONGEST_ORBITS
from services.swarm.inspection.safety.shield import limited, shield
from sim.learning.inspection_cases import draw_case
from sim.learning.inspection_lesson import DISCOUNT, first_state, rewarded, scene_of

_DRIFT_S = (10.0, 11400.0)
_SHIELD_ORBITS = 2  # it looks past the last drift


class InspectionEnv(gymnasium.Env[Singles, Singles]):
    """An action is a burn in m/s, and a drift from −1 for 10 s to 1 for 11,400 s. The seed is the case's number.

    `info` has the step's `duration_s` and `discount`, which a semi-Markov learner needs.
    """

    def __init__(self, fuel_weight: float = 0.1, *, shielded: bool = False) -> None:
        self._fuel_weight, self._shielded = float(fuel_weight), shielded
        self.action_space = gymnasium.spaces.Box(-1.0, 1.0, (4,), np.float32)
        self.observation_space = gymnasium.spaces.Box(-20.0, 20.0, (OBSERVED,), np.float32)

    def _observe(self) -> Singles:
        episode.observe(self._scene, self._state, self._record, row := np.empty(INPUTS, np.float32))
        return row[:OBSERVED]

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Singles, dict[str, Any]]:
        super().reset(seed=seed)
        case, orbits = draw_case(self.np_random), LONGEST_ORBITS["benchmark"]
        scene, self._record = scene_of(case, orbits + _SHIELD_ORBITS)
        self._scene = scene._replace(last_tick=int(orbits * scene.orbit.period_s / scene.orbit.tick_s))
        self._state = first_state(case.start, self._record)
        return self._observe(), {}

    def step(self, action: Singles) -> tuple[Singles, float, bool, bool, dict[str, Any]]:
        if np.shape(action) != (4,) or not np.isfinite(action).all():
            raise ValueError("an action is four finite numbers")
        scene, state, most_mps = self._scene, self._state, self._scene.rules.burn_mps
        dv = limited(np.array(action[:3], dtype=float), most_mps)
        drift = round(float(np.interp(action[3], (-1, 1), _DRIFT_S)) / scene.orbit.tick_s)
        if self._shielded:
            dv = shield(scene.orbit, scene.rules, int(state[TICK]), state, dv, drift, min(most_mps, state[FUEL])).dv_mps
        outcome, reward, took_s = rewarded(scene, state, self._record, vector(dv, 0), drift, self._fuel_weight)
        info = {"duration_s": took_s, "discount": DISCOUNT**took_s, "success": outcome == COMPLETE}
        return self._observe(), reward, outcome in (COMPLETE, FAILED), outcome == OUT_OF_TIME, info
