"""The navigation service: speed against real time and against sampling, growth, memory, and accuracy."""

import json
from functools import partial

import numpy as np

from benchmarks.measuring import medians, print_table, seconds
from ground import Client, read_request
from tests.cases import SHARED, example
from tests.navigating import Truth, between
from tests.processes import memory_mb
from tests.services.navigation import test_screen
from tests.services.navigation.decide import test_decide
from tests.services.navigation.filter import test_real_orbits

STEP_S = 60.0


def _filter_step(bench, client):
    truth = Truth(0, 20, 1300)
    times_s = np.arange(0, 1201, STEP_S)
    batches = [truth.fixes(k, times_s) for k in range(20)] + [truth.crosslink(0, k, times_s) for k in range(1, 20)]
    for late_s, target in ((120, "3,000"), (0, "")):
        stored = None
        for span_s in ((0, 1080), (1080, 1140), (1140, 1200)):
            reply = client.estimate(truth.request(between(batches, *span_s), filter=stored, late_s=late_s))
            stored = reply.filter.model_dump()
        step = truth.request(between(batches, 1200, 1300), filter=stored, late_s=late_s)
        (step_s,) = medians(partial(client.estimate, step))
        speed = STEP_S / step_s
        state_kb = len(json.dumps(stored)) // 1000
        what = f"filter step, 20 modules, late_s {late_s}, {state_kb} kB of state: times real time"
        bench.figure(what, f"{speed:,.0f}", target, not target or speed >= 3000)


def _against_sampling(bench, client):
    request = read_request(test_screen.CDM) | {"radius_m": 4.48, "time_limit_s": 600}
    (integral_s,) = medians(lambda: client.screen(request))
    samples = round(1 / (client.screen(request).pc * 0.05**2))
    sampling_s = seconds(lambda: client.screen(request | {"monte_carlo_samples": samples}))
    ratio = sampling_s / integral_s
    bench.figure(f"3D probability against {samples:,} samples: times faster", f"{ratio:,.0f}", "100", ratio >= 100)


def _time_per_pseudorange(client, span_s):
    """And how many there were."""
    truth = Truth(1, 1, span_s)
    batch = truth.pseudoranges(0, np.arange(0, span_s, 10.0), clock_s=0)
    count = len(batch["pseudoranges"]["times_s"])
    estimate = partial(client.estimate, truth.request([batch], time_limit_s=600))
    return min(seconds(estimate) for _ in range(2)) / count, count


def _growth(bench, client):
    short_s, short_count = _time_per_pseudorange(client, 21_600)
    long_s, long_count = _time_per_pseudorange(client, 216_000)
    ratio = long_s / short_s
    what = f"time for each of {long_count:,} pseudoranges, against {short_count:,}"
    bench.figure(what, f"{ratio:.2f}", "linear", ratio < 1.5)


def _rms_and_share_inside(errors, sigmas):
    """The share of times at which every axis is inside three sigma."""
    return test_real_orbits.rms(errors), (np.abs(errors) < 3 * sigmas).all(axis=1).mean()


def _real_data(bench, client):
    reply = client.estimate(SHARED / "cases/real-grace-navigation.yaml")
    error, inside = _rms_and_share_inside(*test_real_orbits.errors_and_sigmas(SHARED, reply))
    bench.figure("GRACE B: RMS error, and share inside 3σ", f"{error:.2f} m, {inside:.0%}", "1.5 m, 95%", error <= 1.5)
    error, inside = _rms_and_share_inside(*test_real_orbits.under_the_real_sky(SHARED))
    bench.figure("the same with `preset: leo`", f"{error:.2f} m, {inside:.0%}", "0.8 m, 95%", error < 0.8)
    errors, _ = test_real_orbits.grace_pair(SHARED)
    error = test_real_orbits.rms(errors[:, None])
    bench.figure("GRACE A and B: along-track separation, RMS", f"{100 * error:.1f} cm", "5 cm", error <= 0.05)
    cases = [case for name, *case in test_screen.cara_cases(SHARED) if name != test_screen.LOOSE]
    worst_2d = max(abs(reply.pc_2d / pc_2d - 1) for reply, pc_2d, _ in cases if pc_2d)
    worst = max(abs(reply.pc / pc - 1) for reply, _, pc in cases if pc)
    measured = f"{worst_2d:.3%}, {worst:.1%}"
    bench.figure("CARA's cases: worst `pc_2d`, and worst `pc`", measured, "0.1%, 15%", worst < 0.15)


def _policies(client):
    episodes = {"transfer": 200_000, "track_transfer": 200_000, "optimal": 200_000, "pomcpow": 300}
    rows = []
    for name, (setting, *_) in test_decide.SETTINGS.items():
        request = example("navigation/decide-benchmark", time_limit_s=600, **setting)
        replies = {
            policy: client.decide(request | {"policy": policy, "episodes": count}) for policy, count in episodes.items()
        }
        scores = [f"{reply.mean_score:.3f} ± {reply.standard_error:.3f}" for reply in replies.values()]
        rows.append([name, *scores, f"{replies['optimal'].value:.4f}"])
    print_table(["Setting", *episodes, "Upper estimate"], rows)


def run(bench):
    service = bench.fleet.serve("navigation")
    with Client(service.address) as client:
        _filter_step(bench, client)
        _against_sampling(bench, client)
        _growth(bench, client)
        if SHARED.is_dir():
            _real_data(bench, client)
        _policies(client)
    peak = memory_mb(service.process.pid, "VmHWM")
    bench.figure("the service's peak memory", f"{peak:.0f} MB", "500 MB", peak < 500)
