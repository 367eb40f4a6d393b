"""The navigation service: speed against real time and against sampling, growth, memory, and accuracy."""

import json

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
    truth, times_s = Truth(0, 20, 1300), np.arange(0, 1201, STEP_S)
    batches = [truth.fixes(k, times_s) for k in range(20)] + [truth.crosslink(0, k, times_s) for k in range(1, 20)]
    for late_s, target in ((120, "3,000"), (0, "")):
        stored = None
        for span_s in ((0, 1080), (1080, 1140), (1140, 1200)):
            stored = client.estimate(
                truth.request(between(batches, *span_s), filter=stored, late_s=late_s)
            ).filter.model_dump()
        step = truth.request(between(batches, 1200, 1300), filter=stored, late_s=late_s)
        (step_s,) = medians(lambda step=step: client.estimate(step))
        what = (
            f"filter step, 20 modules, late_s {late_s}, {len(json.dumps(stored)) // 1000} kB of state: times real time"
        )
        bench.figure(what, f"{STEP_S / step_s:,.0f}", target, not target or STEP_S / step_s >= 3000)


def _against_sampling(bench, client):
    request = read_request(test_screen.CDM) | {"radius_m": 4.48, "time_limit_s": 600}
    (integral_s,) = medians(lambda: client.screen(request))
    samples = round(1 / (client.screen(request).pc * 0.05**2))
    sampling_s = seconds(lambda: client.screen(request | {"monte_carlo_samples": samples}))
    ratio = sampling_s / integral_s
    bench.figure(f"3D probability against {samples:,} samples: times faster", f"{ratio:,.0f}", "100", ratio >= 100)


def _growth(bench, client):
    times = []
    for span_s in (21_600, 216_000):
        truth = Truth(1, 1, span_s)
        request = truth.request([truth.pseudoranges(0, np.arange(0, span_s, 10.0), clock_s=0)], time_limit_s=600)
        count = len(request["measurements"][0]["pseudoranges"]["times_s"])
        times.append((min(seconds(lambda request=request: client.estimate(request)) for _ in range(2)), count))
    ratio = (times[1][0] / times[1][1]) / (times[0][0] / times[0][1])
    bench.figure(
        f"time for each of {times[1][1]:,} pseudoranges, against {times[0][1]:,}", f"{ratio:.2f}", "linear", ratio < 1.5
    )


def _real_data(bench, client):
    reply = client.estimate(SHARED / "cases/real-grace-navigation.yaml")
    errors, sigmas = test_real_orbits.errors_and_sigmas(SHARED, reply)
    error, inside = test_real_orbits.rms(errors), (np.abs(errors) < 3 * sigmas).all(axis=1).mean()
    bench.figure("GRACE B: RMS error, and share inside 3σ", f"{error:.2f} m, {inside:.0%}", "1.5 m, 95%", error <= 1.5)
    errors, sigmas = test_real_orbits.under_the_real_sky(SHARED)
    error, inside = test_real_orbits.rms(errors), (np.abs(errors) < 3 * sigmas).all(axis=1).mean()
    bench.figure("the same with `preset: leo`", f"{error:.2f} m, {inside:.0%}", "0.8 m, 95%", error < 0.8)
    error = test_real_orbits.rms(test_real_orbits.grace_pair(SHARED)[0][:, None])
    bench.figure("GRACE A and B: along-track separation, RMS", f"{100 * error:.1f} cm", "5 cm", error <= 0.05)
    cases = [case for case in test_screen.cara_cases(SHARED) if case[0] != test_screen.LOOSE]
    flat = max(abs(reply.pc_2d / pc_2d - 1) for _, reply, pc_2d, _ in cases if pc_2d)
    curved = max(abs(reply.pc / pc - 1) for _, reply, _, pc in cases if pc)
    bench.figure("CARA's cases: worst `pc_2d`, and worst `pc`", f"{flat:.3%}, {curved:.1%}", "0.1%, 15%", curved < 0.15)


def _policies(client):
    rows, policies = [], ("transfer", "track_transfer", "optimal", "pomcpow")
    for name, (setting, *_) in test_decide.SETTINGS.items():
        request = example("navigation/decide-benchmark", time_limit_s=600, **setting)
        counts = [{"policy": policy, "episodes": 300 if policy == "pomcpow" else 200_000} for policy in policies]
        replies = [client.decide(request | count) for count in counts]
        rows.append(
            [name, *(f"{r.mean_score:.3f} ± {r.standard_error:.3f}" for r in replies), f"{replies[2].value:.4f}"]
        )
    print_table(["Setting", *policies, "Upper estimate"], rows)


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
