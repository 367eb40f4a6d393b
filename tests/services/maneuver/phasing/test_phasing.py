import math

import numpy as np
import pytest

from messages.errors import Refusal, validate
from messages.maneuver.plan import PlanRequest
from tests.cases import BARE, MU, example
from tests.fleets import DAY, DOVE, FREE, QUICK, dispensed, doves, pair, request_for
from tests.phased import Phased, broken_rules, confirm_phasing
from tests.planning import designed, planned, propagated

REAL_AIR = BARE | {"degree": 4, "drag": {"model": "nrlmsise00", "weather": {"f107": 180, "ap": 15}}}
ENGINE = {"propulsion": {"thrust_n": 0.02, "isp_s": 200}, "area_m2": 0.05}


def string(count, days, **fields):
    """At rest, 5 km apart."""
    return request_for(dispensed(count, spread_m=0, spacing_m=5000, drag_control=DOVE), days, **fields)


def constraints_of(reply):
    return {violation.constraint for violation in reply.violations}


def test_a_fleet_spreads_by_drag_in_satkit_too():
    request = doves(3, 5, control={"max_share": 0.8}, phasing={"gap_deg": 2, "tolerance_deg": 0.1}, dynamics=REAL_AIR)
    request["no_burn"] = [{"start_s": k * DAY + 2e4, "end_s": k * DAY + 2.5e4} for k in range(5)]
    reply = planned(request)
    flown = confirm_phasing(request, reply)
    assert reply.phasing.done_s == 5 * DAY
    assert reply.total_dv_mps == 0
    assert flown.differences(reply.phasing.order)[0] == pytest.approx(reply.phasing.gaps_deg, abs=0.03)
    radii_m, ends = np.linalg.norm(flown.states[..., :3], axis=2), flown.times_s >= 5 * DAY
    lost_m = radii_m[:, :120].mean(axis=1) - radii_m[:, ends][:, :120].mean(axis=1)
    assert [module.height_lost_m for module in reply.modules] == pytest.approx(lost_m, rel=0.08)


def test_soonest_is_near_the_closed_form_and_costs_more_height():
    request = string(3, 8, phasing={"gap_deg": 5, "tolerance_deg": 0.05})
    request["dynamics"] = QUICK | {"drag": QUICK["drag"] | {"scale_height_m": 1e9}}
    thrifty = planned(request)
    request["phasing"]["soonest"] = True
    hasty = planned(request)
    assert thrifty.feasible and hasty.feasible
    a_m = 6798137 - 9e3  # the mean axis of a polar orbit, from its osculating one
    push_mps2 = 0.5 * 6e-12 * MU / a_m * 1.02 * 2.2 * 0.16 / 5  # a retrograde orbit meets the air 1% faster
    least_s = 2 * math.sqrt((math.radians(10) * a_m - 1e4) / (3 * push_mps2))
    assert 0.99 * least_s < hasty.phasing.done_s < 1.08 * least_s
    assert thrifty.phasing.done_s == 8 * DAY
    assert thrifty.phasing.height_lost_m < 0.8 * hasty.phasing.height_lost_m


def test_a_window_too_short_says_how_long_it_needs_and_that_is_enough():
    late = planned(string(3, 2, phasing={"gap_deg": 5}))
    assert not late.feasible and late.phasing.done_s is None
    assert late.violations[0].constraint == "drag" and late.violations[0].modules
    needed_days = late.violations[0].needed_s / DAY
    assert planned(string(3, 1.03 * needed_days, phasing={"gap_deg": 5})).feasible
    assert not planned(string(3, 0.9 * needed_days, phasing={"gap_deg": 5})).feasible


def test_sinking_below_a_given_height_is_named():
    request = string(2, 4, phasing={"gap_deg": 3})
    track = planned(request | {"path_samples": 9}).phasing.track
    assert np.ptp(track.angle_deg[1]) == pytest.approx(3, abs=0.3)
    request["constraints"]["min_altitude_m"] = 415e3
    assert constraints_of(planned(request)) == {"altitude"}


def test_a_fleet_that_comes_down_is_told_so():
    reply = planned(string(2, 20, height_km=230))
    assert "altitude" in constraints_of(reply) and not reply.feasible
    assert reply.horizon_s < 20 * DAY


