"""Triangulation: the environment's speed, a guidance round trip, the table of scenarios, and the closed loop."""

import numpy as np

from benchmarks.measuring import medians, print_table
from ground import Client
from ground.presentation.swarm_table import length
from sim.learning.swarm import SCENARIOS, Setup, Swarms
from sim.learning.swarm_evaluation import POLICIES, evaluate
from tests.cases import example
from tests.processes import memory_mb
from tests.sim.learning.test_triangulation import FIGURES
from tests.swarming import PlainEpisode, ring

EPISODES = 2000
SEED = 1000


def _environment(bench):
    def plain():
        episode = PlainEpisode(ring(50e3), [0.5, 0, 0])
        for _ in range(50):
            episode.filter(*episode.step(0)[:2])

    def batched():
        swarms = Swarms(Setup("1", reward=None), 256, np.random.default_rng(0))
        for _ in range(50):
            swarms.step(still)

    still = np.zeros((256, 4, 3))
    plain_s, batched_s = medians(plain, batched)
    ratio = 256 * plain_s / batched_s
    bench.figure(
        "environment steps, against plain numpy",
        f"{ratio:.0f}× ({256 * 50 / batched_s:,.0f} a second)",
        "100×",
        ratio >= 100,
    )


def _round_trip(bench):
    service = bench.fleet.serve("swarm")
    with Client(service.address) as client:
        step = example(
            "swarm/guide", policy="ppo_fuel", memory=client.guide(example("swarm/guide")).memory.model_dump()
        )
        guide_s, status_s = medians(lambda: client.guide(step), lambda: client.status("swarm"))
    bench.figure(
        "a guidance round trip, against a status",
        f"{guide_s / status_s:.1f}× ({1000 * guide_s:.2f} ms)",
        "10×",
        guide_s <= 10 * status_s,
    )
    peak = memory_mb(service.process.pid, "VmHWM")
    bench.figure("the service's peak memory", f"{peak:.0f} MB", "500 MB", peak < 500)


def _table(bench):
    found = {(p, s): evaluate(p, Setup(s, reward=None), EPISODES, SEED) for p in POLICIES for s in SCENARIOS}
    cell = "{0} / {1}; {2:.1f}".format
    cells = {key: cell(length(r["mean_error_m"]), length(r["median_error_m"]), r["dv_mps"]) for key, r in found.items()}
    print_table(["Scenario", *POLICIES], [[s, *(cells[p, s] for p in POLICIES)] for s in SCENARIOS])
    limited = {s: figures[2] for s, figures in FIGURES.items() if figures[2]}
    worst = max(found[p, s]["mean_error_m"] / most_m for p in ("mpc", "ppo_fuel") for s, most_m in limited.items())
    bench.figure("`mpc` and `ppo_fuel`: mean error as a share of its limit, at worst", f"{worst:.3f}", "1", worst <= 1)
    fuel, error = (
        max(found["ppo_fuel", s][f] / found["ppo", s][f] for s in limited) for f in ("dv_mps", "mean_error_m")
    )
    bench.figure(
        "`ppo_fuel` against `ppo` at worst: Δv, and error",
        f"{fuel:.1%}, {error:.1%}",
        "30%, 105%",
        fuel <= 0.3 and error <= 1.05,
    )
    sizes = [evaluate(p, Setup("T", n, reward=None), 200, SEED) for p in ("mpc", "ppo_fuel") for n in (2, 3, 8, 20)]
    track_m = max(
        scores["mean_track_error_m"] for scores in [*sizes[2:4], *sizes[6:], found["mpc", "T"], found["ppo_fuel", "T"]]
    )
    bench.figure("random starts, 4 to 20 agents: mean track error, at worst", length(track_m), "10 mm", track_m <= 0.01)
    guided = sizes + [scores for (policy, _), scores in found.items() if policy in POLICIES[2:]]
    target_m, agent_m = (min(scores[f"{name}_gap_m"] for scores in guided) for name in ("target", "agent"))
    bench.figure(
        "least distance to the target, and between agents",
        f"{length(target_m)}, {length(agent_m)}",
        "1 km, 100 m",
        target_m >= 1000 and agent_m >= 100,
    )
    large_m = max(
        evaluate(p, Setup("1", 4, "large", reward=None), 200, SEED)["mean_error_m"] for p in ("mpc", "ppo_fuel")
    )
    bench.figure("the large sensor in scenario 1", length(large_m), "2 mm", large_m < 0.002)


def run(bench):
    _environment(bench)
    _round_trip(bench)
    _table(bench)
