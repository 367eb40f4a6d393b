"""Phasing: a hundred by drag against a bound on the time, eight engines against brute force, and flights in satkit."""

import math
from itertools import permutations

import numpy as np

from ground.flying.rig import Rig
from tests import peer
from tests.cases import BARE, MU
from tests.confirm import vector_of
from tests.fleets import DAY, DOVE, MSIS, dispensed, pair, released, request_for
from tests.flying import flown, scenario, thirty_percent_off
from tests.phased import Phased
from tests.processes import memory_mb

ENGINE = {"mass_kg": 12, "propulsion": {"thrust_n": 0.025, "isp_s": 200, "max_duration_s": 600, "burn_wait_s": 1200}}
SEEDS = 20


def _mean_radii_m(request, plan, area_m2, days):
    """At every hour, of a flight in satkit that keeps one area."""
    times_s = np.arange(0, days * DAY + 1, 240.0)
    craft = {"mass_kg": 5, "area_m2": area_m2}
    states = peer.fly(request["epoch"], vector_of(plan["initial"]), [], times_s, craft=craft, **request["dynamics"])
    radii_m = np.linalg.norm(states[:, :3], axis=1)
    weights = np.hanning(361)  # a day
    smooth_m = np.convolve(radii_m, weights / weights.sum(), "valid")
    return np.pad(smooth_m, 180, "reflect", reflect_type="odd")[::15]


def _drifts_and_offsets_m(request):
    elements = [module["state"]["roe"] for module in request["modules"]]
    return np.array([(roe["xd_m"], roe["yd_m"]) for roe in elements]).T


def _log_decay(radii_m, area_m2):
    """The logarithm of each hour's fall, for each square metre."""
    return np.log((-np.gradient(radii_m) / area_m2).clip(1e-9))


def least_time_s(request, reply, days):
    """No schedule is quicker. Two satellites must end a full turn less one gap apart, at nearly one radius.

    The leader is never lower than if it had been in high drag from the start, nor than if it were in low drag from
    then until it ends at that radius; the other is never higher than the opposite two. That bounds the angle for each
    final radius, and the greatest over those radii bounds it for all.
    """
    plans = reply.model_dump()["modules"]
    drifts, offsets = _drifts_and_offsets_m(request)
    high_area_m2 = DOVE["high_area_m2"]
    low_area_m2 = DOVE["low_area_m2"]
    low_m = _mean_radii_m(request, plans[drifts.argmin()], high_area_m2, days)
    high_m = _mean_radii_m(request, plans[drifts.argmax()], low_area_m2, days)
    low_log_decay = _log_decay(low_m, high_area_m2)
    high_log_decay = _log_decay(high_m, low_area_m2)
    areas_m2 = np.array([[low_area_m2], [high_area_m2]])  # of the leader and the trailer, before their final radii
    needed = math.radians(360 - 360 / len(plans) - 0.5) - np.ptp(offsets) / low_m[0]
    spare_m = math.radians(0.02) / DAY / (1.5 * math.sqrt(MU / low_m[0] ** 5))

    def greatest_angle(hours):
        finals_m = np.linspace(low_m[hours], high_m[hours], 200)
        radii_m = np.array([finals_m - spare_m, finals_m])
        angles = 0.0
        for k in reversed(range(hours)):
            shares = ((radii_m - low_m[k]) / (high_m[k] - low_m[k])).clip(0, 1)
            after_m = radii_m
            radii_m = after_m + np.exp(low_log_decay[k] + shares * (high_log_decay[k] - low_log_decay[k])) * areas_m2
            leader_m, trailer_m = (radii_m + after_m) / 2
            angles += (
                3600
                * math.sqrt(MU)
                * (np.maximum(leader_m, low_m[k]) ** -1.5 - np.minimum(trailer_m, high_m[k]) ** -1.5)
            )
        return angles.max()

    short = 1
    long = 24 * days - 1
    while long - short > 1:
        middle = (short + long) // 2
        if greatest_angle(middle) >= needed:
            long = middle
        else:
            short = middle
    return 3600.0 * short


def hundred(bench):
    modules = released(100, drag_control=DOVE)
    request = request_for(modules, 90, height_km=475, dynamics=MSIS, phasing={"soonest": True})
    reply, used_s = bench.timed_plan(request)
    peak_mb = memory_mb(bench.service.process.pid, "VmHWM")
    assert reply.feasible, reply.violations
    took = f"{used_s:.0f} s of processor time ({reply.elapsed_s:.0f} s on the clock), {peak_mb:.0f} MB"
    bench.figure("100 from 475 km, planned and verified", took, "< 60 s, < 2000 MB", used_s < 60 and peak_mb < 2000)
    done_s = reply.phasing.done_s
    least_s = least_time_s(request, reply, math.ceil(done_s / DAY) + 2)
    excess = f"{done_s / DAY:.1f} days, {done_s / least_s - 1:.1%} over the bound"
    excess += f"; {reply.phasing.height_lost_m / 1e3:.0f} km lost"
    bench.figure("their time, with `soonest`", excess, "≤ 5%", done_s <= 1.05 * least_s)


