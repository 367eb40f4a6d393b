"""The report of `clusterflight point`."""

import numpy as np
import plotly.graph_objects as go

from ground.presentation.reports import page
from ground.presentation.summaries import of_schedule
from messages.codec import Body
from messages.pointing.schedule import SUN, Profile, ScheduleReply, ScheduleRequest

_COLOURS = {"slew": "#9dbbdb", "link": "#1b7a43", "in the Sun": "#f2b134"}


def _over_time(profile: Profile, axis: Body) -> go.Figure:
    """With eclipses shaded."""
    figure, dark = go.Figure(), np.diff(np.array([1, *profile.sunlight, 1]) < 0.5)
    for first_s, last_s in np.flatnonzero(dark).reshape(-1, 2).tolist():
        figure.add_vrect(first_s, last_s, fillcolor="#1d2733", opacity=0.1, line_width=0, layer="below")
    return figure.update_layout(xaxis={"title": "seconds", "range": [0, len(profile.battery)]}, yaxis=axis)


def _timeline(reply: ScheduleReply, profile: Profile) -> page.Chart:
    figure = _over_time(profile, {"autorange": "reversed", "type": "category"})
    spans = [
        ("in the Sun" if leg.target == SUN else "slew", leg, leg.start_s, leg.link_start_s or leg.end_s)
        for leg in reply.legs
    ]
    links = [("link", leg, leg.link_start_s, leg.end_s) for leg in reply.legs if leg.link_start_s is not None]
    for kind, colour in _COLOURS.items():
        own = [
            (page.label(leg.target), first, last - first) for which, leg, first, last in spans + links if which == kind
        ]
        names, bases, lengths = zip(*own, strict=True) if own else ((), (), ())
        edge = {"color": colour, "width": 2 * (kind == "link")}
        figure.add_bar(
            y=names, base=bases, x=lengths, name=kind, orientation="h", marker={"color": colour, "line": edge}
        )
    figure.update_layout(barmode="overlay", legend=page.LEGEND_BELOW)
    return "Timeline", "Eclipses are grey, and reserved spans purple.", figure


def _trace(profile: Profile, values: list[float], axis: Body, limit: float) -> go.Figure:
    figure = _over_time(profile, axis).add_scatter(y=np.array(values, np.float32), line_width=1.5, showlegend=False)
    return figure.add_hline(limit, line={"color": page.LIMIT_COLOUR, "dash": "dash", "width": 1}) if limit else figure


def _traces(profile: Profile, series: dict[str, list[float]], unit: str, limits: list[float]) -> go.Figure:
    figure = _over_time(profile, {"title": unit}).update_layout(legend=page.LEGEND_BELOW, showlegend=True)
    for index, (name, values) in enumerate(series.items()):
        figure.add_scatter(y=np.array(values, np.float32), name=name, line={"color": page.colour(index), "width": 1.5})
    for limit in limits:
        figure.add_hline(limit, line={"color": page.LIMIT_COLOUR, "dash": "dash", "width": 1})
    return figure


def schedule_report(name: str, body: Body, reply: ScheduleReply) -> str:
    request, charts = ScheduleRequest.model_validate(body), []
    if (profile := reply.profile) is not None:
        errors = [max(error, 1e-3) for error in profile.error_deg]
        charts = [
            _timeline(reply, profile),
            (
                "Battery",
                "The dashed line is its floor.",
                _trace(
                    profile,
                    profile.battery,
                    {"title": "share", "range": [min(0, *profile.battery), 1.02]},
                    request.battery.floor,
                ),
            ),
            (
                "Pointing error",
                "From where each leg aims.",
                _trace(profile, errors, {"title": "degrees", "type": "log", "dtick": 1}, 0),
            ),
        ]
        if profile.sun_angle_deg:
            figure = _trace(
                profile, profile.sun_angle_deg, {"title": "degrees", "range": [0, 180]}, request.body.sun_keep_out_deg
            )
            charts.append(("The antenna's angle from the Sun", "The dashed line is the keep-out cone.", figure))
        names = [page.label(own.name) for own in request.body.keep_out]
        if profile.cone_clearance_deg:
            figure = _traces(profile, dict(zip(names, profile.cone_clearance_deg, strict=True)), "degrees", [0.0])
            charts.append(("Keep-out cones", "How far outside its cone each axis is.", figure))
        if wheels := request.body.wheels:
            values = dict(zip("xyz", np.transpose(profile.wheel_momentum_nms).tolist(), strict=True))
            figure = _traces(profile, values, "N m s", [-wheels.momentum_nms, wheels.momentum_nms])
            charts.append(("Wheel momentum", "The dashed lines are their limit.", figure))
        for span in request.reserved:
            charts[0][2].add_vrect(
                span.start_s, max(span.end_s, span.start_s + 2), fillcolor="#9467bd", opacity=0.4, line_width=0
            )
    return page.summary_page(f"Pointing schedule: {name}", reply, of_schedule(reply), charts)
