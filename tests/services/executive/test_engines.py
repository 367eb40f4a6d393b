"""What the executive tells the planner of an engine's rules, and does with its answers. The planner is scripted."""

import pytest

from bus.budget import Budget
from messages.executive.step import StepRequest
from messages.maneuver.plan import PlanRequest
from messages.maneuver.plan_reply import PlanReply, Violation
from services.executive.context import StepContext
from services.executive.membership import follow_mission
from services.executive.planning.acceptance import blocking_violations
from services.executive.state.records import OrbitEstimate
from tests.cases import BARE
from tests.flying import InProcess, flown, sample_messages, short, texts

ENGINE = {"thrust_n": 0.01, "isp_s": 1000, "steering": "rtn", "directions": "along_track", "duty": 0.5}
HOLD = dict.fromkeys(("ae_m", "xd_m", "yd_m", "zmax_m", "beta_deg", "gamma_deg"), 0.0)


class Scripted(InProcess):
    """Its plans are one burn of 30 s, as early as it is allowed."""

    def __init__(self, needed_s=0.0):
        super().__init__()
        self.needed_s = needed_s

    def plan(self, body):
        self.requests[-1] = request = PlanRequest.model_validate(body)
        window = request.modules[0].window or request.window
        if window.end_s - window.start_s < self.needed_s:
            weak = {"constraint": "thrust", "modules": ["a"], "needed_s": self.needed_s, "message": "?"}
            return {"violations": [weak], "modules": [{"name": "a"}]}
        start_s = max([window.start_s, *(span.end_s for span in request.no_burn if span.start_s < window.start_s + 30)])
        burn = {
            "start_s": start_s,
            "duration_s": 30,
            "frame": "rtn",
            "dv_mps": [3e-3, 0, 0],
            "dv_rtn_mps": [0, 3e-3, 0],
        }
        return {"feasible": True, "modules": [{"name": "a", "burns": [burn], "target_roe": HOLD}]}


def mission(events, duration_s, flight=None, **module):
    module = {"name": "a", "state": {"roe": {}}, "mass_kg": 100, "propulsion": ENGINE} | module
    document = short(
        modules=[module], events=events, duration_s=duration_s, expect={}, truth={"dynamics": BARE | {"degree": 4}}
    )
    return document | {"flight": {"constraints": {"min_distance_m": 100}} | (flight or {}), "perfect": True}


def move(time_s):
    return {"time_s": time_s, "command": "reconfigure", "slots": {"a": {"yd_m": 500}}}


def test_the_rules_count_from_each_requests_epoch_and_past_burns_count_as_duty():
    spans = [{"start_s": 100, "end_s": 200}, {"start_s": 3000, "end_s": 4000}]
    module = {"no_burn": [{"start_s": 5000, "end_s": 6000}], "tolerance": {"position_m": 40}}
    planner = Scripted()
    flight = flown(mission([move(120), move(900)], 1000, {"no_burn": spans}, **module), planner)
    first, second = planner.requests
    assert [t for span in first.no_burn for _, t in span] == pytest.approx([-1, 80, 2880, 3880], abs=0.01)
    assert [t for span in second.no_burn for _, t in span] == pytest.approx([2100, 3100], abs=0.01)
    (planned,) = second.modules
    assert planned.no_burn[0].start_s == pytest.approx(4100, abs=0.01) and planned.tolerance.position_m == 40
    assert [(burn.start_s, burn.frame) for burn in planned.burns] == [(pytest.approx(-700, abs=0.01), "rtn")]
    assert 0.48 < planned.propulsion.duty < 0.5 and planned.propulsion.directions == "along_track"
    assert len(texts(flight, "burn")) == 2 and not texts(flight, "warning")


def test_a_weak_engine_gets_the_window_that_it_needs():
    planner = Scripted(needed_s=200_000)
    flight = flown(mission([move(120)], 180), planner)
    first, second = (request.modules[0].window.end_s for request in planner.requests)
    assert first < 12_000 and second == pytest.approx(300_000, abs=20)
    assert "stretched to 83.3 h" in texts(flight, "plan")[0] and not texts(flight, "warning")


def test_a_move_that_is_ordered_in_a_long_forbidden_span_is_planned_for_after_it():
    planner = Scripted()
    flown(mission([move(120)], 180, {"no_burn": [{"start_s": 0, "end_s": 30_000}]}), planner)
    (request,) = planner.requests
    assert 120 + request.window.end_s == pytest.approx(30_000 + 2 * 5801, abs=40)


def test_a_job_that_no_window_allows_is_given_up_with_a_warning():
    planner = Scripted(needed_s=1e8)
    flight = flown(mission([move(120)], 180), planner)
    assert len(planner.requests) < 8 and "no new plan" in texts(flight, "warning")[0] and not texts(flight, "burn")


@pytest.mark.parametrize(("no_burn", "which", "start_s"), [([], "the ready", 101), ([(105, 115)], "a new", 115)])
def test_a_ready_scatter_plan_is_not_moved_into_a_forbidden_span(no_burn, which, start_s):
    rules = {"scatter": {"distance_m": 1, "time_s": 3000, "hold": {}}}
    rules["no_burn"] = [{"start_s": first, "end_s": last} for first, last in no_burn]
    flight = flown(mission([{"time_s": 100, "command": "scatter"}], 180, rules), Scripted())
    assert texts(flight, "plan")[0] == f"scatter, on {which} plan"
    assert next(one.time_s for one in flight.history.timeline if one.kind == "burn") == pytest.approx(start_s, abs=0.01)
    assert not [text for text in texts(flight, "warning") if "rejected" in text]


def test_safety_is_decided_by_a_field_and_not_by_words():
    context = StepContext(StepRequest.model_validate(sample_messages()[0].request), None, Budget(600))
    follow_mission(context)
    (first, first_record), (second, second_record) = list(context.state.modules.items())[:2]
    for record, x_m in ((first_record, 0.0), (second_record, 210.0)):
        record.tracking.estimate = OrbitEstimate.model_construct(state=[x_m] + [0.0] * 5)
    cases = ((True, 90, "anything", True), (False, 90, "they start in violation", False), (True, 200, "", False))
    for inherited, excess, message, safe in cases:
        near = Violation(
            constraint="min_distance", modules=[first, second], excess=excess, inherited=inherited, message=message
        )
        assert (not blocking_violations(context, 1.0, PlanReply(modules=[], violations=[near]))) == safe
