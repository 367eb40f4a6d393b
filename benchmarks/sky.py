"""`preset: leo` against GRACE's precise orbits and against satkit, and its speed."""

import itertools
import time

import numpy as np
import satkit

from astro.propagation.spacecraft import Spacecraft
from benchmarks.measuring import medians
from benchmarks.propagation import DAY_S, twenty
from tests import peer, sky
from tests.cases import SHARED

LEO = {"preset": "leo"}


def _grace(bench):
    epoch, times_s, states = found = sky.grace_fo(SHARED)
    for name, own in zip("CD", states, strict=True):
        ours = sky.flown(epoch, own[0], times_s[::6].tolist(), LEO, **sky.GRACE_FO)
        theirs = peer.fly(epoch, own[0], [], times_s[::6], craft=sky.GRACE_FO, **LEO)
        ours_m, theirs_m = (sky.largest_m(path, own[::6]) for path in (ours, theirs))
        measured = f"{ours_m:.2f} m (satkit: {theirs_m:.2f} m)"
        bench.figure(f"GRACE-{name}, 16 hours, nothing fitted", measured, "≤ 3 m", ours_m <= 3)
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


def _speed(bench):
    request, states = twenty(bench)
    epoch, request = request["epoch"], request | {"dynamics": LEO}
    begin, end, dynamics = peer.instant(epoch), peer.instant(epoch, DAY_S), peer.spelt_out(LEO)
    craft = satkit.satproperties(**peer.surfaces(epoch, None, **dynamics))
    exact = peer.fly(epoch, states[0], [], [DAY_S], **LEO)[0, :3]
    for step_s in (60.0, 50.0, 40.0, 30.0, 20.0):  # satkit's longest that is good to a metre
        method = {"integrator": satkit.integrator.gauss_jackson8, "gj_step_seconds": step_s, "enable_interp": False}
        settings = peer.settings(**dynamics | method)
        settings.precompute_terms(begin, end)

        def theirs(count=20, settings=settings):
            return [
                satkit.propagate(own, begin, end, propsettings=settings, satproperties=craft) for own in states[:count]
            ]

        if (theirs_m := np.linalg.norm(theirs(1)[0].pos - exact)) < 1:
            break
    fluxes = itertools.count(150.0, 0.001)

    def anew():
        bench.client.propagate(request | {"dynamics": LEO | {"drag": {"weather": {"f107": next(fluxes), "ap": 15}}}})

    anew_s, again_s, theirs_s = medians(anew, lambda: bench.client.propagate(request), theirs, repeats=5)
    for what, ours_s in (("in weather not met before", anew_s), ("again", again_s)):
        speed = f"{theirs_s / ours_s:.0f}× satkit ({ours_s * 1e3:.0f} ms against {theirs_s * 1e3:.0f} ms)"
        bench.figure(f"20 satellites, a day, {what}", speed, "≥ 10×", theirs_s >= 10 * ours_s)
    ours_m = np.linalg.norm(bench.client.propagate(request).modules[0].states[0].position_m - exact)
    bench.figure("Error", f"{ours_m:.2f} m (satkit, at steps of {step_s:.0f} s: {theirs_m:.2f} m)")

    propagator, times_s = sky.propagator(LEO, epoch), []
    for _ in range(2):
        started = time.process_time()
        propagator.fly(states[:8], [Spacecraft(100.0, 2.2, 1.3)] * 8, 0.0, 30 * DAY_S)
        times_s.append(time.process_time() - started)
    bench.figure("8 satellites, 30 days: the first time, and again", "{:.1f} s, {:.1f} s".format(*times_s))


def run(bench):
    if SHARED.is_dir():
        _grace(bench)
    _storm(bench)
    _speed(bench)