def test_a_pass_that_drag_can_avert_is_averted_and_one_that_it_cannot_is_named():
    def closing(apart_m):
        request = string(2, 6, phasing={"gap_deg": 2, "order": ["s0", "s1"]})
        request["modules"][0]["state"]["roe"] |= {"yd_m": -apart_m, "xd_m": -100}
        request["modules"][1]["state"]["roe"] |= {"yd_m": 0}
        return planned(request)

    assert closing(4000).feasible
    (violation,) = closing(250).violations
    assert (violation.constraint, violation.modules) == ("min_distance", ["s0", "s1"])


def test_a_given_order_is_kept_though_they_must_pass():
    reply = planned(string(3, 7, phasing={"gap_deg": 2, "order": ["s2", "s0", "s1"]}))
    assert reply.feasible and reply.closest.distance_m >= 200
    assert reply.phasing.order == ["s2", "s0", "s1"]


@pytest.mark.parametrize("seed", range(6))
def test_random_fleets_keep_every_rule(seed):
    random = np.random.default_rng(seed)
    control = {
        "min_hold_s": float(random.choice([0, 600, 3000, 8000])),
        "max_share": float(random.choice([0.5, 0.8, 1])),
    }
    phasing = {"gap_deg": random.uniform(0.5, 2), "soonest": bool(seed % 2)}
    modules = dispensed(int(random.integers(2, 6)), seed, 100, 20e3, drag_control=DOVE | control)
    for module in modules:
        module["mass_kg"] = random.uniform(4, 6)
        module["no_burn"] = [
            {"start_s": t, "end_s": t + random.uniform(600, 9000)} for t in random.uniform(0, 9 * DAY, 6)
        ]
    modules[0]["high_drag"] = [{"start_s": -4000, "duration_s": 9000}]
    request = request_for(modules, 9, i_deg=float(random.choice([0, 51.6, 97.2])), phasing=phasing)
    reply = planned(request)
    assert reply.feasible, reply.violations
    assert reply.modules[0].high_drag[0].committed
    assert not [
        rule for own in zip(modules, reply.model_dump()["modules"], strict=True) for rule in broken_rules(request, *own)
    ]


def test_ahead_schedules_only_so_far_and_keeps_time_in_hand():
    reply = planned(string(3, 12, phasing={"gap_deg": 5, "ahead_s": 2 * DAY}))
    assert reply.feasible and reply.horizon_s == 2 * DAY
    assert 0 < max(span.end_s for module in reply.modules for span in module.high_drag) <= 2 * DAY + 3000
    assert 8 * DAY < reply.phasing.done_s < 10 * DAY


def test_engines_spend_what_the_closed_form_says():
    modules = dispensed(4, spread_m=0, spacing_m=1000, **ENGINE)
    request = request_for(modules, 3, height_km=600, dynamics=BARE | {"degree": 4}, phasing={"gap_deg": 4})
    reply = planned(request)
    confirm_phasing(request, reply)
    shifts_m = np.array([1.5, 0.5, 0.5, 1.5]) * (math.radians(4) * 6.978e6 - 1000)
    assert reply.total_dv_mps == pytest.approx(2 * shifts_m.sum() / (3 * 3 * DAY), rel=0.02)
    assert reply.phasing.order == ["s0", "s1", "s2", "s3"]


def test_a_weak_engine_says_how_long_it_needs():
    modules = dispensed(2, spread_m=0, **ENGINE | {"propulsion": {"thrust_n": 1e-5, "isp_s": 2000}})
    reply = planned(request_for(modules, 2, height_km=600, dynamics=BARE | {"degree": 2}, phasing={"gap_deg": 10}))
    assert reply.violations[0].constraint == "thrust"
    assert reply.violations[0].needed_s == pytest.approx(math.sqrt(2 * math.radians(10) * 6.978e6 / 6e-6), rel=0.03)


