"""The report of `clusterflight inspect`."""

import numpy as np
import plotly.graph_objects as go
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from astro.arrays import Floats
from ground.presentation.reports import page
from ground.presentation.summaries import of_inspection
from messages.codec import Body
from messages.swarm.inspection import Inspection, InspectorPlan, InspectReply, Mesh
from messages.to_astro.shapes import corners_of

_AXES = {"xaxis_title": "radial (m)", "yaxis_title": "along-track (m)", "zaxis_title": "cross-track (m)"}
_SCENE = _AXES | {"aspectmode": "data", "camera_eye": {"x": 1.6, "y": 1.6, "z": 1.1}}
_NEAR = 12  # keep-outs


def _path(plan: InspectorPlan) -> Floats:
    return np.array([[own.time_s, *own.position_rtn_m] for own in plan.path]).reshape(-1, 4)


def _xyz(rows: Floats) -> Body:
    return dict(zip("xyz", rows.T, strict=True))


def _surface(task: Inspection, reply: InspectReply, size: int = 5) -> go.Figure:
    points, seen_s = np.array(reply.points or task.surface())[:, :3], np.array(reply.seen_s, dtype=float)
    figure, seen, lit = go.Figure(), np.isfinite(seen_s), np.isin(np.arange(len(points)), reply.lit)
    scale = {
        "color": seen_s[seen] / 60,
        "colorscale": "Viridis",
        "colorbar": {"title": "seen (min)", "len": 0.6, "y": 0.3},
    }
    reasons = np.full(len(points), "unlit", dtype=object)
    reasons[[own.point for own in reply.unseeable]] = [own.reason for own in reply.unseeable]
    for name, which, marker in (
        ("seen", seen, scale),
        ("missed", lit & ~seen, {"color": page.LIMIT_COLOUR}),
        ("never lit", ~lit & (reasons == "unlit"), {"color": "#ccc"}),
        ("shaded", reasons == "shaded", {"color": "#888"}),
        ("hidden", reasons == "hidden", {"color": "#333"}),
    ):
        figure.add_scatter3d(**_xyz(points[which]), mode="markers", name=name, marker=marker | {"size": size})
    return figure.update_layout(scene=_SCENE)


def _mesh(mesh: Mesh, reply: InspectReply, turn: Floats) -> go.Mesh3d:
    """Each face has the colour of the nearest point that faces the same way."""
    corners, points = corners_of(mesh), np.array(reply.points)
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-300)
    weights = np.repeat([1.0, np.abs(corners).max()], 3)
    nearest = KDTree(points * weights).query(np.hstack([corners.mean(axis=1), normals]) * weights)[1]
    seen, lit = np.isfinite(np.array(reply.seen_s, dtype=float)), np.isin(np.arange(len(points)), reply.lit)
    return go.Mesh3d(
        **_xyz((np.array(mesh.vertices_m) @ turn.T).astype(np.float32)),
        **dict(zip("ijk", np.array(mesh.faces, np.int32).T, strict=True)),
        intensity=(lit.astype(np.float32) + seen)[nearest],
        intensitymode="cell",
        colorscale=[[0, "#bbb"], [0.5, page.LIMIT_COLOUR], [1, "#3aa765"]],
        cmin=0,
        cmax=2,
        showscale=False,
        flatshading=True,
        hoverinfo="skip",
    )


def _reach_m(task: Inspection) -> float:
    return float(np.linalg.norm(task.mesh.vertices_m, axis=1).max()) if task.mesh else max(task.keep_out_m)


def _keep_out(task: Inspection, reply: InspectReply) -> go.Figure:
    """A mesh that turns in RTN stands as the sphere that it sweeps."""
    if task.mesh is not None and task.attitude.mode == "rtn":
        return go.Figure(_mesh(task.mesh, reply, Rotation.from_quat(task.attitude.quaternion).as_matrix()))
    around, up = np.meshgrid(np.linspace(0, 2 * np.pi, 25), np.linspace(-np.pi / 2, np.pi / 2, 13))
    shell = np.array([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)]).T
    figure = (
        go.Figure()
        if task.mesh
        else _surface(task, reply, size=2).update_traces(showlegend=False, marker_showscale=False)
    )
    red, shell = (
        [[0, page.LIMIT_COLOUR], [1, page.LIMIT_COLOUR]],
        shell * (_reach_m(task) if task.mesh else task.keep_out_m),
    )
    return figure.add_surface(**_xyz(shell), opacity=0.25, showscale=False, colorscale=red, hoverinfo="skip")


def _coloured(task: Inspection, reply: InspectReply) -> page.Chart:
    if task.mesh is None:
        return "The surface", "Each point is coloured by when it was first seen.", _surface(task, reply)
    figure = _surface(task, reply, size=2).add_trace(_mesh(task.mesh, reply, np.eye(3)))
    figure.update_layout(
        scene={f"{axis}axis_title": f"{axis} (m)" for axis in "xyz"}, scene_camera_eye={"x": 3, "y": 1.2, "z": 1.6}
    )
    return "The surface", "In its own axes. Green is seen, red is missed, and grey cannot be seen.", figure


def _paths(task: Inspection, reply: InspectReply) -> go.Figure:
    figure = _keep_out(task, reply)
    for index, plan in enumerate(reply.inspectors):
        places = _path(plan)[:, 1:]
        ranges_m = np.linalg.norm(places, axis=1)
        places[ranges_m > max(_NEAR * _reach_m(task) / (2 if task.mesh else 1), 3 * ranges_m.min())] = np.nan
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
    for limit_m in [task.max_range_m] + [min(task.keep_out_m)] * (task.mesh is None):
        line, span = {"color": page.LIMIT_COLOUR, "dash": "dash"}, [0, reply.duration_s / 60]
        figure.add_scatter(x=span, y=[limit_m] * 2, mode="lines", line=line, showlegend=False, name="limit")
    return figure.update_layout(xaxis_title="minutes", yaxis=page.DISTANCE_AXIS)


def inspection_report(name: str, request: Body, reply: InspectReply) -> str:
    task = Inspection.model_validate({key: value for key, value in request.items() if key in Inspection.model_fields})
    charts = []
    if reply.inspectors:
        charts = [
            ("Near the object", "In its RTN frame. Drag to turn.", _paths(task, reply)),
            _coloured(task, reply),
            ("Coverage", "The dashed line completes the task.", _coverage(task, reply)),
            ("Range", "Dots are burns. The limits are dashed.", _ranges(task, reply)),
        ]
    summary = of_inspection(reply)
    rows = [
        [str(own.point), own.reason, *(f"{x:z.2f}" for x in reply.points[own.point][:3])] for own in reply.unseeable
    ]
    tables = summary.tables | {"Points that cannot be seen": [["point", "reason", "x m", "y m", "z m"], *rows]}
    return page.summary_page(f"Inspection: {name}", reply, summary._replace(tables=tables), charts)
