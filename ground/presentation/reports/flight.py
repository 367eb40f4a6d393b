"""The report of `clusterflight sim`."""

from collections.abc import Callable
from typing import Any

import numpy as np
import plotly.graph_objects as go

from astro.arrays import Floats
from ground.presentation.flight_summaries import of_run
from ground.presentation.reports import page
from ground.presentation.reports.estimate import bounds_figure
from ground.presentation.summaries import Rows
from sim.flight import Flight, Summary

_ANIMATION_FRAMES = 160
_TRAIL_SAMPLES = 24
_ZOOM_SAMPLES = 3 * _TRAIL_SAMPLES  # the view holds this many before and after a frame, so that it changes smoothly
_KIND_COLOURS = {
    "command": page.BLUE,
    "plan": page.GREEN,
    "burn": page.GREY,
    "link": "#17becf",
    "mode": page.PURPLE,
    "warning": "#e08a00",
    "fault": page.LIMIT_COLOUR,
}
_MOST_LISTED = 300
_MOST_MODULES_IN_HOVER = 6
_CROWDED_COUNT = 40  # with more events of one kind, their marks are thinner


def _points_trace(points_km: Floats) -> dict[str, Any]:
    x, y, z = points_km.T
    return {"type": "scatter3d", "x": x, "y": y, "z": z}


def _animation_frame(times_s: Floats, positions_km: Floats, sample: int) -> dict[str, Any]:
    """Two traces: the trails, and the modules. `positions_km` is [sample, module, axis]."""
    recent_km = positions_km[max(sample - _TRAIL_SAMPLES, 0) : sample + 1]
    trails_km = recent_km[::-2].swapaxes(0, 1)  # every other sample, from the newest
    breaks = np.full((len(trails_km), 1, 3), np.nan, np.float32)  # between one module's trail and the next
    trails_km = np.concatenate([trails_km, breaks], axis=1).reshape(-1, 3)
    in_view_km = positions_km[max(sample - _ZOOM_SAMPLES, 0) : sample + _ZOOM_SAMPLES]
    half_width_km = 1.1 * float(np.abs(in_view_km).max()) + 1e-3
    return {
        "name": f"{times_s[sample] / page.HOUR_S:.2f}",
        "data": [_points_trace(trails_km), _points_trace(positions_km[sample])],
        "layout": {"scene": {f"{axis}axis": {"range": [-half_width_km, half_width_km]} for axis in "xyz"}},
    }


def _animation_controls(frame_names: list[str]) -> dict[str, Any]:
    """The layout of the buttons and the slider."""
    playback = {"mode": "immediate", "frame": {"duration": 80, "redraw": True}, "fromcurrent": True}
    buttons = [
        {"label": "Play", "method": "animate", "args": [None, playback]},
        {"label": "Pause", "method": "animate", "args": [[None], playback]},
    ]
    slider = {
        "steps": [{"label": name, "method": "animate", "args": [[name], playback]} for name in frame_names],
        "currentvalue": {"suffix": " h"},
        "pad": {"t": -25},
        "ticklen": 0,
        "minorticklen": 0,
        "font": {"size": 10},
    }
    menu = {"type": "buttons", "buttons": buttons, "x": 0, "y": 1, "xanchor": "left"}
    return {"updatemenus": [menu], "sliders": [slider]}


def _animation(flight: Flight) -> page.Chart:
    times_s, positions_rtn_m = flight.history.series["positions"].arrays()
    positions_km = (positions_rtn_m[..., [1, 2, 0]] / 1000).round(3)  # with the radial axis last, so it is drawn upward
    last = len(times_s) - 1
    samples = np.unique(np.linspace(min(_TRAIL_SAMPLES, last), last, _ANIMATION_FRAMES, dtype=int)).tolist()
    frames = [_animation_frame(times_s, positions_km, sample) for sample in samples]

    names = [page.label(name) for name in flight.world.names]
    marker = {"size": 4, "color": [page.colour(index) for index in range(len(names))]}
    trails, modules = frames[0]["data"]
    traces = [
        trails | {"mode": "lines", "line": {"color": page.PALE_BLUE, "width": 2}, "hoverinfo": "skip"},
        modules | {"mode": "markers", "marker": marker, "text": names, "hoverinfo": "text"},
    ]
    scene = {
        "xaxis_title": "along-track (km)",
        "yaxis_title": "cross-track (km)",
        "zaxis_title": "radial (km)",
        "aspectmode": "cube",
        "camera": {"eye": {"x": 1.4, "y": -1.5, "z": 0.45}, "center": {"z": -0.25}},
    }
    figure = go.Figure(traces, frames[0]["layout"], frames)
    figure.update_layout(showlegend=False, scene=scene, **_animation_controls([frame["name"] for frame in frames]))
    return "The cluster", "True positions about the middle of the cluster. Drag to turn it.", figure


