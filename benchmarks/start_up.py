"""Whole commands with no service running, against a release: in a fresh checkout, and afterwards."""

import json
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.measuring import checkout, medians, seconds
from tests.cases import BARE, example, shipped
from tests.flying import saved, scenario
from tests.processes import environment

BASELINE = "import numba; numba.njit(lambda: 0)()"
RELEASE = "03574a4"
PLAN = "plan", "examples/ingress.yaml"


def _run(folder, *arguments):
    """The first time, it installs the packages, from wherever pip or uv is set to find them, and compiles."""
    variables = {name: value for name, value in environment().items() if name not in ("PYTHONPATH", "NUMBA_CACHE_DIR")}
    done = subprocess.run(["./run", *arguments], cwd=folder, env=variables, capture_output=True, text=True, check=True)
    assert "using the" not in done.stderr, "stop the running service first"


def _compared(bench, what, ours_s, theirs_s, most_s):
    measured = f"{ours_s:.3g} s, {ours_s / theirs_s:.2f} of the release's {theirs_s:.3g} s"
    bench.figure(what, measured, f"< {most_s} s", ours_s < most_s)


def run(bench):
    with tempfile.TemporaryDirectory() as place:
        folders = [checkout(commit, Path(place) / commit) for commit in ("HEAD", RELEASE)]
        first_s = [seconds(partial(_run, folder, *PLAN)) for folder in folders]
        flight = scenario("ingress", duration_s=7200, expect={})
        flight["flight"]["dynamics"] = {"preset": "leo"}  # which the release must be told
        bare = Path(place) / "bare.json"
        bare.write_text(json.dumps(example("ingress", dynamics=BARE)))
        unset = Path(place) / "unset.json"  # by which the release means the same
        unset.write_text(json.dumps(shipped("ingress")))
        commands = [(folder, *command) for command in (PLAN, ("sim", saved(Path(place), flight))) for folder in folders]
        commands += [(folder, "plan", request) for folder, request in zip(folders, (bare, unset), strict=True)]
        *later_s, baseline_s = medians(
            *(partial(_run, *command) for command in commands),
            lambda: subprocess.run([sys.executable, "-c", BASELINE], check=True),
            repeats=7,
        )
    _compared(bench, "The README's first command in a fresh checkout", *first_s, 60)
    bench.figure("Baseline: starting Python and calling an empty numba function", f"{baseline_s:.2f} s")
    _compared(bench, "The same command afterwards", *later_s[:2], 3)
    ratio = later_s[4] / later_s[5]
    measured = f"{later_s[4]:.3g} s, {ratio:.2f} of the release's {later_s[5]:.3g} s"
    bench.figure("The same with `preset: gravity_only`", measured, "≤ 1.25", ratio <= 1.25)
    _compared(bench, "`sim` of two hours of `ingress`, with `preset: leo`", *later_s[2:4], 4)
