"""The charts of a phasing plan: angles round the plane, each module's attitude, and the height lost."""

import math

import numpy as np
import plotly.graph_objects as go

from astro.constants import DAY
from ground.presentation.reports import page
from ground.presentation.reports.long_plan import module_style, over_days
from messages.maneuver.phasing import PhaseTrack
from messages.maneuver.plan import PlanRequest
from messages.maneuver.plan_reply import PlanReply

_HIGH_DRAG_COLOUR = page.ORANGE
_LOW_DRAG_COLOUR = "#dbe7f3"
_MOST_TICKS = 24  # with more modules, only some rows are labelled


def _lines(reply: PlanReply, track: PhaseTrack, order: list[int], values: list[list[float]], title: str) -> go.Figure:
    figure = go.Figure()
    days = np.array(track.times_s, dtype=np.float32) / DAY
    for index in order:
        series = np.array(values[index], dtype=np.float32)
        figure.add_scatter(x=days, y=series, mode="lines", **module_style(reply, index))
    if reply.phasing and reply.phasing.done_s:
        figure.add_vline(reply.phasing.done_s / DAY, line={"dash": "dot", "width": 1})
    return over_days(figure, reply, title)


def _attitudes(reply: PlanReply, order: list[int]) -> go.Figure:
    rows = list(range(len(order)))
    end_days = (reply.horizon_s or DAY) / DAY
    spans = [(row, span) for row, index in enumerate(order) for span in reply.modules[index].high_drag]
    style = {"orientation": "h", "width": 0.8, "marker_line_width": 0}
    figure = go.Figure(
        go.Bar(
            x=[end_days] * len(rows), y=rows, name="low drag", marker_color=_LOW_DRAG_COLOUR, hoverinfo="skip", **style
        )
    )
    figure.add_bar(
        base=[span.start_s / DAY for _, span in spans],
        x=[span.duration_s / DAY for _, span in spans],
        y=[row for row, _ in spans],
        name="high drag",
        marker_color=_HIGH_DRAG_COLOUR,
        **style,
    )
    named = rows[:: math.ceil(len(rows) / _MOST_TICKS)]
    names = {"tickvals": named, "ticktext": [page.label(reply.modules[order[row]].name) for row in named]}
    axis = {"title": "days", "range": [0, end_days]}
    return figure.update_layout(barmode="overlay", xaxis=axis, yaxis=names, legend=page.LEGEND_BELOW)


def phasing_charts(request: PlanRequest, reply: PlanReply) -> list[page.Chart]:
    if reply.phasing is None or reply.phasing.track is None:
        return []
    track = reply.phasing.track
    names = [module.name for module in reply.modules]
    order = [names.index(name) for name in reply.phasing.order]
    note = f"Mean argument of latitude, ahead of {reply.phasing.order[0]}. The dotted line is when they are in place."
    charts = [("Angles round the plane", note, _lines(reply, track, order, track.angle_deg, "degrees"))]
    drag_controlled = [index for index in order if request.modules[index].drag_control]
    if drag_controlled:
        charts.append(
            ("Attitudes", "In their final order, with the foremost on top.", _attitudes(reply, drag_controlled))
        )
    lost_km = []
    for altitudes_m in track.altitude_m:
        lost_km.append([(altitudes_m[0] - altitude_m) / 1000 for altitude_m in altitudes_m])
    figure = _lines(reply, track, order, lost_km, "km").update_layout(yaxis_autorange="reversed")
    return [*charts, ("Height lost", "Of each module's mean radius.", figure)]
