"""The table of relaxations, row by row, on refusals that are made up here."""

import copy

import pytest
from hypothesis import given
from hypothesis import strategies as st

from bus.budget import Budget
from messages.executive.step import StepRequest
from messages.maneuver.plan_reply import PlanReply
from messages.orbits import state_fields
from services.executive.context import StepContext
from services.executive.membership import follow_mission
from services.executive.planning.relaxation import RELAXATIONS, relax
from services.executive.planning.spec import make_spec
from services.executive.state import transitions
from services.executive.state.records import Move, OrbitEstimate
from tests.harness.truth import circular

CONSTRAINTS = ("thrust", "dv_limit", "min_distance", "max_distance", "conjunction", "target_position")


def asking(priority="orders", **rules):
    """For `a`. `b` is at rest, `moving` is on its way, and `rock` cannot move."""
    modules = [
        {"name": name, "slot": {"yd_m": 1000 * k}, "dv_limit_mps": 1} for k, name in enumerate(("a", "b", "moving"))
    ]
    mission = {
        "reference": {"cartesian": state_fields(circular(7e6, 1.0))},
        "constraints": {"min_distance_m": 200, "max_distance_m": 9000},
        "modules": [*modules, {"name": "rock"}],
        **rules,
    }
    reports = [{"module": module["name"]} for module in modules]
    request = StepRequest.model_validate({"epoch": "2025-03-01", "time_s": 0, "mission": mission, "reports": reports})
    context = StepContext(request, None, Budget(600))
    follow_mission(context)
    for k, record in enumerate(context.state.modules.values()):
        record.tracking.estimate = OrbitEstimate.model_construct(state=circular(7e6, 1.0, phase=k / 7000).tolist())
    transitions.set_move(
        context.state.modules["moving"], Move(maneuver="reconfigure", start_s=0, end_s=9000, planned=True)
    )
    return context, make_spec(context, priority, [], ["a"])


def refusal(constraint, *modules, **fields):
    violation = {"constraint": constraint, "modules": list(modules), "excess": 150, "message": "?"} | fields
    risk = dict.fromkeys(
        ("time_s", "pc", "pc_2d", "pc_3d", "pc_before", "miss_distance_m", "miss_distance_before_m"), 1
    )
    risks = [risk | {"module": "a", "object": "debris"}] if constraint == "conjunction" else []
    return PlanReply.model_validate({"violations": [violation], "modules": [{"name": "a"}], "conjunctions": risks})


def rows_used(context, spec, reply):
    used = []
    while spec.moves and (row := next((row for row in RELAXATIONS if row(context, spec, reply)), None)):
        used.append(row.__name__.strip("_"))
    return used


@pytest.mark.parametrize(
    ("priority", "reply", "expected"),
    [
        ("orders", refusal("thrust", "a", needed_s=40000), ["lengthen_for_weak_engines", "reduce_margin", "leave_out"]),
        ("orders", refusal("dv_limit", "a"), ["save_fuel"]),
        (
            "keeping",
            refusal("max_distance", "a", "rock"),
            ["reduce_margin", "drop_max_distance", "leave_out"],
        ),
        ("orders", refusal("min_distance", "a", "rock"), ["reduce_margin", "park", "leave_out"]),
        ("safety", refusal("conjunction", "a"), ["reduce_margin", "drop_return", "leave_out"]),
    ],
)
def test_a_refusal_that_stays_goes_down_its_rows(priority, reply, expected):
    assert list(dict.fromkeys(rows_used(*asking(priority), reply))) == expected


def test_a_weak_engine_gets_half_as_long_again_as_it_needs():
    context, spec = asking()
    assert relax(context, spec, refusal("thrust", "a", needed_s=40000))
    assert spec.moves["a"].stretched and spec.moves["a"].end_s == pytest.approx(60000, abs=20)


@pytest.mark.parametrize(("other", "asked_first"), [("moving", True), ("b", False)])
def test_one_that_is_under_way_is_planned_too_before_one_at_rest_has_to_make_way(other, asked_first):
    context, spec = asking()
    reply = refusal("min_distance", "a", other)
    relax(context, spec, reply)
    assert (other in spec.moves, spec.margin_share == 1) == (asked_first, asked_first)
    relax(context, spec, reply)
    assert other in spec.moves and spec.margin_share < 1


def test_a_long_move_is_planned_again_only_after_the_margin_and_then_all_are_planned_for_as_long():
    context, spec = asking()
    context.state.modules["moving"].move.end_s = 200_000
    reply = refusal("min_distance", "a", "moving")
    relax(context, spec, reply)
    assert "moving" not in spec.moves and spec.margin_share < 1
    relax(context, spec, reply)
    assert spec.moves["a"].end_s == spec.moves["moving"].end_s == 200_000


def test_the_time_to_pass_on_rings_is_free_of_no_burn_spans():
    context, spec = asking(no_burn=[{"start_s": 50_000, "end_s": 70_000}])
    spec.stretches = 1
    relax(context, spec, refusal("min_distance", "a", "b", needed_s=100_000))
    assert spec.end_s == pytest.approx(105_000 + 20_000, abs=20)


def test_an_order_never_drops_the_greatest_distance():
    context, spec = asking()
    spec.moves["a"].maneuver = "reconfigure"
    assert "drop_max_distance" not in rows_used(context, spec, refusal("max_distance", "a", "rock"))


@given(
    st.sampled_from(["safety", "orders"]),
    st.lists(st.tuples(st.sampled_from(CONSTRAINTS), st.sampled_from(["a", "b", "moving", "rock"])), min_size=1),
)
def test_every_relaxation_changes_the_question_and_they_come_to_an_end(priority, refusals):
    context, spec = asking(priority)
    for turn in range(100):
        constraint, other = refusals[turn % len(refusals)]
        before = copy.deepcopy(spec)
        if not relax(context, spec, refusal(constraint, *{"a": 0, other: 0}, needed_s=2e4 * (turn + 1))):
            break
        assert spec != before
    assert turn < 40
