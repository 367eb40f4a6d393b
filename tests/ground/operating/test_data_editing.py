"""Which fixes are set aside, on orbits from satkit."""

import numpy as np
import pytest

from astro.propagation.spacecraft import RTN, Spacecraft, burn_rows, no_burns
from ground.operating.arcs import ModuleDynamics
from ground.operating.data_editing import NO_ORBIT, OTHER_ORBIT, edit_fixes
from ground.operating.series import Fixes
from messages.dynamics import gravity_only
from messages.maneuver.tuning import PropagatorTuning
from messages.to_astro.models import make_propagator
from tests import peer
from tests.harness import files
from tests.harness.truth import circular, in_slot

EPOCH, TIMES_S = "2025-03-01T00:00:00Z", np.arange(0.0, 36000, 60)
OURS = circular(7e6, 1.0)
FIRST, NEXT, LATER = slice(0, 100), slice(100, 200), slice(500, 600)
NOISE = {"sigma_m": 3.0, "sigma_mps": 0.03}


def flown(state=OURS, burns=(), sigma_m=3.0):
    """In a richer field than the one that they are vetted in."""
    states = peer.fly(EPOCH, state, [{"duration_s": 0, "frame": "rtn"} | burn for burn in burns], TIMES_S, degree=12)
    return states + np.repeat([sigma_m, 0.03], 3) * np.random.default_rng(1).standard_normal(states.shape)


def outcome(*parts, planned=(), maneuvers_s=()):
    """How many rows of each part are accepted, and the causes for the rest."""
    rows = burn_rows([burn["start_s"], 0, *burn["dv_rtn_mps"], RTN] for burn in planned) if planned else no_burns()
    dynamics = ModuleDynamics(
        make_propagator(EPOCH, gravity_only(degree=10), PropagatorTuning()),
        Spacecraft(burns=rows),
        rows,
    )
    found = [Fixes(str(k), "a", TIMES_S[rows], states[rows], NOISE) for k, (states, rows) in enumerate(parts)]
    result = edit_fixes(found, dynamics, None, maneuvers_s)
    accepted = {fixes.file: len(fixes.times_s) for fixes in result.accepted}
    return [accepted.get(fixes.file, 0) for fixes in found], {cause for _, cause in result.refused}


def turned(frame):
    return files.turned(EPOCH, np.column_stack([TIMES_S, flown()]), frame)[:, 1:]


WRONG = {
    "another orbit": (lambda: flown(circular(7.02e6, 1.5, 1.0)), OTHER_ORBIT),
    "a neighbour": (lambda: flown(in_slot(OURS, {"ae_m": 3000, "zmax_m": 1500, "beta_deg": 40})), OTHER_ORBIT),
    "GPS time": (lambda: flown(peer.fly(EPOCH, OURS, [], [18.0], degree=12)[0]), OTHER_ORBIT),
    "TEME": (lambda: turned("TEME"), OTHER_ORBIT),
    "ITRF": (lambda: turned("ITRF"), NO_ORBIT),
    "frozen": (lambda: np.tile(OURS, (len(TIMES_S), 1)), NO_ORBIT),
    "no lock": (lambda: np.zeros((len(TIMES_S), 6)), NO_ORBIT),
}


@pytest.mark.parametrize("rows", [NEXT, LATER, slice(50, 150)], ids=["next", "after a gap", "overlapping"])
@pytest.mark.parametrize("wrong", WRONG)
def test_data_that_are_not_this_satellites_are_set_aside_and_its_own_go_on(wrong, rows):
    make, cause = WRONG[wrong]
    good = flown()
    assert outcome((good, FIRST), (make(), rows), (good, slice(560, 600))) == ([100, 0, 40], {cause})


@pytest.mark.parametrize("start_s", [3000.5, 5970.0, 15000.5], ids=["within a file", "between two", "in a gap"])
@pytest.mark.parametrize("dv_mps", [[0, 0.05, 0], [0, 2, 0], [3, -1, 8]])
def test_a_burn_that_nobody_announced_costs_no_data(start_s, dv_mps):
    states = flown(burns=[{"start_s": start_s, "dv_rtn_mps": dv_mps}])
    assert outcome((states, FIRST), (states, NEXT), (states, LATER)) == ([100] * 3, set())


def test_several_burns_in_a_gap_must_have_been_planned_or_be_reported():
    plan = [{"start_s": 10000.0, "dv_rtn_mps": [0, 1, 0]}, {"start_s": 12900.0, "dv_rtn_mps": [0, 1, 0]}]
    burnt, coasted = flown(burns=plan), flown()
    assert outcome((burnt, FIRST), (burnt, LATER)) == ([100, 0], {OTHER_ORBIT})
    assert outcome((burnt, FIRST), (burnt, LATER), maneuvers_s=[10000]) == ([100, 100], set())
    for states in (burnt, coasted):
        assert outcome((states, FIRST), (states, LATER), planned=plan) == ([100, 100], set())


@pytest.mark.parametrize("columns", [3, 6])
@pytest.mark.parametrize("stride", [1, 4, 30])
def test_sparse_noisy_and_stray_fixes_raise_no_alarm(columns, stride):
    states = flown(sigma_m=10.0)[:, :columns]
    states[301, :3] += 5000
    rows = slice(0, None, stride)
    assert outcome((states, rows)) == ([len(TIMES_S[rows]) - (stride == 1)], set())


@pytest.mark.parametrize("row", range(100, 105))
def test_one_wild_fix_in_a_short_file_costs_only_itself(row):
    states = flown()
    states[row, :3] += 5000
    assert outcome((states, FIRST), (states, slice(100, 105)), (states, slice(105, 200))) == ([100, 4, 95], set())


@pytest.mark.parametrize("row", [500, 501, 550, 598])
def test_a_wild_fix_lets_none_of_a_neighbours_data_in(row):
    theirs = WRONG["a neighbour"][0]()
    theirs[[row, row - 2], :3] += 500
    assert outcome((flown(), FIRST), (theirs, LATER)) == ([100, 0], {OTHER_ORBIT})
