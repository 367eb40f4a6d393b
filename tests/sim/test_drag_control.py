import numpy as np
import pytest

from messages.errors import Refusal
from messages.executive.step import Command, StepReply
from messages.maneuver.phasing import HighDragSpan
from sim.drag_control import DragControl
from sim.flight import Flight
from sim.history import History
from sim.scenario import draw_scenario
from sim.world import World
from tests.fleets import DAY, DOVE, QUICK, dispensed
from tests.flying import flown, scenario, texts, thirty_percent_off


def small(days=6, **fields):
    """Three modules in an exponential atmosphere, two degrees apart."""
    modules = dispensed(3, spread_m=100, spacing_m=20e3, drag_control=DOVE | {"max_share": 0.8})
    for module in modules:
        del module["maneuver"]
    order = {
        "time_s": 0,
        "command": "phase",
        "within_s": (days - 1) * DAY,
        "phasing": {"gap_deg": 2, "tolerance_deg": 0.1},
    }
    document = scenario("drag-phasing", modules=modules, duration_s=days * DAY, events=[order])
    document["flight"] |= {"dynamics": QUICK | {"degree": 12}, "no_burn": [{"start_s": 1e5, "end_s": 1.1e5}]}
    document["truth"] = {
        "dynamics": QUICK | {"degree": 12, "drag": QUICK["drag"] | {"scale": 1.3}},
        "density_sigma": 0.1,
    }
    return document | {"expect": {"gap_error_deg": 0.2, "drift_deg_per_day": 0.1, "min_distance_m": 200}} | fields


@pytest.mark.long
def test_three_phase_in_air_denser_than_they_think_though_one_is_out_of_touch(rig):
    document = small(7)
    document["events"].append({"time_s": 1.1 * DAY, "fault": "link_outage", "modules": ["s1"], "duration_s": DAY / 2})
    flight = flown(document, rig)
    assert flight.summary().passed, flight.summary().checks
    assert len(texts(flight, "plan")) >= 7
    assert not [text for text in texts(flight, "warning") if "rejected" in text or "failed" in text]


@pytest.mark.long
def test_a_mixed_fleet_phases(rig):
    document = small(5)
    document["modules"][1] |= {"drag_control": None, "area_m2": 0.04, "propulsion": {"min_burn_mps": 0.001}}
    summary = flown(document, rig).summary()
    assert summary.passed, summary.checks
    assert [module.total_dv_mps > 0 for module in summary.modules] == [False, True, False]


@pytest.mark.parametrize(
    ("spans", "rule"),
    [
        ([(100, 3000), (6100, 5000)], None),
        ([(100, 2000)], "min_hold"),
        ([(100, 3000), (4000, 3000)], "min_hold"),
        ([(100, 0.81 * DAY)], "max_share"),
        ([(99e3, 3000)], "no_burn"),
    ],
)
def test_truth_rejects_a_schedule_that_breaks_a_rule(spans, rule):
    world, history = World(draw_scenario(small())), History()
    command = Command(module="s0", high_drag=[HighDragSpan(start_s=a, duration_s=b) for a, b in spans])
    DragControl(world, history).on_reply(StepReply(commands=[command]))
    assert [rule in one.text for one in history.timeline] == [True] * bool(rule)
    assert world.fleet[0].high_drag == pytest.approx(np.reshape([(a, a + b) for a, b in spans if not rule], (-1, 2)))


@pytest.mark.parametrize(
    ("order", "named"),
    [
        ({"command": "phase"}, "within_s"),
        ({"command": "phase", "within_s": DAY, "modules": ["s0"]}, "at least two"),
        ({"command": "reconfigure", "slots": {"s0": {}}}, "no propulsion"),
    ],
)
def test_a_command_that_cannot_be_obeyed_is_refused(order, named):
    with pytest.raises(Refusal, match=named):
        Flight(draw_scenario(small(events=[{"time_s": 0} | order])))


@pytest.mark.long
def test_twelve_phase_in_time_in_air_so_thin_that_noise_in_their_areas_would_make_them_late(rig):
    assert flown(thirty_percent_off(4), rig, 4).summary().passed
