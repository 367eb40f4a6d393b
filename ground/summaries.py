"""Replies in words and rows, for both the terminal and the report. A table's first row is its headings."""

from typing import NamedTuple

from messages.base import Answer
from messages.codec import Body
from messages.guide import GuideReply
from messages.inspection import InspectReply
from messages.plan_reply import Approach, PlanReply
from messages.pointing import ScheduleReply

Facts = list[tuple[str, str]]
Rows = list[list[str]]


class Summary(NamedTuple):
    outcome: str
    facts: Facts
    tables: dict[str, Rows]  # by title; one with no row is left out


def verdict(reply: Answer, outcome: str | None = None) -> str:
    outcome = outcome or ("Feasible" if reply.feasible else "NOT FEASIBLE")
    return f"{outcome} ({reply.stop_reason}, {reply.elapsed_s:.3f} s)"


def progress_line(progress: Body) -> str:
    return f"{progress['elapsed_s']:.1f} of {progress['time_limit_s']:.4g} s: {progress['stage']}"


def _approach(approach: Approach) -> str:
    return f"{approach.distance_m:,.1f} m, {' and '.join(approach.modules)} at {approach.time_s:.0f} s"


def plan_facts(reply: PlanReply) -> Facts:
    facts = []
    if planned := sum(module.target is not None for module in reply.modules):
        total, bound = reply.total_dv_mps, reply.dv_lower_bound_mps
        least = f"; lower bound {bound:.4f} m/s" * (not reply.conjunctions)  # it ignores them
        facts.append(("Δv", f"{total:.4f} m/s in all, mean {total / planned:.4f} m/s{least}"))
    facts += [
        (label, _approach(pair)) for label, pair in (("Closest", reply.closest), ("Farthest", reply.farthest)) if pair
    ]
    if missed := reply.missed_burn:
        cause = f"if {missed.modules[0]} stops before its burn at {missed.burn_start_s:.0f} s"
        facts.append(("Worst missed burn", f"{_approach(missed)}, {cause}"))
    if risk := reply.riskiest:
        facts.append(("Collision probability", f"{risk.pc:.3g} at most in the cluster, {' and '.join(risk.modules)}"))
    for own in reply.conjunctions:
        miss = f"miss {own.miss_distance_before_m:,.0f} → {own.miss_distance_m:,.0f} m"
        odds = f"probability {own.pc_before:.3g} → {own.pc:.3g}"
        facts.append(("Conjunction", f"{own.module} and {own.object} at {own.time_s:.0f} s: {odds}, {miss}"))
    return facts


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
    return [["module", "burns", "Δv m/s", "miss m"], *rows]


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