def order_costs_mps(request):
    """The least Δv of every order, with two impulses each and the pattern anywhere at any rate; and those orders."""
    a_m = request["reference"]["keplerian"]["a_m"]
    span_s = request["window"]["end_s"]
    drifts, offsets = _drifts_and_offsets_m(request)
    speeds = -1.5 * math.sqrt(MU / a_m**3) * drifts
    count = len(drifts)
    orders = np.array(list(permutations(range(count))))
    circle_m = math.tau * a_m
    least = np.full(len(orders), math.inf)
    for final in np.quantile(speeds, np.linspace(0, 1, 15)):
        for first_m in np.arange(60) / 60 * circle_m / count:
            places_m = first_m + np.arange(count)[:, None] * circle_m / count
            aside_m = (places_m - offsets - (speeds + final) * span_s / 2 + circle_m / 2) % circle_m - circle_m / 2
            cruise = (speeds + final) / 2 + aside_m / span_s
            table = (np.abs(cruise - speeds) + np.abs(final - cruise)) / 3
            least = np.minimum(least, sum(table[place, orders[:, place]] for place in range(count)))
    return least, orders


def engines(bench):
    """From one release, and from anywhere round the plane."""
    excesses = []
    regrets = []
    for seed in range(4):
        modules = released(8, seed, **ENGINE) if seed == 0 else dispensed(8, seed, 3000, **ENGINE)
        for module, yd_m in zip(modules, np.random.default_rng(seed).uniform(-1, 1, 8) * 7e6 * seed, strict=True):
            module["state"]["roe"]["yd_m"] += yd_m
        request = request_for(modules, 30, height_km=600, dynamics=BARE)
        reply = bench.client.plan(request)
        assert reply.feasible, reply.violations
        costs_mps, orders = order_costs_mps(request)
        chosen = [int(name[1:]) for name in reply.phasing.order]
        turned = np.any([(orders == np.roll(chosen, turn)).all(axis=1) for turn in range(8)], axis=0)
        excesses.append(reply.total_dv_mps / costs_mps.min() - 1)
        regrets.append(costs_mps[turned].min() / costs_mps.min() - 1)
        if seed == 0:
            _in_satkit(bench, "eight on engines", request, reply)
    spread = f"{min(excesses):.1%} to {max(excesses):.1%} over the bound"
    bench.figure("Eight with engines in a month, from four starts", spread, "≤ 2%", max(excesses) <= 0.02)
    bench.figure(
        "their order, against the best of 40,320", f"at most {max(regrets):.2%} dearer", "≤ 0.2%", max(regrets) <= 0.002
    )


def _in_satkit(bench, name, request, reply):
    phased = Phased(request, reply)
    gap_deg, drift = phased.errors()
    measured = f"gaps within {gap_deg:.2f}°, drifts within {drift:.3f}° a day"
    bench.figure(f"In satkit: {name}", measured, "0.5°, 0.02° a day", reply.feasible and not phased.faults())


def independent(bench):
    request = request_for(
        released(6, drag_control=DOVE | {"max_share": 0.8}), 30, dynamics=MSIS, phasing={"gap_deg": 20}
    )
    _in_satkit(bench, "six by drag, 20° apart in 30 days", request, bench.client.plan(request))
    modules = released(4, drag_control=DOVE)
    for module in modules[::2]:
        del module["drag_control"]
        module |= ENGINE | {"area_m2": 0.1}
    request = request_for(modules, 14, dynamics=MSIS, phasing={"gap_deg": 10})
    _in_satkit(bench, "two on engines and two by drag", request, bench.client.plan(request))
    request = pair(10e3, 50e3, 4, dynamics=MSIS)
    reply = bench.client.plan(request)
    phased = Phased(request, reply)
    (gap_deg,), _ = phased.differences(["trail", "lead"])
    miss_m = math.radians(gap_deg) * phased.a_m - 50e3
    bench.figure("In satkit: a pair from 10 to 50 km by drag", f"{abs(miss_m):.0f} m off", "", reply.feasible)


def closed_loop(bench, name, document_for, seeds=range(SEEDS)):
    with Rig(["maneuver", "navigation", "executive"]) as rig:
        runs = []
        for seed in seeds:
            summary = flown(document_for(seed), rig, seed).summary()
            runs.append(summary)
            checks = "; ".join(f"{check.name} {check.measured:.3g}" for check in summary.checks)
            print(f"seed {seed}: {checks}", flush=True)
    errors_deg = [check.measured for run in runs for check in run.checks if check.name == "gap_error_deg"]
    measured = f"{sum(run.passed for run in runs)} pass; the worst gap is {max(errors_deg):.2f}° off"
    measured += f"; never within {min(run.min_distance_m for run in runs):.0f} m"
    bench.figure(
        f"{len(runs)} seeds of `drag-phasing`, {name}", measured, "all within 1°", all(run.passed for run in runs)
    )


def run(bench):
    hundred(bench)
    engines(bench)
    independent(bench)
    closed_loop(bench, "30% off", thirty_percent_off)
    closed_loop(bench, "as drawn", lambda seed: scenario("drag-phasing"))
