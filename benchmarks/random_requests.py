"""Five hundred seeded random requests through a service. Every plan called feasible is flown in satkit."""

import time
from collections import Counter

from tests.cases import random_request
from tests.confirm import Flown

COUNT = 500


def run(bench):
    feasible = 0
    causes = Counter()
    crashes = []
    wrong = []
    latest_s = 0.0
    for seed in range(COUNT):
        request = random_request(seed)
        started = time.perf_counter()
        reply = bench.client.plan(request)
        latest_s = max(latest_s, time.perf_counter() - started - request["time_limit_s"])
        if reply.stop_reason == "error":
            crashes.append(seed)
        if reply.feasible:
            feasible += 1
            if Flown(request, reply.model_dump()).faults():
                wrong.append(seed)
        else:
            causes[reply.violations[0].constraint.partition("_")[0].replace("passive", "passive safety")] += 1
    others = ", ".join(f"{cause} {count}" for cause, count in causes.most_common())
    bench.figure("Found feasible", f"{feasible} of {COUNT} (the others' worst violation: {others})")
    bench.figure("Called feasible, but not in satkit", f"{len(wrong)} {wrong or ''}".strip(), "0", not wrong)
    bench.figure("Crashes", f"{len(crashes)} {crashes or ''}".strip(), "0", not crashes)
    bench.figure("Latest reply", f"{latest_s * 1e3:.0f} ms past its limit", "≤ 50 ms", latest_s <= 0.05)
