"""`plan --avoid` on real conjunctions: how many are avoided, at what cost against brute force, and how fast."""

import json
import statistics

from tests.avoiding import flown_pc, least_dv_mps, request_for
from tests.cases import SHARED


def run(bench):
    if not SHARED.is_dir():
        print("skipped: it needs the real conjunctions in ../shared")
        return
    folder = SHARED / "data/cdm_real"
    replies = []
    ratios = []  # of Δv to brute force's
    shares = []  # of the limit on probability, after the burns
    for case in json.loads((folder / "expected.json").read_text())["cases"]:
        pc_2d = case["expected"]["pc_2d"]
        pc_3d = case["expected"]["nc_3d"]
        limit = min(max(pc_2d, pc_3d) / 30, 1e-5)
        request = request_for(folder / case["file"], limit)
        reply = bench.client.plan(request, time_limit_s=10)
        replies.append(reply)
        shares.append(flown_pc(request, reply.model_dump()) / limit)
        if abs(pc_2d / pc_3d - 1) < 0.05:
            ratios.append(reply.total_dv_mps / least_dv_mps(request))
    count = len(replies)
    costs = [reply.total_dv_mps for reply in replies]
    times = [reply.elapsed_s for reply in replies]
    feasible = sum(reply.feasible for reply in replies)
    bench.figure("Avoided, and back in the slot", f"{feasible} of {count}", "all", feasible == count)
    bench.figure(
        "`pc_2d` after the burns in satkit, over the limit", f"{max(shares):.3f} at most", "≤ 1", max(shares) <= 1
    )
    measured = f"{min(ratios):.3f} to {max(ratios):.3f}"
    bench.figure(
        f"Δv over brute force's, on the {len(ratios)} straight passes", measured, "≤ 1.02", max(ratios) <= 1.02
    )
    bench.figure("Δv, out and back", f"median {statistics.median(costs):.3f} m/s; {max(costs):.3f} at most")
    bench.figure("Time", f"median {statistics.median(times):.2f} s; {max(times):.1f} s at most")
