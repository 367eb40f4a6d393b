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

import numpy as np

from benchmarks.measuring import print_table
from tests.harness.days import Campaign, Outcome
from tests.harness.dodges import dodge
from tests.harness.misfortunes import drawn
from tests.harness.team import IMPULSES, MAX_PC, ONE_MILLINEWTON, in_this_process, services

DAYS = 5  # of each cluster
SEEDS = {"bad": 100, "quiet": 40, "dodge": 200}


def _days(folder, seed, run, kind):
    campaign, outcomes = Campaign(folder, seed, run), []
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
                folder, run = Path(place) / "ops", in_this_process(connect)
                if kind == "dodge":
                    found = [dodge(folder, seed, [IMPULSES, ONE_MILLINEWTON][seed % 2], run)]
                else:
                    found = _days(folder, seed, run, kind)
            results += [(kind, seed, own) for own in found]
            print("".join(f"<!-- {kind} {seed}: {own} -->\n" for own in found), end="", flush=True)
    return results


def _report_days(bench, results):
    days = {kind: [own for which, _, own in results if which == kind] for kind in ("bad", "quiet")}
    rows = [
        [kind, seed, own.day, ", ".join(own.misfortunes), *fault]
        for kind, seed, own in results
        if kind != "dodge"
        for fault in own.faults
    ]
    if rows:
        print_table(["days", "seed", "day", "misfortunes", "fault", "what"], rows)
    counts, bad = Counter(row[4] for row in rows), len(days["bad"])
    for what in ("false safe", "no cycle", "lost data"):
        bench.figure(f"{bad} bad and {len(days['quiet'])} quiet days: {what}", counts[what], "0", not counts[what])
    others = len(rows) - sum(counts[what] for what in ("false safe", "no cycle", "lost data"))
    bench.figure("other faults, such as a file that is not named", others, "0", not others)
    bench.figure("bad days that are called safe", sum(own.safe for own in days["bad"]))
    alarms = sum(not own.safe for own in days["quiet"])
    bench.figure("quiet days that are called unsafe", alarms, "1%", alarms <= len(days["quiet"]) / 100)


def _report_dodges(bench, results):
    for name, parity in (("impulses", 0), ("1 mN", 1)):
        dodges = [own for kind, seed, own in results if kind == "dodge" and seed % 2 == parity]
        clearable = [own for own in dodges if own.least_mps < math.inf]
        cleared = sum(own.true_pc <= MAX_PC for own in clearable)
        measured = f"{cleared} of {len(clearable)}; at most {max(own.true_pc for own in clearable):.1e}"
        bench.figure(
            f"{len(dodges)} conjunctions, {name}: cleared in truth", measured, "all", cleared == len(clearable)
        )
        ratios = [own.dv_mps / own.least_mps for own in clearable if own.least_mps]
        measured = f"median {np.median(ratios):.2f}, at most {max(ratios):.2f}"
        bench.figure("their Δv over the least", measured, "1.2", max(ratios) <= 1.2)


def run(bench):
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    share, workers = float(os.environ.get("SHARE", 1)), int(os.environ.get("WORKERS", os.cpu_count()))
    jobs = [(kind, seed) for kind, count in SEEDS.items() for seed in range(math.ceil(share * count))]
    turns = np.array_split(np.random.default_rng(0).permutation(len(jobs)), workers)
    with multiprocessing.get_context("spawn").Pool(workers) as pool:
        results = [own for part in pool.map(_work, [[jobs[k] for k in turn] for turn in turns]) for own in part]
    _report_days(bench, results)
    _report_dodges(bench, results)
