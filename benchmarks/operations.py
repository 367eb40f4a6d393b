"""The executive in Basilisk, and on the ground: a month's rehearsal, killed runs, and the real GRACE orbits."""

import json
import shutil
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from astro.constants import DAY
from tests.cases import ROOT, SHARED, example
from tests.flying import flown, in_basilisk
from tests.operating import before_cycle, contents, cycles, grace_sigmas, killed_after, operate, rehearsal, rehearsed
from tests.processes import CONSOLE, environment

KILLS = 50


def _basilisk(bench):
    basilisk = in_basilisk(2 * DAY)
    simulated = flown(example("basilisk/cluster")).summary()
    closest_m = basilisk["min_distance_m"]
    ratio = basilisk["mean_dv_mps"] / simulated.mean_dv_mps
    bench.figure("two days in Basilisk: the closest pair", f"{closest_m:.0f} m", "≥ 200 m", closest_m >= 200)
    measured = f"{basilisk['mean_dv_mps']:.3f} against {simulated.mean_dv_mps:.3f} m/s: {ratio - 1:+.1%}"
    bench.figure("its mean Δv, against the same flight in our truth", measured, "±15%", abs(ratio - 1) <= 0.15)


def _month(bench, folder):
    command = [*CONSOLE, "sim", ROOT / "examples/scenarios/operations.yaml", "--operate", folder, "--json"]
    summary = json.loads(subprocess.run(command, capture_output=True, env=environment(), check=False).stdout)
    assert summary["stopped"] is None, summary["stopped"]
    checks = "; ".join(f"{check['name']} {check['measured']:.0f}" for check in summary["checks"])
    bench.figure(
        "thirty days of `operate`",
        f"{checks}; {summary['mean_dv_mps']:.2f} m/s each",
        "the scenario's",
        summary["passed"],
    )
    last = json.loads((cycles(folder)[-1] / "cycle.json").read_text())
    true = [module["engine_scale"] for module in example("scenarios/operations")["modules"]]
    worst = max(abs(module["engine_scale"] - scale) for module, scale in zip(last["modules"], true, strict=True))
    bench.figure("the worst error of an engine's scale at the end", f"{worst:.1%}")


def _timed_cycle(folder, scratch):
    """The cycle with the most burns is run again in a copy, as a whole command."""
    accounts = [json.loads((cycle / "cycle.json").read_text()) for cycle in cycles(folder)]
    index = int(np.argmax([account["proposal"]["burns"] if account["proposal"] else 0 for account in accounts]))
    cycle, now = before_cycle(folder, scratch, index)
    started_s = time.perf_counter()
    operate(scratch, "--now", now)
    return cycle, now, time.perf_counter() - started_s


def _busiest_cycle(bench, folder, scratch):
    _, _, cycle_s = _timed_cycle(folder, scratch)
    bench.figure("its cycle with the most burns, as a whole command", f"{cycle_s:.1f} s", "30 s", cycle_s < 30)


def _kills(bench, place):
    """A cycle of a shorter rehearsal is killed at random moments, and so is its approval."""
    scratch = place / "killed"
    cycle, now, cycle_s = _timed_cycle(rehearsed(place, rehearsal()), scratch)
    made = scratch / "cycles" / cycle.name
    approval = scratch / f"approvals/{cycle.name}.json"
    whole = contents(scratch / "cycles")
    earlier = {name: data for name, data in whole.items() if not name.startswith(cycle.name)}
    random = np.random.default_rng(1)
    sound = contents(made) == contents(cycle)
    for _ in range(KILLS):
        shutil.rmtree(made, ignore_errors=True)
        # Half of them in the last fifth, in which it writes.
        killed_after(cycle_s * random.uniform(0.8 * random.integers(2), 1.05), scratch, "--now", now)
        sound &= contents(scratch / "cycles") in (earlier, whole)
    if not made.exists():
        operate(scratch, "--now", now)
    killed_after(random.uniform(0.5, 1.5), scratch, "--approve")
    sound &= operate(scratch, "--approve")["approved"] and approval.exists() and contents(scratch / "cycles") == whole
    bench.figure(
        f"killed {KILLS} times: nothing or the whole cycle, byte for byte", "yes" if sound else "no", "yes", sound
    )


def _grace(bench, folder):
    sigmas, errors_m = grace_sigmas(SHARED, folder)
    inside = (np.abs(sigmas) <= 3).all(axis=1).mean()
    rms_m = np.sqrt((errors_m**2).sum(axis=1).mean())
    measured = f"{inside:.1%}; {rms_m:.2f} m RMS, and {np.sqrt((sigmas**2).mean()):.2f} sigma"
    bench.figure("GRACE-C and D, three hours at a time: inside three sigma", measured, "95%", inside >= 0.95)


def run(bench):
    _basilisk(bench)
    with tempfile.TemporaryDirectory() as place:
        if SHARED.exists():
            _grace(bench, Path(place) / "grace")
        month = Path(place) / "month"
        _month(bench, month)
        _busiest_cycle(bench, month, Path(place) / "again")
        _kills(bench, Path(place))
