"""What a request gets for what it leaves out, and that the reply says so."""

import numpy as np
import pytest
from sgp4.api import Satrec

from astro.orbits import tle
from tests import peer
from tests.cases import BARE, MU, shipped
from tests.confirm import vector_of
from tests.navigating import estimated
from tests.planning import planned, propagated

EPOCH = "2024-03-01T00:00:00Z"
GEO_M = 42164e3


def orbit(a_m, e=0.001):
    return {"keplerian": {"a_m": a_m, "e": e, "i_deg": 51.6, "raan_deg": 30, "argp_deg": 0, "true_anomaly_deg": 180}}


def flown(modules, times_s=(0.0, 600.0), epoch=EPOCH, **fields):
    named = [{"name": f"m{k}"} | module for k, module in enumerate(modules)]
    return propagated({"epoch": epoch, "modules": named, "times_s": list(times_s)} | fields)


def states(reply):
    return np.array([vector_of(own.model_dump()) for own in reply.modules[0].states])


def assumed(reply):
    return {own.field: (own.value, own.basis) for own in reply.assumed}


def test_a_cubesat_with_no_dynamics_and_no_area_flies_as_in_satkit():
    times_s = [0.0, 2 * 86400.0]
    reply = flown([{"state": orbit(6808e3), "mass_kg": 12}], times_s)
    craft = {"mass_kg": 12, "area_m2": 0.12}
    theirs, vacuum = (
        peer.fly(EPOCH, states(reply)[0], [], times_s, craft=craft, preset=own) for own in ("leo", "high")
    )
    assert np.linalg.norm((theirs - vacuum)[1, :3]) > 50e3
    assert np.linalg.norm((states(reply) - theirs)[1, :3]) < 300
    assert assumed(reply) == {
        "dynamics.preset": ("leo", "orbits"),
        "area_m2": (pytest.approx(0.12), "mass"),
        "cd": (2.2, "usual"),
        "cr": (1.3, "usual"),
    }


DEORBIT = {"start_s": 10, "frame": "rtn", "dv_rtn_mps": [0, -1470, 0]}
EARTH_FIXED = {"cartesian": {"position_m": [GEO_M, 0, 0], "velocity_mps": [0, 0, 0], "frame": "ITRF"}}


@pytest.mark.parametrize(
    ("modules", "preset"),
    [
        ([{"state": orbit(7e6)}], "leo"),
        ([{"state": orbit(GEO_M)}], "high"),
        ([{"state": orbit(26560e3)}], "high"),
        ([{"state": EARTH_FIXED}], "high"),
        ([{"state": orbit(24400e3, e=0.73)}], "leo"),
        ([{"state": orbit(GEO_M), "burns": [DEORBIT]}], "leo"),
        ([{"state": orbit(GEO_M)}, {"state": orbit(7e6)}], "leo"),
    ],
)
def test_auto_is_the_preset_for_the_orbits(modules, preset):
    reply, named = flown(modules), flown(modules, dynamics={"preset": preset})
    assert assumed(reply)["dynamics.preset"] == (preset, "orbits") and "dynamics.preset" not in assumed(named)
    assert (states(reply) == states(named)).all() and (reply.weather is None) == (preset == "high")


def test_what_is_given_or_plays_no_part_is_not_listed():
    whole = {"state": orbit(7e6), "mass_kg": 12, "area_m2": 0.1, "cd": 2.2, "cr": 1.3}
    assert flown([whole], dynamics={"preset": "leo"}).assumed == []
    assert flown([{"state": orbit(7e6)}], dynamics=BARE).assumed == []
    assert assumed(flown([{"state": orbit(7e6)}]))["mass_kg"] == (100, "usual")


def element_set(bstar, revs=15.4):
    angles = {"i_deg": 97.4, "raan_deg": 10, "argp_deg": 0, "mean_anomaly_deg": 0}
    return {"omm": {"epoch": EPOCH, "mean_motion_revpday": revs, "e": 0.001, "bstar": bstar} | angles}


def test_an_element_sets_area_lowers_the_orbit_as_sgp4_does():
    reply = flown([{"state": element_set(1e-3), "mass_kg": 4}], np.arange(-86400.0, 1, 60))
    satellite = tle.from_numbers(tle.Epoch.parse(EPOCH), 15.4, 0.001, [97.4, 10, 0, 0], 1e-3)
    theirs = np.array([tle.sgp4_state(satellite, tle.epoch_of(satellite) + t)[0] for t in reply.times_s])

    def fall_m(path):
        axes_m = 1 / (2 / np.linalg.norm(path[:, :3], axis=1) - np.square(path[:, 3:]).sum(axis=1) / MU)
        return np.average(axes_m[:500], weights=np.hanning(500)) - np.average(axes_m[-500:], weights=np.hanning(500))

    assert assumed(reply)["area_m2"][1] == "element_set"
    assert fall_m(states(reply)) == pytest.approx(fall_m(theirs), rel=0.15) and fall_m(theirs) > 100


@pytest.mark.parametrize(("bstar", "revs"), [(0, 15.4), (-1e-3, 15.4), (0.05, 15.4), (1e-6, 15.4), (1e-3, 13.5)])
def test_an_element_set_that_is_not_credible_is_passed_over(bstar, revs):
    reply = flown([{"state": element_set(bstar, revs), "mass_kg": 4}])
    assert assumed(reply)["area_m2"] == (pytest.approx(0.04), "mass")


def test_real_element_sets_give_a_known_coefficient(shared):
    """GRACE-FO has about 600 kg behind 1 m², and its long body makes its Cd about 3."""
    lines = (shared / "data/tle/grace_fo_20231119.tle").read_text().splitlines()[1:3]
    epoch = str(tle.epoch_of(Satrec.twoline2rv(*lines)))
    reply = flown([{"state": {"tle": lines}, "mass_kg": 600, "cd": 3}], epoch=epoch)
    assert assumed(reply)["area_m2"] == (pytest.approx(1, rel=0.25), "element_set")


def test_a_plan_keeps_the_area_that_it_assumed():
    request = shipped("ingress")
    request["modules"][2]["mass_kg"] = 12
    reply = planned(request)
    assert reply.feasible and [own.craft.area_m2 for own in reply.modules] == pytest.approx([1, 1, 0.12])


@pytest.mark.parametrize(("a_m", "preset"), [(7e6, "leo"), (GEO_M, "high")])
def test_an_estimate_with_no_first_guess_settles_its_preset_afterwards(a_m, preset):
    epoch, times_s = "2035-03-01T00:00:00Z", [0.0, 300.0, 600.0]
    path = states(flown([{"state": orbit(a_m)}], times_s, epoch))
    fixes = {"times_s": times_s, "position_m": path[:, :3].tolist(), "frame": "GCRF"}
    reply = estimated({"epoch": epoch, "modules": [{"name": "a"}], "measurements": [{"module": "a", "fixes": fixes}]})
    assert reply.feasible and assumed(reply)["dynamics.preset"] == (preset, "orbits")
    assert (reply.drag_scale is not None) == any("monthly" in text for text in reply.warnings) == (preset == "leo")
