"""A plan of 90 days and thousands of burns, on the console and in the report. The reply is made up."""

import numpy as np
import pytest

from astro.constants import DAY
from ground.console.tables import show_plan
from ground.presentation.reports.long_plan import burn_chart, element_charts, period_s
from ground.presentation.reports.plan import plan_report
from messages.maneuver.plan import PlanRequest
from messages.maneuver.plan_reply import PlanReply
from tests.cases import example
from tests.pages import HOSTILE, chart_count, drawn_page

ORBIT_S = 5810.0
SHADOW_S = 2100.0


def made_up(count=3, days=90, **more):
    """Each module thrusts for 20 minutes after each shadow: forwards, later backwards, and never on a seventh day."""
    names = [HOSTILE, *(f"m{k}" for k in range(1, count))]
    end_s = days * DAY
    no_burn = [{"start_s": day * DAY, "end_s": (day + 1) * DAY} for day in range(6, days, 7)]
    request = example("ingress", window={"start_s": 0, "end_s": end_s}, no_burn=no_burn)
    request["modules"] = [request["modules"][0] | {"name": name} for name in names]
    shadows_s = np.arange(1000, end_s - ORBIT_S, ORBIT_S)
    times_s = np.linspace(0, end_s, 900)
    starts_s = [t for t in shadows_s + SHADOW_S + 60 if all(edge_s // DAY % 7 != 6 for edge_s in (t, t + 1200))]
    state = {"position_m": [6978137, 0, 0], "velocity_mps": [0, 7558, 0]}
    share = times_s / end_s
    modules = []
    roe = []
    for k, name in enumerate(names):
        dvs = [[0, 1e-3 * (k + 1) * (1 if t < end_s / 2 else -1), 0] for t in starts_s]
        burns = [
            {"start_s": t, "duration_s": 1200, "dv_mps": dv, "dv_rtn_mps": dv, "frame": "rtn"}
            for t, dv in zip(starts_s, dvs, strict=True)
        ]
        modules.append({"name": name, "initial": state, "burns": burns, "total_dv_mps": 1e-3 * (k + 1) * len(burns)})
        beta = (360 * times_s / ORBIT_S + 40 * k * share) % 360
        columns = 500 + 1000 * share, -k * 50 * np.sin(np.pi * share), k * 1e5 * share**2, 400 + 0 * share, beta
        roe.append(np.column_stack([*columns, 10 * k * share]).tolist())
    apart_m = (1000 + 1e5 * share**2) * (1.3 + 0.3 * np.sin(2 * np.pi * times_s / ORBIT_S))
    paths = {"times_s": times_s.tolist(), "rtn_m": [], "burn_rtn_m": [], "farthest_m": (count * apart_m).tolist()}
    paths |= {"nearest_m": [apart_m.tolist()] * count, "roe": roe}
    paths |= {"eclipses_s": [np.column_stack([shadows_s, shadows_s + SHADOW_S]).tolist()] * count}
    closest = {"modules": names[:2], "time_s": 4000, "distance_m": 1000}
    reply = {"epoch": request["epoch"], "modules": modules, "paths": paths, "horizon_s": end_s, "closest": closest}
    return PlanRequest.model_validate(request), PlanReply.model_validate(reply | {"replan_by_s": 4.5 * DAY} | more)


@pytest.fixture(scope="module")
def plan():
    return made_up()


def boxes(trace):
    """Rows of left, right, low and high."""
    x = np.reshape(trace.x, (-1, 6)).astype(float)
    y = np.reshape(trace.y, (-1, 6)).astype(float)
    return np.column_stack([x[:, 0], x[:, 1], y[:, 0], y[:, 2]])


def test_folding_lines_up_the_shadows_and_loses_no_time(plan):
    request, reply = plan
    assert period_s(reply) == pytest.approx(ORBIT_S)
    drawn = {trace.name: boxes(trace) for trace in burn_chart(request, reply, reply.paths)[2].data if trace.visible}
    minutes = {name: (rows[:, 3] - rows[:, 2]).sum() for name, rows in drawn.items()}
    assert np.abs(drawn["shadow"][:, 2:] - np.array([1000, 1000 + SHADOW_S]) / 60).max() < 1e-3
    assert minutes["no burn"] == pytest.approx(12 * 1440)
    assert minutes["forwards"] + minutes["backwards"] == pytest.approx(20 * len(reply.modules[0].burns))
    assert drawn["forwards"][:, 0].max() < 45 < drawn["backwards"][:, 1].min()


def test_no_chart_shows_an_angle_that_turns_each_orbit(plan):
    charts = {title: figure for title, _, figure in element_charts(plan[1], plan[1].paths)}
    assert charts["Phase on the ellipse"].data[2].y == pytest.approx(np.linspace(0, 80, 900), abs=0.01)


@pytest.mark.long
def test_the_page_draws_and_stays_small(plan, tmp_path):
    path = tmp_path / "plan.html"
    path.write_text(plan_report("long.yaml", *plan), encoding="utf-8")
    drawn = drawn_page(path)
    assert chart_count(drawn) == 10 and "Paths about" not in drawn and path.stat().st_size < 7e6
    assert all(words in drawn for words in ("plan again", "no burn", "shadow", "The first 500 of 3,4", "&lt;b&gt;%{x}"))


def test_the_console_keeps_to_one_screen(capsys):
    weak = [
        {"constraint": "thrust", "modules": [f"m{k}"], "needed_s": k * DAY, "message": "too weak"} for k in range(1, 31)
    ]
    show_plan(made_up(200, 1, violations=weak)[1])
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) <= 36 and "and 25 more: see --json" in lines
    assert "Plan again by: 4.50 days, 2024-03-05T12:00Z" in lines
    assert "Window needed: about 30.00 days for m30, the most of 30 that need more" in lines
    rows = [line.split() for line in lines[2 : lines.index("")]]
    assert len(rows) - 1 + int(rows[-1][0]) == 200 and rows[-2][0] == "m30"
    assert sum(int(row[-3]) for row in rows[:-1]) + int(rows[-1][2]) == 200 * 14
