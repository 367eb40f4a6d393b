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
_SHOWN_IN_KM_M = 5000  # a chart with a larger value is in kilometres

# An ellipse has a meaningful phase only if it is larger than both of these.
_LEAST_PHASED_M = 20.0
_LEAST_PHASED_SHARE = 0.05  # of the largest

_PERIOD_TOLERANCE = 0.02  # eclipses are of successive orbits if their interval is this near the Keplerian period
MOST_IN_LEGEND = 20
_MOST_IN_MENU = 20
_SHADOW_COLOUR = "#d3d9e0"
_NO_BURN_COLOUR = "rgba(179, 38, 30, 0.25)"
_THRUST_COLOURS = {"forwards": page.BLUE, "backwards": page.ORANGE, "across or radial": page.GREEN}


def _float32(values: Floats) -> NDArray[np.float32]:
    """Convert to single precision, which halves the size of the page."""
    return values.astype(np.float32)


def module_style(reply: PlanReply, index: int) -> dict[str, Any]:
    name = page.label(reply.modules[index].name)
    return {"name": name, "legendgroup": str(index), "line": {"color": page.colour(index), "width": 1.5}}


def _eclipses_s(paths: Paths | None, index: int) -> Floats:
    """A module's eclipses, as rows of start and end."""
    spans_s = paths.eclipses_s[index] if paths and paths.eclipses_s else []
    return np.array(spans_s).reshape(-1, 2)


def period_s(reply: PlanReply) -> float:
    """The orbital period.

    It is measured between eclipses if there are any, so that they line up when each orbit is a column.
    """
    state = next(module.initial for module in reply.modules if module.initial)
    inverse_a = 2 / math.hypot(*state.position_m) - math.hypot(*state.velocity_mps) ** 2 / MU_EARTH
    keplerian_s = math.tau / math.sqrt(MU_EARTH * inverse_a**3)
    middles_s = _eclipses_s(reply.paths, 0)[1:-1].mean(axis=1)  # the first and last may be cut short
    intervals_s = np.diff(middles_s)
    intervals_s = intervals_s[np.abs(intervals_s / keplerian_s - 1) < _PERIOD_TOLERANCE]
    return float(intervals_s.mean()) if len(intervals_s) else keplerian_s


def over_days(figure: go.Figure, reply: PlanReply, y_title: str) -> go.Figure:
    """Lay a figure out against the days of the plan."""
    span = [0, 1.02 * (reply.horizon_s or DAY) / DAY]
    axes = {"xaxis": {"title": "days", "range": span}, "yaxis": {"title": y_title, "rangemode": "tozero"}}
    return figure.update_layout(axes, showlegend=len(reply.modules) <= MOST_IN_LEGEND, legend=page.LEGEND_BELOW)


def _size_figure(reply: PlanReply, days: Floats, values_m: Floats, symbol: str) -> go.Figure:
    """Chart the values [module, time] of one relative element."""
    figure = go.Figure()
    unit, unit_m = ("km", 1000) if np.abs(values_m).max() > _SHOWN_IN_KM_M else ("m", 1)
    for index, module in enumerate(reply.modules):
        style = module_style(reply, index)
        figure.add_scatter(x=_float32(days), y=_float32(values_m[index] / unit_m), mode="lines", **style)
        if module.target_roe and module.target_time_s is not None:
            target_day = module.target_time_s / DAY
            target = getattr(module.target_roe, f"{symbol}_m") / unit_m
            marker = {"symbol": "star", "size": 9, "color": page.colour(index)}
            figure.add_scatter(x=[target_day], y=[target], mode="markers", marker=marker, showlegend=False, **style)
    return over_days(figure, reply, f"{symbol} ({unit})")


def _phase_figure(
    reply: PlanReply, days: Floats, angles_deg: Floats, shown: NDArray[np.bool_], title: str
) -> go.Figure:
    figure = go.Figure()
    wrapped_deg = np.where(shown, (angles_deg + 180) % 360 - 180, np.nan)
    for index, series_deg in enumerate(wrapped_deg):
        wraps = np.abs(np.diff(series_deg)) > 180
        series_deg[1:][wraps] = np.nan  # so that no line is drawn across the chart
        figure.add_scatter(x=_float32(days), y=_float32(series_deg), mode="lines", **module_style(reply, index))
    return over_days(figure, reply, title).update_yaxes(range=[-185, 185], dtick=90)


