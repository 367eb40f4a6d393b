"""Flying a triangulation policy through many episodes, and its figures."""

import zlib
from collections.abc import Callable

import numpy as np

from astro.arrays import Floats
from messages.codec import Body
from messages.swarm.weights import Weights
from services.swarm.network import forward, network_of, shipped
from services.swarm.triangulation.observation import PUBLISHED_OUTPUTS, SET_OUTPUTS, sample_actions
from services.swarm.triangulation.stations import GAINS
from sim.learning import swarm_step
from sim.learning.swarm import Setup, Swarms
from sim.learning.swarm_step import AGENT_GAP, DV, FIX_ERROR, LOST, LOST_M, STEPS_FLOWN, TARGET_GAP, TRACK_ERROR

POLICIES = ("none", "random", "mpc", "mpc_fuel", "ppo", "ppo_fuel")

_AGENTS_PER_BATCH = 1000
_EVALUATION_STREAM = 2  # training draws its numbers from the streams [seed, 0] and [seed, 1, …]


def _actor(policy: str | Weights, setup: Setup) -> Callable[[Swarms], Floats]:
    if policy == "none":
        return lambda swarms: np.zeros((*swarms.shape, 3))
    if policy == "random":
        return lambda swarms: swarms.random.integers(-1, 2, (*swarms.shape, 3)).astype(float)
    if isinstance(policy, str) and policy in GAINS:
        return lambda swarms: swarm_step.steer_all(swarms.episodes, GAINS[policy])
    weights = shipped(policy) if isinstance(policy, str) else policy
    network = network_of(weights, setup.form, setup.inputs, SET_OUTPUTS if setup.form == "set" else PUBLISHED_OUTPUTS)

    def act(swarms: Swarms) -> Floats:
        rows, frames = swarms.observe()
        actions = sample_actions(forward(network, rows), frames, swarms.random.random((len(rows), 3)))
        return actions.reshape(*swarms.shape, 3)

    return act


def evaluate(policy: str | Weights, setup: Setup, episodes: int, seed: int, *, shielded: bool = True) -> Body:
    """Fly a policy through many episodes, and return its figures. The two baselines are never shielded."""
    act = _actor(policy, setup)
    random = np.random.default_rng([seed, _EVALUATION_STREAM, zlib.crc32(setup.scenario.encode())])
    batch_size = _AGENTS_PER_BATCH // setup.agents
    totals = []
    for first in range(0, episodes, batch_size):
        swarms = Swarms(setup, min(batch_size, episodes - first), random)
        while not swarms.ended.all():
            actions = act(swarms)
            if shielded and policy not in ("none", "random"):
                swarm_step.shield_all(swarms.episodes, actions)
            swarms.step(actions)
        totals.append(swarms.episodes.totals)
    table = np.concatenate(totals)
    errors_m = table[:, FIX_ERROR] / table[:, STEPS_FLOWN]
    track_errors_m = np.nan_to_num(table[:, TRACK_ERROR] / table[:, STEPS_FLOWN], nan=LOST_M).clip(0, LOST_M)
    return {
        "episodes": episodes,
        "mean_error_m": float(errors_m.mean()),
        "standard_error_m": float(errors_m.std() / episodes**0.5),
        "median_error_m": float(np.median(errors_m)),
        "p95_error_m": float(np.quantile(errors_m, 0.95)),
        "mean_track_error_m": float(track_errors_m.mean()),
        "dv_mps": float(table[:, DV].mean()),
        "lost_share": float(table[:, LOST].mean()),
        "target_gap_m": float(table[:, TARGET_GAP].min()),
        "agent_gap_m": float(table[:, AGENT_GAP].min()),
    }
