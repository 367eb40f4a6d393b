"""`preset: leo` against GRACE's precise orbits and against satkit, and its speed."""

import itertools

import numpy as np
import satkit

from astro.propagation.spacecraft import Spacecraft
from benchmarks.measuring import medians, seconds
from benchmarks.propagation import DAY_S, from_cartesian_states
from tests import peer, sky
from tests.cases import SHARED, example

LEO = {"preset": "leo"}
ACCURACY_M = 1
CHECKED = 5  # modules whose error is measured
NEW_FLUXES = itertools.count(150.0, 0.001)


def _grace(bench):
    epoch, times_s, states = found = sky.grace_fo(SHARED)
    for name, precise in zip("CD", states, strict=True):
        flown = sky.flown(epoch, precise[0], times_s[::6].tolist(), LEO, **sky.GRACE_FO)
        in_satkit = peer.fly(epoch, precise[0], [], times_s[::6], craft=sky.GRACE_FO, **LEO)
        error_m, satkit_m = (sky.largest_m(path, precise[::6]) for path in (flown, in_satkit))
        measured = f"{error_m:.2f} m (satkit: {satkit_m:.2f} m)"
        bench.figure(f"GRACE-{name}, 16 hours, nothing fitted", measured, "≤ 3 m", error_m <= 3)
    for names, orbits, craft in (("C and D", found, sky.GRACE_FO), ("A and B", sky.grace_2010(SHARED), sky.GRACE)):
        *each_m, apart_m = sky.fitted_and_predicted(*orbits, craft)
        target, met = ("≤ 2 m; ≤ 0.3 m", max(each_m) <= 2 and apart_m <= 0.3) if orbits is found else ("", True)
        measured = f"{each_m[0]:.2f} and {each_m[1]:.2f} m; {apart_m:.2f} m"
        bench.figure(f"GRACE {names}, 8 hours fitted and 8 predicted: each; their distance", measured, target, met)


def _storm(bench):
    for what, weather, most in (("storm of May 2024", None, 0.05), ("constant indices", sky.CONSTANTS, 0.005)):
        gap = sky.drag_gap(weather)
        bench.figure(
            f"400 km, 3 days, {what}: from satkit, of drag's effect", f"{gap:.3%}", f"≤ {most:.1%}", gap <= most
        )


def _cluster(bench, count):
    """A request to fly modules that stay within 10 km of each other for a day, and their starting states."""
    random = np.random.default_rng(count)
    example_request = example("swap-20")
    modules = []
    for number in range(count):
        sizes = {
            "ae_m": random.uniform(0, 3000),
            "yd_m": random.uniform(-1500, 1500),
            "zmax_m": random.uniform(0, 1500),
        }
        phases = {"beta_deg": random.uniform(0, 360), "gamma_deg": random.uniform(0, 360)}
        modules.append({"name": f"m{number}", "state": {"roe": sizes | phases}})
    return from_cartesian_states(bench, example_request | {"modules": modules}, LEO)


def _satkit_flight(epoch, step_s):
    """A function from states to the positions a day later, by Gauss-Jackson with shared precomputed terms."""
    begin = peer.instant(epoch)
    end = peer.instant(epoch, DAY_S)
    dynamics = peer.spelt_out(LEO)
    craft = satkit.satproperties(**peer.surfaces(epoch, None, **dynamics))
    method = {"integrator": satkit.integrator.gauss_jackson8, "gj_step_seconds": step_s, "enable_interp": False}
    settings = peer.settings(**dynamics | method)
    settings.precompute_terms(begin, end)

    def fly(states):
        flights = [satkit.propagate(state, begin, end, propsettings=settings, satproperties=craft) for state in states]
        return np.array([flight.pos for flight in flights])

    return fly


def _speed(bench, count, target):
    request, states = _cluster(bench, count)
    epoch = request["epoch"]
    checked = states[:CHECKED]
    exact = np.array([peer.fly(epoch, state, [], [DAY_S], **LEO)[0, :3] for state in checked])
    positions = [module.states[0].position_m for module in bench.client.propagate(request).modules[:CHECKED]]
    error_m = np.linalg.norm(positions - exact, axis=1).max()
    for step_s in range(120, 10, -5):  # the longest that is as accurate
        satkit_flight = _satkit_flight(epoch, float(step_s))
        satkit_error_m = np.linalg.norm(satkit_flight(checked) - exact, axis=1).max()
        if satkit_error_m <= ACCURACY_M:
            break
    measured = f"{error_m:.2f} m (satkit, at steps of {step_s} s: {satkit_error_m:.2f} m)"
    bench.figure(f"{count} modules, a day: largest error", measured, f"≤ {ACCURACY_M} m", error_m <= ACCURACY_M)

    def in_new_weather():
        weather = {"f107": next(NEW_FLUXES), "ap": 15}
        bench.client.propagate(request | {"dynamics": LEO | {"drag": {"weather": weather}}})

    satkit_s, new_s, again_s = medians(
        lambda: satkit_flight(states), in_new_weather, lambda: bench.client.propagate(request), repeats=5
    )
    for what, took_s in (("in weather not met before", new_s), ("with its cells fitted", again_s)):
        speed = f"{satkit_s / took_s:.0f}× satkit ({took_s * 1e3:.0f} ms against {satkit_s * 1e3:,.0f} ms)"
        bench.figure(f"{count} modules, {what}", speed, f"≥ {target}×", satkit_s >= target * took_s)


def _month(bench):
    request, states = _cluster(bench, 8)
    propagator = sky.propagator(LEO, request["epoch"])
    times_s = [
        seconds(lambda: propagator.fly(states, [Spacecraft(100.0, 2.2, 1.3)] * 8, 0.0, 30 * DAY_S)) for _ in range(2)
    ]
    bench.figure("8 satellites, 30 days: the first time, and again", "{:.2f} s, {:.2f} s".format(*times_s))


def run(bench):
    if SHARED.is_dir():
        _grace(bench)
    _storm(bench)
    _speed(bench, 20, 30)
    _speed(bench, 200, 100)
    _month(bench)
