"""Replies in words and rows, for both the terminal and the report. A table's first row is its headings."""

import math
from collections import Counter
from typing import NamedTuple

from astro.constants import DAY
from astro.time_frames.time import Epoch
from ground.presentation.assumptions import assumed_facts
from ground.presentation.wording import or_dash, value_range
from messages.base import Answer
from messages.maneuver.phasing import PhasingOutcome
from messages.maneuver.plan_reply import Approach, PlanReply
from messages.pointing.schedule import ScheduleReply
from messages.shell import Progress
from messages.sky import FlownAnswer
from messages.swarm.guide import GuideReply
from messages.swarm.inspection import InspectReply

Facts = list[tuple[str, str]]  # labels and their texts
Rows = list[list[str]]

_SHOWN_IN_DAYS_S = 100_000  # a time from this on is shown in days
_MOST_IN_ORDER = 12  # of a longer order of modules, only the ends are shown
_SHOWN_AT_EACH_END = 4
_MOST_FAILURES = 20  # of each kind, in a pointing schedule


class Summary(NamedTuple):
    outcome: str
    facts: Facts
    tables: dict[str, Rows]  # by title; one with no row is left out


def verdict(reply: Answer, outcome: str | None = None) -> str:
    outcome = outcome or ("Feasible" if reply.feasible else "NOT FEASIBLE")
    return f"{outcome} ({reply.stop_reason}, {reply.elapsed_s:.3f} s)"


def progress_line(progress: Progress) -> str:
    return f"{progress.elapsed_s:.1f} of {progress.time_limit_s:.4g} s: {progress.stage}"


def when(time_s: float) -> str:
    return f"{time_s:.0f} s" if abs(time_s) < _SHOWN_IN_DAYS_S else f"{time_s / DAY:.2f} days"


def _window_needed_facts(reply: PlanReply) -> Facts:
    """The longest window that a module needs, of those whose thrust or drag is too weak for the one given."""
    too_weak = [violation for violation in reply.violations if violation.constraint in ("thrust", "drag")]
    if not too_weak:
        return []
    worst = max(too_weak, key=lambda violation: violation.needed_s or math.inf)
    need = f"about {when(worst.needed_s)}" if worst.needed_s else "no length would do"
    subject = " and ".join(worst.modules) if len(worst.modules) in (1, 2) else "the job"
    text = f"{need} for {subject}"
    if len(too_weak) > 1:
        text += f", the most of {len(too_weak)} that need more"
    return [("Window needed", text)]


def _approach_text(approach: Approach) -> str:
    return f"{approach.distance_m:,.1f} m, {' and '.join(approach.modules)} at {when(approach.time_s)}"


def _weather_facts(reply: Answer) -> Facts:
    if not isinstance(reply, FlownAnswer) or reply.weather is None:
        return []
    days = reply.weather.days
    f107 = value_range([day.f107 for day in days], ".0f")
    ap = value_range([day.ap for day in days], ".0f")
    kinds = ", then ".join(dict.fromkeys(day.kind for day in days))
    text = f"F10.7 {f107}, Ap {ap}; {kinds}"
    if kinds != "constant":
        text += f", from {reply.weather.source}"
    return [("Space weather", text)]


def model_facts(reply: Answer) -> Facts:
    """What the answer rests on, beyond its request."""
    return assumed_facts(reply.assumed) + _weather_facts(reply)


def _phasing_facts(phasing: PhasingOutcome) -> Facts:
    order = phasing.order
    if len(order) > _MOST_IN_ORDER:
        order = [*order[:_SHOWN_AT_EACH_END], "…", *order[-_SHOWN_AT_EACH_END:]]
    done = "not reached" if phasing.done_s is None else f"in place from {when(phasing.done_s)}"
    facts = [
        ("Order from the rear", ", ".join(order)),
        ("Pattern", f"{done}; {phasing.height_lost_m:,.0f} m of height lost"),
    ]
    if phasing.gaps_deg:
        gaps = f"{min(phasing.gaps_deg):.3f}° to {max(phasing.gaps_deg):.3f}°"
        drift = max(map(abs, phasing.drifts_deg_per_day))
        facts.append(("Gaps", f"{gaps}, changing by up to {drift:.4f}° a day"))
    return facts


