"""A saved plan holds all that its paths depend on."""

import pytest

from astro.time_frames.time import Epoch
from ground.products.flown import flown_ephemeris
from messages.dynamics import Dynamics
from messages.orbits import Craft
from tests.cases import example


@pytest.mark.long
def test_a_plan_that_steers_by_drag_arrives_when_it_is_flown_from_its_reply_alone(client):
    reply = client.plan(example("drag-pair", time_limit_s=200))
    dynamics = Dynamics.model_validate(reply.dynamics.model_dump(exclude_none=True))
    assert reply.feasible and any(plan.high_drag for plan in reply.modules)
    ends = []
    for plan in reply.modules:
        craft = Craft.model_validate({"name": plan.name} | plan.craft.as_module())
        path = flown_ephemeris(client, reply.epoch, dynamics, craft, plan, plan.target_time_s)
        ends.append(path.at(Epoch.parse(reply.epoch) + plan.target_time_s)[:3])
    assert ends == [pytest.approx(plan.target.position_m, abs=plan.miss_m + 5) for plan in reply.modules]
