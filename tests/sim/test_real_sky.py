"""Truth in a real storm, which flight code learns of only as it is observed."""

import pytest

from messages.base import FieldError
from sim.flight import Flight
from sim.history import History
from sim.judge import Judge
from sim.scenario import draw_scenario
from sim.world import World
from tests.cases import shipped
from tests.flying import flown, scenario, texts
from tests.sky import propagator


def in_the_storm(**fields):
    document = scenario("station-keep", epoch="2024-05-10T14:30:00Z", disperse={}, **fields)
    document["flight"] = document["flight"] | {"dynamics": {"preset": "leo", "degree": 20}}
    return document


def known_ap(flight, time_s):
    """Flight code's, for 18 to 21 h on 10 May."""
    flight.world.time_s = time_s
    dynamics = flight._mission_updates.current_body()["dynamics"]
    return propagator(dynamics).forces.atmosphere.weather.indices(8 * 8896 + 6).ap_3h[-1]


def test_flight_code_knows_the_indices_only_once_they_are_observed():
    flight = Flight(draw_scenario(in_the_storm()))
    assert flight.world.propagator.forces.atmosphere.weather.indices(8 * 8896 + 6).ap_3h[-1] == 300
    assert [known_ap(flight, hours * 3600.0) for hours in (0, 6.4, 6.6)] == [15, 15, 300]
    assert known_ap(Flight(draw_scenario(in_the_storm(truth={"weather_delay_s": 7200}))), 7 * 3600.0) == 15
    assert known_ap(Flight(draw_scenario(in_the_storm(truth={"weather_delay_s": None}))), 0.0) == 300
    assert known_ap(Flight(draw_scenario(in_the_storm(perfect=True))), 0.0) == 300


@pytest.mark.long
@pytest.mark.parametrize("seed", [1, 4, 6])
def test_the_executive_plans_in_the_air_that_navigation_finds(rig, seed):
    document = in_the_storm(duration_s=12000, truth={"density_sigma": 0, "surface_sigma": 0})
    document["truth"]["dynamics"] = {"preset": "leo", "drag": {"scale": 1.5}}
    document["flight"]["dynamics"] = {"preset": "leo"}
    document["reference"]["keplerian"]["a_m"] = 6.778e6
    document["expect"]["inside_3_sigma"] = 0.95  # the air is twice as dense as believed, and still thickening
    flight = flown(document, rig, seed)
    assert all(check.passed for check in flight.summary().checks) and not texts(flight, "warning")
    assert 1.4 < flight._state["air"]["scale"] < 3  # the storm's onset, which it could not know, adds to truth's 1.5


@pytest.mark.parametrize("believed", [{}, {"degree": 8}, {"preset": "gravity_only"}, {"drag": {"scale": 2}}])
def test_truth_is_by_default_richer_than_flight_code(believed):
    document = shipped("scenarios/ingress")
    document["flight"]["dynamics"] = believed
    world = World(draw_scenario(document))
    flight, truth = world.scenario.flight.dynamics, world.propagator.forces
    assert truth.degree > (flight.degree or 20) and truth.field.name == "EGM2008"
    assert truth.tides and truth.sun_moon and truth.srp and truth.atmosphere.scale == 1


def test_a_breach_of_flight_codes_own_limit_fails_a_run_that_expects_nothing():
    document = shipped("scenarios/ingress") | {"events": [], "expect": {}, "disperse": {}}
    drifting = {"name": "b", "state": {"roe": {"yd_m": 400, "xd_m": 50}}, "passive": True}
    document["modules"] = [{"name": "a", "state": {"roe": {}}}, drifting]
    world = World(draw_scenario(document))
    judge = Judge(world, History(), lambda _: True)
    world.advance(6000.0)
    judge.on_step(0.0)
    assert [(check.name, check.passed) for check in judge.checks([])] == [("min_distance_m", False)]


@pytest.mark.parametrize("area_m2", [2e4, 2e5])
def test_truth_names_a_module_that_falls(area_m2):
    document = scenario("ingress", duration_s=86400)
    document["modules"][1]["area_m2"] = area_m2
    with pytest.raises(FieldError, match=r"modules\[1\]: m2 reached the ground"):
        World(draw_scenario(document, 1)).advance(86400.0)
