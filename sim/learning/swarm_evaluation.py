"""Flying a triangulation policy through many episodes, and its figures."""

import zlib
from collections.abc import Callable

import numpy as np

from astro.arrays import Floats
from messages.codec import Body
from messages.swarm.weights import Weights
from services.swarm.network import forward, network_of, shipped
from services.swarm.triangulation.observation import PUBLISHED_OUTPUTS, SET_OUTPUTS, sampled
from services.swarm.triangulation.stations import TEMPERS
from sim.learning import swarm_step
from sim.learning.swarm import Setup, Swarms
from sim.learning.swarm_step import AGENT_GAP, DV, FIX_ERROR, FLOWN, LOST, TARGET_GAP, TRACK_ERROR

POLICIES = ("none", "random", "mpc", "mpc_fuel", "ppo", "ppo_fuel")

_AGENTS_PER_BATCH = 1000
_EVALUATION = 2  # training draws its numbers from the streams [seed, 0] and [seed, 1, …]


def _actor(policy: str | Weights, setup: Setup) -> Callable[[Swarms], Floats]:
    if policy == "none":
        return lambda swarms: np.zeros((*swarms.episodes.agents.shape[:2], 3))
    if policy == "random":
        return lambda swarms: swarms.random.integers(-1, 2, (*swarms.episodes.agents.shape[:2], 3)).astype(float)
    if isinstance(policy, str) and policy in TEMPERS:
        return lambda swarms: swarm_step.steer_all(swarms.episodes, TEMPERS[policy])
    weights = shipped(policy) if isinstance(policy, str) else policy
    network = network_of(weights, setup.form, setup.inputs, SET_OUTPUTS if setup.form == "set" else PUBLISHED_OUTPUTS)

    def act(swarms: Swarms) -> Floats:
        rows, frames = swarms.observe()
        return sampled(forward(network, rows), frames, swarms.random.random((len(rows), 3))).reshape(
            -1, setup.agents, 3
        )

    return act


def evaluate(policy: str | Weights, setup: Setup, episodes: int, seed: int, *, shielded: bool = True) -> Body:
    """The two baselines are never shielded."""
    act, totals = _actor(policy, setup), []
    random = np.random.default_rng([seed, _EVALUATION, zlib.crc32(setup.scenario.encode())])
    for first in range(0, episodes, stride := _AGENTS_PER_BATCH // setup.agents):
        swarms = Swarms(setup, min(stride, episodes - first), random)
        while not swarms.ended.all():
            actions = act(swarms)
            if shielded and policy not in ("none", "random"):
                swarm_step.shield_all(swarms.episodes, actions)
            swarms.step(actions)
        totals.append(swarms.episodes.totals)
    table = np.concatenate(totals)
    errors_m, tracks_m = (table[:, column] / table[:, FLOWN] for column in (FIX_ERROR, TRACK_ERROR))
    return {
        "episodes": episodes,
        "mean_error_m": float(errors_m.mean()),
        "standard_error_m": float(errors_m.std() / episodes**0.5),
        "median_error_m": float(np.median(errors_m)),
        "p95_error_m": float(np.quantile(errors_m, 0.95)),
        "mean_track_error_m": float(np.nan_to_num(tracks_m, nan=swarm_step.LOST_M).clip(0, swarm_step.LOST_M).mean()),
        "dv_mps": float(table[:, DV].mean()),
        "lost_share": float(table[:, LOST].mean()),
        "target_gap_m": float(table[:, TARGET_GAP].min()),
        "agent_gap_m": float(table[:, AGENT_GAP].min()),
    }
