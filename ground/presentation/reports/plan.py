"""The report of `clusterflight plan`."""

import math
from typing import Any

import numpy as np
import plotly.graph_objects as go

from astro.constants import DAY
from ground.catalogue.reply import CatalogueReply
from ground.presentation.catalogue_summary import catalogue_outcome
from ground.presentation.reports import page
from ground.presentation.reports.catalogue import catalogue_section
from ground.presentation.reports.long_plan import burn_chart, element_charts, module_style, period_s, spending_chart
from ground.presentation.reports.phasing import phasing_charts
from ground.presentation.summaries import burn_rows, module_rows, plan_facts, verdict, when
from messages.maneuver.plan import PlanRequest
from messages.maneuver.plan_reply import AnnealTrace, Paths, PlanReply

_RADIAL, _ALONG, _CROSS = 0, 1, 2
_AXIS_TITLES = ("radial (km)", "along-track (km)", "cross-track (km)")
_MOST_IN_LEGEND = 20
_MOST_DRAWN_ORBITS = 20  # more would be a tangle, and their samples too far apart
_MOST_LISTED_BURNS = 500


def _path_figure(reply: PlanReply, paths: Paths, axes: tuple[int, ...]) -> go.Figure:
    figure, spatial = go.Figure(), len(axes) == 3
    trace = go.Scatter3d if spatial else go.Scatter

    def coordinates(rtn_m: list[list[float]]) -> dict[str, Any]:
        return dict(zip("xyz", np.array(rtn_m, dtype=np.float32).reshape(-1, 3).T[list(axes)] / 1000, strict=False))

    for index, module in enumerate(reply.modules):
        style = module_style(reply, index)
        figure.add_trace(trace(**coordinates(paths.rtn_m[index]), mode="lines", **style))
        marks = {"mode": "markers", "showlegend": False, **style}
        marker = {"color": style["line"]["color"], "size": 3.5 if spatial else 7}
        burns = [f"{math.hypot(*burn.dv_mps):.4f} m/s at {burn.start_s:.0f} s" for burn in module.burns]
        figure.add_trace(
            trace(**coordinates(paths.rtn_m[index][:1]), marker=marker | {"symbol": "circle-open"}, **marks)
        )
        figure.add_trace(
            trace(**coordinates(paths.burn_rtn_m[index]), marker=marker | {"symbol": "diamond"}, text=burns, **marks)
        )
    titles = {f"{name}axis": {"title": _AXIS_TITLES[axis]} for name, axis in zip("xyz", axes, strict=False)}
    scene = {
        "aspectmode": "manual",
        "aspectratio": {"x": 1.6, "y": 1, "z": 0.9},
        "camera": {"eye": {"x": 1.1, "y": -1.9, "z": 0.6}, "center": {"z": -0.25}},
    }
    return figure.update_layout(
        {"scene": titles | scene} if spatial else titles, showlegend=len(reply.modules) <= _MOST_IN_LEGEND
    )


def _add_limit(figure: go.Figure, name: str, times_s: list[float], limit_m: float) -> None:
    line = {"color": page.LIMIT_COLOUR, "dash": "dash", "width": 1.5}
    text = [f"{name} {limit_m:,.0f} m", ""]
    figure.add_scatter(
        x=times_s,
        y=[limit_m] * 2,
        mode="lines+text",
        text=text,
        textposition="top right",
        line=line,
        showlegend=False,
        name=name,
        textfont={"color": page.LIMIT_COLOUR},
    )


def _distance_figure(request: PlanRequest, reply: PlanReply, paths: Paths, by_orbit: bool) -> go.Figure:
    figure, limits = go.Figure(), request.constraints
    title, unit_s = ("days", DAY) if paths.times_s[-1] > DAY else ("time (s)", 1)
    # Each point is the extreme of a whole orbit or more, so that none depends on where in the orbit it falls.
    each = math.ceil(period_s(reply) / paths.times_s[1]) if by_orbit and len(paths.times_s) > 1 else 1
    firsts = np.arange(0, max(len(paths.times_s) - each + 1, 1), each)
    times = np.add.reduceat(paths.times_s, firsts) / np.diff(firsts, append=len(paths.times_s)) / unit_s
    for index, nearest_m in enumerate(paths.nearest_m):
        least_m = np.minimum.reduceat(nearest_m, firsts).tolist() if nearest_m else []
        figure.add_scatter(x=times, y=least_m, mode="lines", showlegend=False, **module_style(reply, index))
    widest_m, line = np.maximum.reduceat(paths.farthest_m, firsts), {"color": "#1d2733", "width": 2}
    figure.add_scatter(x=times, y=widest_m, mode="lines", name="widest pair", line=line)
    if closest := reply.closest:
        marker = {"symbol": "x", "size": 9, "color": "#1d2733"}
        figure.add_scatter(
            x=[closest.time_s / unit_s], y=[closest.distance_m], mode="markers", marker=marker, name="closest"
        )
    for name, limit_m in (("least", limits.min_distance_m), ("greatest", limits.max_distance_m)):
        if limit_m:
            _add_limit(figure, name, [0.0, paths.times_s[-1] / unit_s], limit_m)
    return figure.update_layout(xaxis_title=title, yaxis=page.DISTANCE_AXIS)


