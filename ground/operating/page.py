"""A cycle's page, and its summary for the console."""

import math
from collections import Counter
from collections.abc import Sequence
from datetime import datetime, timedelta
from html import escape

import numpy as np
import plotly.graph_objects as go

from astro.arrays import Floats
from astro.time_frames.frames import curvilinear_rtn
from astro.time_frames.time import Epoch
from ground.operating.cluster import Cluster
from ground.operating.outlook import Outlook
from ground.operating.products import BurnRow
from ground.operating.records import Checked, Cycle
from ground.presentation.assumptions import assumed_facts
from ground.presentation.reports import page
from ground.presentation.summaries import Facts, Rows, Summary
from messages.executive.hazards import ConjunctionRisk

_STEP_S, _MOST_SAMPLES = 30.0, 9000
_POINTS = 400
_MOST_LISTED = 200
_MOST_ON_CONSOLE = 20


def _number(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)


def _counted(count: int, thing: str) -> str:
    return f"{count:,} {thing}{'s' * (count != 1)}"


def outcome(cycle: Cycle) -> str:
    counts = Counter(hazard.status for hazard in cycle.hazards)
    if not cycle.safe:
        found = [f"{counts[status]} {status}" for status in ("open", "unassessed") if counts[status]]
        return f"NOT SAFE: {' and '.join(found)} hazard{'s' * (counts['open'] + counts['unassessed'] > 1)}"
    if cycle.proposal is not None:
        return "Safe only if the plan is approved" if counts["cleared_by_plan"] else "Safe; a plan awaits approval"
    return f"Safe, with {_counted(counts['accepted'], 'accepted hazard')}" if counts["accepted"] else "Safe"


def _checked(checked: Checked) -> str:
    return (
        f"{_counted(checked.pairs, 'pair')} and {_counted(checked.catalogued_objects, 'catalogued object')} "
        f"until {checked.until}, and {_counted(checked.messages, 'conjunction message')}"
    )


def _facts(cycle: Cycle) -> Facts:
    facts = [("Checked", _checked(cycle.checked))] if cycle.checked else []
    for order, file in ((waiting.order, waiting.file) for waiting in cycle.waiting):
        facts.append(("Waiting", f"{order['command']} of {', '.join(order['slots'])} at {order['time']}, from {file}"))
    return facts + assumed_facts(cycle.assumed) + [("Warning", text) for text in cycle.warnings]


def summary(cycle: Cycle) -> Summary:
    modules = [["module", "data age h", "sigma m", "from slot m", "engine scale", "drag ratio", "spent m/s"]]
    for own in cycle.modules:
        age_h, sigma_m = own.data_age_s and own.data_age_s / 3600, math.hypot(*own.sigma_rtn_m or [])
        found = [_number(age_h, ".1f"), _number(sigma_m or None, ".1f"), _number(own.slot_error_m, ".0f")]
        scale = f"{own.engine_scale:.3f}" if own.can_thrust else "out of use"
        modules.append([own.name, *found, scale, f"{own.drag_ratio:.3f}", f"{own.spent_mps:.3f}"])
    facts = [(str(number), f"{item.text}.") for number, item in enumerate(cycle.decide[:_MOST_ON_CONSOLE], 1)]
    facts += [("And", f"{more:,} more") for more in [len(cycle.decide) - _MOST_ON_CONSOLE] if more > 0]
    return Summary(outcome(cycle), facts + _facts(cycle), {"Modules": modules})


def _least_distances_m(states: Floats) -> Floats:
    apart_m = [
        np.linalg.norm(states[k + 1 :, :, :3] - own[:, :3], axis=2).min(axis=0) for k, own in enumerate(states[:-1])
    ]
    return np.asarray(np.min(apart_m, axis=0))


