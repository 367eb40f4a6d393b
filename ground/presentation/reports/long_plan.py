"""The charts of a plan over days: relative elements, Δv spent, and burns against shadow and forbidden spans."""

import math
from typing import Any

import numpy as np
import plotly.graph_objects as go
from numpy.typing import NDArray

from astro.arrays import Floats
from astro.constants import DAY, MU_EARTH
from ground.presentation.reports import page
from messages.maneuver.plan import PlanRequest
from messages.maneuver.plan_reply import ModulePlan, Paths, PlanReply
from messages.to_astro.engine_rules import merged_spans, span_rows

_AE, _XD, _YD, _ZMAX, _BETA, _GAMMA = range(6)
_SIZES = (
    (_YD, "Along-track offset", "yd", "Of the centre of each relative ellipse. A star marks a target."),
    (_XD, "Radial offset", "xd", "It sets the drift: a module that is lower pulls ahead."),
    (_AE, "Size of the relative ellipse", "ae", "Its along-track semi-axis."),
    (_ZMAX, "Cross-track amplitude", "zmax", "Of the swing across the orbit's plane."),
)
_LEAST_PHASED_M = 20.0  # a smaller ellipse has no phase to speak of
_MOST_IN_LEGEND = _MOST_IN_MENU = 20
_SHADOW, _FORBIDDEN = "#d3d9e0", "rgba(179, 38, 30, 0.25)"
_THRUSTS = {"forwards": "#1f77b4", "backwards": "#e8710a", "across or radial": "#1b7a43"}


def _single(values: Floats) -> NDArray[np.float32]:
    """Halves the page."""
    return values.astype(np.float32)


def module_style(reply: PlanReply, index: int) -> dict[str, Any]:
    name = page.label(reply.modules[index].name)
    return {"name": name, "legendgroup": str(index), "line": {"color": page.colour(index), "width": 1.5}}


def period_s(reply: PlanReply) -> float:
    """From shadow to shadow if there are any, so that they line up when time is folded."""
    state = next(module.initial for module in reply.modules if module.initial)
    inverse_a = 2 / math.hypot(*state.position_m) - math.hypot(*state.velocity_mps) ** 2 / MU_EARTH
    keplerian_s = math.tau / math.sqrt(MU_EARTH * inverse_a**3)
    shadows = np.array(reply.paths.eclipses_s[0] if reply.paths and reply.paths.eclipses_s else []).reshape(-1, 2)
    gaps_s = np.diff(shadows[1:-1].mean(axis=1))
    gaps_s = gaps_s[np.abs(gaps_s / keplerian_s - 1) < 0.02]
    return float(gaps_s.mean()) if len(gaps_s) else keplerian_s


def over_days(figure: go.Figure, reply: PlanReply, y_title: str) -> go.Figure:
    span = [0, 1.02 * (reply.horizon_s or DAY) / DAY]
    few = len(reply.modules) <= _MOST_IN_LEGEND
    axes = {"xaxis": {"title": "days", "range": span}, "yaxis": {"title": y_title, "rangemode": "tozero"}}
    return figure.update_layout(axes, showlegend=few, legend=page.LEGEND_BELOW)


def _size_figure(reply: PlanReply, days: Floats, roe: Floats, element: int, symbol: str) -> go.Figure:
    figure, (unit, unit_m) = go.Figure(), ("km", 1000) if np.abs(roe[..., element]).max() > 5000 else ("m", 1)
    for index, module in enumerate(reply.modules):
        style = module_style(reply, index)
        figure.add_scatter(x=_single(days), y=_single(roe[index, :, element] / unit_m), mode="lines", **style)
        if module.target_roe and module.target_time_s is not None:
            x, y = module.target_time_s / DAY, getattr(module.target_roe, f"{symbol}_m") / unit_m
            marker = {"symbol": "star", "size": 9, "color": page.colour(index)}
            figure.add_scatter(x=[x], y=[y], mode="markers", marker=marker, showlegend=False, **style)
    return over_days(figure, reply, f"{symbol} ({unit})")


def _phase_figure(
    reply: PlanReply, days: Floats, angles_deg: Floats, shown: NDArray[np.bool_], title: str
) -> go.Figure:
    figure = go.Figure()
    for index, own in enumerate(np.where(shown, (angles_deg + 180) % 360 - 180, np.nan)):
        own[1:][np.abs(np.diff(own)) > 180] = np.nan  # no line across the wrap
        figure.add_scatter(x=_single(days), y=_single(own), mode="lines", **module_style(reply, index))
    return over_days(figure, reply, title).update_yaxes(range=[-185, 185], dtick=90)


def element_charts(reply: PlanReply, paths: Paths) -> list[page.Chart]:
    days, roe = np.array(paths.times_s) / DAY, np.array(paths.roe)
    charts = [(title, note, _size_figure(reply, days, roe, k, symbol)) for k, title, symbol, note in _SIZES]
    sizes = roe[..., [_AE, _ZMAX]]
    planar, across = np.moveaxis(sizes > max(_LEAST_PHASED_M, 0.05 * sizes.max()), 2, 0)
    # β itself turns once an orbit, far faster than the samples.
    lead = int(planar.sum(axis=1).argmax())
    if (phased := planar & planar[lead]).any(axis=1).sum() > 1:
        figure = _phase_figure(reply, days, roe[..., _BETA] - roe[lead, :, _BETA], phased, "lead in β (°)")
        charts.append(("Phase on the ellipse", f"Ahead of that of {reply.modules[lead].name}.", figure))
    if (planar & across).any():
        figure = _phase_figure(reply, days, roe[..., _GAMMA], planar & across, "γ (°)")
        charts.append(("Cross-track phase", "At 0° or 180°, an ellipse stays clear of its own centre line.", figure))
    return charts


