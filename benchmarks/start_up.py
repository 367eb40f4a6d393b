"""Whole commands with no service running: in a fresh checkout, against the first release, and afterwards."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.measuring import RELEASE, checkout, medians, seconds
from tests.flying import saved, scenario
from tests.processes import console, environment

BASELINE = "import numba; numba.njit(lambda: 0)()"


def _run_s(folder, *arguments):
    """The first time, it installs the packages, from wherever pip or uv is set to find them, and compiles."""
    variables = {name: value for name, value in environment().items() if name not in ("PYTHONPATH", "NUMBA_CACHE_DIR")}
    command = ["./run", *arguments]
    return seconds(lambda: subprocess.run(command, cwd=folder, env=variables, capture_output=True, check=True))


def _fresh(bench, place):
    folders = [checkout(commit, place / commit) for commit in ("HEAD", RELEASE)]
    ours_s, theirs_s = (_run_s(folder, "plan", "examples/ingress.yaml") for folder in folders)
    measured = f"{ours_s / theirs_s:.2f} of the first release's ({ours_s:.0f} s against {theirs_s:.0f} s)"
    bench.figure("The README's first command in a fresh checkout", measured, "≤ 0.5", ours_s <= theirs_s / 2)


def run(bench):
    with tempfile.TemporaryDirectory() as place:
        _fresh(bench, Path(place))
        file, flights_s = saved(Path(place), scenario("ingress", duration_s=7200, expect={})), []

        def plan():
            done = console("plan", "examples/ingress.yaml")
            assert done.returncode == 0
            assert "one is started" in done.stderr, "stop the running service first"

        release = Path(place) / RELEASE  # which `_fresh` has installed
        plan_s, first_sim_s, sim_s, baseline_s = medians(
            plan,
            lambda: _run_s(release, "sim", file),
            lambda: flights_s.append(json.loads(console("sim", file, "--json").stdout)["elapsed_s"]),
            lambda: subprocess.run([sys.executable, "-c", BASELINE], check=True),
            repeats=7,
        )
    bench.figure("Baseline: starting Python and calling an empty numba function", f"{baseline_s:.2f} s")
    bench.figure("`plan examples/ingress.yaml`", f"{plan_s:.2f} s, {plan_s / baseline_s:.1f}×", "< 3 s", plan_s < 3)
    measured = f"{sim_s:.2f} s, {sim_s / baseline_s:.1f}× (the first release: {first_sim_s:.2f} s)"
    measured += f"; its flight takes {sorted(flights_s)[len(flights_s) // 2]:.1f} s"
    bench.figure("`sim` of two hours of `ingress`", measured, "< 4 s", sim_s < 4)
