"""The report of `clusterflight inspect`."""

import numpy as np
import plotly.graph_objects as go

from astro.arrays import Floats
from ground.reports import page
from ground.summaries import of_inspection
from messages.codec import Body
from messages.inspection import Inspection, InspectorPlan, InspectReply

_AXES = {"xaxis_title": "radial (m)", "yaxis_title": "along-track (m)", "zaxis_title": "cross-track (m)"}
_SCENE = _AXES | {"aspectmode": "data", "camera_eye": {"x": 1.6, "y": 1.6, "z": 1.1}}
_NEAR = 12  # keep-outs


def _path(plan: InspectorPlan) -> Floats:
    return np.array([[own.time_s, *own.position_rtn_m] for own in plan.path]).reshape(-1, 4)


def _xyz(rows: Floats) -> Body:
    return dict(zip("xyz", rows.T, strict=True))


def _surface(task: Inspection, reply: InspectReply, size: int = 5) -> go.Figure:
    points, seen_s = np.array(task.surface())[:, :3], np.array(reply.seen_s, dtype=float)
    figure, seen, lit = go.Figure(), np.isfinite(seen_s), np.isin(np.arange(len(points)), reply.lit)
    scale = {
        "color": seen_s[seen] / 60,
        "colorscale": "Viridis",
        "colorbar": {"title": "seen (min)", "len": 0.6, "y": 0.3},
    }
    for name, which, marker in (
        ("seen", seen, scale),
        ("missed", lit & ~seen, {"color": page.LIMIT_COLOUR}),
        ("never lit", ~lit, {"color": "#ccc"}),
    ):
        figure.add_scatter3d(**_xyz(points[which]), mode="markers", name=name, marker=marker | {"size": size})
    return figure.update_layout(scene=_SCENE)


def _paths(task: Inspection, reply: InspectReply) -> go.Figure:
    around, up = np.meshgrid(np.linspace(0, 2 * np.pi, 25), np.linspace(-np.pi / 2, np.pi / 2, 13))
    shell = np.array([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)]).T * task.keep_out_m
    red = [[0, page.LIMIT_COLOUR], [1, page.LIMIT_COLOUR]]
    figure = _surface(task, reply, size=2).update_traces(showlegend=False, marker_showscale=False)
    figure.add_surface(**_xyz(shell), opacity=0.25, showscale=False, colorscale=red, hoverinfo="skip")
    for index, plan in enumerate(reply.inspectors):
        places = _path(plan)[:, 1:]
        ranges_m = np.linalg.norm(places, axis=1)
        places[ranges_m > max(_NEAR * max(task.keep_out_m), 3 * ranges_m.min())] = np.nan
        line = {"color": page.colour(index), "width": 4}
        figure.add_scatter3d(**_xyz(places), mode="lines", name=page.label(plan.name), line=line)
    return figure.update_layout(scene=_SCENE, showlegend=True)


def _coverage(task: Inspection, reply: InspectReply) -> go.Figure:
    times_s = np.array([0.0, *sorted(time_s for time_s in reply.seen_s if time_s is not None)])
    shares = 100 * np.arange(len(times_s)) / len(reply.lit)
    figure = go.Figure(go.Scatter(x=times_s / 60, y=shares, mode="lines", line_shape="hv"))
    figure.add_hline(100 * task.coverage, line={"color": page.LIMIT_COLOUR, "dash": "dash"})
    return figure.update_layout(xaxis_title="minutes", yaxis={"title": "% of the lit points", "range": [0, 100]})


def _ranges(task: Inspection, reply: InspectReply) -> go.Figure:
    figure = go.Figure()
    for index, plan in enumerate(reply.inspectors):
        path, name, colour = _path(plan), page.label(plan.name), page.colour(index)
        ranges_m, burns_s = np.linalg.norm(path[:, 1:], axis=1), np.array([burn.start_s for burn in plan.burns])
        figure.add_scatter(x=path[:, 0] / 60, y=ranges_m, mode="lines", name=name, line_color=colour)
        at_burns = {"x": burns_s / 60, "y": np.interp(burns_s, path[:, 0], ranges_m)}
        figure.add_scatter(**at_burns, mode="markers", marker_color=colour, showlegend=False, name=name)
    for limit_m in (min(task.keep_out_m), task.max_range_m):
        line, span = {"color": page.LIMIT_COLOUR, "dash": "dash"}, [0, reply.duration_s / 60]
        figure.add_scatter(x=span, y=[limit_m] * 2, mode="lines", line=line, showlegend=False, name="limit")
    return figure.update_layout(xaxis_title="minutes", yaxis=page.DISTANCE_AXIS)


def inspection_report(name: str, request: Body, reply: InspectReply) -> str:
    task = Inspection.model_validate({key: value for key, value in request.items() if key in Inspection.model_fields})
    charts = []
    if reply.inspectors:
        charts = [
            ("Near the object", "In its own frame, with the keep-out in red. Drag to turn.", _paths(task, reply)),
            ("The surface", "Each point is coloured by when it was first seen.", _surface(task, reply)),
            ("Coverage", "The dashed line completes the task.", _coverage(task, reply)),
            ("Range", "Dots are burns. The limits are dashed.", _ranges(task, reply)),
        ]
    return page.summary_page(f"Inspection: {name}", reply, of_inspection(reply), charts)
