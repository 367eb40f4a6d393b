"""Replies in words and rows, for both the terminal and the report. A table's first row is its headings."""

import math
from collections import Counter
from typing import NamedTuple

from astro.constants import DAY
from astro.time_frames.time import Epoch
from ground.presentation.assumptions import assumed_facts
from messages.base import Answer
from messages.maneuver.phasing import PhasingOutcome
from messages.maneuver.plan_reply import Approach, PlanReply
from messages.pointing.schedule import ScheduleReply
from messages.shell import Progress
from messages.sky import FlownAnswer
from messages.swarm.guide import GuideReply
from messages.swarm.inspection import InspectReply

Facts = list[tuple[str, str]]
Rows = list[list[str]]

_SECONDS_UNTIL_S = 100_000

_MOST_IN_ORDER = 12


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
    return f"{time_s:.0f} s" if abs(time_s) < _SECONDS_UNTIL_S else f"{time_s / DAY:.2f} days"


def _engine_needs(reply: PlanReply) -> Facts:
    """The longest time that an engine needs, of those that cannot do their job."""
    weak = [own for own in reply.violations if own.constraint in ("thrust", "drag")]
    if not weak:
        return []
    worst = max(weak, key=lambda own: own.needed_s or math.inf)
    others = f", the most of {len(weak)} that need more" * (len(weak) > 1)
    need = f"about {when(worst.needed_s)}" if worst.needed_s else "no length would do"
    who = " and ".join(worst.modules) if 0 < len(worst.modules) < 3 else "the job"
    return [("Window needed", f"{need} for {who}{others}")]


def _approach(approach: Approach) -> str:
    return f"{approach.distance_m:,.1f} m, {' and '.join(approach.modules)} at {when(approach.time_s)}"


def _spread(values: list[float]) -> str:
    return " to ".join(dict.fromkeys(f"{value:.0f}" for value in (min(values), max(values))))


def _weather_facts(reply: Answer) -> Facts:
    if not isinstance(reply, FlownAnswer) or reply.weather is None:
        return []
    days = reply.weather.days
    kinds = ", then ".join(dict.fromkeys(day.kind for day in days))
    indices = f"F10.7 {_spread([day.f107 for day in days])}, Ap {_spread([day.ap for day in days])}"
    return [("Space weather", f"{indices}; {kinds}" + f", from {reply.weather.source}" * (kinds != "constant"))]


def model_facts(reply: Answer) -> Facts:
    """What the answer rests on, beyond its request."""
    return assumed_facts(reply.assumed) + _weather_facts(reply)


def _phasing_facts(phasing: PhasingOutcome) -> Facts:
    order = phasing.order if len(phasing.order) <= _MOST_IN_ORDER else [*phasing.order[:4], "…", *phasing.order[-4:]]
    done = "not reached" if phasing.done_s is None else f"in place from {when(phasing.done_s)}"
    facts = [
        ("Order from the rear", ", ".join(order)),
        ("Pattern", f"{done}; {phasing.height_lost_m:,.0f} m of height lost"),
    ]
    if gaps_deg := phasing.gaps_deg:
        drift = max(map(abs, phasing.drifts_deg_per_day))
        facts.append(("Gaps", f"{min(gaps_deg):.3f}° to {max(gaps_deg):.3f}°, changing by up to {drift:.4f}° a day"))
    return facts


def plan_facts(reply: PlanReply) -> Facts:
    facts = _phasing_facts(reply.phasing) if reply.phasing else []
    planned = sum(module.target is not None for module in reply.modules)
    if planned and (reply.total_dv_mps or not reply.phasing):
        total, bound = reply.total_dv_mps, reply.dv_lower_bound_mps
        least = f"; lower bound {bound:.4f} m/s" * (not reply.conjunctions)  # it ignores them
        facts.append(("Δv", f"{total:.4f} m/s in all, mean {total / planned:.4f} m/s{least}"))
    facts += [
        (label, _approach(pair)) for label, pair in (("Closest", reply.closest), ("Farthest", reply.farthest)) if pair
    ]
    if missed := reply.missed_burn:
        point = {0: "before", 100: "after"}.get(round(100 * missed.share), f"{missed.share:.0%} through")
        cause = f"if {missed.modules[0]} stops {point} its burn at {when(missed.burn_start_s)}"
        cause += f", at {missed.sigmas:g} sigma" if missed.sigmas else ""
        facts.append(("Worst missed burn", f"{_approach(missed)}, {cause}"))
    if risk := reply.riskiest:
        facts.append(("Collision probability", f"{risk.pc:.3g} at most in the cluster, {' and '.join(risk.modules)}"))
    if reply.replan_by_s is not None:
        at = f", {str(Epoch.parse(reply.epoch) + reply.replan_by_s)[:16]}Z" if reply.epoch else ""
        facts.append(("Plan again by", f"{when(reply.replan_by_s)}{at}"))
    facts += _engine_needs(reply)
    for own in reply.conjunctions:
        miss = f"miss {own.miss_distance_before_m:,.0f} → {own.miss_distance_m:,.0f} m"
        odds = f"probability {own.pc_before:.3g} → {own.pc:.3g}"
        facts.append(("Conjunction", f"{own.module} and {own.object} at {own.time_s:.0f} s: {odds}, {miss}"))
    return facts + model_facts(reply)