def _keep_out_figure(request: PlanRequest, paths: Paths) -> go.Figure:
    assert request.scatter is not None
    figure = go.Figure(go.Scatter(x=paths.times_s, y=paths.keep_out_m, name="nearest", showlegend=False))
    _add_limit(figure, "keep-out", [request.scatter.time_s, paths.times_s[-1]], request.scatter.distance_m)
    span = np.log10([request.scatter.distance_m / 10, 1.5 * max(*paths.keep_out_m, request.scatter.distance_m)])
    return figure.update_layout(xaxis_title="time (s)", yaxis=page.DISTANCE_AXIS | {"range": span})


def _dv_figure(request: PlanRequest, reply: PlanReply) -> go.Figure:
    places, dv_mps = list(range(len(reply.modules))), [module.total_dv_mps for module in reply.modules]
    shares = [
        f"{dv / m.dv_limit_mps:.0%}" if m.dv_limit_mps else "" for dv, m in zip(dv_mps, request.modules, strict=True)
    ]
    colours = [module_style(reply, index)["line"]["color"] for index in places]
    names = {"tickvals": places, "ticktext": [page.label(module.name) for module in reply.modules]}
    bars = go.Bar(x=places, y=dv_mps, marker_color=colours, text=shares, textposition="outside", cliponaxis=False)
    return go.Figure(bars).update_layout(xaxis=names, yaxis_title="Δv (m/s)")


def _anneal_figure(trace: AnnealTrace) -> go.Figure:
    figure = go.Figure()
    figure.add_scatter(x=trace.step, y=trace.energy, name="energy", line={"width": 1})
    figure.add_scatter(x=trace.step, y=trace.best_energy, name="best energy")
    figure.add_scatter(x=trace.step, y=trace.temperature, name="temperature", yaxis="y2", line={"dash": "dot"})
    return figure.update_layout(
        xaxis_title="step",
        yaxis={"title": "energy", "type": "log"},
        yaxis2={
            "title": "temperature",
            "type": "log",
            "overlaying": "y",
            "side": "right",
            "showgrid": False,
            "dtick": 1,
        },
        legend=page.LEGEND_BELOW,
    )


def _path_charts(reply: PlanReply, paths: Paths) -> list[page.Chart]:
    key = "A circle marks the start, a diamond a burn."
    views = (
        (
            "Paths about the reference",
            f"{key} Drag to turn; the axes have their own scales.",
            (_ALONG, _CROSS, _RADIAL),
        ),
        ("In the orbit plane", key, (_ALONG, _RADIAL)),
        ("Across the track", "Distance in this plane survives along-track drift.", (_CROSS, _RADIAL)),
    )
    return [(title, note, _path_figure(reply, paths, axes)) for title, note, axes in views]


def _charts(request: PlanRequest, reply: PlanReply) -> str:
    figures, wide = phasing_charts(request, reply), []
    if paths := reply.paths:
        many_orbits = paths.times_s[-1] > _MOST_DRAWN_ORBITS * period_s(reply)
        figures += [] if many_orbits else _path_charts(reply, paths)
        if reply.closest:
            note = (
                "Each coloured line is one module's nearest neighbour" + ", at its nearest in each orbit" * many_orbits
            )
            figures.append(("Distances", f"{note}.", _distance_figure(request, reply, paths, many_orbits)))
        if paths.keep_out_m:
            note = "The nearest that a module is to where any would have been."
            figures.append(("Scatter", note, _keep_out_figure(request, paths)))
        timed = request.no_burn or any(own.no_burn or own.propulsion.sunlit_only for own in request.modules)
        if (many_orbits or paths.roe or timed) and any(module.burns for module in reply.modules):
            wide.append(burn_chart(request, reply, paths))
            figures.append(spending_chart(request, reply))
        figures += element_charts(reply, paths) if paths.roe else []
        if reply.phasing is None or reply.total_dv_mps:
            figures.append(("Δv by module", "With the share of its limit.", _dv_figure(request, reply)))
    if reply.anneal:
        figures.append(("Annealing", "An energy above 1 means a violated constraint.", _anneal_figure(reply.anneal)))
    return page.charts(figures, wide)


def plan_report(name: str, request: PlanRequest, reply: PlanReply, screening: CatalogueReply | None = None) -> str:
    window = f"window from {when(request.window.start_s)} to {when(request.window.end_s)} after {request.epoch}"
    facts = [("Request", f"{len(reply.modules)} modules; {window}; method {request.method}"), *plan_facts(reply)]
    facts += [("Catalogue", catalogue_outcome(screening))] if screening else []
    violations = [[v.constraint, when(v.time_s), v.message] for v in reply.violations]
    headings, *burns = burn_rows(reply)
    title = "Burns"
    if len(burns) > _MOST_LISTED_BURNS:
        title = f"The first {_MOST_LISTED_BURNS} of {len(burns):,} burns; --out writes them all"
        burns = sorted(burns, key=lambda row: float(row[1]))[:_MOST_LISTED_BURNS]
    parts = [
        page.facts(facts + [("Warning", warning) for warning in reply.warnings]),
        page.table("Violations", [["constraint", "at", "what"], *violations], numbers=False),
        _charts(request, reply),
        *(["<h2>Against the catalogue</h2>", *catalogue_section(screening)] if screening else []),
        page.table("Modules", module_rows(reply)),
        page.table(title, [headings, *burns], folded=len(burns) >= 40),
    ]
    return page.page(f"Maneuver plan: {name}", verdict(reply), reply.feasible, parts)
