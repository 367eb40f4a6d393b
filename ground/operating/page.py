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
from ground.operating.products import BurnRow
from ground.operating.records import Checked, Cycle
from ground.operating.screening import Screening
from ground.operating.wording import counted
from ground.presentation.assumptions import assumed_facts
from ground.presentation.reports import page
from ground.presentation.summaries import Facts, Rows, Summary
from messages.executive.hazards import ConjunctionRisk

_STEP_S = 30.0  # between the samples of the paths, unless that makes too many
_MOST_SAMPLES = 9000
_POINTS = 400  # of a curve
_MOST_LISTED = 200  # rows of a table
_MOST_UNFOLDED = 12  # a longer table is folded away
_MOST_ON_CONSOLE = 20


def _number(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)


def outcome(cycle: Cycle) -> str:
    counts = Counter(hazard.status for hazard in cycle.hazards)
    if not cycle.safe:
        counts_by_status = [f"{counts[status]} {status}" for status in ("open", "unassessed") if counts[status]]
        noun = "hazards" if counts["open"] + counts["unassessed"] > 1 else "hazard"
        return f"NOT SAFE: {' and '.join(counts_by_status)} {noun}"
    if cycle.proposal is not None:
        return "Safe only if the plan is approved" if counts["cleared_by_plan"] else "Safe; a plan awaits approval"
    return f"Safe, with {counted(counts['accepted'], 'accepted hazard')}" if counts["accepted"] else "Safe"


def _checked(checked: Checked) -> str:
    return (
        f"{counted(checked.pairs, 'pair')} and {counted(checked.catalogued_objects, 'catalogued object')} "
        f"until {checked.until}, and {counted(checked.messages, 'conjunction message')}"
    )


def _facts(cycle: Cycle) -> Facts:
    facts = [("Checked", _checked(cycle.checked))] if cycle.checked else []
    for waiting in cycle.waiting:
        order = waiting.order
        text = f"{order['command']} of {', '.join(order['slots'])} at {order['time']}, from {waiting.file}"
        facts.append(("Waiting", text))
    return facts + assumed_facts(cycle.assumed) + [("Warning", text) for text in cycle.warnings]


def _module_rows(cycle: Cycle) -> Rows:
    rows = [["module", "data age h", "sigma m", "from slot m", "engine scale", "drag ratio", "spent m/s"]]
    for module in cycle.modules:
        age_h = None if module.data_age_s is None else module.data_age_s / 3600
        sigma_m = math.hypot(*module.sigma_rtn_m or [])
        rows.append(
            [
                module.name,
                _number(age_h, ".1f"),
                _number(sigma_m or None, ".1f"),
                _number(module.slot_error_m, ".0f"),
                f"{module.engine_scale:.3f}" if module.can_thrust else "out of use",
                f"{module.drag_ratio:.3f}",
                f"{module.spent_mps:.3f}",
            ]
        )
    return rows


def summary(cycle: Cycle) -> Summary:
    facts = [(str(number), f"{item.text}.") for number, item in enumerate(cycle.decide[:_MOST_ON_CONSOLE], 1)]
    unlisted = len(cycle.decide) - _MOST_ON_CONSOLE
    if unlisted > 0:
        facts.append(("And", f"{unlisted:,} more"))
    return Summary(outcome(cycle), facts + _facts(cycle), {"Modules": _module_rows(cycle)})


def _least_distances_m(states: Floats) -> Floats:
    """The distance of the closest pair at each time, from states [module, time, 6]."""
    positions_m = states[..., :3]
    nearest_m = []
    for module in range(len(states) - 1):
        to_later_modules_m = np.linalg.norm(positions_m[module + 1 :] - positions_m[module], axis=2)
        nearest_m.append(to_later_modules_m.min(axis=0))
    return np.asarray(np.min(nearest_m, axis=0))


def _closest_pair_chart(
    states_by_plan: dict[str, Floats], dates: list[datetime], stride: int, limit_m: float
) -> page.Chart:
    """Chart the closest pair's distance. Each point is the least of `stride` samples, so no close pass is hidden."""
    figure = go.Figure()
    for index, (label, states) in enumerate(states_by_plan.items()):
        least_m = _least_distances_m(states).reshape(-1, stride).min(axis=1).round(1)
        figure.add_scatter(x=dates, y=least_m, name=label, line={"color": page.colour(index), "width": 1.5})
    figure.add_hline(y=limit_m, line={"color": page.LIMIT_COLOUR, "dash": "dash", "width": 1})
    figure.update_layout(yaxis={"title": "m", "rangemode": "tozero"}, legend=page.LEGEND_BELOW, showlegend=True)
    return "The closest pair", "In UTC. The dashed line is the least distance.", figure


def _along_track_chart(names: Sequence[str], states: Floats, dates: list[datetime], label: str) -> page.Chart:
    figure = go.Figure()
    from_first_m = curvilinear_rtn(states[0], states)[..., 1]
    from_middle_m = from_first_m - from_first_m.mean(axis=0)
    for index, (name, offsets_m) in enumerate(zip(names, from_middle_m, strict=True)):
        line = {"color": page.colour(index), "width": 1}
        figure.add_scatter(x=dates, y=offsets_m.round(1), name=page.label(name), line=line)
    figure.update_layout(yaxis_title="m", legend=page.LEGEND_BELOW)
    return "Along the track", f"From the middle of the cluster, with the {label} burns.", figure