def module_rows(reply: PlanReply) -> Rows:
    rows = [
        [
            module.name,
            str(len(module.burns)),
            f"{module.total_dv_mps:.4f}",
            "-" if module.miss_m is None else f"{module.miss_m:.3f}",
        ]
        for module in reply.modules
    ]
    if not any(module.high_drag for module in reply.modules):
        return [["module", "burns", "Δv m/s", "miss m"], *rows]
    for row, module in zip(rows, reply.modules, strict=True):
        row += [str(len(module.high_drag)), f"{sum(span.duration_s for span in module.high_drag) / DAY:.2f}"]
    return [["module", "burns", "Δv m/s", "miss m", "high-drag spans", "days in them"], *rows]


def burn_rows(reply: PlanReply) -> Rows:
    rows = [
        [module.name + " (committed)" * burn.committed, f"{burn.start_s:.1f}", f"{burn.duration_s:.1f}"]
        + [f"{component:+.4f}" for component in burn.dv_rtn_mps]
        for module in reply.modules
        for burn in module.burns
    ]
    return [["module", "start s", "duration s", "R m/s", "T m/s", "N m/s"], *rows]


def of_schedule(reply: ScheduleReply) -> Summary:
    legs = [["target", "start s", "link from s", "end s"]] + [
        [
            leg.target,
            f"{leg.start_s:.0f}",
            "-" if leg.link_start_s is None else f"{leg.link_start_s:.0f}",
            f"{leg.end_s:.0f}",
        ]
        for leg in reply.legs
    ]
    facts = [("Not served", f"{unserved.target}: {unserved.reason}") for unserved in reply.unserved[:20]]
    facts += [
        ("Not held", f"reserved[{own.reserved}], by {own.error_deg:.1f}°: {own.reason}") for own in reply.unkept[:20]
    ]
    if reply.completion_s is not None:
        proof = ", proven optimal" * reply.proven_optimal
        facts.insert(0, ("Complete", f"at {reply.completion_s:.0f} s{proof}; lowest battery {reply.min_battery:.3f}"))
    return Summary("Feasible" if reply.feasible else "NOT FEASIBLE", facts, {"Legs": legs})


def of_guidance(reply: GuideReply) -> Summary:
    rows = [["agent", "R m/s", "T m/s", "N m/s", ""]] + [
        [one.name, *(f"{dv:+.1f}" for dv in one.dv_rtn_mps), "shielded" * one.shielded] for one in reply.commands
    ]
    points = {"Fix": reply.fix_rtn_m, "Track": reply.track and reply.track.position_rtn_m}
    facts = [(name, f"RTN {', '.join(f'{x:z.3f}' for x in point)} m") for name, point in points.items() if point]
    return Summary("Guided" if reply.feasible else "NO TRACK", facts, {"Commands": rows})


def of_inspection(reply: InspectReply) -> Summary:
    orbits, seen = reply.duration_s / (reply.period_s or 1.0), sum(time_s is not None for time_s in reply.seen_s)
    facts = [
        ("Coverage", f"{reply.coverage:.1%}: {seen} of {len(reply.lit)} lit points"),
        ("Duration", f"{reply.duration_s:.0f} s, {orbits:.2f} orbits"),
        ("Δv", f"{reply.total_dv_mps:.4f} m/s in all; the cost is {reply.cost:.4f}"),
    ]
    facts += [("Size", f"{' by '.join(f'{side:.4g}' for side in reply.size_m)} m")] * bool(reply.size_m)
    if reasons := Counter(own.reason for own in reply.unseeable):
        facts.append(("Cannot be seen", ", ".join(f"{count} {reason}" for reason, count in reasons.most_common())))
    facts += [("Closest pair", f"{apart_m:.1f} m") for apart_m in [reply.least_separation_m] if apart_m is not None]
    facts += [("Proven", "the best path of its roadmap")] * reply.proven_optimal
    inspectors = [["inspector", "Δv m/s", "to depart", "keep-out margin m", "farthest m"]]
    burns = [["inspector", "start s", "R m/s", "T m/s", "N m/s"]]
    for own in reply.inspectors:
        distances = f"{own.keep_out_margin_m:.1f}", f"{own.greatest_range_m:.0f}"
        inspectors.append([own.name, f"{own.total_dv_mps:.4f}", f"{own.departure_dv_mps:.4f}", *distances])
        burns += [[own.name, f"{one.start_s:.0f}", *(f"{dv:z.4f}" for dv in one.dv_rtn_mps)] for one in own.burns]
    outcome = "Feasible" if reply.feasible else "PARTIAL" if reply.safe else "NOT FEASIBLE"
    violations = [("Violation", text) for text in reply.violations]
    return Summary(outcome, facts + violations, {"Inspectors": inspectors, "Burns": burns})
