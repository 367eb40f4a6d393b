"""The reports of `clusterflight dv99` and `clusterflight decide`."""

import numpy as np
import plotly.graph_objects as go

from ground.presentation.navigation_summaries import of_decision, of_dispersion
from ground.presentation.reports import page
from messages.navigation.decide import Candidate, DecideReply
from messages.navigation.dispersion import DispersionReply


def dispersion_report(name: str, reply: DispersionReply) -> str:
    histogram = go.Figure()
    cumulative = go.Figure()
    delivery = go.Figure()
    for index, module in enumerate(reply.modules):
        style = {"name": page.label(module.name), "showlegend": True}
        colour = page.colour(index)
        histogram.add_histogram(x=module.dv_mps, marker_color=colour, opacity=0.6, **style)
        for dv_mps, dash in ((module.nominal_dv_mps, "dot"), (module.dv99_mps, "dash")):
            histogram.add_vline(dv_mps, line={"color": colour, "dash": dash, "width": 1.5})
        # The samples are in order of Δv, so their ranks give its cumulative distribution.
        percent_covered = 100 * (np.arange(len(module.dv_mps)) + 1) / len(module.dv_mps)
        reserves_mps = np.array(module.dv_mps) - module.nominal_dv_mps
        cumulative.add_scatter(x=reserves_mps, y=percent_covered, line_color=colour, **style)
        delivery.add_scatter(
            x=module.dv_mps, y=module.miss_m, mode="markers", marker={"color": colour, "size": 4}, **style
        )
    histogram.update_layout(barmode="overlay", xaxis_title="Δv (m/s)", yaxis_title="samples")
    cumulative.add_hline(99, line=page.limit_line(width=1))
    cumulative.update_layout(xaxis_title="Δv above the nominal (m/s)", yaxis_title="outcomes covered (%)")
    delivery.update_layout(xaxis_title="Δv (m/s)", yaxis_title="miss (m)")
    charts = [
        ("The distribution of Δv", "The dotted line is the nominal Δv, and the dashed one ΔV99.", histogram),
        ("The reserve", "How many outcomes a reserve covers. The line is at 99%.", cumulative),
        ("Delivery", "Each sample's distance from the nominal state at the end.", delivery),
    ]
    return page.summary_page(f"ΔV99: {name}", reply, of_dispersion(reply), charts if reply.modules else [])


def _dv99_by_burn_time(reply: DecideReply, plan: Candidate) -> page.Chart:
    figure = go.Figure()
    for index, tracking_pass in enumerate(reply.passes):
        colour = page.GREEN if index in plan.passes else "#c5ced8"
        start_hours = tracking_pass.start_s / page.HOUR_S
        end_hours = tracking_pass.end_s / page.HOUR_S
        figure.add_vrect(start_hours, end_hours, fillcolor=colour, opacity=0.4, line_width=0, layer="below")
    for count in range(len(reply.best_by_passes)):
        candidates = [candidate for candidate in reply.candidates if len(candidate.passes) == count]
        hours = np.array([candidate.burn_time_s for candidate in candidates]) / page.HOUR_S
        dv99_mps = np.array([candidate.dv99_mps for candidate in candidates])
        figure.add_scatter(
            x=hours, y=dv99_mps, name=f"{count} passes", mode="lines+markers", marker_size=4, line_width=1
        )
    star = {"symbol": "star", "size": 15, "color": page.GREEN}
    figure.add_scatter(
        x=[plan.burn_time_s / page.HOUR_S], y=[plan.dv99_mps], name="chosen", mode="markers", marker=star
    )
    figure.update_layout(xaxis_title="burn time (hours)", yaxis={"title": "ΔV99 (m/s)", "type": "log", "dtick": "D2"})
    return "ΔV99 against burn time", "The best passes for each. Bands are passes; green ones are bought.", figure


def _dv99_by_pass_count(reply: DecideReply) -> page.Chart:
    counts = [len(candidate.passes) for candidate in reply.best_by_passes]
    dv99_mps = [candidate.dv99_mps for candidate in reply.best_by_passes]
    prices_mps = [candidate.cost_mps - candidate.dv99_mps for candidate in reply.best_by_passes]
    figure = go.Figure()
    figure.add_bar(x=counts, y=dv99_mps, name="ΔV99", marker_color=page.colour(0))
    figure.add_bar(x=counts, y=prices_mps, name="prices", marker_color=page.colour(1))
    figure.update_layout(barmode="stack", xaxis={"title": "passes", "dtick": 1}, yaxis_title="m/s")
    return "ΔV99 against passes", "More tracking means a later burn, which has less time to work.", figure


def decision_report(name: str, reply: DecideReply) -> str:
    charts = [_dv99_by_burn_time(reply, reply.plan), _dv99_by_pass_count(reply)] if reply.plan else []
    if reply.action_values:
        bars = go.Bar(x=list(reply.action_values), y=list(reply.action_values.values()))
        figure = go.Figure(bars).update_layout(yaxis_title="score")
        charts.append(("The value of each first action", "The policy's own estimate.", figure))
    return page.summary_page(f"Track or target: {name}", reply, of_decision(reply), charts)
