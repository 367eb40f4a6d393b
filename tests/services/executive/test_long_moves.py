"""Moves of days on weak engines: what the planner is asked, and how often."""

import numpy as np
import pytest

from bus.budget import Budget
from messages.executive.step import StepRequest
from messages.orbits import state_fields
from services.executive.context import XD, StepContext
from services.executive.forecast import Forecast, horizon_s
from services.executive.membership import follow_mission
from services.executive.planning.neighbours import assumed_corrections
from services.executive.planning.rejoining import nominal_state, present_drag
from services.executive.state import transitions
from services.executive.state.records import Move, OrbitEstimate
from tests.cases import BARE, PERIOD_S
from tests.flying import InProcess, flown
from tests.harness.truth import circular
from tests.services.executive.test_priorities import flight_of, order, ring

WEAK = {"mass_kg": 20, "propulsion": {"thrust_n": 1e-3, "isp_s": 1500}}


def drifting_ring(**rules):
    """Three modules in a ring that is held against J2, whose estimates are 2 m too high."""
    modules = [{"name": name, "slot": slot, "mass_kg": 100, "area_m2": 1} for name, slot in ring(3, 3000).items()]
    mission = {
        "reference": {"cartesian": state_fields(circular(7e6, 0.3))},
        "constraints": {"min_distance_m": 200},
        "dynamics": BARE | {"degree": 4},
        "modules": modules,
    }
    reports = [{"module": module["name"]} for module in modules]
    request = {"epoch": "2025-03-01", "time_s": 0, "mission": mission | rules, "reports": reports}
    context = StepContext(StepRequest.model_validate(request), None, Budget(600))
    follow_mission(context)
    for record in context.state.modules.values():
        roe = np.array(record.slot)
        roe[XD] += 2.0
        state = context.orbit.state_of(roe).tolist()
        record.tracking.estimate = OrbitEstimate(state=state, covariance=np.eye(6).tolist())
        record.tracking.tracked_s = 0.0
    return context


def test_a_long_plan_sees_its_neighbours_in_their_slots():
    context = drifting_ring()
    end_s = 60 * PERIOD_S
    corrections = assumed_corrections(context, ["m0"], end_s)
    assert corrections.keys() == {"m1", "m2"}
    assert min(burn.start_s for burn in corrections["m1"]) >= horizon_s(context)
    forecast = Forecast(context, [end_s], corrections)
    for time_s in np.linspace(5 * PERIOD_S, end_s, 12):
        coasting_m, *corrected_m = forecast.slot_errors_m(["m0", "m1", "m2"], time_s)
        assert max(corrected_m) < context.slot_tolerance_m
    assert coasting_m > 1000


@pytest.mark.parametrize(
    ("orbits", "rules"),
    [(3, {}), (60, {"on_ground": True}), (60, {"constraints": {"min_distance_m": 200, "passive_safety": True}})],
    ids=["in a short plan", "on the ground", "for passive safety"],
)
def test_no_corrections_are_assumed(orbits, rules):
    assert not assumed_corrections(drifting_ring(**rules), ["m0"], orbits * PERIOD_S)


def test_no_corrections_are_assumed_of_a_dead_engine():
    context = drifting_ring()
    context.state.modules["m1"].engine.usable = False
    assert assumed_corrections(context, ["m0"], 60 * PERIOD_S).keys() == {"m2"}


def test_a_nominal_path_does_not_move_with_the_estimate_of_drag():
    air = {"density_kgpm3": 5e-13, "altitude_m": 620e3, "scale_height_m": 70e3}
    context = drifting_ring(dynamics=BARE | {"degree": 4, "drag": air})
    record = context.state.modules["m0"]
    move = Move(maneuver="reconfigure", start_s=0, end_s=60 * PERIOD_S, planned_drag=present_drag(context, "m0"))
    transitions.set_move(record, move)
    planned = nominal_state(context, "m0", PERIOD_S)
    record.tracking.drag_excess = 1.05
    context.apply_calibration()
    assert nominal_state(context, "m0", PERIOD_S) == pytest.approx(planned, abs=1.0)
    transitions.set_move(record, move.model_copy(update={"planned_drag": None}))
    assert np.linalg.norm(nominal_state(context, "m0", PERIOD_S) - planned) > 1000


@pytest.mark.long
def test_a_long_move_is_planned_whole_once_and_corrected_by_short_plans():
    slots = {"mover": {}, "neighbour": {"yd_m": 9000}}
    events = [order(3000, mover={"zmax_m": 3000}), {"time_s": 4000, "fault": "missed_burn", "modules": ["mover"]}]
    harness = InProcess()
    flight = flown(flight_of(slots, 32, events, module={"mover": WEAK}, perfect=True, step_s=900), harness)
    assert flight.summary().passed
    long_requests = [request for request in harness.requests if request["window"]["end_s"] > 10 * PERIOD_S]
    assert len(long_requests) == 1 and len(harness.requests) < 12
    assert any("back on its path" in note.text for _, note in harness.decisions())
    # The planner was given corrections for the neighbour, which were not commanded.
    assert len(long_requests[0]["modules"][1]["burns"]) > 10
    assert not [entry for entry in flight.history.timeline if entry.kind == "burn" and "neighbour" in entry.modules]
