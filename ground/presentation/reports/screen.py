"""The report of `clusterflight screen`."""

from collections.abc import Sequence

import numpy as np
import plotly.graph_objects as go

from ground.presentation.conjunction_events import Event
from ground.presentation.navigation_summaries import of_screening
from ground.presentation.reports import page
from messages.navigation.screen import Encounter, PairRisk, ScreenReply

_CIRCLE = np.array([np.cos(np.linspace(0, 2 * np.pi, 181)), np.sin(np.linspace(0, 2 * np.pi, 181))])
_TIME_TITLE = "seconds from the epoch"


def _plane(risk: PairRisk, encounter: Encounter) -> page.Chart:
    figure, (variances, axes) = go.Figure(), np.linalg.eigh(encounter.covariance_m2)
    for sigmas in (1, 2, 3):
        x, y = np.array(encounter.miss_m)[:, None] + sigmas * axes * np.sqrt(variances.clip(0)) @ _CIRCLE
        figure.add_scatter(x=x, y=y, name=f"{sigmas}σ", line={"color": page.colour(0), "width": 2.5 / sigmas})
    x, y = risk.radius_m * _CIRCLE
    figure.add_scatter(x=x, y=y, name="hard body", fill="toself", line={"color": page.LIMIT_COLOUR})
    for name, x, colour in zip(
        risk.modules, (0, encounter.miss_m[0]), (page.LIMIT_COLOUR, page.colour(0)), strict=True
    ):
        figure.add_scatter(x=[x], y=[0], name=page.label(name), mode="markers", marker={"color": colour, "size": 7})
    figure.update_layout(xaxis_title="towards the other object (m)", yaxis_title="across (m)")
    note = "The combined covariance, seen along the relative velocity. The axes have different scales."
    return "The encounter plane", note + " This pass is too slow or curved for it." * (risk.method != "2d"), figure


def _build_up(risk: PairRisk, encounter: Encounter) -> page.Chart:
    figure, ends_s = go.Figure(), [encounter.times_s[0], encounter.times_s[-1]]
    figure.add_scatter(x=encounter.times_s, y=encounter.pc, name="3D")
    for name, pc in (("2D", risk.pc_2d), ("Monte Carlo", risk.monte_carlo and risk.monte_carlo.pc)):
        if pc is not None:
            figure.add_scatter(x=ends_s, y=[pc, pc], name=name, mode="lines", line={"dash": "dash"})
    figure.update_layout(xaxis_title=_TIME_TITLE, yaxis={"title": "probability", "exponentformat": "e"})
    return "Probability over time", "Of having entered the hard body by then.", figure


def _trends(events: Sequence[Event]) -> list[page.Chart]:
    odds, misses = go.Figure(), go.Figure()
    for index, event in enumerate(events):
        messages = [own for own in event.messages if own.created]
        style = {"x": [own.created for own in messages], "name": page.label(event.title), "mode": "lines+markers"}
        odds.add_scatter(y=[own.best_pc for own in messages], line_color=page.colour(index), **style)
        misses.add_scatter(y=[own.miss_distance_m for own in messages], line_color=page.colour(index), **style)
    odds.update_yaxes(title="probability", type="log", exponentformat="e")
    misses.update_yaxes(title="miss (m)", rangemode="tozero")
    for figure in (odds, misses):
        figure.update_layout(legend=page.LEGEND_BELOW, showlegend=True)
    note = "By the time at which each message was made (UTC)."
    return [("Probability, message by message", note, odds), ("Miss, message by message", note, misses)]


def screen_report(name: str, reply: ScreenReply, events: Sequence[Event] = ()) -> str:
    charts = _trends(followed) if (followed := [own for own in events if len(own.messages) > 1]) else []
    for risk in reply.pairs[:1]:
        if (encounter := risk.encounter) is not None:
            distance = go.Figure(go.Scatter(x=encounter.times_s, y=encounter.distance_m))
            distance.update_layout(xaxis_title=_TIME_TITLE, yaxis={"title": "distance (m)", "rangemode": "tozero"})
            charts += [_plane(risk, encounter)] if encounter.miss_m else []
            charts += [_build_up(risk, encounter), ("Distance", f"Between {' and '.join(risk.modules)}.", distance)]
    return page.summary_page(f"Collision screening: {name}", reply, of_screening(reply, events), charts)
