"""The report of `clusterflight plan`."""

import math
from typing import Any

import numpy as np
import plotly.graph_objects as go

from ground.reports import page
from ground.summaries import burn_rows, module_rows, plan_facts, verdict
from messages.plan import PlanRequest
from messages.plan_reply import AnnealTrace, Paths, PlanReply

_RADIAL, _ALONG, _CROSS = 0, 1, 2
_AXIS_TITLES = ("radial (km)", "along-track (km)", "cross-track (km)")
_MOST_IN_LEGEND = 20


def _style(reply: PlanReply, index: int) -> dict[str, Any]:
    name = page.label(reply.modules[index].name)
    return {"name": name, "legendgroup": str(index), "line": {"color": page.colour(index), "width": 1.5}}


def _path_figure(reply: PlanReply, paths: Paths, axes: tuple[int, ...]) -> go.Figure:
    figure, spatial = go.Figure(), len(axes) == 3
    trace = go.Scatter3d if spatial else go.Scatter

    def coordinates(rtn_m: list[list[float]]) -> dict[str, Any]:
        return dict(zip("xyz", np.array(rtn_m, dtype=np.float32).reshape(-1, 3).T[list(axes)] / 1000, strict=False))

    for index, module in enumerate(reply.modules):
        style = _style(reply, index)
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


def _distance_figure(request: PlanRequest, reply: PlanReply, paths: Paths) -> go.Figure:
    figure, times_s, limits = go.Figure(), paths.times_s, request.constraints
    for index, nearest_m in enumerate(paths.nearest_m):
        figure.add_scatter(x=times_s, y=nearest_m, mode="lines", showlegend=False, **_style(reply, index))
    figure.add_scatter(x=times_s, y=paths.farthest_m, name="widest pair", line={"color": "#1d2733", "width": 2})
    if reply.closest:
        marker = {"symbol": "x", "size": 9, "color": "#1d2733"}
        figure.add_scatter(
            x=[reply.closest.time_s], y=[reply.closest.distance_m], mode="markers", marker=marker, name="closest"
        )
    for name, limit_m in (("least", limits.min_distance_m), ("greatest", limits.max_distance_m)):
        if limit_m:
            _add_limit(figure, name, [times_s[0], times_s[-1]], limit_m)
    return figure.update_layout(xaxis_title="time (s)", yaxis=page.DISTANCE_AXIS)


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
    colours = [_style(reply, index)["line"]["color"] for index in places]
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


def _figures(request: PlanRequest, reply: PlanReply) -> list[tuple[str, str, go.Figure]]:
    figures = []
    if paths := reply.paths:
        key = "A circle marks the start, a diamond a burn."
        figures += [
            (
                "Paths about the reference",
                f"{key} Drag to turn; the axes have their own scales.",
                _path_figure(reply, paths, (_ALONG, _CROSS, _RADIAL)),
            ),
            ("In the orbit plane", key, _path_figure(reply, paths, (_ALONG, _RADIAL))),
            (
                "Across the track",
                "Distance in this plane survives along-track drift.",
                _path_figure(reply, paths, (_CROSS, _RADIAL)),
            ),
        ]
        if reply.closest:
            figures.append(
                (
                    "Distances",
                    "Each coloured line is one module's nearest neighbour.",
                    _distance_figure(request, reply, paths),
                )
            )
        if paths.keep_out_m:
            figures.append(
                (
                    "Scatter",
                    "The nearest that a module is to where any would have been.",
                    _keep_out_figure(request, paths),
                )
            )
        figures.append(("Δv by module", "With the share of its limit.", _dv_figure(request, reply)))
    if reply.anneal:
        figures.append(("Annealing", "An energy above 1 means a violated constraint.", _anneal_figure(reply.anneal)))
    return figures


def plan_report(name: str, request: PlanRequest, reply: PlanReply) -> str:
    window = f"burns from {request.window.start_s:g} to {request.window.end_s:g} s after {request.epoch}"
    facts = [("Request", f"{len(reply.modules)} modules; {window}; method {request.method}"), *plan_facts(reply)]
    violations = [[v.constraint, f"{v.time_s:.0f}", v.message] for v in reply.violations]
    parts = [
        page.facts(facts + [("Warning", warning) for warning in reply.warnings]),
        page.table("Violations", [["constraint", "at s", "what"], *violations], numbers=False),
        page.charts(_figures(request, reply)),
        page.table("Modules", module_rows(reply)),
        page.table("Burns", burns := burn_rows(reply), folded=len(burns) > 40),
    ]
    return page.page(f"Maneuver plan: {name}", verdict(reply), reply.feasible, parts)
