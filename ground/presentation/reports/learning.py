"""The reports of `clusterflight train` and `clusterflight evaluate`."""

import numpy as np
import plotly.graph_objects as go

from ground.presentation.reports import page
from ground.presentation.summaries import Summary
from messages.codec import Body


def curve_report(command: str, measure: str, curve: list[tuple[float, float, float]]) -> str:
    steps, rewards, scores = np.array(curve).reshape(-1, 3).T
    known = np.isfinite(scores)
    reward = go.Figure(go.Scatter(x=steps, y=rewards, line_width=1))
    reward.update_layout(xaxis_title="steps", yaxis_title="reward")
    score = go.Figure(go.Scatter(x=steps[known], y=scores[known], mode="markers", marker_size=3))
    scale = "log" if "error" in measure else "linear"
    score.update_layout(xaxis_title="steps", yaxis={"title": measure, "type": scale})
    charts = [
        ("Reward", "The mean of each batch.", reward),
        ("Score", "Of the episodes that ended in each batch.", score),
    ]
    return page.page("Learning curve", "Trained", True, [page.facts([("Command", command)]), page.charts(charts)])


def evaluation_page(title: str, summary: Summary, charts: list[page.Chart]) -> str:
    tables = [page.table(name, rows) for name, rows in summary.tables.items()]
    return page.page(title, summary.outcome, True, [page.facts(summary.facts), page.charts(charts), *tables])


def swarm_charts(result: Body) -> list[page.Chart]:
    def dots(field: str, axis: Body) -> go.Figure:
        figure = go.Figure()
        for index, policy in enumerate(dict.fromkeys(row["policy"] for row in result["rows"])):
            rows = [row for row in result["rows"] if row["policy"] == policy]
            scenarios = [row["scenario"] for row in rows]
            values = [row[field] for row in rows]
            marker = {"color": page.colour(index), "size": 9}
            figure.add_scatter(x=scenarios, y=values, mode="markers", name=page.label(policy), marker=marker)
        scenario_axis = {"title": "scenario", "type": "category"}
        return figure.update_layout(
            xaxis=scenario_axis, yaxis=axis, showlegend=True, scattermode="group", scattergap=0.5
        )

    metres = {
        "title": "metres",
        "type": "log",
        "exponentformat": "none",
    }  # dots, since bars on a log scale have no zero
    return [
        ("Fix error", "The median episode's mean.", dots("median_error_m", metres)),
        ("Track error", "The mean over episodes.", dots("mean_track_error_m", metres)),
        ("Δv", "The mean for one agent.", dots("dv_mps", {"title": "m/s"})),
        ("The least distance to the target", "In any episode.", dots("target_gap_m", metres)),
    ]


def front_charts(result: Body) -> list[page.Chart]:
    """Each inspection method's Pareto front of fuel and time, and its cost against its planning time."""
    front = go.Figure()
    speed = go.Figure()
    for index, method in enumerate(dict.fromkeys(row["method"] for row in result["rows"])):
        rows = sorted((row for row in result["rows"] if row["method"] == method), key=lambda row: row["fuel_weight"])
        column = {name: [row[name] for row in rows] for name in rows[0]}
        style = {"name": page.label(method), "marker_color": page.colour(index), "text": column["fuel_weight"]}
        front.add_scatter(x=column["orbits"], y=column["dv_mps"], mode="lines+markers+text", **style)
        speed.add_scatter(x=column["plan_s"], y=column["cost"], mode="markers+text", **style)
    front.update_layout(xaxis_title="duration (orbits)", yaxis_title="Δv (m/s)")
    speed.update_layout(xaxis={"title": "time to plan (s)", "type": "log", "dtick": 1}, yaxis_title="cost")
    return [
        (title, "Each point is labelled with its fuel weight.", figure.update_traces(textposition="top right"))
        for title, figure in (("Fuel against time", front), ("Cost against computing", speed))
    ]