def _charts(cycle: Cycle, cluster: Cluster, committed: Screening, proposed: Screening) -> list[page.Chart]:
    names = committed.prediction.names
    if len(names) < 2:
        return []
    span_s = committed.prediction.judged_s
    stride = int(min(span_s / _STEP_S, _MOST_SAMPLES) // _POINTS) + 1
    times_s = np.linspace(0.0, span_s, _POINTS * stride)
    start = datetime.fromisoformat(cycle.time.replace(":60Z", ":59Z").removesuffix("Z"))  # datetime has no leap second
    dates = [start + timedelta(seconds=round(time_s)) for time_s in times_s[::stride]]
    states_by_plan = {"committed": committed.prediction.paths.sample(times_s)}
    if cycle.proposal:
        states_by_plan["proposed"] = proposed.prediction.paths.sample(times_s)
    newest = "proposed" if cycle.proposal else "committed"
    return [
        _closest_pair_chart(states_by_plan, dates, stride, cluster.constraints.min_distance_m),
        _along_track_chart(names, states_by_plan[newest][:, ::stride], dates, newest),
    ]


def _disagreement(risk: ConjunctionRisk) -> str:
    if risk.provider_offset_m is None:
        return ""
    why = "; it may not know of a burn" if risk.predates_burn else ""
    return f"the provider has our module {risk.provider_offset_m:,.0f} m from our orbit{why}"


def _worst_pc(risk: ConjunctionRisk) -> float:
    """A conjunction's worst probability, for sorting. It is 1 if we cannot find one."""
    return 1.0 if risk.pc is None else max(risk.pc, risk.provider_pc or 0.0)


def _conjunction_rows(cycle: Cycle) -> Rows:
    """The rows of the table of conjunctions, the riskiest first."""
    risks = sorted(cycle.conjunctions, key=lambda risk: -_worst_pc(risk))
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
        for number, name, burn in sorted(rows, key=lambda row: row.burn.start_s)
    ]


def _titled(title: str, count: int, order: str) -> str:
    return title if count <= _MOST_LISTED else f"{title}: the {_MOST_LISTED} {order} of {count:,}, all in cycle.json"


def _flown_rows(cycle: Cycle) -> Rows:
    rows = [["id", "module", "start", "Δv m/s", "delivered"]]
    for burn in cycle.flown:
        delivered = "missed" if burn.missed else _number(burn.share, ".1%")
        rows.append([str(burn.id), burn.module, burn.epoch, f"{burn.dv_mps:.4f}", delivered])
    return rows


def _approach_rows(cycle: Cycle) -> Rows:
    rows = [["module", "object", "time", "distance m"]]
    for approach in sorted(cycle.approaches, key=lambda approach: approach.distance_m)[:_MOST_LISTED]:
        rows.append([approach.module, approach.object, f"{approach.tca[:19]}Z", f"{approach.distance_m:.0f}"])
    return rows


def _hazard_rows(cycle: Cycle) -> Rows:
    rows = [["id", "status", "hazard"]]
    for hazard in cycle.hazards:
        text = f"{hazard.text}. Accepted: {hazard.why}" if hazard.why else hazard.text
        rows.append([hazard.id, hazard.status.replace("_", " "), text])
    return rows


def _tables(cycle: Cycle, burns: Sequence[BurnRow]) -> dict[str, Rows]:
    decisions = [[note.priority or "", note.evidence, note.text] for note in cycle.decisions]
    return {
        "Decisions": [["priority", "foreseen", "decided"], *decisions],
        _titled("Conjunctions, with the plan", len(cycle.conjunctions), "riskiest"): _conjunction_rows(cycle),
        "Burns ahead": _burn_rows(cycle, burns),
        "Burns flown": _flown_rows(cycle),
        _titled("Catalogued objects", len(cycle.approaches), "nearest"): _approach_rows(cycle),
        "Files": [["file", "taken as"], *([file.name, file.taken_as] for file in cycle.files)],
    }


def _text_table(title: str, rows: Rows) -> str:
    """Lay out rows as a table. The first holds the headings."""
    return page.table(title, rows, numbers=False, folded=len(rows) - 1 > _MOST_UNFOLDED)


def cycle_page(
    cycle: Cycle, cluster: Cluster, committed: Screening, proposed: Screening, burns: Sequence[BurnRow]
) -> str:
    items = "".join(f"<li>{escape(item.text)}.</li>" for item in cycle.decide)
    parts = [
        "<h2>To decide today</h2>" + (f"<ol>{items}</ol>" if items else "<p>Nothing.</p>"),
        page.facts(_facts(cycle)),
        _text_table("Hazards", _hazard_rows(cycle)),
        page.table("Modules", _module_rows(cycle)),
        page.charts(_charts(cycle, cluster, committed, proposed)),
        *(_text_table(title, rows) for title, rows in _tables(cycle, burns).items()),
    ]
    return page.page(f"Cycle of {cycle.time}", outcome(cycle), cycle.safe, parts, waiting=cycle.proposal is not None)
