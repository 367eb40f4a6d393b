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
from ground.presentation.reports.long_plan import (
    MOST_IN_LEGEND,
    burn_chart,
    element_charts,
    module_style,
    period_s,
    spending_chart,
)
from ground.presentation.reports.phasing import phasing_charts
from ground.presentation.summaries import burn_rows, module_rows, plan_facts, verdict, when
from messages.maneuver.plan import PlanRequest
from messages.maneuver.plan_reply import AnnealTrace, Paths, PlanReply

_RADIAL, _ALONG, _CROSS = range(3)
_AXIS_TITLES = ("radial (km)", "along-track (km)", "cross-track (km)")
_MOST_DRAWN_ORBITS = 20  # more would be a tangle, and their samples too far apart
_MOST_LISTED_BURNS = 500
_FOLDED_BURNS = 40  # a table of this many starts folded


def _path_figure(reply: PlanReply, paths: Paths, axes: tuple[int, ...]) -> go.Figure:
    """Draw the modules' paths. `axes` are the RTN components to draw as x, y and, if there are three, z."""
    is_3d = len(axes) == 3
    trace = go.Scatter3d if is_3d else go.Scatter

    def coordinates(rtn_m: list[list[float]]) -> dict[str, Any]:
        rtn_km = np.array(rtn_m, dtype=np.float32).reshape(-1, 3) / 1000
        return {name: rtn_km[:, axis] for name, axis in zip("xyz", axes, strict=False)}

    figure = go.Figure()
    for index, module in enumerate(reply.modules):
        style = module_style(reply, index)
        figure.add_trace(trace(**coordinates(paths.rtn_m[index]), mode="lines", **style))
        point_style = {"mode": "markers", "showlegend": False, **style}
        marker = {"color": page.colour(index), "size": 3.5 if is_3d else 7}
        start = coordinates(paths.rtn_m[index][:1])
        figure.add_trace(trace(**start, marker=marker | {"symbol": "circle-open"}, **point_style))
        burns = coordinates(paths.burn_rtn_m[index])
        texts = [f"{math.hypot(*burn.dv_mps):.4f} m/s at {burn.start_s:.0f} s" for burn in module.burns]
        figure.add_trace(trace(**burns, marker=marker | {"symbol": "diamond"}, text=texts, **point_style))
    titles = {f"{name}axis": {"title": _AXIS_TITLES[axis]} for name, axis in zip("xyz", axes, strict=False)}
    scene = {
        "aspectmode": "manual",
        "aspectratio": {"x": 1.6, "y": 1, "z": 0.9},
        "camera": {"eye": {"x": 1.1, "y": -1.9, "z": 0.6}, "center": {"z": -0.25}},
    }
    layout = {"scene": titles | scene} if is_3d else titles
    return figure.update_layout(layout, showlegend=len(reply.modules) <= MOST_IN_LEGEND)


def _add_limit(figure: go.Figure, name: str, times_s: list[float], limit_m: float) -> None:
    text = [f"{name} {limit_m:,.0f} m", ""]
    figure.add_scatter(
        x=times_s,
        y=[limit_m] * 2,
        mode="lines+text",
        text=text,
        textposition="top right",
        line=page.limit_line(width=1.5),
        showlegend=False,
        name=name,
        textfont={"color": page.LIMIT_COLOUR},
    )


