"""The whole `plan` command, with no service running: first with an empty kernel cache, then with it filled."""

import subprocess
import sys
import tempfile

from benchmarks.measuring import medians, seconds
from tests.processes import console

BASELINE = "import numba; numba.njit(lambda: 0)()"


def run(bench):
    with tempfile.TemporaryDirectory() as cache:
        said = []

        def plan():
            done = console("plan", "examples/ingress.yaml", NUMBA_CACHE_DIR=cache)
            assert done.returncode == 0
            assert "one is started" in done.stderr, "stop the running service first"
            said.append("compiling" in done.stderr)

        first_s = seconds(plan)
        later_s, baseline_s = medians(
            plan, lambda: subprocess.run([sys.executable, "-c", BASELINE], check=True), repeats=7
        )
    bench.figure(
        "First run ever", f"{first_s:.0f} s", "< 90 s, and says so", first_s < 90 and said[0] and not any(said[1:])
    )
    measured = f"{later_s:.2f} s, {later_s / baseline_s:.1f}× starting Python and calling an empty numba function"
    bench.figure("`plan examples/ingress.yaml` afterwards", measured, "< 3 s", later_s < 3)
