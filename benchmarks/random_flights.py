"""300 random closed-loop scenarios, with faults. FLIGHTS in the environment sets how many, and WORKERS on how many."""

import multiprocessing
import os
import time

import numpy as np

from astro.constants import DAY
from benchmarks.measuring import print_table
from tests.flying import InProcess, flown
from tests.random_scenarios import IN_SLOT_M, random_scenario


def _fly(seed):
    document, started_s = random_scenario(seed), time.process_time()
    flight = flown(document, harness := InProcess())
    apart, placed = flight.summary().checks
    last = [note.text for _, note in harness.decisions() if placed.detail.split()[0] in note.modules][-1:]
    return {
        "seed": seed,
        "modules": len(document["modules"]),
        "days": round(document["duration_s"] / DAY, 1),
        "a km": round(document["reference"]["keplerian"]["a_m"] / 1000),
        "engine": document["modules"][0]["propulsion"],
        "closest / least": round(apart.measured / apart.limit, 3),
        "from slot m": round(placed.measured),
        "its last decision": "".join(last),
        "seconds": round(time.process_time() - started_s, 1),
    }


def run(bench):
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    count, results = int(os.environ.get("FLIGHTS", 300)), []
    with multiprocessing.get_context("spawn").Pool(int(os.environ.get("WORKERS", os.cpu_count()))) as pool:
        for result in pool.imap_unordered(_fly, range(count)):
            results.append(result)
            print(f"<!-- {len(results)}: {result} -->", flush=True)
    breached = [own for own in results if own["closest / least"] < 1]
    astray = [own for own in results if own["from slot m"] > IN_SLOT_M]
    if failed := sorted(breached + astray, key=lambda own: own["seed"]):
        print_table(list(failed[0]), [[str(value) for value in own.values()] for own in failed])
    nearest = min(own["closest / least"] for own in results)
    bench.figure(
        f"of {count}: breaches of the least distance",
        f"{len(breached)}; the nearest at {nearest:.2f} of it",
        "0",
        not breached,
    )
    share = 1 - len(astray) / count
    bench.figure(
        f"end within {IN_SLOT_M:.0f} m of their slots", f"{count - len(astray)}: {share:.1%}", "98%", share >= 0.98
    )
    seconds = np.percentile([own["seconds"] for own in results], [50, 95, 100])
    bench.figure("processor time of a flight: median, 95%, most", ", ".join(f"{own:.0f} s" for own in seconds))