def _dv_facts(reply: PlanReply) -> Facts:
    planned = sum(module.target is not None for module in reply.modules)
    is_by_drag_alone = reply.phasing is not None and not reply.total_dv_mps
    if not planned or is_by_drag_alone:
        return []
    text = f"{reply.total_dv_mps:.4f} m/s in all, mean {reply.total_dv_mps / planned:.4f} m/s"
    if not reply.conjunctions and reply.phasing is None:  # the bound ignores the first, and the second has none
        text += f"; lower bound {reply.dv_lower_bound_mps:.4f} m/s"
    return [("Δv", text)]


def _safety_facts(reply: PlanReply) -> Facts:
    facts = []
    if reply.closest:
        facts.append(("Closest", _approach_text(reply.closest)))
    if reply.farthest:
        facts.append(("Farthest", _approach_text(reply.farthest)))
    missed = reply.missed_burn
    if missed:
        percent = round(100 * missed.share)
        point = {0: "before", 100: "after"}.get(percent, f"{missed.share:.0%} through")
        cause = f"if {missed.modules[0]} stops {point} its burn at {when(missed.burn_start_s)}"
        if missed.sigmas:
            cause += f", at {missed.sigmas:g} sigma"
        facts.append(("Worst missed burn", f"{_approach_text(missed)}, {cause}"))
    if reply.riskiest:
        pair = " and ".join(reply.riskiest.modules)
        facts.append(("Collision probability", f"{reply.riskiest.pc:.3g} at most in the cluster, {pair}"))
    if reply.replan_by_s is not None:
        deadline = when(reply.replan_by_s)
        if reply.epoch:
            iso = str(Epoch.parse(reply.epoch) + reply.replan_by_s)
            deadline += f", {iso[: len('YYYY-MM-DDThh:mm')]}Z"
        facts.append(("Plan again by", deadline))
    return facts


def _conjunction_facts(reply: PlanReply) -> Facts:
    facts = []
    for conjunction in reply.conjunctions:
        encounter = f"{conjunction.module} and {conjunction.object} at {conjunction.time_s:.0f} s"
        probability = f"probability {conjunction.pc_before:.3g} → {conjunction.pc:.3g}"
        miss = f"miss {conjunction.miss_distance_before_m:,.0f} → {conjunction.miss_distance_m:,.0f} m"
        facts.append(("Conjunction", f"{encounter}: {probability}, {miss}"))
    return facts


def plan_facts(reply: PlanReply) -> Facts:
    facts = _phasing_facts(reply.phasing) if reply.phasing else []
    facts += _dv_facts(reply)
    facts += _safety_facts(reply)
    facts += _window_needed_facts(reply)
    facts += _conjunction_facts(reply)
    return facts + model_facts(reply)


def module_rows(reply: PlanReply) -> Rows:
    uses_drag = any(module.high_drag for module in reply.modules)
    headings = ["module", "burns", "Δv m/s", "miss m"]
    if uses_drag:
        headings += ["high-drag spans", "days in them"]
    rows = [headings]
    for module in reply.modules:
        row = [module.name, str(len(module.burns)), f"{module.total_dv_mps:.4f}", or_dash(module.miss_m, ".3f")]
        if uses_drag:
            high_drag_days = sum(span.duration_s for span in module.high_drag) / DAY
            row += [str(len(module.high_drag)), f"{high_drag_days:.2f}"]
        rows.append(row)
    return rows


def burn_rows(reply: PlanReply) -> Rows:
    rows = [["module", "start s", "duration s", "R m/s", "T m/s", "N m/s"]]
    for module in reply.modules:
        for burn in module.burns:
            name = f"{module.name} (committed)" if burn.committed else module.name
            dv = [f"{component:+.4f}" for component in burn.dv_rtn_mps]
            rows.append([name, f"{burn.start_s:.1f}", f"{burn.duration_s:.1f}", *dv])
    return rows


