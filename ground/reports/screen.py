"""The report of `clusterflight screen`."""

import numpy as np
import plotly.graph_objects as go

from ground.navigation_summaries import of_screening
from ground.reports import page
from messages.screen import Encounter, PairRisk, ScreenReply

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


def screen_report(name: str, reply: ScreenReply) -> str:
    charts = []
    for risk in reply.pairs[:1]:
        if (encounter := risk.encounter) is not None:
            distance = go.Figure(go.Scatter(x=encounter.times_s, y=encounter.distance_m))
            distance.update_layout(xaxis_title=_TIME_TITLE, yaxis={"title": "distance (m)", "rangemode": "tozero"})
            charts += [_plane(risk, encounter)] if encounter.miss_m else []
            charts += [_build_up(risk, encounter), ("Distance", f"Between {' and '.join(risk.modules)}.", distance)]
    return page.summary_page(f"Collision screening: {name}", reply, of_screening(reply), charts)
