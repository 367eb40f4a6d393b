"""Whole commands with no service running, against a release: in a fresh checkout, and afterwards."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.measuring import RELEASE, checkout, medians, seconds
from tests.flying import saved, scenario
from tests.processes import environment

BASELINE = "import numba; numba.njit(lambda: 0)()"
PLAN = "plan", "examples/ingress.yaml"


def _run(folder, *arguments):
    """The first time, it installs the packages, from wherever pip or uv is set to find them, and compiles."""
    variables = {name: value for name, value in environment().items() if name not in ("PYTHONPATH", "NUMBA_CACHE_DIR")}
    done = subprocess.run(["./run", *arguments], cwd=folder, env=variables, capture_output=True, text=True, check=True)
    assert "using the" not in done.stderr, "stop the running service first"


def _compared(bench, what, head_s, release_s, most_s):
    measured = f"{head_s:.3g} s, {head_s / release_s:.2f} of the release's {release_s:.3g} s"
    bench.figure(what, measured, f"< {most_s} s", head_s < most_s)


def run(bench):
    with tempfile.TemporaryDirectory() as place:
        head, release = (checkout(commit, Path(place) / commit) for commit in ("HEAD", RELEASE))
        first_s = [seconds(partial(_run, folder, *PLAN)) for folder in (head, release)]
        flight = scenario("ingress", duration_s=7200, expect={})
        flight["flight"]["dynamics"] = {"preset": "leo"}  # which the release must be told
        sim = "sim", saved(Path(place), flight)
        bare = Path(place) / "bare.yaml"  # what the release means by the README's request
        bare.write_text((head / PLAN[1]).read_text() + "dynamics: {preset: gravity_only}\n")
        plan_s, bare_s, release_plan_s, sim_s, release_sim_s, baseline_s = medians(
            partial(_run, head, *PLAN),
            partial(_run, head, "plan", bare),
            partial(_run, release, *PLAN),
            partial(_run, head, *sim),
            partial(_run, release, *sim),
            lambda: subprocess.run([sys.executable, "-c", BASELINE], check=True),
            repeats=15,
        )
    _compared(bench, "The README's first command in a fresh checkout", *first_s, 60)
    bench.figure("Baseline: starting Python and calling an empty numba function", f"{baseline_s:.2f} s")
    _compared(bench, "The same command afterwards", plan_s, release_plan_s, 3)
    _compared(bench, "The same with `preset: gravity_only`", bare_s, release_plan_s, round(1.25 * release_plan_s, 2))
    _compared(bench, "`sim` of two hours of `ingress`, with `preset: leo`", sim_s, release_sim_s, 4)
