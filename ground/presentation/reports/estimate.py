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
_RESIDUAL_CUTOFF = 6  # in sigmas; a larger residual is drawn at this

# The scale is this multiple of this quantile of the bounds, which leaves off their wide start before convergence.
_SCALE_FACTOR = 1.6
_SCALE_QUANTILE = 0.85


def bounds_figure(times_s: Floats, sigmas_m: Floats, errors_m: Floats) -> go.Figure:
    """RTN position errors [series, time, axis], inside a band of three times the sigmas [time, axis]."""
    figure = make_subplots(rows=3, shared_xaxes=True, vertical_spacing=0.04)
    order = np.argsort(times_s)
    hours = times_s[order] / page.HOUR_S
    for axis, title in enumerate(_AXES):
        row = axis + 1
        bound_m = 3 * sigmas_m[order, axis]
        outline = {"x": [*hours, *hours[::-1]], "y": [*bound_m, *-bound_m[::-1]]}
        edge = {"color": page.PALE_BLUE, "width": 1}
        figure.add_trace(go.Scatter(**outline, fill="toself", fillcolor="#dce8f5", line=edge, name="3σ"), row, 1)
        for index, series_m in enumerate(errors_m):
            line = {"color": page.colour(index), "width": 1}
            trace = go.Scatter(x=hours, y=series_m[order, axis], line=line, mode="lines", name="error")
            figure.add_trace(trace, row, 1)
        scale_m = _SCALE_FACTOR * float(np.quantile(bound_m, _SCALE_QUANTILE))
        figure.update_yaxes(title=f"{title} (m)", title_font_size=11, range=[-scale_m, scale_m], row=row)
    return figure.update_xaxes(title="hours", row=3).update_layout(showlegend=False)


def _first_state_at(orbits: list[Ephemeris], epoch: Epoch) -> Floats:
    """The state at an epoch from the first orbit that covers it; NaN if none does."""
    for orbit in orbits:
        state = orbit.at(epoch)
        if state is not None:
            return state
    return np.full(6, np.nan)


def _true_states(name: str, reply: EstimateReply, true_orbits: list[Ephemeris]) -> Floats:
    """A module's true states at the reply's times. An orbit of exactly this name is preferred to another spelling."""
    orbits = [orbit for orbit in true_orbits if orbit.name == name]
    if not orbits:
        orbits = [orbit for orbit in true_orbits if called(orbit.name, name)]
    epoch = Epoch.parse(reply.epoch)
    return np.array([_first_state_at(orbits, epoch + time_s) for time_s in reply.times_s])


def _error_chart(title: str, reply: EstimateReply, covariances: Floats, errors_m: Floats) -> page.Chart:
    """Chart the position errors in RTN, with their bounds. An error is NaN where the truth is not known."""
    sigmas_m = np.sqrt(covariances.diagonal(axis1=1, axis2=2))
    known = np.isfinite(errors_m[:, 0])
    note = "Three sigma. Give --truth to see errors in it."
    if known.any():
        rms_m = np.sqrt(np.square(errors_m[known]).sum(axis=1).mean())
        inside = (np.abs(errors_m[known]) < 3 * sigmas_m[known]).all(axis=1)
        note = f"Error {rms_m:.3g} m RMS. Of three sigma, inside on every axis {inside.mean():.1%} of the time."
    return title, note, bounds_figure(np.array(reply.times_s), sigmas_m, errors_m[None])


def _absolute_chart(module: ModuleEstimate, reply: EstimateReply, truth: Floats) -> page.Chart:
    tt_s = Epoch.parse(reply.epoch).tt_s + np.array(reply.times_s)
    output_states = np.array([state.position_m + state.velocity_mps for state in module.states])
    states = to_gcrf(output_states, reply.output_frame, tt_s)
    gcrf_to_rtn = rtn_axes(states)

    # The images of the three unit positions are the columns of the rotation from the output frame to GCRF.
    images = [to_gcrf(np.tile(unit, (len(tt_s), 1)), reply.output_frame, tt_s) for unit in np.eye(6)[:3]]
    output_to_rtn = gcrf_to_rtn @ np.stack(images, axis=-1)[:, :3]
    output_covariances = np.array([state.covariance for state in module.states])[:, :3, :3]
    covariances = output_to_rtn @ output_covariances @ output_to_rtn.mT
    errors_m = (gcrf_to_rtn @ (states - truth)[:, :3, None])[..., 0]
    return _error_chart(module.name, reply, covariances, errors_m)


def _module_charts(module: ModuleEstimate, reply: EstimateReply, true_orbits: list[Ephemeris]) -> list[page.Chart]:
    truth = _true_states(module.name, reply, true_orbits)
    charts = [_absolute_chart(module, reply, truth)]
    if module.relative and reply.relative_to:
        with np.errstate(invalid="ignore"):
            true_relative_m = relative_rtn(_true_states(reply.relative_to, reply, true_orbits), truth)[:, :3]
        covariances = np.array([state.covariance for state in module.relative])[:, :3, :3]
        errors_m = np.array([state.position_rtn_m for state in module.relative]) - true_relative_m
        charts.append(_error_chart(f"{module.name} from {reply.relative_to}", reply, covariances, errors_m))
    return charts


def _residual_chart(kind: str, reply: EstimateReply) -> page.Chart:
    figure = go.Figure()

    def add_points(name: str, times_s: list[float], normalised: list[float], marker: dict[str, object]) -> None:
        hours = np.array(times_s) / page.HOUR_S
        sigmas = np.clip(normalised, -_RESIDUAL_CUTOFF, _RESIDUAL_CUTOFF)
        figure.add_scatter(x=hours, y=sigmas, mode="markers", marker=marker, name=name)

    names = [module.name for module in reply.modules]
    for residuals in reply.residuals:
        if residuals.kind == kind:
            dot = {"size": 4, "color": page.colour(names.index(residuals.module)), "opacity": 0.6}
            add_points(page.label(residuals.module), residuals.times_s, residuals.normalised, dot)
    outliers = [outlier for outlier in reply.outliers if outlier.kind == kind]
    if outliers:
        cross = {"symbol": "x-thin-open", "color": page.LIMIT_COLOUR, "size": 8}
        times_s = [outlier.time_s for outlier in outliers]
        add_points("rejected", times_s, [outlier.normalised for outlier in outliers], cross)
    scale = _RESIDUAL_CUTOFF + 0.5
    figure.update_layout(xaxis_title="hours", yaxis={"title": "sigma", "range": [-scale, scale]}, showlegend=True)
    note = f"From what all other measurements predict; cut off at {_RESIDUAL_CUTOFF}."
    return f"Residuals: {kind.replace('_', ' ')}", note, figure


def estimate_report(name: str, reply: EstimateReply, true_orbits: list[Ephemeris]) -> str:
    drawn = [module for module in reply.modules if len(module.states) > 1][:_MOST_MODULES]
    charts = [chart for module in drawn for chart in _module_charts(module, reply, true_orbits)]
    kinds = dict.fromkeys(residuals.kind for residuals in reply.residuals)
    charts += [_residual_chart(kind, reply) for kind in kinds]
    return page.summary_page(f"Orbit estimate: {name}", reply, of_estimate(reply), charts)
