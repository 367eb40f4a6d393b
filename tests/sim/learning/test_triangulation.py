"""The triangulation environment against its check values and reference figures, and training."""

import json
import math
import shutil

import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test

from astro.relative.hill import hill_transition
from messages.to_astro.optics import light_offsets
from services.swarm.network import shipped
from sim.learning.swarm import Setup, Swarms
from sim.learning.swarm_evaluation import evaluate
from sim.learning.swarm_zoo import TriangulationEnv
from sim.photometry import RADIUS_M, TRACKERS, detection_and_noise
from tests.flying import SAMPLES
from tests.pages import chart_count, drawn_page
from tests.processes import console
from tests.swarming import STEP, N

# By scenario: the mean error with no thrust and with random thrust, then the most allowed of `mpc` and `ppo_fuel`.
FIGURES = {
    "1": (946, 1130, 0.012),
    "2": (64e3, 4550, None),
    "3": (1090, 1280, 0.015),
    "4": (1730, 2000, 0.030),
    "5": (1150, 690, 0.0055),
    "6": (789, 739, 0.012),
    "7": (78.9, 338, 0.0055),
    "8": (1140, 682, 0.0055),
}


def row(policy, scenario, episodes=30, **setup):
    return evaluate(policy, Setup(scenario, reward=None, **setup), episodes, seed=7)


def test_the_check_values():
    assert hill_transition(N, 60.0) == pytest.approx(STEP, abs=1e-9)
    assert hill_transition(N, 43200.0)[:3, 3] / 2 == pytest.approx([-59.1, -27426.2, 0], abs=0.1)
    sigmas = [detection_and_noise(tracker, 5000.0, math.cos(math.radians(55)))[1] for tracker in TRACKERS.values()]
    assert sigmas == pytest.approx([0.1633e-6, 1.0207e-6, 12.252e-6], rel=2e-4)
    assert detection_and_noise(TRACKERS["small"], 50e3, math.cos(math.radians(140))) == pytest.approx(
        (0.4447, 2.947e-6), rel=3e-4
    )
    assert detection_and_noise(TRACKERS["small"], 200e3, 0.0) == pytest.approx((0.0162, 23.81e-6), rel=3e-4)
    sun = np.array([[-math.cos(math.radians(55)), math.sin(math.radians(55)), 0]])
    assert RADIUS_M * light_offsets(np.eye(3)[:1], sun)[0] == pytest.approx([0, 0.18, 0], abs=0.005)


@pytest.mark.long
@pytest.mark.parametrize("scenario", FIGURES)
def test_the_table(scenario):
    idle, wild, most_m = FIGURES[scenario]
    for policy, expected, episodes in (("none", idle, 30), ("random", wild, 150)):
        found = row(policy, scenario, episodes)
        assert found["mean_error_m"] == pytest.approx(expected, abs=3.5 * found["standard_error_m"] + 0.005 * expected)
    rows = {policy: row(policy, scenario) for policy in ("mpc", "mpc_fuel", "ppo", "ppo_fuel")}
    assert all(figures["target_gap_m"] > 1000 and figures["agent_gap_m"] > 100 for figures in rows.values())
    assert rows["mpc_fuel"]["dv_mps"] <= 10 or scenario == "4"
    for figures in (rows["mpc"], rows["ppo_fuel"]):
        assert figures["mean_error_m"] <= most_m if most_m else figures["median_error_m"] <= 1
    if most_m:
        assert rows["ppo_fuel"]["dv_mps"] <= 0.3 * rows["ppo"]["dv_mps"]
        assert rows["ppo_fuel"]["mean_error_m"] <= 1.05 * rows["ppo"]["mean_error_m"]


@pytest.mark.long
@pytest.mark.parametrize("policy", ["mpc", "ppo_fuel"])
def test_one_policy_serves_every_size(policy):
    assert row(policy, "1", sensor="large")["mean_error_m"] < 0.002
    for agents in (2, 4, 9, 20):
        found = row(policy, "T", 20, agents=agents)
        assert found["target_gap_m"] > 1000 and found["agent_gap_m"] > 100 and not found["lost_share"]
        # Of two agents one may start blind, and until it sees there is no range. That sets their mean.
        assert found["mean_track_error_m"] <= 0.01 if agents > 2 else found["median_error_m"] <= 0.02


def test_rewards_and_observations():
    def first_step(**setup):
        swarms = Swarms(Setup("6", **setup), 1, np.random.default_rng(0))
        return swarms.step(np.tile([1.0, -1.0, 0.0], (1, 4, 1)))[0], swarms

    rewards = {name: first_step(reward=name)[0] for name in ("sunvec", "sunvec5k", "error", "three", "spread")}
    assert rewards["sunvec"][1] == pytest.approx(0.06, abs=0.01)  # the agent ahead thrusts towards the Sun's line
    assert rewards["three"] == pytest.approx(rewards["sunvec5k"] + rewards["error"] + 1, abs=1e-3)
    assert rewards["spread"] == pytest.approx([-math.log(10) - 2 * (0.3 + 1 / 3)] * 4, abs=0.02)
    assert first_step(fuel_weight=3.5)[0] == pytest.approx(rewards["spread"] - 3.5 * 0.1 * 2**0.5)
    assert first_step(form="published")[1].observe()[0].shape == (4, 57)
    swarms = Swarms(Setup(agents=5), 1, np.random.default_rng(1))
    before = swarms.observe()[0][0]
    swarms.episodes.agents[0, 1:] = swarms.episodes.agents[0, :0:-1].copy()
    assert swarms.observe()[0][0] == pytest.approx(before, abs=1e-6)


@pytest.mark.parametrize("form", ["set", "published"])
def test_pettingzoos_own_checks(form):
    parallel_api_test(TriangulationEnv(form=form, scenario="5"), num_cycles=750)
    parallel_seed_test(lambda: TriangulationEnv(form=form))


def test_shipped_policies_say_how_they_were_made():
    for name in ("ppo", "ppo_fuel"):
        weights = shipped(name)
        assert f"--seed {weights.seed}" in weights.command and weights.steps > 1e7


@pytest.mark.long
def test_training_learns_resumes_and_is_evaluated(tmp_path):
    """The sample checkpoint is of format 1, and must open in every release."""
    shutil.copytree(SAMPLES / "training-1", tmp_path / "old")
    resumed = console("train", "triangulation", "--steps", 16384, "--out", tmp_path / "old")
    assert "resuming at 16,384 steps" in resumed.stderr and resumed.returncode == 0
    assert "another run" in console("train", "triangulation", "--steps", 9, "--out", tmp_path / "old").stderr
    assert console("train", "triangulation", "--steps", 1_000_000, "--out", tmp_path / "new").returncode == 0
    with np.load(tmp_path / "new/checkpoint.npz") as saved:
        assert saved["curve"][-10:, 1].mean() > saved["curve"][:10, 1].mean() + 0.01
    # The published form learns too slowly for a short run to show it.
    options = "--steps", 16384, "--form", "published", "--reward", "sunvec5k"
    assert console("train", "triangulation", *options, "--out", tmp_path).returncode == 0
    done = console(
        "evaluate",
        "triangulation",
        "--policy",
        tmp_path / "policy.json",
        "--policy",
        "mpc",
        "--scenario",
        5,
        "--episodes",
        4,
        "--json",
        "--report",
        tmp_path / "table.html",
    )
    assert [row["scenario"] for row in json.loads(done.stdout)["rows"]] == ["5", "5"], done.stderr
    assert chart_count(drawn_page(tmp_path / "table.html")) == 4
