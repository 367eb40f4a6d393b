"""The monitor alone, on paths and events that are made up here."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from astro.time_frames.time import Epoch
from messages.dynamics import gravity_only
from messages.executive.ground import PredictedCluster, PredictedModule
from messages.executive.hazards import is_safe
from messages.orbits import Craft, StateVector, state_fields
from messages.propulsion import CommittedBurn
from services.executive.monitor import conjunctions, distances
from services.executive.monitor.events import Event, Party
from services.executive.monitor.findings import Finding, Limits
from services.executive.monitor.prediction import flown
from services.executive.monitor.verdict import hazards_of, settled, still_accepted
from tests.harness.truth import circular

EPOCH = "2025-03-01T00:00:00Z"
RADIUS_M = 7e6
TCA_S = 6000.0
OUR_SIGMA_M = 30.0
THEIR_SIGMA_M = 40.0
HARD_BODY_M = 5.0
LIMITS = Limits(200.0, 5000.0, 150e3, 1e-4, dict.fromkeys("ab", 5.0), 3600.0, "ab", (), crossings=True)


def round_covariance(sigma_m):
    return np.diag(np.repeat([sigma_m, 1e-4], 3) ** 2)


def predicted(*states, drift_m=0.0, tracked=True, burns=(), sigma_m=OUR_SIGMA_M):
    modules = [
        PredictedModule(
            craft=Craft(name=name, burns=list(burns)),
            state=StateVector(**state_fields(state)),
            drift_sigma_m=drift_m,
            tracked=tracked,
            times_s=[TCA_S],
            covariances_rtn=[round_covariance(sigma_m).ravel().tolist()],
        )
        for name, state in zip("ab", states, strict=False)
    ]
    return flown(
        PredictedCluster(epoch=EPOCH, judged_s=12000, end_s=12000, modules=modules),
        gravity_only(degree=0),
    )


def ahead(along_m, up_m=0.0):
    return circular(RADIUS_M + up_m, 1.0, phase=along_m / RADIUS_M)


def kinds(prediction):
    return [(finding.kind, finding.assessed) for finding in distances.findings(prediction, LIMITS)]


def test_a_drift_into_a_neighbour_is_found_at_its_time_and_distance():
    (found,) = distances.findings(predicted(ahead(0), ahead(1000, 100)), LIMITS)
    rate = math.sqrt(3.986004418e14 / RADIUS_M**3)
    assert (found.kind, found.modules, found.distance_m) == ("near_pass", ("a", "b"), pytest.approx(100, abs=0.1))
    assert found.time - Epoch.parse(EPOCH) == pytest.approx(1000 / (1.5 * rate * 100), rel=1e-3)


def test_a_pair_is_clear_far_low_or_too_uncertain_to_tell():
    assert kinds(predicted(ahead(0), ahead(400))) == []
    assert kinds(predicted(ahead(0), ahead(400), drift_m=30)) == [("near_pass", False)]
    assert kinds(predicted(ahead(0), ahead(6000))) == [("far_pair", True)]
    assert kinds(predicted(circular(6.52e6, 1.0))) == [("altitude", True)]


def crossing(prediction, above_m, sigma_m=THEIR_SIGMA_M, provider_above_m=None, **fields):
    primary = prediction.state("a", TCA_S)
    up = primary[:3] / np.linalg.norm(primary[:3])
    secondary = np.concatenate([primary[:3] + above_m * up, np.cross(up, primary[3:])])
    if provider_above_m is not None:
        fields["ours"] = Party.of("a", primary + np.append(provider_above_m * up, [0, 0, 0]), round_covariance(20.0))
    party = Party.of("debris", secondary, None if sigma_m is None else round_covariance(sigma_m))
    return Event(module="a", tca=str(Epoch.parse(EPOCH) + TCA_S), theirs=party, radius_m=HARD_BODY_M, **fields)


def assessed(prediction, event):
    return conjunctions.Assessor(prediction, LIMITS).assess(event)


@pytest.mark.parametrize("above_m", [0, 100, 200])
def test_a_probability_is_that_of_the_closed_form(above_m):
    prediction = predicted(ahead(0))
    found = assessed(prediction, crossing(prediction, above_m))
    variance = OUR_SIGMA_M**2 + THEIR_SIGMA_M**2
    expected = HARD_BODY_M**2 / (2 * variance) * math.exp(-(above_m**2) / (2 * variance))
    assert found.pc == pytest.approx(expected, rel=0.03) and found.is_hazard(LIMITS) == (expected > 1e-4)


@pytest.mark.parametrize(("share", "matters"), [(0.95, True), (1.05, False)])
def test_with_no_covariance_a_pass_matters_if_some_covariance_would_make_it_a_danger(share, matters):
    reach_m = conjunctions.matters_within_m(HARD_BODY_M, 1e-4)
    worst = max(HARD_BODY_M**2 / (2 * s**2) * math.exp(-(reach_m**2) / (2 * s**2)) for s in np.arange(50.0, 900.0))
    prediction = predicted(ahead(0))
    found = assessed(prediction, crossing(prediction, share * reach_m, None))
    assert worst == pytest.approx(1e-4, rel=1e-3) and found.pc is None and found.is_hazard(LIMITS) == matters


def test_our_own_orbit_outranks_the_providers_only_while_we_track_it():
    prediction = predicted(ahead(0))
    found = assessed(prediction, crossing(prediction, 20, provider_above_m=1500))
    assert found.pc > 1e-3 and found.provider_pc < 1e-20 and found.offset_m == pytest.approx(1500, abs=1)
    stale = predicted(ahead(0), tracked=False)
    assert assessed(stale, crossing(stale, 1500, provider_above_m=1480)).pc > 1e-3


def test_a_message_never_undoes_a_burn_that_its_provider_has_not_seen():
    prediction = predicted(ahead(0), tracked=False, burns=[CommittedBurn(start_s=10, dv_mps=[0, 0.1, 0])])
    found = assessed(prediction, crossing(prediction, 1500, provider_above_m=1480, created=EPOCH))
    assert found.risk().predates_burn and found.provider_pc > 1e-3 and not found.is_hazard(LIMITS)


def test_an_orbit_too_uncertain_to_show_any_risk_does_not_overrule_the_provider():
    prediction = predicted(ahead(0), sigma_m=2000)
    found = assessed(prediction, crossing(prediction, 0, provider_above_m=0))
    assert found.pc < 1e-4 and found.is_hazard(LIMITS) and not conjunctions.findings([found], LIMITS)[0].assessed


def test_a_neighbour_that_no_message_names_is_assessed_too():
    prediction = predicted(ahead(0), ahead(250))
    event = crossing(prediction, 0, sigma_m=300.0)
    assert {one.event.module for one in conjunctions.Assessor(prediction, LIMITS).assess_all([event])} == {"a", "b"}


def passing(pc=1e-3, after_s=0.0, **fields):
    return Finding("conjunction", "", ("a",), "debris", Epoch.parse(EPOCH) + after_s, 50.0, pc, **fields)


def test_a_hazard_is_cleared_only_if_the_proposal_removes_it():
    def statuses(committed, proposed):
        hazards = hazards_of(committed, proposed)
        return [hazard.status for hazard in hazards], is_safe(hazards)

    assert statuses([], []) == ([], True)
    assert statuses([passing()], []) == (["cleared_by_plan"], True)
    assert statuses([passing()], [passing(5e-4, 2.0)]) == (["open"], False)
    assert statuses([], [passing()]) == (["open"], False)
    assert statuses([passing()], [passing(None, assessed=False)]) == (["unassessed"], False)
    assert statuses([passing()], [passing(after_s=3000)]) == (["open", "cleared_by_plan"], False)


@given(st.floats(0.01, 100), st.floats(-600, 600))
def test_an_accepted_hazard_keeps_its_id_and_opens_again_if_it_gets_worse(factor, after_s):
    (seen,) = hazards_of([], [passing()])
    accepted = [seen.model_copy(update={"why": "known"})]
    (now,) = hazards = settled(hazards_of([], [passing(1e-3 * factor, after_s)]), [seen], accepted)
    assert now.id == seen.id and now.status == ("open" if 1e-3 * factor > 2e-3 else "accepted")
    assert still_accepted(accepted, hazards) == accepted and still_accepted(accepted, []) == []
