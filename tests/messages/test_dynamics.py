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
    return validate(Dynamics, fields).model_dump(exclude_none=True, exclude_defaults=True, exclude={"preset"})


def test_a_preset_is_its_fields_spelt_out():
    spelt = SPELT | {"drag": {"model": "nrlmsise00"}}
    assert (flown(STORM, LOW, [6000.0], {"preset": "leo"}) == flown(STORM, LOW, [6000.0], spelt)).all()
    assert dumped(preset="high") == SPELT | {"degree_by_height": True}
    assert dumped(preset="gravity_only") == {}


def test_fields_override_a_preset():
    assert dumped(preset="leo", drag=None) == dumped(preset="leo", drag=False) == dumped(**SPELT, drag=None) == SPELT
    assert dumped(preset="leo", drag=AIR)["drag"] == AIR | {"model": "exponential"}
    assert dumped(drag={"scale": 1.2}) == SPELT | {"drag": {"scale": 1.2}}
    assert dumped(preset="high", degree=8) == SPELT | {"degree": 8}
    assert dumped(preset="gravity_only", sun_moon=True) == {"sun_moon": True}


@pytest.mark.parametrize("preset", ["auto", "leo", "high", "gravity_only"])
@pytest.mark.parametrize("fields", [{}, {"drag": None}, {"drag": AIR, "srp": False}, {"degree": 8, "gravity": "jgm3"}])
@pytest.mark.parametrize("options", [{}, {"exclude_none": True}, {"exclude_unset": True}])
def test_any_dump_means_the_same(preset, fields, options):
    given = validate(Dynamics, fields | {"preset": preset}).for_orbits(meet_air=True)
    assert validate(Dynamics, given.model_dump(**options)).model_dump() == given.model_dump()


def test_a_stored_request_may_name_the_shadows_switch():
    assert dumped(smooth_shadow=False) == dumped()


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({"preset": "low"}, "preset: should be 'auto', 'leo', 'high' or 'gravity_only'"),
        ({"gravity": "egm96"}, "gravity: should be 'jgm3' or 'egm2008'"),
        ({"gravity": "jgm3", "degree": 71}, "degree: should be less than or equal to 70 for jgm3"),
        ({"preset": "leo", "degree": 121}, "degree: should be less than or equal to 120"),
        ({"drag": AIR | {"weather": CONSTANTS}}, "drag.weather: needs `model: nrlmsise00`"),
        ({"drag": {"density_kgpm3": 1e-12}}, "drag.altitude_m: required, but missing"),
        ({"drag": AIR | {"model": "nrlmsise00"}}, "drag.density_kgpm3: is for the exponential model"),
        ({"preset": "leo", "drag": {"weather": {"f107": 150}}}, "drag.weather.ap: required with f107"),
        ({"preset": "leo", "drag": {"weather": CONSTANTS | {"ap": 900}}}, "drag.weather.ap: should be less"),
    ],
)
def test_faults_are_named(fields, words):
    with pytest.raises(Refusal, match=words):
        validate(Dynamics, fields)


def test_a_plans_dynamics_and_burns_fly_to_its_targets():
    request = example("ingress", dynamics={"preset": "leo", "degree": 30, "drag": {"weather": CONSTANTS, "scale": 2}})
    reply = planned(request)
    assert reply.feasible and reply.weather.kind == "constant"
    plan = next(own for own in reply.modules if own.burns).model_dump(exclude_none=True)
    module = {"name": "a", "state": {"cartesian": plan["initial"]}, "burns": plan["burns"]}
    again = {"epoch": request["epoch"], "modules": [module], "times_s": [request["window"]["end_s"]]}
    (state,) = propagated(again | {"dynamics": reply.dynamics.model_dump(exclude_none=True)}).modules[0].states
    assert state.position_m == pytest.approx(plan["target"]["position_m"], abs=1)