def of_schedule(reply: ScheduleReply) -> Summary:
    legs = [["target", "start s", "link from s", "end s"]]
    for leg in reply.legs:
        legs.append([leg.target, f"{leg.start_s:.0f}", or_dash(leg.link_start_s, ".0f"), f"{leg.end_s:.0f}"])
    facts = []
    if reply.completion_s is not None:
        proof = ", proven optimal" if reply.proven_optimal else ""
        facts.append(("Complete", f"at {reply.completion_s:.0f} s{proof}; lowest battery {reply.min_battery:.3f}"))
    for unserved in reply.unserved[:_MOST_FAILURES]:
        facts.append(("Not served", f"{unserved.target}: {unserved.reason}"))
    for unkept in reply.unkept[:_MOST_FAILURES]:
        facts.append(("Not held", f"reserved[{unkept.reserved}], by {unkept.error_deg:.1f}°: {unkept.reason}"))
    return Summary("Feasible" if reply.feasible else "NOT FEASIBLE", facts, {"Legs": legs})


def _rtn_text(position_m: list[float]) -> str:
    return f"RTN {', '.join(f'{x:z.3f}' for x in position_m)} m"


def of_guidance(reply: GuideReply) -> Summary:
    rows = [["agent", "R m/s", "T m/s", "N m/s", ""]]
    for command in reply.commands:
        dv = [f"{component:+.1f}" for component in command.dv_rtn_mps]
        rows.append([command.name, *dv, "shielded" if command.shielded else ""])
    facts = []
    if reply.fix_rtn_m:
        facts.append(("Fix", _rtn_text(reply.fix_rtn_m)))
    if reply.track:
        facts.append(("Track", _rtn_text(reply.track.position_rtn_m)))
    return Summary("Guided" if reply.feasible else "NO TRACK", facts, {"Commands": rows})


def _inspection_facts(reply: InspectReply) -> Facts:
    orbits = reply.duration_s / (reply.period_s or 1.0)
    seen = sum(time_s is not None for time_s in reply.seen_s)
    facts = [
        ("Coverage", f"{reply.coverage:.1%}: {seen} of {len(reply.lit)} lit points"),
        ("Duration", f"{reply.duration_s:.0f} s, {orbits:.2f} orbits"),
        ("Δv", f"{reply.total_dv_mps:.4f} m/s in all; the cost is {reply.cost:.4f}"),
    ]
    if reply.size_m:
        sides = " by ".join(f"{side:.4g}" for side in reply.size_m)
        facts.append(("Size", f"{sides} m"))
    if reply.unseeable:
        reasons = Counter(point.reason for point in reply.unseeable)
        facts.append(("Cannot be seen", ", ".join(f"{count} {reason}" for reason, count in reasons.most_common())))
    if reply.least_separation_m is not None:
        facts.append(("Closest pair", f"{reply.least_separation_m:.1f} m"))
    if reply.proven_optimal:
        facts.append(("Proven", "the best path of its roadmap"))
    return facts + [("Violation", text) for text in reply.violations]


def _inspection_outcome(reply: InspectReply) -> str:
    if reply.feasible:
        return "Feasible"
    return "PARTIAL" if reply.safe else "NOT FEASIBLE"


def of_inspection(reply: InspectReply) -> Summary:
    inspectors = [["inspector", "Δv m/s", "to depart", "keep-out margin m", "farthest m"]]
    burns = [["inspector", "start s", "R m/s", "T m/s", "N m/s"]]
    for plan in reply.inspectors:
        costs = [f"{plan.total_dv_mps:.4f}", f"{plan.departure_dv_mps:.4f}"]
        distances = [f"{plan.keep_out_margin_m:.1f}", f"{plan.greatest_range_m:.0f}"]
        inspectors.append([plan.name, *costs, *distances])
        for burn in plan.burns:
            dv = [f"{component:z.4f}" for component in burn.dv_rtn_mps]
            burns.append([plan.name, f"{burn.start_s:.0f}", *dv])
    return Summary(_inspection_outcome(reply), _inspection_facts(reply), {"Inspectors": inspectors, "Burns": burns})
