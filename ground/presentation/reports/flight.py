"""The report of `clusterflight sim`."""

from collections.abc import Callable
from typing import Any

import numpy as np
import plotly.graph_objects as go

from ground.presentation.flight_summaries import of_run
from ground.presentation.reports import page
from ground.presentation.reports.estimate import bounds_figure
from sim.flight import Flight, Summary

_FRAMES, _TRAIL = 160, 24
_KINDS = {
    "command": "#1f77b4",
    "plan": "#1b7a43",
    "burn": "#5a6877",
    "link": "#17becf",
    "mode": "#9467bd",
    "warning": "#e08a00",
    "fault": page.LIMIT_COLOUR,
}
_MOST_LISTED = 300


def _animation(flight: Flight) -> page.Chart:
    times_s, positions = flight.history.series["positions"].arrays()
    positions, names = (positions[..., [1, 2, 0]] / 1000).round(3), [page.label(name) for name in flight.world.names]
    marker = {"size": 4, "color": [page.colour(index) for index in range(len(names))]}

    def frame(k: int) -> dict[str, Any]:
        trails = positions[max(k - _TRAIL, 0) : k + 1][::-2].swapaxes(0, 1)
        trails = np.concatenate([trails, np.full((len(names), 1, 3), np.nan, np.float32)], axis=1).reshape(-1, 3)
        reach = 1.1 * float(np.abs(positions[max(k - 3 * _TRAIL, 0) : k + 3 * _TRAIL]).max()) + 1e-3
        return {
            "name": f"{times_s[k] / 3600:.2f}",
            "data": [{"type": "scatter3d"} | dict(zip("xyz", own.T, strict=True)) for own in (trails, positions[k])],
            "layout": {"scene": {f"{axis}axis": {"range": [-reach, reach]} for axis in "xyz"}},
        }

    shown = np.unique(np.linspace(min(_TRAIL, len(times_s) - 1), len(times_s) - 1, _FRAMES, dtype=int)).tolist()
    frames = [frame(k) for k in shown]
    trails, modules = frames[0]["data"]
    figure = go.Figure(
        [
            trails | {"mode": "lines", "line": {"color": "#9dbbdb", "width": 2}, "hoverinfo": "skip"},
            modules | {"mode": "markers", "marker": marker, "text": names, "hoverinfo": "text"},
        ],
        frames[0]["layout"],
        frames,
    )
    at_once = {"mode": "immediate", "frame": {"duration": 80, "redraw": True}, "fromcurrent": True}
    buttons = [
        {"label": label, "method": "animate", "args": [which, at_once]}
        for label, which in (("Play", None), ("Pause", [None]))
    ]
    steps = [{"label": own["name"], "method": "animate", "args": [[own["name"]], at_once]} for own in frames]
    titles = {
        f"{axis}axis_title": f"{name} (km)"
        for axis, name in zip("xyz", ("along-track", "cross-track", "radial"), strict=True)
    }
    figure.update_layout(
        showlegend=False,
        scene=titles
        | {"aspectmode": "cube", "camera": {"eye": {"x": 1.4, "y": -1.5, "z": 0.45}, "center": {"z": -0.25}}},
        updatemenus=[{"type": "buttons", "buttons": buttons, "x": 0, "y": 1, "xanchor": "left"}],
        sliders=[
            {
                "steps": steps,
                "currentvalue": {"suffix": " h"},
                "pad": {"t": -25},
                "ticklen": 0,
                "minorticklen": 0,
                "font": {"size": 10},
            }
        ],
    )
    return "The cluster", "True positions about the middle of the cluster. Drag to turn it.", figure


def _distances(flight: Flight) -> page.Chart:
    figure, expect = go.Figure(), flight.scenario.expect
    times_s, distances = flight.history.series["distances"].arrays()
    names, limits = (
        ("closest pair", "farthest pair", "from the keep-out's centres"),
        (expect.min_distance_m, expect.max_distance_m, expect.keep_out_m),
    )
    for index, (name, limit) in enumerate(zip(names, limits, strict=True)):
        if np.isfinite(distances[:, index]).any():
            figure.add_scatter(
                x=times_s / 3600, y=distances[:, index], name=name, line={"color": page.colour(index), "width": 1.5}
            )
            if limit:
                line = {"color": page.colour(index), "dash": "dash", "width": 1}
                figure.add_scatter(
                    x=times_s[[0, -1]] / 3600, y=[limit] * 2, mode="lines", line=line, showlegend=False, name="limit"
                )
    figure.update_layout(xaxis_title="hours", yaxis=page.DISTANCE_AXIS, legend=page.LEGEND_BELOW)
    return "Distances", "The extreme within each step. Dashed lines are the limits.", figure