def test_a_fleet_may_mix_engines_and_drag():
    modules = dispensed(3, spread_m=50, spacing_m=20e3, drag_control=DOVE)
    modules[1] = {name: value for name, value in modules[1].items() if name != "drag_control"} | ENGINE
    modules[1]["area_m2"] = 0.04
    request = request_for(modules, 4, dynamics=REAL_AIR, phasing={"gap_deg": 1.5, "tolerance_deg": 0.1})
    reply = planned(request)
    confirm_phasing(request, reply)
    assert [(bool(own.burns), bool(own.high_drag)) for own in reply.modules] == [(0, 1), (1, 0), (0, 1)]


def crossing_string(days, hulls, **phasing):
    """Four modules 5 km apart, at heights that make them pass each other within the first day."""
    modules = [
        {
            "name": f"s{k}",
            "state": {"roe": {"xd_m": xd_m, "yd_m": 5000 * k, "ae_m": 300, "beta_deg": 70 * k}},
            "maneuver": "phase",
            "mass_kg": 5,
            "drag_control": DOVE | {"max_share": 0.8},
        }
        | hull
        for k, (xd_m, hull) in enumerate(zip((0, -60, 120, -180), hulls, strict=True))
    ]
    request = request_for(modules, days, 450, epoch="2023-07-01T00:00:00Z", dynamics={"degree": 12})
    request["reference"]["keplerian"]["argp_deg"] = 0
    return request | {"phasing": {"gap_deg": 4} | phasing}


def mixed_string(**phasing):
    engine = {"thrust_n": 0.005, "isp_s": 200, "steering": "rtn", "directions": "along_track"}
    both = {"area_m2": 0.05, "propulsion": engine}
    return planned(crossing_string(10, [both, {}, both, {}], **phasing))


@pytest.mark.long
def test_a_mixed_fleet_takes_an_order_in_which_drag_does_nearly_all():
    chosen, known = mixed_string(), mixed_string(order=["s2", "s1", "s3", "s0"])
    assert chosen.feasible and known.feasible
    assert chosen.total_dv_mps <= 1.01 * known.total_dv_mps < 0.02


@pytest.mark.long
def test_the_lower_bound_holds_for_other_orders_too():
    costly, cheap = mixed_string(order=["s0", "s2", "s1", "s3"]), mixed_string()
    assert costly.dv_lower_bound_mps <= cheap.total_dv_mps < costly.total_dv_mps / 2


@pytest.mark.long
def test_a_slow_pass_that_takes_many_tries_is_averted():
    reply = planned(crossing_string(12, [{}] * 4))
    assert reply.feasible, reply.violations
    assert reply.closest.distance_m >= 200


@pytest.mark.long
def test_an_order_that_is_lost_at_once_is_not_regained_by_a_second_pass():
    """The window is too short for the pattern, but the first part of the plan must still be safe."""
    elements = [
        (32, -34568, 469, 65, 210),
        (-160, 2581, 393, 34, 189),
        (69, -15797, 407, 95, 188),
        (-115, -21619, 359, 71, 112),
        (-238, 10886, 341, 20, 98),
    ]
    request = crossing_string(11, [{}] * 4, gap_deg=5)
    names = ("xd_m", "yd_m", "ae_m", "zmax_m", "beta_deg")
    request["modules"] = [
        request["modules"][0] | {"name": f"s{k}", "state": {"roe": dict(zip(names, row, strict=True))}}
        for k, row in enumerate(elements)
    ]
    reply = planned(request | {"dynamics": {"degree": 4}, "constraints": {"min_distance_m": 300}})
    assert reply.closest.distance_m >= 300


def test_a_module_that_has_both_spares_its_fuel():
    def cost(**more):
        modules = dispensed(2, spread_m=0, **ENGINE | {"area_m2": 0.04} | more)
        reply = planned(request_for(modules, 3, phasing={"gap_deg": 3}))
        assert reply.feasible, reply.violations
        return reply.total_dv_mps

    assert cost(drag_control=DOVE) < 0.5 * cost()


def test_a_pair_changes_its_distance_by_drag_in_satkit_too():
    request = pair(10e3, 30e3, 2, dynamics=REAL_AIR)
    request["modules"][1]["mass_kg"] = 5
    reply = planned(request)
    assert reply.feasible and reply.modules[1].miss_m < 1
    assert (reply.modules[1].target_roe.yd_m, reply.modules[1].target_roe.xd_m) == (-30e3, 0)
    flown = Phased(request, reply)
    (gap_deg,), (drift,) = flown.differences(["trail", "lead"])
    assert math.radians(gap_deg) * flown.a_m == pytest.approx(30e3, abs=300)
    assert abs(drift) < 0.003