def element_charts(reply: PlanReply, paths: Paths) -> list[page.Chart]:
    days = np.array(paths.times_s) / DAY
    roe = np.array(paths.roe)  # [module, time, element]
    charts = []
    for element, title, symbol, note in _SIZES:
        charts.append((title, note, _size_figure(reply, days, roe[..., element], symbol)))

    least_size_m = max(_LEAST_PHASED_M, _LEAST_PHASED_SHARE * roe[..., [_AE, _ZMAX]].max())
    has_ellipse = roe[..., _AE] > least_size_m
    has_cross_track = roe[..., _ZMAX] > least_size_m

    # β itself turns once an orbit, far faster than the samples, so it is shown relative to one module's.
    reference = int(has_ellipse.sum(axis=1).argmax())
    has_relative_phase = has_ellipse & has_ellipse[reference]
    if has_relative_phase.any(axis=1).sum() > 1:
        lead_deg = roe[..., _BETA] - roe[reference, :, _BETA]
        figure = _phase_figure(reply, days, lead_deg, has_relative_phase, "lead in β (°)")
        charts.append(("Phase on the ellipse", f"Ahead of that of {reply.modules[reference].name}.", figure))
    has_gamma = has_ellipse & has_cross_track
    if has_gamma.any():
        figure = _phase_figure(reply, days, roe[..., _GAMMA], has_gamma, "γ (°)")
        charts.append(("Cross-track phase", "At 0° or 180°, an ellipse stays clear of its own centre line.", figure))
    return charts


def _boxes(lefts: Floats, rights: Floats, lows: Floats, highs: Floats) -> dict[str, Any]:
    """Many rectangles as one trace, which a browser draws at once."""
    breaks = np.full(len(lefts), np.nan)
    x = np.array([lefts, rights, rights, lefts, lefts, breaks], dtype=np.float32).T.ravel()
    y = np.array([lows, lows, highs, highs, lows, breaks], dtype=np.float32).T.ravel()
    return {"x": x, "y": y, "mode": "lines", "fill": "toself", "hoverinfo": "skip"}


def spending_chart(request: PlanRequest, reply: PlanReply) -> page.Chart:
    figure = go.Figure()
    no_burn_days = merged_spans(span_rows(request.no_burn)) / DAY
    if len(no_burn_days):
        top_mps = 1.05 * max(module.total_dv_mps for module in reply.modules)
        starts, ends = no_burn_days.T
        boxes = _boxes(starts, ends, np.zeros(len(starts)), np.full(len(starts), top_mps))
        figure.add_scatter(**boxes, name="no burn", fillcolor=_NO_BURN_COLOUR, line_width=0)
    for index, module in enumerate(reply.modules):
        # Each running total holds from the end of one burn to the start of the next.
        edges_s = [edge_s for burn in module.burns for edge_s in (burn.start_s, burn.start_s + burn.duration_s)]
        days = np.array([min([0.0, *edges_s]), *edges_s, reply.horizon_s or 0.0], dtype=np.float32) / DAY
        totals_mps = np.cumsum([0.0, *(math.hypot(*burn.dv_mps) for burn in module.burns)], dtype=np.float32)
        figure.add_scatter(x=days, y=totals_mps.repeat(2), mode="lines", **module_style(reply, index))
    if reply.replan_by_s is not None:
        line = {"color": page.GREY, "dash": "dot", "width": 1.5}
        figure.add_vline(reply.replan_by_s / DAY, line=line, annotation_text="plan again")
    return "Δv spent", "Each module's, so far.", over_days(figure, reply, "Δv (m/s)")


