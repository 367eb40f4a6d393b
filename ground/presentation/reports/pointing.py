"""The report of `clusterflight point`."""

from typing import NamedTuple

import numpy as np
import plotly.graph_objects as go

from ground.presentation.reports import page
from ground.presentation.summaries import of_schedule
from messages.codec import Body
from messages.pointing.schedule import SUN, Profile, ScheduleReply, ScheduleRequest

_ACTIVITY_COLOURS = {"slew": page.PALE_BLUE, "link": page.GREEN, "in the Sun": "#f2b134"}
_LEAST_ERROR_DEG = 1e-3  # the scale is logarithmic, so a smaller error is drawn at this
_LEAST_DRAWN_SPAN_S = 2  # so that a reserved instant can be seen


class _Activity(NamedTuple):
    kind: str
    target: str
    start_s: float
    end_s: float


def _eclipse_figure(profile: Profile, axis: Body) -> go.Figure:
    """An empty figure against time, with eclipses shaded. A profile has a sample each second."""
    figure = go.Figure()
    is_dark = np.array([1, *profile.sunlight, 1]) < 0.5  # padded with daylight, so that every eclipse has both edges
    edges_s = np.flatnonzero(np.diff(is_dark))
    for start_s, end_s in edges_s.reshape(-1, 2).tolist():
        figure.add_vrect(start_s, end_s, fillcolor=page.TEXT_COLOUR, opacity=0.1, line_width=0, layer="below")
    return figure.update_layout(xaxis={"title": "seconds", "range": [0, len(profile.battery)]}, yaxis=axis)


def _activities(reply: ScheduleReply) -> list[_Activity]:
    activities = []
    for leg in reply.legs:
        kind = "in the Sun" if leg.target == SUN else "slew"
        activities.append(_Activity(kind, leg.target, leg.start_s, leg.link_start_s or leg.end_s))
        if leg.link_start_s is not None:
            activities.append(_Activity("link", leg.target, leg.link_start_s, leg.end_s))
    return activities


def _timeline(request: ScheduleRequest, reply: ScheduleReply, profile: Profile) -> page.Chart:
    figure = _eclipse_figure(profile, {"autorange": "reversed", "type": "category"})
    all_activities = _activities(reply)
    for kind, colour in _ACTIVITY_COLOURS.items():
        activities = [activity for activity in all_activities if activity.kind == kind]
        edge = {"color": colour, "width": 2 if kind == "link" else 0}
        figure.add_bar(
            y=[page.label(activity.target) for activity in activities],
            base=[activity.start_s for activity in activities],
            x=[activity.end_s - activity.start_s for activity in activities],
            name=kind,
            orientation="h",
            marker={"color": colour, "line": edge},
        )
    figure.update_layout(barmode="overlay", legend=page.LEGEND_BELOW)
    for span in request.reserved:
        end_s = max(span.end_s, span.start_s + _LEAST_DRAWN_SPAN_S)
        figure.add_vrect(span.start_s, end_s, fillcolor=page.PURPLE, opacity=0.4, line_width=0)
    return "Timeline", "Eclipses are grey, and reserved spans purple.", figure


def _line_figure(profile: Profile, values: list[float], axis: Body, limit: float = 0) -> go.Figure:
    figure = _eclipse_figure(profile, axis)
    figure.add_scatter(y=np.array(values, np.float32), line_width=1.5, showlegend=False)
    if limit:
        figure.add_hline(limit, line=page.limit_line(width=1))
    return figure


def _lines_figure(profile: Profile, series: dict[str, list[float]], unit: str, limits: list[float]) -> go.Figure:
    figure = _eclipse_figure(profile, {"title": unit}).update_layout(legend=page.LEGEND_BELOW, showlegend=True)
    for index, (name, values) in enumerate(series.items()):
        figure.add_scatter(y=np.array(values, np.float32), name=name, line={"color": page.colour(index), "width": 1.5})
    for limit in limits:
        figure.add_hline(limit, line=page.limit_line(width=1))
    return figure


def _charts(request: ScheduleRequest, reply: ScheduleReply, profile: Profile) -> list[page.Chart]:
    charts = [_timeline(request, reply, profile)]

    battery_axis = {"title": "share", "range": [min(0, *profile.battery), 1.02]}
    figure = _line_figure(profile, profile.battery, battery_axis, request.battery.floor)
    charts.append(("Battery", "The dashed line is its floor.", figure))

    errors_deg = [max(error_deg, _LEAST_ERROR_DEG) for error_deg in profile.error_deg]
    figure = _line_figure(profile, errors_deg, {"title": "degrees", "type": "log", "dtick": 1})
    charts.append(("Pointing error", "From where each leg aims.", figure))

    if profile.sun_angle_deg:
        angle_axis = {"title": "degrees", "range": [0, 180]}
        figure = _line_figure(profile, profile.sun_angle_deg, angle_axis, request.body.sun_keep_out_deg)
        charts.append(("The antenna's angle from the Sun", "The dashed line is the keep-out cone.", figure))
    if profile.cone_clearance_deg:
        names = [page.label(cone.name) for cone in request.body.keep_out]
        clearances_deg = dict(zip(names, profile.cone_clearance_deg, strict=True))
        figure = _lines_figure(profile, clearances_deg, "degrees", [0.0])
        charts.append(("Keep-out cones", "How far outside its cone each axis is.", figure))
    wheels = request.body.wheels
    if wheels:
        momenta_nms = dict(zip("xyz", np.transpose(profile.wheel_momentum_nms).tolist(), strict=True))
        figure = _lines_figure(profile, momenta_nms, "N m s", [-wheels.momentum_nms, wheels.momentum_nms])
        charts.append(("Wheel momentum", "The dashed lines are their limit.", figure))
    return charts


def schedule_report(name: str, body: Body, reply: ScheduleReply) -> str:
    request = ScheduleRequest.model_validate(body)
    charts = [] if reply.profile is None else _charts(request, reply, reply.profile)
    return page.summary_page(f"Pointing schedule: {name}", reply, of_schedule(reply), charts)
