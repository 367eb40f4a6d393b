"""300 random closed-loop scenarios, with faults.

In the environment, FLIGHTS sets how many are flown, or SEEDS lists them with commas; WORKERS sets the processes.
"""

import multiprocessing
import os
import time
from typing import NamedTuple

import numpy as np

from astro.constants import DAY
from benchmarks.measuring import print_table
from tests.flying import InProcess, flown
from tests.random_scenarios import IN_SLOT_M, random_scenario

LONGEST_S = 120.0  # of processor time, for one flight
IN_SLOT_SHARE = 0.98


class Result(NamedTuple):
    seed: int
    modules: int
    days: float
    a_km: int
    engine: dict
    closest_over_limit: float
    from_slot_m: int
    last_decision: str  # for the module that ends farthest from its slot
    plans: int
    planner_s: float  # of processor time, as is the next
    total_s: float


class TimedPlanner(InProcess):
    planner_s = 0.0

    def plan(self, body):
        started_s = time.process_time()
        try:
            return super().plan(body)
        finally:
            self.planner_s += time.process_time() - started_s


def _fly(seed):
    document = random_scenario(seed)
    harness = TimedPlanner()
    started_s = time.process_time()
    separation, slot_error = flown(document, harness).summary().checks
    total_s = time.process_time() - started_s
    farthest_module = slot_error.detail.split()[0]
    decisions = [note.text for _, note in harness.decisions() if farthest_module in note.modules]
    return Result(
        seed=seed,
        modules=len(document["modules"]),
        days=round(document["duration_s"] / DAY, 1),
        a_km=round(document["reference"]["keplerian"]["a_m"] / 1000),
        engine=document["modules"][0]["propulsion"],
        closest_over_limit=round(separation.measured / separation.limit, 3),
        from_slot_m=round(slot_error.measured),
        last_decision=decisions[-1] if decisions else "",
        plans=len(harness.requests),
        planner_s=round(harness.planner_s, 1),
        total_s=round(total_s, 1),
    )


def _seeds():
    """The longest flights first, so that no worker is left with one at the end."""
    listed = os.environ.get("SEEDS")
    seeds = map(int, listed.split(",")) if listed else range(int(os.environ.get("FLIGHTS", 300)))
    return sorted(seeds, key=lambda seed: -random_scenario(seed)["duration_s"])


def run(bench):
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    results = []
    with multiprocessing.get_context("spawn").Pool(int(os.environ.get("WORKERS", os.cpu_count()))) as pool:
        for result in pool.imap_unordered(_fly, _seeds()):
            results.append(result)
            print(f"<!-- {len(results)}: {result.total_s} s, {result._asdict()} -->", flush=True)
    breached = [result for result in results if result.closest_over_limit < 1]
    off_slot = [result for result in results if result.from_slot_m > IN_SLOT_M]
    slow = [result for result in results if result.total_s > LONGEST_S]
    failed = {result.seed: result for result in breached + off_slot + slow}
    if failed:
        print_table([field.replace("_", " ") for field in Result._fields], [failed[seed] for seed in sorted(failed)])

    count = len(results)
    nearest = min(result.closest_over_limit for result in results)
    bench.figure(
        f"of {count}: breaches of the least distance",
        f"{len(breached)}; the nearest at {nearest:.2f} of it",
        "0",
        not breached,
    )
    share = 1 - len(off_slot) / count
    bench.figure(
        f"end within {IN_SLOT_M:.0f} m of their slots",
        f"{count - len(off_slot)}: {share:.1%}",
        f"{IN_SLOT_SHARE:.0%}",
        share >= IN_SLOT_SHARE,
    )
    median_s, high_s = np.percentile([result.total_s for result in results], [50, 95])
    bench.figure("processor time of a flight: median, 95%", f"{median_s:.0f} s, {high_s:.0f} s")
    slowest = max(results, key=lambda result: result.total_s)
    bench.figure(
        "processor time of the slowest flight",
        f"{slowest.total_s:.0f} s, for {slowest.days} days on seed {slowest.seed}; {len(slow)} over the target",
        f"≤ {LONGEST_S:.0f} s",
        not slow,
    )