def _boxes(lefts: Floats, rights: Floats, lows: Floats, highs: Floats) -> dict[str, Any]:
    """Many rectangles as one trace, which a browser draws at once."""
    gaps = np.full(len(lefts), np.nan)
    x, y = [lefts, rights, rights, lefts, lefts, gaps], [lows, lows, highs, highs, lows, gaps]
    corners = {name: np.array(own, dtype=np.float32).T.ravel() for name, own in (("x", x), ("y", y))}
    return corners | {"mode": "lines", "fill": "toself", "hoverinfo": "skip"}


def spending_chart(request: PlanRequest, reply: PlanReply) -> page.Chart:
    figure, most_mps = go.Figure(), 1.05 * max(module.total_dv_mps for module in reply.modules)
    if len(spans := merged_spans(span_rows(request.no_burn)) / DAY):
        boxes = _boxes(spans[:, 0], spans[:, 1], np.zeros(len(spans)), np.full(len(spans), most_mps))
        figure.add_scatter(**boxes, name="no burn", fillcolor=_FORBIDDEN, line_width=0)
    for index, module in enumerate(reply.modules):
        edges_s = [t for burn in module.burns for t in (burn.start_s, burn.start_s + burn.duration_s)]
        totals = np.cumsum([0.0, *(math.hypot(*burn.dv_mps) for burn in module.burns)], dtype=np.float32)
        days = np.array([min([0.0, *edges_s]), *edges_s, reply.horizon_s or 0.0], dtype=np.float32) / DAY
        figure.add_scatter(x=days, y=totals.repeat(2), mode="lines", **module_style(reply, index))
    if reply.replan_by_s is not None:
        line = {"color": "#5a6877", "dash": "dot", "width": 1.5}
        figure.add_vline(reply.replan_by_s / DAY, line=line, annotation_text="plan again")
    return "Δv spent", "Each module's, so far.", over_days(figure, reply, "Δv (m/s)")


def _folded(spans: Floats, orbit_s: float, horizon_s: float) -> dict[str, Any]:
    """One column for each orbit, with minutes upward. A span is cut wherever an orbit ends."""
    spans = spans[(spans[:, 1] >= 0) & (spans[:, 0] <= horizon_s)].clip(0, horizon_s)
    firsts, lasts = (spans // orbit_s).astype(int).T
    whose = np.repeat(np.arange(len(spans)), lasts - firsts + 1)
    starts_s = orbit_s * (firsts[whose] + np.arange(len(whose)) - np.searchsorted(whose, whose))
    lows, highs = (spans[whose] - starts_s[:, None]).clip(0, orbit_s).T / 60
    return _boxes(starts_s / DAY, (starts_s + orbit_s) / DAY, lows, highs)


def _thrusts(module: ModulePlan) -> dict[str, Floats]:
    """The spans of its burns, by the way that each mostly pushes."""
    rows = np.array([[burn.start_s, burn.start_s + burn.duration_s, *burn.dv_rtn_mps] for burn in module.burns])
    along = rows[:, 3] / np.linalg.norm(rows[:, 2:], axis=1).clip(1e-300)
    kinds = np.where(np.abs(along) < math.sqrt(0.5), 2, along < 0)
    return {name: rows[kinds == kind, :2] for kind, name in enumerate(_THRUSTS)}


def burn_chart(request: PlanRequest, reply: PlanReply, paths: Paths) -> page.Chart:
    """Needs a module that burns. Laid end to end, a month's eclipses would be thinner than a pixel."""
    figure, orbit_s, horizon_s, owners = go.Figure(), period_s(reply), paths.times_s[-1], []
    burning = [index for index, module in enumerate(reply.modules) if module.burns]
    chosen = sorted(burning, key=lambda index: -reply.modules[index].total_dv_mps)[:_MOST_IN_MENU]
    for index in chosen:
        forbidden = merged_spans(span_rows(request.no_burn + request.modules[index].no_burn))
        shadows = np.array(paths.eclipses_s[index] if paths.eclipses_s else []).reshape(-1, 2)
        layers = [("shadow", shadows, _SHADOW, 0.0), ("no burn", forbidden, _FORBIDDEN, 0.0)]
        layers += [(name, spans, _THRUSTS[name], 1.0) for name, spans in _thrusts(reply.modules[index]).items()]
        for name, spans, colour, width in layers:
            if len(spans):
                style = {"name": name, "fillcolor": colour, "line": {"color": colour, "width": width}}
                figure.add_scatter(**_folded(spans, orbit_s, horizon_s), **style, visible=index == chosen[0])
                owners.append(index)
    buttons = [
        {"label": page.label(reply.modules[k].name), "method": "restyle", "args": ["visible", [o == k for o in owners]]}
        for k in chosen
    ]
    figure.update_layout(
        updatemenus=[{"buttons": buttons, "x": 0, "xanchor": "left", "y": 1.02, "yanchor": "bottom"}],
        xaxis={"title": "days", "range": [0, math.ceil(horizon_s / orbit_s) * orbit_s / DAY], "showgrid": False},
        yaxis={"title": "minutes into the orbit", "range": [0, orbit_s / 60], "showgrid": False},
        showlegend=True,
    )
    which = "Choose a module" + f" of the {_MOST_IN_MENU} that spend most" * (len(burning) > len(chosen))
    return "Burns, orbit by orbit", f"Each column is one orbit, read upward. {which}, and drag to zoom.", figure
