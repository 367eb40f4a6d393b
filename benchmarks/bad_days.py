"""`operate` against satellites in satkit: bad days, quiet days and conjunctions.

SHARE in the environment runs that share of each, and WORKERS sets on how many cores.
"""

import math
import multiprocessing
import os
import tempfile
import traceback
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.measuring import print_table
from tests.harness.days import Campaign, Outcome
from tests.harness.dodges import dodge
from tests.harness.misfortunes import drawn
from tests.harness.team import IMPULSES, MAX_PC, ONE_MILLINEWTON, in_this_process, services

DAYS = 5  # of each cluster
SEEDS = {"bad": 100, "quiet": 40, "dodge": 200}
MAIN_FAULTS = ("false safe", "no cycle", "lost data")


class Result(NamedTuple):
    kind: str
    seed: int
    outcome: Any  # of a day, or of a dodge


def _days(folder, seed, run, kind):
    campaign = Campaign(folder, seed, run)
    outcomes = []
    for day in range(1, DAYS + 1):
        misfortunes = drawn(campaign.random) if kind == "bad" else []
        try:
            outcomes.append(campaign.live(misfortunes))
        except AssertionError:
            names = [misfortune.__name__ for misfortune in misfortunes]
            return [*outcomes, Outcome(day, names, False, [], [("no cycle", traceback.format_exc()[-500:])])]
    return outcomes


def _work(jobs):
    results = []
    with tempfile.TemporaryDirectory() as logs, services(logs) as connect:
        for kind, seed in jobs:
            with tempfile.TemporaryDirectory() as place:
                folder = Path(place) / "ops"
                run = in_this_process(connect)
                if kind == "dodge":
                    outcomes = [dodge(folder, seed, ONE_MILLINEWTON if seed % 2 else IMPULSES, run)]
                else:
                    outcomes = _days(folder, seed, run, kind)
            results += [Result(kind, seed, outcome) for outcome in outcomes]
            print("".join(f"<!-- {kind} {seed}: {outcome} -->\n" for outcome in outcomes), end="", flush=True)
    return results


def _report_days(bench, results):
    bad = [result.outcome for result in results if result.kind == "bad"]
    quiet = [result.outcome for result in results if result.kind == "quiet"]
    rows = []
    counts = Counter()
    for kind, seed, outcome in results:
        if kind == "dodge":
            continue
        for fault, details in outcome.faults:
            rows.append([kind, seed, outcome.day, ", ".join(outcome.misfortunes), fault, details])
            counts[fault] += 1
    if rows:
        print_table(["days", "seed", "day", "misfortunes", "fault", "what"], rows)
    for fault in MAIN_FAULTS:
        bench.figure(f"{len(bad)} bad and {len(quiet)} quiet days: {fault}", counts[fault], "0", not counts[fault])
    others = len(rows) - sum(counts[fault] for fault in MAIN_FAULTS)
    bench.figure("other faults, such as a file that is not named", others, "0", not others)
    bench.figure("bad days that are called safe", sum(outcome.safe for outcome in bad))
    alarms = sum(not outcome.safe for outcome in quiet)
    bench.figure("quiet days that are called unsafe", alarms, "1%", alarms <= len(quiet) / 100)


def _report_dodges(bench, results):
    for name, parity in (("impulses", 0), ("1 mN", 1)):
        dodges = [outcome for kind, seed, outcome in results if kind == "dodge" and seed % 2 == parity]
        clearable = [outcome for outcome in dodges if outcome.least_mps < math.inf]
        cleared = sum(outcome.true_pc <= MAX_PC for outcome in clearable)
        measured = f"{cleared} of {len(clearable)}; at most {max(outcome.true_pc for outcome in clearable):.1e}"
        bench.figure(
            f"{len(dodges)} conjunctions, {name}: cleared in truth", measured, "all", cleared == len(clearable)
        )
        ratios = [outcome.dv_mps / outcome.least_mps for outcome in clearable if outcome.least_mps]
        measured = f"median {np.median(ratios):.2f}, at most {max(ratios):.2f}"
        bench.figure("their Δv over the least", measured, "1.2", max(ratios) <= 1.2)


def run(bench):
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    share = float(os.environ.get("SHARE", 1))
    workers = int(os.environ.get("WORKERS", os.cpu_count()))
    jobs = [(kind, seed) for kind, count in SEEDS.items() for seed in range(math.ceil(share * count))]
    turns = np.array_split(np.random.default_rng(0).permutation(len(jobs)), workers)
    with multiprocessing.get_context("spawn").Pool(workers) as pool:
        parts = pool.map(_work, [[jobs[index] for index in turn] for turn in turns])
    results = [result for part in parts for result in part]
    _report_days(bench, results)
    _report_dodges(bench, results)
