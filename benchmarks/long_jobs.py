"""Three hundred seeded jobs over days and weeks, each of which has a plan. Every feasible reply is flown in satkit."""

import statistics
import sys

from tests.confirm import Flown
from tests.long_jobs import long_job

COUNT = 300
LEO_COUNT = 10


def _excess(reply):
    return reply.total_dv_mps / reply.dv_lower_bound_mps - 1


def _solve(bench, name, requests):
    """Returns the requests that were solved, with their replies."""
    solved = []
    unsolved = []
    wrong = []
    for request in requests:
        reply = bench.client.plan(request)
        faults = []
        if reply.feasible:
            solved.append((request, reply))
            faults = Flown(request, reply.model_dump()).faults()
        else:
            unsolved.append(request["seed"])
        if faults:
            wrong.append(request["seed"])
        print(request["seed"], reply.feasible, f"{reply.elapsed_s:.1f} s", *faults, file=sys.stderr, flush=True)
    count = len(solved) + len(unsolved)
    measured = f"{len(solved)} of {count}" + (f" (not {unsolved})" if unsolved else "")
    bench.figure(f"{name}: solved within 20 s", measured, "≥ 99%", len(solved) >= 0.99 * count)
    bench.figure(f"{name}: called feasible, but not in satkit", f"{len(wrong)} {wrong or ''}".strip(), "0", not wrong)
    return solved


def run(bench):
    solved = _solve(bench, "Random jobs", map(long_job, range(COUNT)))
    times_s = [reply.elapsed_s for _, reply in solved]
    bench.figure(
        "Time", f"median {statistics.median(times_s):.1f} s; 95% within {statistics.quantiles(times_s, n=20)[-1]:.1f} s"
    )
    free = [(request, bench.client.plan(request | {"constraints": {"min_distance_m": 0}})) for request, _ in solved]
    for name, pairs, target in (("with no distance limit", free, "≤ 3%, ≤ 10%"), ("with the limits", solved, "")):
        excesses = {request["seed"]: _excess(reply) for request, reply in pairs if reply.total_dv_mps > 0}
        median = statistics.median(excesses.values())
        worst = max(excesses, key=excesses.get)
        over = sum(excess > 0.1 for excess in excesses.values())
        measured = f"median {median:.1%}; {excesses[worst]:.1%} at worst (job {worst}); {over} over 10%"
        bench.figure(f"Δv over the bound, {name}", measured, target, not target or (median <= 0.03 and not over))
    leo = (long_job(5 * (k // 4) + k % 4, 1 + k / 3, 3, {"preset": "leo"}) for k in range(LEO_COUNT))
    _solve(bench, "With `preset: leo`", leo)