def _charts(cycle: Cycle, cluster: Cluster, outlooks: tuple[Outlook, Outlook]) -> list[page.Chart]:
    names, span_s = outlooks[0].prediction.names, outlooks[0].prediction.judged_s
    if len(names) < 2:
        return []
    stride = int(min(span_s / _STEP_S, _MOST_SAMPLES) // _POINTS) + 1
    times_s = np.linspace(0.0, span_s, _POINTS * stride)
    start = datetime.fromisoformat(cycle.time.replace(":60Z", ":59Z").removesuffix("Z"))
    dates = [start + timedelta(seconds=round(own)) for own in times_s[::stride]]
    nearest, along = go.Figure(), go.Figure()
    plans = {"committed": outlooks[0]} | ({"proposed": outlooks[1]} if cycle.proposal else {})
    for index, (label, outlook) in enumerate(plans.items()):
        states = outlook.prediction.paths.sample(times_s)
        least_m = _least_distances_m(states).reshape(-1, stride).min(axis=1).round(1)
        nearest.add_scatter(x=dates, y=least_m, name=label, line={"color": page.colour(index), "width": 1.5})
    limit = {"color": page.LIMIT_COLOUR, "dash": "dash", "width": 1}
    nearest.add_hline(y=cluster.constraints.min_distance_m, line=limit)
    offsets_m = curvilinear_rtn(states[0, ::stride], states[:, ::stride])[..., 1]
    for index, (name, own_m) in enumerate(zip(names, offsets_m - offsets_m.mean(axis=0), strict=True)):
        along.add_scatter(
            x=dates, y=own_m.round(1), name=page.label(name), line={"color": page.colour(index), "width": 1}
        )
    nearest.update_layout(yaxis={"title": "m", "rangemode": "tozero"}, legend=page.LEGEND_BELOW, showlegend=True)
    along.update_layout(yaxis_title="m", legend=page.LEGEND_BELOW)
    return [
        ("The closest pair", "In UTC. The dashed line is the least distance.", nearest),
        ("Along the track", f"From the middle of the cluster, with the {label} burns.", along),
    ]


def _disagreement(risk: ConjunctionRisk) -> str:
    if risk.provider_offset_m is None:
        return ""
    why = "; it may not know of a burn" * risk.predates_burn
    return f"the provider has our module {risk.provider_offset_m:,.0f} m from our orbit{why}"


def _conjunction_rows(cycle: Cycle) -> Rows:
    """The riskiest first."""
    risks = sorted(cycle.conjunctions, key=lambda risk: -max(risk.pc or 0.0, risk.provider_pc or 0.0, risk.pc is None))
    return [["module", "object", "time", "miss m", "radius m", "our probability", "provider's", "remark"]] + [
        [
            risk.module,
            f"{risk.object} ({risk.number})" if risk.number else risk.object,
            f"{risk.epoch[:19]}Z",
            _number(risk.distance_m, ".0f"),
            _number(risk.radius_m, "g"),
            _number(risk.pc, ".1e") or "no covariance",
            _number(risk.provider_pc, ".1e"),
            _disagreement(risk),
        ]
        for risk in risks[:_MOST_LISTED]
    ]


def _burn_rows(cycle: Cycle, rows: Sequence[BurnRow]) -> Rows:
    return [["id", "module", "start", "duration s", "Δv m/s", "state"]] + [
        [
            str(number),
            name,
            str(Epoch.parse(cycle.time) + round(burn.start_s)),
            f"{burn.duration_s:.0f}",
            f"{math.hypot(*burn.dv_mps):.4f}",
            "committed" if burn.committed else "proposed",
        ]
        for number, name, burn in sorted(rows, key=lambda row: row[2].start_s)
    ]


def _titled(title: str, count: int, order: str) -> str:
    return title if count <= _MOST_LISTED else f"{title}: the {_MOST_LISTED} {order} of {count:,}, all in cycle.json"


def _tables(cycle: Cycle, rows: Sequence[BurnRow]) -> dict[str, Rows]:
    nearest = sorted(cycle.approaches, key=lambda approach: approach.distance_m)[:_MOST_LISTED]
    flown = [
        [str(own.id), own.module, own.epoch, f"{own.dv_mps:.4f}", "missed" if own.missed else _number(own.share, ".1%")]
        for own in cycle.flown
    ]
    return {
        "Decisions": [["priority", "foreseen", "decided"]]
        + [[note.priority or "", note.evidence, note.text] for note in cycle.decisions],
        _titled("Conjunctions, with the plan", len(cycle.conjunctions), "riskiest"): _conjunction_rows(cycle),
        "Burns ahead": _burn_rows(cycle, rows),
        "Burns flown": [["id", "module", "start", "Δv m/s", "delivered"], *flown],
        _titled("Catalogued objects", len(cycle.approaches), "nearest"): [["module", "object", "time", "distance m"]]
        + [[own.module, own.object, f"{own.tca[:19]}Z", f"{own.distance_m:.0f}"] for own in nearest],
        "Files": [["file", "taken as"], *([own.name, own.taken_as] for own in cycle.files)],
    }


def cycle_page(
    cycle: Cycle,
    cluster: Cluster,
    outlooks: tuple[Outlook, Outlook],
    rows: Sequence[BurnRow],
) -> str:
    items = "".join(f"<li>{escape(item.text)}.</li>" for item in cycle.decide)
    hazards = [
        [hazard.id, hazard.status.replace("_", " "), hazard.text + f". Accepted: {hazard.why}" * bool(hazard.why)]
        for hazard in cycle.hazards
    ]
    parts = [
        "<h2>To decide today</h2>" + (f"<ol>{items}</ol>" if items else "<p>Nothing.</p>"),
        page.facts(_facts(cycle)),
        page.table("Hazards", [["id", "status", "hazard"], *hazards], numbers=False, folded=len(hazards) > 12),
        page.table("Modules", summary(cycle).tables["Modules"]),
        page.charts(_charts(cycle, cluster, outlooks)),
        *(page.table(title, own, numbers=False, folded=len(own) > 13) for title, own in _tables(cycle, rows).items()),
    ]
    return page.page(f"Cycle of {cycle.time}", outcome(cycle), cycle.safe, parts, waiting=cycle.proposal is not None)