def _by_module(series: str, title: str, note: str, axis: dict[str, Any]) -> Callable[[Flight], page.Chart]:
    def chart(flight: Flight) -> page.Chart:
        figure, (times_s, values) = go.Figure(), flight.history.series[series].arrays()
        for index in np.flatnonzero(np.isfinite(values).any(axis=0)).tolist():
            name = flight.world.names[index]
            figure.add_scatter(
                x=times_s / 3600,
                y=values[:, index],
                name=page.label(name),
                mode="lines",
                line={"color": page.colour(index), "width": 1.2},
            )
        return title, note, figure.update_layout(xaxis_title="hours", yaxis=axis)

    return chart


def _navigation(flight: Flight) -> page.Chart:
    times_s, samples = flight.history.series["navigation"].arrays()
    figure = bounds_figure(times_s, np.nan_to_num(samples[:, 1]).max(axis=1), samples[:, 0].swapaxes(0, 1))
    return "Navigation error", "Each module's, within the widest three sigma that was reported.", figure


def _timeline(flight: Flight) -> page.Chart:
    figure = go.Figure()
    for kind, colour in _KINDS.items():
        own = [one for one in flight.history.timeline if one.kind == kind]
        texts = [page.label(f"{one.text} ({', '.join(one.modules[:6])})" if one.modules else one.text) for one in own]
        marker = {"color": colour, "symbol": "line-ns-open", "size": 22, "line": {"width": 1 if len(own) > 40 else 3}}
        figure.add_scatter(
            x=[one.time_s / 3600 for one in own],
            y=[kind] * len(own),
            text=texts,
            hoverinfo="text+x",
            mode="markers",
            marker=marker,
        )
    span = [-0.02 * flight.world.time_s / 3600, 1.02 * flight.world.time_s / 3600]
    figure.update_layout(xaxis={"title": "hours", "range": span}, yaxis={"autorange": "reversed"}, showlegend=False)
    return "Timeline", "Commands, plans, burns and faults. Point at one to read it.", figure


# Each is drawn if the run has its series.
CHARTS: dict[str, Callable[[Flight], page.Chart]] = {
    "positions": _animation,
    "distances": _distances,
    "dv": _by_module("dv", "Δv", "Delivered by each module so far.", {"title": "m/s"}),
    "slots": _by_module("slots", "Distance from the slot", "The most over one orbit.", page.DISTANCE_AXIS),
    "angles": _by_module("angles", "Angles", "Round the plane, from the fleet's mean.", {"title": "degrees"}),
    "altitudes": _by_module("altitudes", "Altitudes", "The mean over each step.", {"title": "km"}),
    "navigation": _navigation,
    "tracks": _by_module("tracks", "Track error", "Of the triangulated target.", page.DISTANCE_AXIS),
    "relative tracks": _by_module(
        "relative tracks", "Relative track error", "Of the target from the swarm's centre.", page.DISTANCE_AXIS
    ),
    "coverage": _by_module("coverage", "Coverage", "Of the inspected object.", {"title": "share", "range": [0, 1.02]}),
    "battery": _by_module("battery", "Battery", "Of the modules that point.", {"title": "share", "range": [0, 1.02]}),
}


def _decisions(flight: Flight) -> list[list[str]]:
    rows = [
        [f"{time_s:.0f}", note.priority or "", note.evidence, note.text, ", ".join(note.modules)]
        for time_s, note in flight.history.decisions[:_MOST_LISTED]
    ]
    return [["time s", "priority", "foreseen", "decided", "modules"], *rows]


def flight_report(name: str, flight: Flight, run: Summary) -> str:
    summary, history = of_run(run), flight.history
    charts = [chart(flight) for series, chart in CHARTS.items() if history.series.get(series)] + [_timeline(flight)]
    events = sorted((one for one in history.timeline if one.kind != "burn"), key=lambda one: one.time_s)[:_MOST_LISTED]
    rows = [[f"{one.time_s:.0f}", one.kind, one.text, ", ".join(one.modules)] for one in events]
    parts = [
        page.facts(summary.facts + [("Warning", warning) for warning in run.warnings]),
        page.table("Expectations", summary.tables["Expectations"], numbers=False),
        page.charts(charts),
        page.table(
            "Modules", [["module", "Δv m/s"], *([m.name, f"{m.total_dv_mps:.3f}"] for m in run.modules)], folded=True
        ),
        *([page.table("Decisions", _decisions(flight), numbers=False)] if history.decisions else []),
        page.table("Events", [["time s", "kind", "what", "modules"], *rows], numbers=False, folded=True),
    ]
    return page.page(f"Flight: {name}", summary.outcome, run.passed, parts)