def _distance_figure(request: PlanRequest, reply: PlanReply, paths: Paths, by_orbit: bool) -> go.Figure:
    """Chart the distances between modules. With `by_orbit`, each point is the extreme of a whole orbit or more."""
    title, unit_s = ("days", DAY) if paths.times_s[-1] > DAY else ("time (s)", 1)
    sample_count = len(paths.times_s)
    bin_size = math.ceil(period_s(reply) / paths.times_s[1]) if by_orbit and sample_count > 1 else 1
    bin_starts = np.arange(0, max(sample_count - bin_size + 1, 1), bin_size)  # the last bin takes the remainder
    bin_counts = np.diff(bin_starts, append=sample_count)
    mean_times = np.add.reduceat(paths.times_s, bin_starts) / bin_counts / unit_s

    figure = go.Figure()
    for index, nearest_m in enumerate(paths.nearest_m):
        least_m = np.minimum.reduceat(nearest_m, bin_starts).tolist() if nearest_m else []
        figure.add_scatter(x=mean_times, y=least_m, mode="lines", showlegend=False, **module_style(reply, index))
    widest_m = np.maximum.reduceat(paths.farthest_m, bin_starts)
    line = {"color": page.TEXT_COLOUR, "width": 2}
    figure.add_scatter(x=mean_times, y=widest_m, mode="lines", name="widest pair", line=line)
    if reply.closest:
        marker = {"symbol": "x", "size": 9, "color": page.TEXT_COLOUR}
        point = {"x": [reply.closest.time_s / unit_s], "y": [reply.closest.distance_m]}
        figure.add_scatter(**point, mode="markers", marker=marker, name="closest")
    limits = request.constraints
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
    indices = list(range(len(reply.modules)))
    dv_mps = [module.total_dv_mps for module in reply.modules]
    shares = []
    for spent_mps, module in zip(dv_mps, request.modules, strict=True):
        shares.append(f"{spent_mps / module.dv_limit_mps:.0%}" if module.dv_limit_mps else "")
    colours = list(map(page.colour, indices))
    names = {"tickvals": indices, "ticktext": [page.label(module.name) for module in reply.modules]}
    bars = go.Bar(x=indices, y=dv_mps, marker_color=colours, text=shares, textposition="outside", cliponaxis=False)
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


def _has_timing_rules(request: PlanRequest) -> bool:
    return bool(request.no_burn) or any(module.no_burn or module.propulsion.sunlit_only for module in request.modules)


def _charts(request: PlanRequest, reply: PlanReply) -> str:
    charts = phasing_charts(request, reply)
    wide_charts = []
    paths = reply.paths
    if paths:
        has_many_orbits = paths.times_s[-1] > _MOST_DRAWN_ORBITS * period_s(reply)
        if not has_many_orbits:
            charts += _path_charts(reply, paths)
        if reply.closest:
            note = "Each coloured line is one module's nearest neighbour"
            if has_many_orbits:
                note += ", at its nearest in each orbit"
            charts.append(("Distances", f"{note}.", _distance_figure(request, reply, paths, has_many_orbits)))
        if paths.keep_out_m:
            note = "The nearest that a module is to where any would have been."
            charts.append(("Scatter", note, _keep_out_figure(request, paths)))
        has_burns = any(module.burns for module in reply.modules)
        if has_burns and (has_many_orbits or paths.roe or _has_timing_rules(request)):
            wide_charts.append(burn_chart(request, reply, paths))
            charts.append(spending_chart(request, reply))
        if paths.roe:
            charts += element_charts(reply, paths)
        if reply.phasing is None or reply.total_dv_mps:
            charts.append(("Δv by module", "With the share of its limit.", _dv_figure(request, reply)))
    if reply.anneal:
        charts.append(("Annealing", "An energy above 1 means a violated constraint.", _anneal_figure(reply.anneal)))
    return page.charts(charts, wide_charts)


def _burn_table(reply: PlanReply) -> str:
    headings, *rows = burn_rows(reply)
    title = "Burns"
    if len(rows) > _MOST_LISTED_BURNS:
        title = f"The first {_MOST_LISTED_BURNS} of {len(rows):,} burns; --out writes them all"
        start_column = headings.index("start s")
        rows = sorted(rows, key=lambda row: float(row[start_column]))[:_MOST_LISTED_BURNS]
    return page.table(title, [headings, *rows], folded=len(rows) >= _FOLDED_BURNS)


def plan_report(name: str, request: PlanRequest, reply: PlanReply, screening: CatalogueReply | None = None) -> str:
    window = f"window from {when(request.window.start_s)} to {when(request.window.end_s)} after {request.epoch}"
    facts = [("Request", f"{len(reply.modules)} modules; {window}; method {request.method}"), *plan_facts(reply)]
    if screening:
        facts.append(("Catalogue", catalogue_outcome(screening)))
    violations = [["constraint", "at", "what"]]
    violations += [[violation.constraint, when(violation.time_s), violation.message] for violation in reply.violations]
    parts = [
        page.facts(facts + page.warning_facts(reply.warnings)),
        page.table("Violations", violations, numbers=False),
        _charts(request, reply),
    ]
    if screening:
        parts += ["<h2>Against the catalogue</h2>", *catalogue_section(screening)]
    parts += [page.table("Modules", module_rows(reply)), _burn_table(reply)]
    return page.page(f"Maneuver plan: {name}", verdict(reply), reply.feasible, parts)
