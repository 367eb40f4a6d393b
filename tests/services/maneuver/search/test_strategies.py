"""The choice of a planning strategy, and a search's state as a value."""

import numpy as np
import pytest

from bus.budget import Budget
from services.maneuver.search.deconfliction import Deconfliction
from services.maneuver.search.long_strategy import LongStrategy
from services.maneuver.search.short_strategy import ShortStrategy
from services.maneuver.separation.bands import lanes
from services.maneuver.separation.workspace import Workspace
from tests.cases import BARE, PERIOD_S, example
from tests.planning import PATIENCE_S, prepared


@pytest.mark.parametrize(
    ("name", "orbits", "expected"),
    [
        ("ingress", 23, ShortStrategy),
        ("ingress", 25, LongStrategy),
        ("scatter-finite", 99, ShortStrategy),
        ("scatter-finite", 101, LongStrategy),
    ],
)
def test_the_window_chooses_the_strategy(name, orbits, expected):
    request = example(name, dynamics=BARE | {"degree": 2}, window={"start_s": 60, "end_s": orbits * PERIOD_S})
    _, strategy = prepared(request)
    assert isinstance(strategy, expected)


@pytest.mark.parametrize(("gap_m", "expected"), [(390, LongStrategy), (410, ShortStrategy)])
def test_a_crowd_on_finite_thrust_gets_the_long_strategy_sooner(gap_m, expected):
    engine = {"mass_kg": 20, "propulsion": {"thrust_n": 0.01, "isp_s": 200}, "maneuver": "reconfigure"}
    places = [{"roe": {"yd_m": gap_m * k}} for k in range(5)]
    modules = [engine | {"name": f"m{k}", "state": place, "target": place} for k, place in enumerate(places)]
    window = {"start_s": 60, "end_s": 13 * PERIOD_S}
    _, strategy = prepared(example("swap-20", modules=modules, window=window, constraints={"min_distance_m": 200}))
    assert isinstance(strategy, expected)


def test_restoring_a_state_brings_back_its_paths_and_conflicts():
    problem, strategy = prepared(example("swap-20"))
    workspace = Workspace(problem, strategy, Budget(PATIENCE_S))
    workspace.linearise_about_coast()
    search = Deconfliction(workspace, strategy)
    search.plan_each_alone()
    kept = workspace.state
    positions = workspace.paths.planned.positions.copy()
    conflicts = list(map(workspace.present_conflicts, workspace.movers))
    assert any(conflicts)

    assert search.resolve()
    assert not any(map(workspace.present_conflicts, workspace.movers))
    workspace.confine(lanes)
    workspace.restore(kept)
    assert not workspace.state.bands
    assert np.array_equal(workspace.paths.planned.positions, positions)
    assert list(map(workspace.present_conflicts, workspace.movers)) == conflicts
