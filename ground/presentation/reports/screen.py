"""The report of `clusterflight screen`."""

from collections.abc import Sequence

import numpy as np
import plotly.graph_objects as go

from ground.presentation.conjunction_events import Event
from ground.presentation.navigation_summaries import of_screening
from ground.presentation.reports import page
from messages.navigation.screen import Encounter, PairRisk, ScreenReply

_ANGLES = np.linspace(0, 2 * np.pi, 181)
_UNIT_CIRCLE = np.array([np.cos(_ANGLES), np.sin(_ANGLES)])
_TIME_TITLE = "seconds from the epoch"


def _encounter_plane_chart(risk: PairRisk, encounter: Encounter) -> page.Chart:
    figure = go.Figure()
    variances_m2, principal_axes = np.linalg.eigh(encounter.covariance_m2)
    centre_m = np.array(encounter.miss_m)[:, None]
    for sigmas in (1, 2, 3):
        semi_axes_m = sigmas * principal_axes * np.sqrt(variances_m2.clip(0))
        x, y = centre_m + semi_axes_m @ _UNIT_CIRCLE
        figure.add_scatter(x=x, y=y, name=f"{sigmas}σ", line={"color": page.colour(0), "width": 2.5 / sigmas})
    x, y = risk.radius_m * _UNIT_CIRCLE
    figure.add_scatter(x=x, y=y, name="hard body", fill="toself", line={"color": page.LIMIT_COLOUR})
    primary, secondary = risk.modules
    for name, x_m, colour in ((primary, 0, page.LIMIT_COLOUR), (secondary, encounter.miss_m[0], page.colour(0))):
        figure.add_scatter(x=[x_m], y=[0], name=page.label(name), mode="markers", marker={"color": colour, "size": 7})
    figure.update_layout(xaxis_title="towards the other object (m)", yaxis_title="across (m)")
    note = "The combined covariance, seen along the relative velocity. The axes have different scales."
    if risk.method != "2d":
        note += " This pass is too slow or curved for it."
    return "The encounter plane", note, figure


def _cumulative_probability_chart(risk: PairRisk, encounter: Encounter) -> page.Chart:
    figure = go.Figure()
    figure.add_scatter(x=encounter.times_s, y=encounter.pc, name="3D")
    ends_s = [encounter.times_s[0], encounter.times_s[-1]]
    sampled_pc = risk.monte_carlo.pc if risk.monte_carlo else None
    for name, pc in (("2D", risk.pc_2d), ("Monte Carlo", sampled_pc)):
        if pc is not None:
            figure.add_scatter(x=ends_s, y=[pc, pc], name=name, mode="lines", line={"dash": "dash"})
    figure.update_layout(xaxis_title=_TIME_TITLE, yaxis={"title": "probability", "exponentformat": "e"})
    return "Probability over time", "Of having entered the hard body by then.", figure


def _distance_chart(risk: PairRisk, encounter: Encounter) -> page.Chart:
    figure = go.Figure(go.Scatter(x=encounter.times_s, y=encounter.distance_m))
    figure.update_layout(xaxis_title=_TIME_TITLE, yaxis={"title": "distance (m)", "rangemode": "tozero"})
    return "Distance", f"Between {' and '.join(risk.modules)}.", figure


def _encounter_charts(risk: PairRisk) -> list[page.Chart]:
    encounter = risk.encounter
    if encounter is None:
        return []
    charts = [_encounter_plane_chart(risk, encounter)] if encounter.miss_m else []
    return [*charts, _cumulative_probability_chart(risk, encounter), _distance_chart(risk, encounter)]


def _trend_charts(events: Sequence[Event]) -> list[page.Chart]:
    probabilities = go.Figure()
    misses = go.Figure()
    for index, event in enumerate(events):
        messages = [message for message in event.messages if message.created]
        shared = {
            "x": [message.created for message in messages],
            "name": page.label(event.title),
            "mode": "lines+markers",
            "line_color": page.colour(index),
        }
        probabilities.add_scatter(y=[message.best_pc for message in messages], **shared)
        misses.add_scatter(y=[message.miss_distance_m for message in messages], **shared)
    probabilities.update_yaxes(title="probability", type="log", exponentformat="e")
    misses.update_yaxes(title="miss (m)", rangemode="tozero")
    for figure in (probabilities, misses):
        figure.update_layout(legend=page.LEGEND_BELOW, showlegend=True)
    note = "By the time at which each message was made (UTC)."
    return [("Probability, message by message", note, probabilities), ("Miss, message by message", note, misses)]


def screen_report(name: str, reply: ScreenReply, events: Sequence[Event] = ()) -> str:
    updated_events = [event for event in events if len(event.messages) > 1]
    charts = _trend_charts(updated_events) if updated_events else []
    if reply.pairs:
        charts += _encounter_charts(reply.pairs[0])
    return page.summary_page(f"Collision screening: {name}", reply, of_screening(reply, events), charts)
