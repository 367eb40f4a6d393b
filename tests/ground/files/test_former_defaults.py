"""What was stored under the former defaults is flown as it was then."""

import json
import shutil

import pytest

from bus.recording import Recording
from ground.files.former_defaults import former_request
from ground.flying.campaigns import Store
from ground.flying.replaying import scenario_of
from messages.contracts import KINDS
from messages.dynamics import Dynamics
from messages.errors import validate
from messages.maneuver.plan_reply import ForceModel
from sim.scenario import draw_scenario
from sim.world import World
from tests.flying import SAMPLES
from tests.planning import planned


def forces(dynamics):
    air = dynamics.drag and dynamics.drag.model
    return dynamics.gravity, dynamics.degree, dynamics.tides, dynamics.sun_moon, air


def check_former(world):
    assert forces(world.scenario.flight.dynamics) == ("jgm3", None, False, True, "exponential")
    assert forces(world.scenario.true_dynamics) == ("jgm3", 40, False, True, "exponential")
    assert {(module.mass_kg, module.area_m2) for module in world.scenario.modules} == {(150, 1)}


@pytest.mark.parametrize("version", [1, 2])
def test_a_recording(version):
    with (SAMPLES / f"recording-{version}.msgpack").open("rb") as file:
        recording = Recording(file)
        plans = [message for message in recording if message.kind == "maneuver.plan"]
    check_former(World(draw_scenario(scenario_of(recording))))
    request = former_request("maneuver.plan", plans[0].request)
    then = plans[0].reply
    assert validate(KINDS["maneuver.plan"].request, request).dynamics.preset == "gravity_only"
    for now, earlier in zip(planned(request).modules, then["modules"], strict=True):
        assert now.target is None or now.target.position_m == pytest.approx(earlier["target"]["position_m"], abs=0.3)


def test_a_campaign_goes_on_as_it_began(tmp_path):
    document = json.loads((SAMPLES / "campaign-1/campaign.json").read_text())["scenario"]
    shutil.copytree(SAMPLES / "campaign-1", tmp_path / "old")
    check_former(World(draw_scenario(Store(tmp_path / "old", document, [1], overwrite=False).scenario)))
    fresh = World(draw_scenario(Store(tmp_path / "new", document, [1], overwrite=False).scenario)).scenario
    assert fresh.flight.dynamics.gravity == "egm2008" and fresh.modules[0].area_m2 == 1.5


def test_a_plans_force_model():
    stored = validate(ForceModel, {"degree": 20, "order": 20, "sun_moon": False, "srp": False, "drag": None})
    assert forces(validate(Dynamics, stored.model_dump(exclude_none=True))) == ("jgm3", 20, False, False, None)
