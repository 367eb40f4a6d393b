"""The reports of `clusterflight dv99` and `clusterflight decide`."""

import numpy as np
import plotly.graph_objects as go

from ground.presentation.navigation_summaries import of_decision, of_dispersion
from ground.presentation.reports import page
from messages.navigation.decide import Candidate, DecideReply
from messages.navigation.dispersion import DispersionReply


def dispersion_report(name: str, reply: DispersionReply) -> str:
    spread, share, misses = go.Figure(), go.Figure(), go.Figure()
    for index, module in enumerate(reply.modules):
        style, colour = {"name": page.label(module.name), "showlegend": True}, page.colour(index)
        spread.add_histogram(x=module.dv_mps, marker_color=colour, opacity=0.6, **style)
        for dv_mps, dash in ((module.nominal_dv_mps, "dot"), (module.dv99_mps, "dash")):
            spread.add_vline(dv_mps, line={"color": colour, "dash": dash, "width": 1.5})
        shares = 100 * (np.arange(len(module.dv_mps)) + 1) / len(module.dv_mps)
        share.add_scatter(x=np.array(module.dv_mps) - module.nominal_dv_mps, y=shares, line_color=colour, **style)
        misses.add_scatter(
            x=module.dv_mps, y=module.miss_m, mode="markers", marker={"color": colour, "size": 4}, **style
        )
    spread.update_layout(barmode="overlay", xaxis_title="Δv (m/s)", yaxis_title="samples")
    share.add_hline(99, line={"color": page.LIMIT_COLOUR, "dash": "dash", "width": 1})
    share.update_layout(xaxis_title="Δv above the nominal (m/s)", yaxis_title="outcomes covered (%)")
    misses.update_layout(xaxis_title="Δv (m/s)", yaxis_title="miss (m)")
    charts = [
        ("The distribution of Δv", "The dotted line is the nominal Δv, and the dashed one ΔV99.", spread),
        ("The reserve", "How many outcomes a reserve covers. The line is at 99%.", share),
        ("Delivery", "Each sample's distance from the nominal state at the end.", misses),
    ]
    return page.summary_page(f"ΔV99: {name}", reply, of_dispersion(reply), charts if reply.modules else [])


def _against_time(reply: DecideReply, plan: Candidate) -> page.Chart:
    figure = go.Figure()
    for index, one in enumerate(reply.passes):
        colour = "#1b7a43" if index in plan.passes else "#c5ced8"
        figure.add_vrect(
            one.start_s / 3600, one.end_s / 3600, fillcolor=colour, opacity=0.4, line_width=0, layer="below"
        )
    for count in range(len(reply.best_by_passes)):
        own = [(c.burn_time_s / 3600, c.dv99_mps) for c in reply.candidates if len(c.passes) == count]
        hours, costs = np.array(own).reshape(-1, 2).T
        figure.add_scatter(x=hours, y=costs, name=f"{count} passes", mode="lines+markers", marker_size=4, line_width=1)
    star = {"symbol": "star", "size": 15, "color": "#1b7a43"}
    figure.add_scatter(x=[plan.burn_time_s / 3600], y=[plan.dv99_mps], name="chosen", mode="markers", marker=star)
    figure.update_layout(xaxis_title="burn time (hours)", yaxis={"title": "ΔV99 (m/s)", "type": "log", "dtick": "D2"})
    return "ΔV99 against burn time", "The best passes for each. Bands are passes; green ones are bought.", figure


def _against_passes(reply: DecideReply) -> page.Chart:
    figure, best = go.Figure(), reply.best_by_passes
    counts = [len(candidate.passes) for candidate in best]
    figure.add_bar(x=counts, y=[c.dv99_mps for c in best], name="ΔV99", marker_color=page.colour(0))
    figure.add_bar(x=counts, y=[c.cost_mps - c.dv99_mps for c in best], name="prices", marker_color=page.colour(1))
    figure.update_layout(barmode="stack", xaxis={"title": "passes", "dtick": 1}, yaxis_title="m/s")
    return "ΔV99 against passes", "More tracking means a later burn, which has less time to work.", figure


def decision_report(name: str, reply: DecideReply) -> str:
    charts = [_against_time(reply, reply.plan), _against_passes(reply)] if reply.plan else []
    if values := reply.action_values:
        figure = go.Figure(go.Bar(x=list(values), y=list(values.values()))).update_layout(yaxis_title="score")
        charts.append(("The value of each first action", "The policy's own estimate.", figure))
    return page.summary_page(f"Track or target: {name}", reply, of_decision(reply), charts)
