"""The report of `clusterflight inspect`."""

import numpy as np
import plotly.graph_objects as go
from numpy.typing import NDArray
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

# A path is drawn only near the object: out to so many times its size, or else the path's own least range.
_VIEW_IN_KEEP_OUTS = 12
_VIEW_IN_MESH_RADII = 6
_VIEW_IN_LEAST_RANGES = 3


def _positions_m(plan: InspectorPlan) -> Floats:
    return np.array([sample.position_rtn_m for sample in plan.path]).reshape(-1, 3)


def _xyz(points: Floats) -> Body:
    return dict(zip("xyz", points.T, strict=True))


def _lit_mask(reply: InspectReply, count: int) -> NDArray[np.bool_]:
    return np.isin(np.arange(count), reply.lit)


def _surface_points(task: Inspection, reply: InspectReply, size: int = 5) -> go.Figure:
    points_m = np.array(reply.points or task.surface())[:, :3]
    seen_s = np.array(reply.seen_s, dtype=float)
    seen = np.isfinite(seen_s)
    lit = _lit_mask(reply, len(points_m))
    reasons = np.full(len(points_m), "unlit", dtype=object)
    for unseeable in reply.unseeable:
        reasons[unseeable.point] = unseeable.reason
    by_time_seen = {
        "color": seen_s[seen] / page.MINUTE_S,
        "colorscale": "Viridis",
        "colorbar": {"title": "seen (min)", "len": 0.6, "y": 0.3},
    }
    figure = go.Figure()
    for name, mask, marker in (
        ("seen", seen, by_time_seen),
        ("missed", lit & ~seen, {"color": page.LIMIT_COLOUR}),
        ("never lit", ~lit & (reasons == "unlit"), {"color": "#ccc"}),
        ("shaded", reasons == "shaded", {"color": "#888"}),
        ("hidden", reasons == "hidden", {"color": "#333"}),
    ):
        figure.add_scatter3d(**_xyz(points_m[mask]), mode="markers", name=name, marker=marker | {"size": size})
    return figure.update_layout(scene=_SCENE)


def _nearest_points(mesh: Mesh, points: Floats) -> NDArray[np.intp]:
    """For each face, the nearest of the surface points [position and normal] that faces the same way."""
    corners = corners_of(mesh)
    normals = np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True).clip(1e-300)
    faces = np.hstack([corners.mean(axis=1), normals])
    weights = np.repeat([1.0, np.abs(corners).max()], 3)  # a unit of normal counts as much as the mesh's size
    _, nearest = KDTree(points * weights).query(faces * weights)
    return np.asarray(nearest)


def _mesh_trace(mesh: Mesh, reply: InspectReply, rotation: Floats) -> go.Mesh3d:
    points = np.array(reply.points)
    seen = np.isfinite(np.array(reply.seen_s, dtype=float))
    levels = _lit_mask(reply, len(points)).astype(np.float32) + seen  # 0 cannot be seen, 1 missed, 2 seen
    return go.Mesh3d(
        **_xyz((np.array(mesh.vertices_m) @ rotation.T).astype(np.float32)),
        **dict(zip("ijk", np.array(mesh.faces, np.int32).T, strict=True)),
        intensity=levels[_nearest_points(mesh, points)],
        intensitymode="cell",
        colorscale=[[0, "#bbb"], [0.5, page.LIMIT_COLOUR], [1, "#3aa765"]],
        cmin=0,
        cmax=2,
        showscale=False,
        flatshading=True,
        hoverinfo="skip",
    )


def _bounding_radius_m(mesh: Mesh) -> float:
    return float(np.linalg.norm(mesh.vertices_m, axis=1).max())


def _unit_sphere() -> Floats:
    """A grid of points on the unit sphere, as [longitude, latitude, 3]."""
    longitude, latitude = np.meshgrid(np.linspace(0, 2 * np.pi, 25), np.linspace(-np.pi / 2, np.pi / 2, 13))
    return np.array([np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]).T


def _keep_out_figure(task: Inspection, reply: InspectReply) -> go.Figure:
    """Draw the keep-out zone. A mesh that rotates in RTN is drawn as the sphere that it sweeps."""
    if task.mesh is None:
        figure = _surface_points(task, reply, size=2).update_traces(showlegend=False, marker_showscale=False)
        boundary_m = _unit_sphere() * task.keep_out_m
    elif task.attitude.mode == "rtn":
        return go.Figure(_mesh_trace(task.mesh, reply, Rotation.from_quat(task.attitude.quaternion).as_matrix()))
    else:
        figure = go.Figure()
        boundary_m = _unit_sphere() * _bounding_radius_m(task.mesh)
    red = [[0, page.LIMIT_COLOUR], [1, page.LIMIT_COLOUR]]
    return figure.add_surface(**_xyz(boundary_m), opacity=0.25, showscale=False, colorscale=red, hoverinfo="skip")


