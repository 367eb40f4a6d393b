"""Each force's own effect, and whole presets, against satkit."""

import numpy as np
import pytest

from astro.orbits.elements import Keplerian
from tests import peer
from tests.cases import BARE, example
from tests.confirm import confirm
from tests.planning import planned
from tests.sky import CONSTANTS, GRACE_FO, LOW, STORM, drag_gap, fitted_and_predicted, flown, grace_fo, largest_m

DAY_S = 86400.0
PLAIN = {"gravity": "egm2008", "degree": 4}


def gap_m(state, span_s, dynamics, without=None):
    """Between the two propagators, in all or in what `dynamics` adds to `without`; and the size of that."""
    ours, theirs = flown(STORM, state, [span_s], dynamics), peer.fly(STORM, state, [], [span_s], **dynamics)
    if without is not None:
        ours = ours - flown(STORM, state, [span_s], without)
        theirs = theirs - peer.fly(STORM, state, [], [span_s], **without)
    return np.linalg.norm((ours - theirs)[0, :3]), np.linalg.norm(theirs[0, :3])


@pytest.mark.parametrize(
    ("added", "share"),
    [
        ({"tides": True}, 0.002),
        ({"tides": True, "gravity": "jgm3"}, 0.002),  # whose C20 holds the permanent tide already
        ({"relativity": True}, 0.02),
        ({"srp": True}, 0.01),
    ],
    ids=str,
)
def test_a_force_has_the_effect_that_it_has_in_satkit(added, share):
    gap, effect = gap_m(LOW, DAY_S, PLAIN | added, PLAIN | {"gravity": added.get("gravity", "egm2008")})
    assert effect > 0.5 and gap < share * effect


@pytest.mark.parametrize("weather", [None, CONSTANTS], ids=["storm", "constants"])
def test_drag_at_400_km_through_the_storm_of_may_2024(weather):
    assert drag_gap(weather) < 0.001


def test_the_leo_preset():
    state = Keplerian(6.95e6, 0.01, 1.7, 0.3, 0.2, 0.1).state()  # through two layers of the air's cells
    assert gap_m(state, DAY_S / 4, {"preset": "leo"})[0] < 0.3


@pytest.mark.parametrize(("a_m", "e"), [(42164e3, 0.0), (26560e3, 0.01), (24500e3, 0.7)], ids=["GEO", "GPS", "GTO"])
def test_the_high_preset_loses_nothing_by_its_lower_degree(a_m, e):
    assert gap_m(Keplerian(a_m, e, 0.3, 0.3, 0.2, 0.1).state(), DAY_S, {"preset": "high"})[0] < 0.5


def test_a_plan_with_differential_drag_and_light_holds_in_satkit():
    request = example("reconfigure", epoch="2024-03-01T00:00:00Z", dynamics={"preset": "leo", "degree": 20})
    request["reference"]["keplerian"]["a_m"] = 6.878e6
    for module, area_m2 in zip(request["modules"], (0.3, 1.0, 0.5, 0.8), strict=False):
        module |= {"mass_kg": 100, "area_m2": area_m2}
    reply = planned(request)
    confirm(request, reply)
    blind = planned(request | {"dynamics": BARE | {"degree": 20}})
    with pytest.raises(AssertionError, match="misses by"):
        confirm(request, blind)


def test_grace_c_and_d_with_nothing_fitted(shared):
    epoch, times_s, states = grace_fo(shared)
    for own in states:
        assert largest_m(flown(epoch, own[0], times_s[::30].tolist(), {"preset": "leo"}, **GRACE_FO), own[::30]) < 3


@pytest.mark.long
def test_grace_c_and_d_fitted_and_then_predicted(shared):
    *each_m, apart_m = fitted_and_predicted(*grace_fo(shared), GRACE_FO)
    assert max(each_m) < 2 and apart_m < 0.3
