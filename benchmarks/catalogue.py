"""Screening against the real catalogue: what it finds against brute force, and its cost against the sgp4 package."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from sgp4.io import fix_checksum

from astro.catalogue.sieve import CELL_S, CELLS_IN_STEP, fill_path
from astro.catalogue.tracks import ElementSet, states_of_all
from astro.orbits.decay import has_decayed
from astro.time_frames.time import Epoch
from ground.catalogue.bodies import read_bodies
from ground.catalogue.screening import ScreeningSettings, screen_catalogue
from ground.files.documents import as_yaml, read_text
from tests.cases import SHARED, example
from tests.catalogues import brute_force, errors, oem_of, satellites_in
from tests.processes import console, environment

START = Epoch.parse("2026-08-22")
DAY_S = 86400.0
WITHIN_M = 10e3
SLOW_MPS = 30.0
BATCH = 500  # element sets that are propagated at once


def entries(text):
    lines = [line for line in text.splitlines() if line[:2] in ("1 ", "2 ")]
    return [f"{int(one[2:7])}\n{one}\n{two}\n" for one, two in zip(lines[::2], lines[1::2], strict=True)]


def spread(indices, count):
    return [indices[len(indices) * (2 * k + 1) // (2 * count)] for k in range(count)]


def cost(*arguments):
    """The processor time and peak memory of a command, with any service that it starts."""
    command = [sys.executable, "-P", "-m", "ground", "screen", *map(str, arguments)]
    process = subprocess.Popen(command, env=environment(), stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def doubled(entry, index):
    """Another object on a like orbit, in another plane."""
    _, one, two = entry.splitlines()
    number = f"{'PQ'[index // 10000]}{index % 10000:04}"
    node = f"{(float(two[17:25]) + 137) % 360:8.4f}"
    return f"{fix_checksum(f'1 {number}{one[7:]}')}\n{fix_checksum(f'2 {number}{two[7:17]}{node}{two[25:]}')}\n"


def in_crowded_shells(satellites):
    """The indices of those on circular orbits at about 450 to 570 km."""
    return [k for k, satellite in enumerate(satellites) if 0.07 < satellite.altp < 0.09 and satellite.ecco < 0.01]


def accuracy(bench, folder, files, texts, satellites):
    piesat = {satellite.satnum for satellite in satellites_in(read_text(SHARED / "data/tle/piesat_20260821.tle"))}
    chosen = spread(in_crowded_shells(satellites), 4)
    chosen += spread(
        [k for k, satellite in enumerate(satellites) if satellite.ecco > 0.05 and satellite.altp < 0.09], 8
    )
    chosen += [next(k for k, satellite in enumerate(satellites) if satellite.satnum in piesat)]
    modules = [satellites[k] for k in chosen]
    others = [satellite for k, satellite in enumerate(satellites) if k not in chosen]
    expected, sgp4_s = brute_force(modules, others, START, DAY_S, WITHIN_M)
    (folder / "modules.tle").write_text("".join(texts[k] for k in chosen))
    oems = [oem_of(module, str(module.satnum), START, DAY_S) for module in modules]
    (folder / "modules.oem").write_text("".join(oems))
    eccentric = {satellite.satnum for satellite in satellites if satellite.ecco > 0.05}
    for name, what in (("modules.tle", "element sets"), ("modules.oem", "an OEM")):
        reply = screen_catalogue(
            read_bodies(files), read_bodies([folder / name]).found, ScreeningSettings(START, DAY_S, WITHIN_M)
        )
        apart = errors(expected, reply)
        inner = [approach for approach in reply.approaches if not approach.at_edge]
        found = int(((apart[:, 0] <= 0.01) & (apart[:, 1] <= 1)).sum())
        kinds = f"{sum(bool({approach.module, approach.object} & eccentric) for approach in expected)} with e > 0.05"
        kinds += f", {sum(approach.speed_mps < SLOW_MPS for approach in inner)} under {SLOW_MPS:g} m/s"
        measured = f"{found} of {len(expected)} ({kinds}), and {len(inner) - found} others"
        bench.figure(f"Found, of brute force's; from {what}", measured, "all", found == len(expected))
        worst_s, worst_m = apart.max(axis=0)
        bench.figure(
            "Largest errors", f"{worst_s:.1e} s, {worst_m:.1e} m", "≤ 0.01 s, 1 m", worst_s <= 0.01 and worst_m <= 1
        )
    return sgp4_s * len(satellites) / len(others)


def margins(bench, satellites):
    times_s = CELL_S * np.arange(24 * CELLS_IN_STEP + 1)
    path = np.zeros((len(times_s), 3))
    margins_m = np.empty(len(times_s) - 1)
    shares = []
    for days in (0, 7, 40):
        sets = [ElementSet(satellite, (START + days * DAY_S).utc_julian_date()) for satellite in satellites]
        sets = [elements for elements in sets if not has_decayed(elements.satellite, elements.age_s)]
        for first in range(0, len(sets), BATCH):
            for states in states_of_all(sets[first : first + BATCH], times_s):
                fill_path(np.ascontiguousarray(states[::CELLS_IN_STEP]), path, margins_m)
                shares.append(np.nan_to_num(np.linalg.norm(path - states[:, :3], axis=1)[:-1] / margins_m).max())
    bench.figure(
        "The sieve's largest error, of its margin, 0, 7 and 40 days on", f"{max(shares):.2f}", "< 1", max(shares) < 1
    )


def speed(bench, folder, files, texts, satellites, baseline_s):
    crowded = spread(in_crowded_shells(satellites), 20)
    (folder / "twenty.tle").write_text("".join(texts[k] for k in crowded))
    (folder / "more.tle").write_text("".join(doubled(text, k) for k, text in enumerate(texts)))
    (folder / "request.yaml").write_text(as_yaml(example("regather-20") | {"epoch": str(START), "time_limit_s": 100}))
    (folder / "plan.json").write_text(console("plan", folder / "request.yaml", "--json").stdout)
    found = {}
    for name, what in (("twenty.tle", "20 element sets in crowded shells"), ("plan.json", "a plan of 20")):
        found[name], megabytes = cost("--catalogue", *files, "--against", folder / name, "--from", START)
        ratio = f"{baseline_s / found[name]:.0f}× ({found[name]:.1f} s against {baseline_s:.0f} s)"
        bench.figure(f"7 days, {what}, against the array call", ratio, "≥ 20×", baseline_s >= 20 * found[name])
        bench.figure("Memory, at most", f"{megabytes:.0f} MB", "< 1 GB", megabytes < 1000)
    twice_s, megabytes = cost(
        "--catalogue", *files, folder / "more.tle", "--against", folder / "twenty.tle", "--from", START
    )
    growth = twice_s / found["twenty.tle"]
    bench.figure("With the catalogue doubled", f"{growth:.2f}× the time, {megabytes:.0f} MB", "≤ 2.5×", growth <= 2.5)


def run(bench):
    files = sorted((SHARED / "data/catalogue").glob("*.gz"))
    if not files:
        print("skipped: it needs a catalogue in ../shared/data/catalogue")
        return
    text = "".join(map(read_text, files))
    texts = entries(text)
    satellites = satellites_in(text)
    with tempfile.TemporaryDirectory() as folder:
        day_s = accuracy(bench, Path(folder), files, texts, satellites)
        margins(bench, satellites)
        speed(bench, Path(folder), files, texts, satellites, 7 * day_s)