@pytest.mark.parametrize("reference", [None, {"module": "lead"}])
def test_an_unequal_pair_holds_its_distance(reference):
    request = pair(10e3, 10e3, 5, "station_keep", constraints={"min_distance_m": 9200, "max_distance_m": 10800})
    if reference:
        request["modules"][0]["state"], request["reference"] = request["reference"], reference
    reply = planned(request)
    assert reply.feasible, reply.violations
    assert 9200 <= reply.closest.distance_m < reply.farthest.distance_m <= 10800


def test_a_plans_spans_can_be_committed_and_propagated():
    request = pair(10e3, 12e3, 1)
    reply = planned(request)
    for module, plan in zip(request["modules"], reply.model_dump()["modules"], strict=True):
        module["high_drag"] = plan["high_drag"]
        del module["maneuver"], module["target"]
    shared = {name: request[name] for name in ("epoch", "reference", "dynamics", "modules")}
    arrival = propagated(shared | {"times_s": [DAY]}).modules[1].states[0]
    assert math.dist(arrival.position_m, reply.modules[1].target.position_m) < 1.5
    assert all(span.committed for module in planned(request).modules for span in module.high_drag)


def test_high_drag_is_the_high_area_forwards_and_backwards():
    def flown(times_s, **module):
        state = request_for([], 1)["reference"]
        body = {"epoch": "2024-02-01", "dynamics": QUICK, "times_s": times_s}
        reply = propagated(body | {"modules": [{"name": "a", "state": state, "mass_kg": 5} | module]})
        return np.array([own.position_m for own in reply.modules[0].states])

    turned = flown([-6000, 6000], drag_control=DOVE, high_drag=[{"start_s": 0, "duration_s": 7000}])
    assert turned[0] == pytest.approx(flown([-6000], area_m2=0.04)[0], abs=0.01)
    assert turned[1] == pytest.approx(flown([6000], area_m2=0.2)[0], abs=0.01)
    assert math.dist(turned[1], flown([6000], area_m2=0.04)[0]) > 100


def test_a_dump_keeps_a_module_without_an_engine():
    dumped = validate(PlanRequest, doves(2, 1)).model_dump(exclude_none=True)
    module = validate(PlanRequest, dumped).modules[0]
    assert (module.propulsion.fitted, module.area_m2) == (False, 0.04)


@pytest.mark.parametrize(
    ("changes", "module", "named"),
    [
        ({"dynamics": BARE}, {}, "dynamics.drag"),
        ({"phasing": {"gap_deg": 200}}, {}, "phasing.gap_deg"),
        ({"phasing": {"order": ["s0", "s1", "s22"]}}, {}, "phasing.order"),
        ({}, {"target": {"roe": FREE}}, r"modules\[0\].target"),
        ({}, {"maneuver": "reconfigure", "target": {"roe": {"yd_m": 5}}}, "target.roe.ae_m"),
        ({}, {"drag_control": DOVE | {"high_area_m2": 0.01}}, "high_area_m2"),
        ({}, {"drag_control": DOVE | {"max_share": 0.01}}, "min_hold_s"),
        ({}, {"window": {"start_s": 0, "end_s": 600}}, "window.end_s"),
        ({}, {"drag_control": None, "high_drag": [{"start_s": 0, "duration_s": 9}]}, "drag_control"),
    ],
)
def test_refusals_name_the_field(changes, module, named):
    request = doves(3, 5) | changes
    request["modules"][0] |= module
    with pytest.raises(Refusal, match=named):
        planned(request)


def test_slots_are_not_designed_for_modules_that_phase():
    with pytest.raises(Refusal, match=r"cluster.modules\[0\].maneuver"):
        designed({"cluster": doves(2, 1)})


@pytest.mark.long
@pytest.mark.usefixtures("shared")
def test_the_example_on_real_element_sets():
    reply = planned(example("phase-launch"))
    assert reply.feasible, reply.violations
    assert reply.phasing.gaps_deg == pytest.approx([10] * 7, abs=0.5)
