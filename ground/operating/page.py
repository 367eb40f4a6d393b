"""A cycle's page, and its summary for the console."""

import math
from collections.abc import Mapping
from datetime import datetime, timedelta
from html import escape
from itertools import combinations

import numpy as np
import plotly.graph_objects as go

from astro.arrays import Floats
from astro.time_frames.frames import curvilinear_rtn
from astro.time_frames.time import Epoch
from ground.files.ephemeris import Ephemeris
from ground.operating.cluster import Cluster
from ground.operating.predicting import Predictions
from ground.operating.records import Cycle
from ground.presentation.reports import page
from ground.presentation.summaries import Summary

_STEP_S, _MOST_SAMPLES = 30.0, 9000
_POINTS = 400
_MOST_APPROACHES = 200


def _number(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)


def outcome(cycle: Cycle) -> str:
    if not cycle.safe:
        return "A danger has no safe plan"
    return "A plan awaits approval" if cycle.proposal else "No burn to approve"


def summary(cycle: Cycle) -> Summary:
    modules = [["module", "data age h", "sigma m", "from slot m", "engine scale", "drag ratio", "spent m/s"]]
    for own in cycle.modules:
        age_h, sigma_m = own.data_age_s and own.data_age_s / 3600, math.hypot(*own.sigma_rtn_m or [])
        found = [_number(age_h, ".1f"), _number(sigma_m or None, ".1f"), _number(own.slot_error_m, ".0f")]
        scale = f"{own.engine_scale:.3f}" if own.can_thrust else "out of use"
        modules.append([own.name, *found, scale, f"{own.drag_ratio:.3f}", f"{own.spent_mps:.3f}"])
    facts = [(str(number), f"{item.text}.") for number, item in enumerate(cycle.decide, 1)]
    return Summary(outcome(cycle), facts, {"Modules": modules})


def _sampled(path: Ephemeris, now: Epoch, times_s: Floats) -> Floats:
    times_s, states = times_s + (now - path.segments[0].start), np.empty((len(times_s), 6))
    which = np.searchsorted([own.useable_s[1] for own in path.segments[:-1]], times_s)
    for index in np.unique(which).tolist():
        states[which == index] = path.segments[index].sample(times_s[which == index])
    return states


def _charts(cycle: Cycle, cluster: Cluster, paths: Predictions) -> list[page.Chart]:
    if len(paths.committed) < 2:
        return []
    now, stride = Epoch.parse(cycle.time), int(min(cluster.predict_s / _STEP_S, _MOST_SAMPLES) // _POINTS) + 1
    times_s = np.linspace(0.0, cluster.predict_s, _POINTS * stride)
    start = datetime.fromisoformat(cycle.time.replace(":60Z", ":59Z").removesuffix("Z"))
    dates = [start + timedelta(seconds=round(own)) for own in times_s[::stride]]
    nearest, along = go.Figure(), go.Figure()
    plans: dict[str, Mapping[str, Ephemeris]] = {"committed": paths.committed}
    plans |= {"proposed": paths.committed | paths.proposed} if paths.proposed else {}
    for index, (label, plan) in enumerate(plans.items()):
        states = np.array([_sampled(path, now, times_s) for path in plan.values()])
        apart_m = [np.linalg.norm((first - second)[:, :3], axis=1) for first, second in combinations(states, 2)]
        least_m = np.min(apart_m, axis=0).reshape(-1, stride).min(axis=1).round(1)
        nearest.add_scatter(x=dates, y=least_m, name=label, line={"color": page.colour(index), "width": 1.5})
    nearest.add_hline(
        y=cluster.constraints.min_distance_m, line={"color": page.LIMIT_COLOUR, "dash": "dash", "width": 1}
    )
    offsets_m = np.array([curvilinear_rtn(own[0], own)[:, 1] for own in states[:, ::stride].swapaxes(0, 1)])
    for index, (name, own_m) in enumerate(
        zip(plan, (offsets_m - offsets_m.mean(axis=1, keepdims=True)).T, strict=True)
    ):
        along.add_scatter(
            x=dates, y=own_m.round(1), name=page.label(name), line={"color": page.colour(index), "width": 1}
        )
    nearest.update_layout(yaxis={"title": "m", "rangemode": "tozero"}, legend=page.LEGEND_BELOW, showlegend=True)
    along.update_layout(yaxis_title="m", legend=page.LEGEND_BELOW)
    return [
        ("The closest pair", "In UTC. The dashed line is the least distance.", nearest),
        ("Along the track", f"From the middle of the cluster, with the {label} burns.", along),
    ]


def cycle_page(cycle: Cycle, cluster: Cluster, paths: Predictions) -> str:
    items = "".join(f"<li>{escape(item.text)}.</li>" for item in cycle.decide)
    burns = [
        [
            str(number),
            name,
            str(Epoch.parse(cycle.time) + round(own.start_s)),
            f"{own.duration_s:.0f}",
            f"{np.linalg.norm(own.dv_mps):.4f}",
            "committed" if own.committed else "proposed",
        ]
        for number, name, own in sorted(paths.burns(), key=lambda row: row[2].start_s)
    ]
    flown = [
        [str(own.id), own.module, own.epoch, f"{own.dv_mps:.4f}", "missed" if own.missed else _number(own.share, ".1%")]
        for own in cycle.flown
    ]
    tables = {
        "Decisions": [
            ["priority", "foreseen", "decided"],
            *([n.priority or "", n.evidence, n.text] for n in cycle.decisions),
        ],
        "Conjunctions": [["module", "object", "time", "probability with the plan"]]
        + [[own.module, own.object, own.epoch, _number(own.pc, ".1e")] for own in cycle.conjunctions],
        "Burns ahead": [["id", "module", "start", "duration s", "Δv m/s", "state"], *burns],
        "Burns flown": [["id", "module", "start", "Δv m/s", "delivered"], *flown],
        "Catalogued objects": [["module", "object", "time", "distance m"]]
        + [[own.module, own.object, own.tca, f"{own.distance_m:.0f}"] for own in cycle.approaches[:_MOST_APPROACHES]],
        "Files": [["file", "taken as"], *([own.name, own.taken_as] for own in cycle.files)],
    }
    parts = [
        "<h2>To decide today</h2>" + (f"<ol>{items}</ol>" if items else "<p>Nothing.</p>"),
        page.table("Modules", summary(cycle).tables["Modules"]),
        page.charts(_charts(cycle, cluster, paths)),
        *(page.table(title, rows, numbers=False, folded=len(rows) > 13) for title, rows in tables.items()),
    ]
    return page.page(f"Cycle of {cycle.time}", outcome(cycle), cycle.safe, parts)