def _surface_chart(task: Inspection, reply: InspectReply) -> page.Chart:
    if task.mesh is None:
        return "The surface", "Each point is coloured by when it was first seen.", _surface_points(task, reply)
    figure = _surface_points(task, reply, size=2).add_trace(_mesh_trace(task.mesh, reply, np.eye(3)))
    figure.update_layout(
        scene={f"{axis}axis_title": f"{axis} (m)" for axis in "xyz"}, scene_camera_eye={"x": 3, "y": 1.2, "z": 1.6}
    )
    return "The surface", "In its own axes. Green is seen, red is missed, and grey cannot be seen.", figure


def _paths_chart(task: Inspection, reply: InspectReply) -> page.Chart:
    figure = _keep_out_figure(task, reply)
    if task.mesh is None:
        view_m = _VIEW_IN_KEEP_OUTS * max(task.keep_out_m)
    else:
        view_m = _VIEW_IN_MESH_RADII * _bounding_radius_m(task.mesh)
    for index, plan in enumerate(reply.inspectors):
        positions_m = _positions_m(plan)
        ranges_m = np.linalg.norm(positions_m, axis=1)
        positions_m[ranges_m > max(view_m, _VIEW_IN_LEAST_RANGES * ranges_m.min())] = np.nan
        line = {"color": page.colour(index), "width": 4}
        figure.add_scatter3d(**_xyz(positions_m), mode="lines", name=page.label(plan.name), line=line)
    return "Near the object", "In its RTN frame. Drag to turn.", figure.update_layout(scene=_SCENE, showlegend=True)


def _coverage_chart(task: Inspection, reply: InspectReply) -> page.Chart:
    times_s = np.array([0.0, *sorted(time_s for time_s in reply.seen_s if time_s is not None)])
    percent_seen = 100 * np.arange(len(times_s)) / len(reply.lit)
    figure = go.Figure(go.Scatter(x=times_s / page.MINUTE_S, y=percent_seen, mode="lines", line_shape="hv"))
    figure.add_hline(100 * task.coverage, line=page.limit_line())
    figure.update_layout(xaxis_title="minutes", yaxis={"title": "% of the lit points", "range": [0, 100]})
    return "Coverage", "The dashed line completes the task.", figure


def _range_chart(task: Inspection, reply: InspectReply) -> page.Chart:
    figure = go.Figure()
    for index, plan in enumerate(reply.inspectors):
        name = page.label(plan.name)
        colour = page.colour(index)
        times_s = np.array([sample.time_s for sample in plan.path])
        ranges_m = np.linalg.norm(_positions_m(plan), axis=1)
        figure.add_scatter(x=times_s / page.MINUTE_S, y=ranges_m, mode="lines", name=name, line_color=colour)
        burns_s = np.array([burn.start_s for burn in plan.burns])
        at_burns = {"x": burns_s / page.MINUTE_S, "y": np.interp(burns_s, times_s, ranges_m)}
        figure.add_scatter(**at_burns, mode="markers", marker_color=colour, showlegend=False, name=name)
    limits_m = [task.max_range_m]
    if task.mesh is None:
        limits_m.append(min(task.keep_out_m))
    span = [0, reply.duration_s / page.MINUTE_S]
    for limit_m in limits_m:
        figure.add_scatter(
            x=span, y=[limit_m] * 2, mode="lines", line=page.limit_line(), showlegend=False, name="limit"
        )
    figure.update_layout(xaxis_title="minutes", yaxis=page.DISTANCE_AXIS)
    return "Range", "Dots are burns. The limits are dashed.", figure


def inspection_report(name: str, request: Body, reply: InspectReply) -> str:
    task = Inspection.model_validate({key: value for key, value in request.items() if key in Inspection.model_fields})
    charts = []
    if reply.inspectors:
        charts = [chart(task, reply) for chart in (_paths_chart, _surface_chart, _coverage_chart, _range_chart)]
    rows = [["point", "reason", "x m", "y m", "z m"]]
    for unseeable in reply.unseeable:
        position = [f"{x:z.2f}" for x in reply.points[unseeable.point][:3]]
        rows.append([str(unseeable.point), unseeable.reason, *position])
    summary = of_inspection(reply)
    summary.tables["Points that cannot be seen"] = rows
    return page.summary_page(f"Inspection: {name}", reply, summary, charts)