def _boxes_by_orbit(spans_s: Floats, orbit_s: float, horizon_s: float) -> dict[str, Any]:
    """Draw spans with one column for each orbit, and minutes upward. A span is cut into a piece for each orbit."""
    in_plan = (spans_s[:, 1] >= 0) & (spans_s[:, 0] <= horizon_s)
    spans_s = spans_s[in_plan].clip(0, horizon_s)
    first_orbits, last_orbits = (spans_s // orbit_s).astype(int).T
    span_of_piece = np.repeat(np.arange(len(spans_s)), last_orbits - first_orbits + 1)
    place_in_span = np.arange(len(span_of_piece)) - np.searchsorted(span_of_piece, span_of_piece)
    orbit_starts_s = orbit_s * (first_orbits[span_of_piece] + place_in_span)
    into_orbit_s = (spans_s[span_of_piece] - orbit_starts_s[:, None]).clip(0, orbit_s)
    lows, highs = into_orbit_s.T / page.MINUTE_S
    return _boxes(orbit_starts_s / DAY, (orbit_starts_s + orbit_s) / DAY, lows, highs)


def _burn_spans_by_direction(module: ModulePlan) -> dict[str, Floats]:
    """Group the burns' spans by direction. A burn is forwards or backwards if it is within 45° of that direction."""
    spans_s = np.array([[burn.start_s, burn.start_s + burn.duration_s] for burn in module.burns])
    dv_rtn_mps = np.array([burn.dv_rtn_mps for burn in module.burns])
    cosines = dv_rtn_mps[:, 1] / np.linalg.norm(dv_rtn_mps, axis=1).clip(1e-300)
    cos_45 = math.sqrt(0.5)
    return {
        "forwards": spans_s[cosines >= cos_45],
        "backwards": spans_s[cosines <= -cos_45],
        "across or radial": spans_s[np.abs(cosines) < cos_45],
    }


def burn_chart(request: PlanRequest, reply: PlanReply, paths: Paths) -> page.Chart:
    """Chart the burns against eclipses; at least one module must burn.

    Each orbit is a column, since laid end to end a month's eclipses would be under a pixel.
    """
    orbit_s = period_s(reply)
    horizon_s = paths.times_s[-1]
    burning = [index for index, module in enumerate(reply.modules) if module.burns]
    in_menu = sorted(burning, key=lambda index: -reply.modules[index].total_dv_mps)[:_MOST_IN_MENU]

    figure = go.Figure()
    module_of_trace = []
    for index in in_menu:
        no_burn_s = merged_spans(span_rows(request.no_burn + request.modules[index].no_burn))
        layers = [
            ("shadow", _eclipses_s(paths, index), _SHADOW_COLOUR, 0.0),
            ("no burn", no_burn_s, _NO_BURN_COLOUR, 0.0),
        ]
        for direction, spans_s in _burn_spans_by_direction(reply.modules[index]).items():
            layers.append((direction, spans_s, _THRUST_COLOURS[direction], 1.0))
        for name, spans_s, colour, edge_width in layers:
            if len(spans_s):
                style = {"name": name, "fillcolor": colour, "line": {"color": colour, "width": edge_width}}
                figure.add_scatter(**_boxes_by_orbit(spans_s, orbit_s, horizon_s), **style, visible=index == in_menu[0])
                module_of_trace.append(index)

    buttons = []
    for index in in_menu:
        visible = [module == index for module in module_of_trace]
        buttons.append(
            {"label": page.label(reply.modules[index].name), "method": "restyle", "args": ["visible", visible]}
        )
    figure.update_layout(
        updatemenus=[{"buttons": buttons, "x": 0, "xanchor": "left", "y": 1.02, "yanchor": "bottom"}],
        xaxis={"title": "days", "range": [0, math.ceil(horizon_s / orbit_s) * orbit_s / DAY], "showgrid": False},
        yaxis={"title": "minutes into the orbit", "range": [0, orbit_s / page.MINUTE_S], "showgrid": False},
        showlegend=True,
    )
    prompt = "Choose a module"
    if len(burning) > len(in_menu):
        prompt += f" of the {_MOST_IN_MENU} that spend most"
    return "Burns, orbit by orbit", f"Each column is one orbit, read upward. {prompt}, and drag to zoom.", figure