def _distances(flight: Flight) -> page.Chart:
    figure = go.Figure()
    times_s, distances_m = flight.history.series["distances"].arrays()
    hours = times_s / page.HOUR_S
    expect = flight.scenario.expect
    limits_m = {  # in the order of the series' columns
        "closest pair": expect.min_distance_m,
        "farthest pair": expect.max_distance_m,
        "from the keep-out's centres": expect.keep_out_m,
    }
    for column, (name, limit_m) in enumerate(limits_m.items()):
        if not np.isfinite(distances_m[:, column]).any():
            continue
        colour = page.colour(column)
        figure.add_scatter(x=hours, y=distances_m[:, column], name=name, line={"color": colour, "width": 1.5})
        if limit_m:
            line = {"color": colour, "dash": "dash", "width": 1}
            figure.add_scatter(
                x=hours[[0, -1]], y=[limit_m] * 2, mode="lines", line=line, showlegend=False, name="limit"
            )
    figure.update_layout(xaxis_title="hours", yaxis=page.DISTANCE_AXIS, legend=page.LEGEND_BELOW)
    return "Distances", "The extreme within each step. Dashed lines are the limits.", figure


def _by_module(series: str, title: str, note: str, axis: dict[str, Any]) -> Callable[[Flight], page.Chart]:
    """Makes the chart of a series that has a value for each module."""

    def chart(flight: Flight) -> page.Chart:
        figure = go.Figure()
        times_s, values = flight.history.series[series].arrays()
        for index in np.flatnonzero(np.isfinite(values).any(axis=0)).tolist():
            figure.add_scatter(
                x=times_s / page.HOUR_S,
                y=values[:, index],
                name=page.label(flight.world.names[index]),
                mode="lines",
                line={"color": page.colour(index), "width": 1.2},
            )
        return title, note, figure.update_layout(xaxis_title="hours", yaxis=axis)

    return chart


def _navigation(flight: Flight) -> page.Chart:
    times_s, samples = flight.history.series["navigation"].arrays()
    errors_m, sigmas_m = samples.swapaxes(0, 1)  # each is [time, module, axis]
    widest_sigmas_m = np.nan_to_num(sigmas_m).max(axis=1)
    figure = bounds_figure(times_s, widest_sigmas_m, errors_m.swapaxes(0, 1))
    return "Navigation error", "Each module's, within the widest three sigma that was reported.", figure


def _hover_text(text: str, modules: list[str]) -> str:
    if modules:
        text += f" ({', '.join(modules[:_MOST_MODULES_IN_HOVER])})"
    return page.label(text)


def _timeline(flight: Flight) -> page.Chart:
    figure = go.Figure()
    for kind, colour in _KIND_COLOURS.items():
        events = [event for event in flight.history.timeline if event.kind == kind]
        width = 1 if len(events) > _CROWDED_COUNT else 3
        figure.add_scatter(
            x=[event.time_s / page.HOUR_S for event in events],
            y=[kind] * len(events),
            text=[_hover_text(event.text, event.modules) for event in events],
            hoverinfo="text+x",
            mode="markers",
            marker={"color": colour, "symbol": "line-ns-open", "size": 22, "line": {"width": width}},
        )
    end_s = flight.world.time_s
    span = [-0.02 * end_s / page.HOUR_S, 1.02 * end_s / page.HOUR_S]
    figure.update_layout(xaxis={"title": "hours", "range": span}, yaxis={"autorange": "reversed"}, showlegend=False)
    return "Timeline", "Commands, plans, burns and faults. Point at one to read it.", figure


# Each is drawn if the run has its series.
_CHARTS: dict[str, Callable[[Flight], page.Chart]] = {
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


def _decision_rows(flight: Flight) -> Rows:
    rows = [["time s", "priority", "foreseen", "decided", "modules"]]
    for time_s, note in flight.history.decisions[:_MOST_LISTED]:
        rows.append([f"{time_s:.0f}", note.priority or "", note.evidence, note.text, ", ".join(note.modules)])
    return rows


def _event_rows(flight: Flight) -> Rows:
    events = [event for event in flight.history.timeline if event.kind != "burn"]
    events.sort(key=lambda event: event.time_s)
    rows = [["time s", "kind", "what", "modules"]]
    for event in events[:_MOST_LISTED]:
        rows.append([f"{event.time_s:.0f}", event.kind, event.text, ", ".join(event.modules)])
    return rows


def flight_report(name: str, flight: Flight, run: Summary) -> str:
    summary = of_run(run)
    charts = [chart(flight) for series, chart in _CHARTS.items() if flight.history.series.get(series)]
    charts.append(_timeline(flight))
    module_rows = [["module", "Δv m/s"]]
    module_rows += [[module.name, f"{module.total_dv_mps:.3f}"] for module in run.modules]
    parts = [
        page.facts(summary.facts + page.warning_facts(run.warnings)),
        page.table("Expectations", summary.tables["Expectations"], numbers=False),
        page.charts(charts),
        page.table("Modules", module_rows, folded=True),
    ]
    if flight.history.decisions:
        parts.append(page.table("Decisions", _decision_rows(flight), numbers=False))
    parts.append(page.table("Events", _event_rows(flight), numbers=False, folded=True))
    return page.page(f"Flight: {name}", summary.outcome, run.passed, parts)
