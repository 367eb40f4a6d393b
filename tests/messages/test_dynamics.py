"""Presets, what overrides them, and what a plan says of its force model."""

import pytest

from messages.dynamics import Dynamics
from messages.errors import Refusal, validate
from tests.cases import example
from tests.planning import planned, propagated
from tests.sky import CONSTANTS, LOW, STORM, flown

AIR = {"density_kgpm3": 1e-12, "altitude_m": 4e5, "scale_height_m": 6e4}
SPELT = {"gravity": "egm2008", "degree": 70, "tides": True, "relativity": True, "sun_moon": True, "srp": True}


def dumped(**fields):
    return validate(Dynamics, fields).model_dump(exclude_none=True)


def test_a_preset_is_its_fields_spelt_out():
    spelt = SPELT | {"drag": {"model": "nrlmsise00"}}
    assert (flown(STORM, LOW, [6000.0], {"preset": "leo"}) == flown(STORM, LOW, [6000.0], spelt)).all()
    assert dumped(preset="high") == SPELT | {"degree_by_height": True}


def test_fields_override_a_preset_and_survive_a_dump():
    assert dumped(preset="leo", drag=None) == dumped(preset="leo", drag=False) == dumped(**SPELT) == SPELT
    assert dumped(preset="leo", drag=AIR, srp=False) == SPELT | {"drag": AIR, "srp": False}
    assert dumped(preset="leo", drag={"scale": 1.2})["drag"] == {"model": "nrlmsise00", "scale": 1.2}
    assert dumped(preset="high", degree=8) == SPELT | {"degree": 8}


def test_a_request_of_the_first_release_dumps_as_it_did():
    assert dumped(degree=8, drag=AIR) == {"degree": 8, "sun_moon": False, "srp": False, "drag": AIR}


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"preset": "low"}, "preset: should be 'leo' or 'high'"),
        ({"gravity": "egm96"}, "gravity: should be 'jgm3' or 'egm2008'"),
        ({"degree": 71}, "degree: should be less than or equal to 70 for jgm3"),
        ({"preset": "leo", "degree": 121}, "degree: should be less than or equal to 120"),
        ({"drag": {"weather": CONSTANTS}}, "drag.weather: needs `model: nrlmsise00`"),
        ({"drag": {"density_kgpm3": 1e-12}}, "drag.altitude_m: required, but missing"),
        ({"drag": AIR | {"model": "nrlmsise00"}}, "drag.density_kgpm3: is for the exponential model"),
        ({"preset": "leo", "drag": {"weather": {"f107": 150}}}, "drag.weather.ap: required with f107"),
        ({"preset": "leo", "drag": {"weather": CONSTANTS | {"ap": 900}}}, "drag.weather.ap: should be less"),
    ],
)
def test_faults_are_named(fields, words):
    with pytest.raises(Refusal, match=words):
        validate(Dynamics, fields)


def test_a_long_low_plan_with_no_drag_is_warned_of():
    def warned(end_s, a_m=6.978e6, **dynamics):
        request = example("ingress", window={"start_s": 60, "end_s": end_s}, dynamics={"degree": 2} | dynamics)
        request["reference"]["keplerian"]["a_m"] = a_m
        return any("preset: leo" in warning for warning in planned(request).warnings)

    assert warned(22000)
    assert not warned(21000) and not warned(22000, a_m=7.1e6) and not warned(22000, drag=AIR)


def test_a_plans_dynamics_and_burns_fly_to_its_targets():
    request = example("ingress", dynamics={"preset": "leo", "degree": 30, "drag": {"weather": CONSTANTS, "scale": 2}})
    reply = planned(request)
    assert reply.feasible and reply.weather.kind == "constant"
    plan = next(own for own in reply.modules if own.burns).model_dump(exclude_none=True)
    module = {"name": "a", "state": {"cartesian": plan["initial"]}, "burns": plan["burns"]}
    again = {"epoch": request["epoch"], "modules": [module], "times_s": [request["window"]["end_s"]]}
    (state,) = propagated(again | {"dynamics": reply.dynamics.model_dump(exclude_none=True)}).modules[0].states
    assert state.position_m == pytest.approx(plan["target"]["position_m"], abs=1)
