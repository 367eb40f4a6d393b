"""What one cycle of `operate` costs: for 20 and 64 modules, and after 30 and 300 days of files."""

import shutil
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measuring import timed_cycle
from tests.cases import SHARED
from tests.harness import files
from tests.harness.team import Team
from tests.harness.truth import DAY

CATALOGUE_EPOCH = "2026-08-20T00:00:00Z"
MESSAGES = 1000
DANGERS = 10
FILES_A_DAY = 8  # of each module


def _messages(team):
    """A few are on course for a module, and the rest pass some kilometres above or below."""
    random = team.random
    truth = team.truth
    found = []
    for name, satellite in truth.satellites.items():
        times_s = truth.time_s + np.sort(random.uniform(6 * 3600, 7 * DAY, MESSAGES // len(truth.satellites))).round()
        for tca_s, state in zip(times_s, truth.ahead(name, times_s), strict=True):
            is_danger = len(found) % (MESSAGES // DANGERS + 1) == 0
            aside_m = 0.0 if is_danger else random.choice([-1, 1]) * random.uniform(4000, 12000)
            sigmas_m = random.uniform([10, 80, 10], [50, 600, 50])
            debris = truth.debris(random, str(700000 + len(found)), name, tca_s, sigmas_m, state, aside_m)
            found.append(files.cdm(team.epoch, truth.time_s, satellite, state, debris))
    return files.cdm_json(found)


def _second_cycle(folder, count, *, threats):
    team = Team(folder, np.random.default_rng(count), count=count, epoch=CATALOGUE_EPOCH)
    team.cluster["dynamics"] = {"preset": "leo"}
    team.truth.dynamics["degree"] = 70
    team.save_cluster()
    team.fly_and_dump()
    first = team.cycle()
    if first["proposal"]:
        team.approve(first)
    team.fly_and_dump()
    if threats:
        team.deliver("cdm.json", _messages(team))
        for path in (SHARED / "data/catalogue").glob("*.tle.gz"):
            team.deliver(path.name, path.read_bytes())
    return timed_cycle(team)


def _large(bench, place):
    if SHARED.exists():
        cycle, seconds, most_mb, _ = _second_cycle(place / "twenty", 20, threats=True)
        checked = cycle["checked"]
        cleared = sum(hazard["status"] == "cleared_by_plan" for hazard in cycle["hazards"])
        what = f"20 modules, {checked['messages']:,} CDMs, {checked['catalogued_objects']:,} objects, {cleared} dodges"
        bench.figure(what, f"{seconds:.0f} s", "180 s", seconds < 180)
        bench.figure("its memory, with the services", f"{most_mb:.0f} MB", "2,000 MB", most_mb < 2000)
    cycle, seconds, most_mb, _ = _second_cycle(place / "sixty-four", 64, threats=False)
    found = len(cycle["estimates"])
    bench.figure("64 modules", f"{found} orbits in {seconds:.0f} s and {most_mb:.0f} MB", "it runs", found == 64)


def _aged(folder, days):
    """A folder with so many days of files, and with cycles on its first day and on its last six."""
    team = Team(folder, np.random.default_rng(1), count=3, epoch="2025-01-05T00:00:00Z", exact=True)
    team.cluster |= {"modules": [module | {"slot": None} for module in team.cluster["modules"]]}
    team.cluster["constraints"] = {"min_distance_m": 1}  # so that neither cycle has a plan to make
    team.save_cluster()
    for day in range(1, days + 1):
        for _ in range(FILES_A_DAY):
            team.fly_and_dump(DAY // FILES_A_DAY)
        satellite = team.truth.satellites["s1"]
        debris = team.truth.debris(
            team.random, str(70000 + day), "s1", team.truth.time_s + 60, np.ones(3), satellite.state, 9e3
        )
        team.deliver(
            f"cdm/{day}.json", files.cdm_json([files.cdm(team.epoch, 0, satellite, satellite.state, debris)] * 20)
        )
        team.deliver(f"reports/{day}.yaml", "module: s1\ncan_thrust: true\n")
        if day == 1 or days - 5 <= day < days:
            team.cycle()
    times_s = []
    for _ in range(3):
        index = (folder / ".index.json").read_bytes()
        times_s.append(timed_cycle(team).seconds)
        shutil.rmtree(team.last)
        (folder / ".index.json").write_bytes(index)
    return min(times_s)


def run(bench):
    with tempfile.TemporaryDirectory() as place:
        _large(bench, Path(place))
        young_s, old_s = (_aged(Path(place) / str(days), days) for days in (30, 300))
    measured = f"{old_s:.1f} s against {young_s:.1f} s: {old_s / young_s:.2f}"
    bench.figure("a cycle on day 300, over one on day 30", measured, "1.2", old_s <= 1.2 * young_s)
