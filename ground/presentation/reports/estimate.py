"""The report of `clusterflight navigate`."""

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from astro.arrays import Floats
from astro.time_frames.frames import relative_rtn, rtn_axes, to_gcrf
from astro.time_frames.time import Epoch
from ground.files.ephemeris import Ephemeris
from ground.files.orbit import called
from ground.presentation.navigation_summaries import of_estimate
from ground.presentation.reports import page
from messages.navigation.estimate import EstimateReply, ModuleEstimate

_AXES = ("radial", "along-track", "cross-track")
_MOST_MODULES = 8


def bounds_figure(times_s: Floats, sigmas_m: Floats, errors_m: Floats) -> go.Figure:
    """Errors [series, time, axis] within three sigma [time, axis]. The wide start is left off the scale."""
    figure, order = make_subplots(rows=3, shared_xaxes=True, vertical_spacing=0.04), np.argsort(times_s)
    hours = times_s[order] / 3600
    for axis, title in enumerate(_AXES):
        bound = 3 * sigmas_m[order, axis]
        band = {"x": [*hours, *hours[::-1]], "y": [*bound, *-bound[::-1]], "fill": "toself", "fillcolor": "#dce8f5"}
        figure.add_trace(go.Scatter(**band, line={"color": "#9dbbdb", "width": 1}, name="3σ"), axis + 1, 1)
        for index, own in enumerate(errors_m):
            line = {"color": page.colour(index), "width": 1}
            figure.add_trace(
                go.Scatter(x=hours, y=own[order, axis], line=line, mode="lines", name="error"), axis + 1, 1
            )
        reach = 1.6 * float(np.quantile(bound, 0.85))
        figure.update_yaxes(title=f"{title} (m)", title_font_size=11, range=[-reach, reach], row=axis + 1)
    return figure.update_xaxes(title="hours", row=3).update_layout(showlegend=False)


def _true_states(name: str, reply: EstimateReply, orbits: list[Ephemeris]) -> Floats:
    own = [orbit for orbit in orbits if orbit.name == name] or [orbit for orbit in orbits if called(orbit.name, name)]
    epoch = Epoch.parse(reply.epoch)
    states = [next((at for orbit in own if (at := orbit.at(epoch + t)) is not None), None) for t in reply.times_s]
    return np.array([np.full(6, np.nan) if state is None else state for state in states])


def _chart(title: str, reply: EstimateReply, covariances: Floats, errors_m: Floats) -> page.Chart:
    sigmas_m, note = np.sqrt(covariances.diagonal(axis1=1, axis2=2)), "Three sigma. Give --truth to see errors in it."
    if (known := np.isfinite(errors_m[:, 0])).any():
        rms, inside = np.sqrt(np.square(errors_m[known]).sum(1).mean()), np.abs(errors_m[known]) < 3 * sigmas_m[known]
        note = f"Error {rms:.3g} m RMS. Of three sigma, inside on every axis {inside.all(1).mean():.1%} of the time."
    return title, note, bounds_figure(np.array(reply.times_s), sigmas_m, errors_m[None])


def _module_charts(module: ModuleEstimate, reply: EstimateReply, orbits: list[Ephemeris]) -> list[page.Chart]:
    tt_s = Epoch.parse(reply.epoch).tt_s + np.array(reply.times_s)
    states = to_gcrf(np.array([s.position_m + s.velocity_mps for s in module.states]), reply.output_frame, tt_s)
    turns = np.stack([to_gcrf(np.tile(axis, (len(tt_s), 1)), reply.output_frame, tt_s) for axis in np.eye(6)[:3]], -1)
    to_rtn, truth = rtn_axes(states) @ turns[:, :3], _true_states(module.name, reply, orbits)
    covariances = to_rtn @ np.array([state.covariance for state in module.states])[:, :3, :3] @ to_rtn.mT
    charts = [_chart(module.name, reply, covariances, (rtn_axes(states) @ (states - truth)[:, :3, None])[..., 0])]
    if module.relative and reply.relative_to:
        with np.errstate(invalid="ignore"):
            seen = relative_rtn(_true_states(reply.relative_to, reply, orbits), truth)[:, :3]
        covariances = np.array([state.covariance for state in module.relative])[:, :3, :3]
        errors_m = np.array([state.position_rtn_m for state in module.relative]) - seen
        charts.append(_chart(f"{module.name} from {reply.relative_to}", reply, covariances, errors_m))
    return charts


def _residual_chart(kind: str, reply: EstimateReply) -> page.Chart:
    figure, names = go.Figure(), [module.name for module in reply.modules]
    for own in reply.residuals:
        if own.kind == kind:
            marker = {"size": 4, "color": page.colour(names.index(own.module)), "opacity": 0.6}
            hours, sigmas = np.array(own.times_s) / 3600, np.clip(own.normalised, -6, 6)
            figure.add_scatter(x=hours, y=sigmas, mode="markers", marker=marker, name=page.label(own.module))
    if outliers := [outlier for outlier in reply.outliers if outlier.kind == kind]:
        hours, sigmas = np.array([(one.time_s / 3600, np.clip(one.normalised, -6, 6)) for one in outliers]).T
        marker = {"symbol": "x-thin-open", "color": page.LIMIT_COLOUR, "size": 8}
        figure.add_scatter(x=hours, y=sigmas, mode="markers", marker=marker, name="rejected")
    figure.update_layout(xaxis_title="hours", yaxis={"title": "sigma", "range": [-6.5, 6.5]}, showlegend=True)
    return f"Residuals: {kind.replace('_', ' ')}", "From what all other measurements predict; cut off at 6.", figure


def estimate_report(name: str, reply: EstimateReply, orbits: list[Ephemeris]) -> str:
    drawn = [module for module in reply.modules if len(module.states) > 1][:_MOST_MODULES]
    charts = [chart for module in drawn for chart in _module_charts(module, reply, orbits)]
    charts += [_residual_chart(kind, reply) for kind in dict.fromkeys(own.kind for own in reply.residuals)]
    return page.summary_page(f"Orbit estimate: {name}", reply, of_estimate(reply), charts)
