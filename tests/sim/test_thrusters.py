"""Truth's engines, against commands that break their rules. The shadow is found with satkit."""

import numpy as np
import pytest
import satkit

from messages.errors import Refusal
from messages.executive.step import Command, ModuleReport
from sim.antennas import Antennas
from sim.history import History
from sim.scenario import draw_scenario
from sim.thrusters import Thruster
from sim.world import World
from tests import peer
from tests.cases import BARE, PERIOD_S
from tests.flying import scenario, short

ENGINE = {"thrust_n": 0.1, "isp_s": 1000, "steering": "rtn"}


def document(no_burn=(), flight=None, **engine):
    module = {"name": "a", "state": {"roe": {}}, "mass_kg": 100, "propulsion": ENGINE | engine, "no_burn": [*no_burn]}
    found = short(modules=[module], events=[], duration_s=3 * PERIOD_S, perfect=True)
    return found | {"flight": found["flight"] | (flight or {})}


def burn(start_s, duration_s=100, way=(0, 1, 0), frame="rtn"):
    dv = (1e-3 * duration_s * np.array(way) / np.linalg.norm(way)).tolist()
    return {"start_s": start_s, "duration_s": duration_s, "dv_mps": dv, "dv_rtn_mps": dv, "frame": frame}


def fly(document, burns):
    """The world at the end, and the rule that each burn broke."""
    world = World(draw_scenario(document))
    thruster = Thruster(world, 0, [], Antennas(world, History()).thrust_mps)
    thruster.command(Command(module="a", burns=[burn | {"id": k} for k, burn in enumerate(burns)]))
    for time_s in np.arange(300.0, burns[-1]["start_s"] + burns[-1]["duration_s"] + 300, 300).tolist():
        thruster.fire(time_s)
        world.advance(time_s)
    outcomes = ModuleReport(**thruster.report()).burns
    assert all(
        outcome.status == "executed" or (outcome.status == "rejected" and outcome.rule in outcome.reason)
        for outcome in outcomes
    )
    return world, [outcome.rule for outcome in outcomes]


@pytest.mark.parametrize(
    ("rules", "burns", "broken"),
    [
        ({}, [burn(0, frame="gcrf"), burn(200)], ["steering", None]),
        ({"steering": "inertial"}, [burn(0, frame="gcrf"), burn(200)], [None, "steering"]),
        ({"max_duration_s": 100}, [burn(0, 101), burn(200)], ["max_duration", None]),
        ({"directions": "along_track"}, [burn(0, way=(0, -1, 0)), burn(200, way=(0, 1, 0.01))], [None, "directions"]),
        ({"directions": "no_radial"}, [burn(0, way=(0, 1, 1)), burn(200, way=(0.01, 1, 0))], [None, "directions"]),
        ({"no_burn": [{"start_s": 100, "end_s": 250}]}, [burn(0), burn(200), burn(300)], [None, "no_burn", None]),
        ({"flight": {"no_burn": [{"start_s": 20, "end_s": 30}]}}, [burn(0), burn(200)], ["no_burn", None]),
        ({"duty": 0.1}, [burn(0, 500), burn(3000), burn(4000, 70), burn(5900, 400)], [None, "duty", None, None]),
    ],
)
def test_a_burn_that_breaks_a_rule_is_rejected_by_name(rules, burns, broken):
    assert fly(document(**rules), burns)[1] == broken


def test_no_thrust_in_the_shadow():
    start, starts_s = World(draw_scenario(document())).states[0], np.arange(0.0, PERIOD_S, 200)
    epoch, lit = document()["epoch"], []
    for time_s, state in zip(starts_s, peer.fly(epoch, start, [], starts_s), strict=True):
        lit.append(satkit.sun.shadowfunc(satkit.sun.pos_gcrf(peer.instant(epoch, time_s)), state[:3]) == 1)
    assert 5 < sum(lit) < len(lit) - 5
    broken = fly(document(sunlit_only=True), [burn(time_s, 0.1) for time_s in starts_s.tolist()])[1]
    assert broken == [None if is_lit else "sunlit" for is_lit in lit]


def test_a_burn_held_in_rtn_raises_the_orbit_all_the_way_round():
    def axis_m(world):
        return 1 / (
            2 / np.linalg.norm(world.states[0, :3]) - world.states[0, 3:] @ world.states[0, 3:] / 3.986004415e14
        )

    two_body = document() | {"truth": {"dynamics": BARE | {"degree": 0}}}
    raised_m = axis_m(fly(two_body, [burn(0, PERIOD_S)])[0]) - axis_m(World(draw_scenario(two_body)))
    assert raised_m == pytest.approx(1e-3 * PERIOD_S**2 / np.pi, rel=2e-3)


@pytest.mark.parametrize("name", ["inspection", "triangulation"])
@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"propulsion": {"sunlit_only": True}}, "propulsion.sunlit_only"),
        ({"propulsion": ENGINE | {"duty": 0.5}, "mass_kg": 10}, "propulsion.duty"),
        ({"no_burn": [{"start_s": 5000, "end_s": 6000}]}, "no_burn"),
    ],
)
def test_a_swarm_that_could_not_obey_a_rule_is_refused(name, change, words):
    given = scenario(name)
    given["modules"] = [module | change for module in given["modules"]]
    with pytest.raises(Refusal, match=rf"events\[\d\]: .* must be free to burn .* modules\[\d\].{words} forbids"):
        draw_scenario(given)
