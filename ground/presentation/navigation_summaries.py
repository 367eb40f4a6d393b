"""The navigation service's replies in words and rows, for both the terminal and the reports."""

import math
from collections.abc import Sequence

from ground.presentation.conjunction_events import Event, event_facts, event_tables
from ground.presentation.summaries import Facts, Rows, Summary
from messages.navigation.decide import Candidate, DecideReply
from messages.navigation.dispersion import DispersionReply
from messages.navigation.estimate import EstimateReply
from messages.navigation.screen import ScreenReply

_UNASSESSED = {"no_covariance": "has no covariance", "contradicted": "has an orbit that its measurements contradict"}


def _sigma(covariance: list[list[float]], first: int) -> float:
    return math.sqrt(sum(covariance[axis][axis] for axis in range(first, first + 3)))


def of_estimate(reply: EstimateReply) -> Summary:
    states = [["module", "x m", "y m", "z m", "σ m", "σ m/s"]]
    relative = [["module", "R m", "T m", "N m", "σ m", "σ m/s"]]
    for module in reply.modules:
        last = [(states, state.position_m, state.covariance) for state in module.states[-1:]]
        last += [(relative, state.position_rtn_m, state.covariance) for state in module.relative[-1:]]
        for rows, position, covariance in last:
            sigmas = [f"{_sigma(covariance, first):.3g}" for first in (0, 3)]
            rows.append([module.name, *(f"{x:.3f}" for x in position), *sigmas])
    residuals = [["module and kind", "used", "outliers", "RMS", "in σ"]] + [
        [f"{r.module} {r.kind}", str(r.used), str(r.outliers), f"{r.rms:.3g} {r.unit}", f"{r.normalised_rms:.2f}"]
        for r in reply.residuals
    ]
    facts: Facts = [("Upset", f"{u.module} was {u.offset_m:.1f} m off at {u.time_s:.0f} s") for u in reply.upsets[:10]]
    if reply.drag_scale is not None:
        facts.append(("Density", f"{reply.drag_scale:.2f} times NRLMSISE-00's"))
    if reply.repeated or reply.late:
        facts.append(("Left out", f"{reply.repeated} repeated and {reply.late} late measurements"))
    if not reply.times_s and reply.filtered_until_s is not None:
        facts.append(("Filtered", f"up to {reply.filtered_until_s:g} s; send its `filter` back to go on"))
    when = f" at {reply.times_s[-1]:.10g} s" if reply.times_s else ""
    tables = {f"{reply.output_frame} position{when}": states, f"From {reply.relative_to}{when}": relative}
    outcome = "Estimated" if reply.feasible else "NOT ESTIMATED"
    if contradicted := [module.name for module in reply.modules if module.contradicted]:
        outcome = "CONTRADICTED BY THE MEASUREMENTS"
        facts.append(("Contradicted", ", ".join(contradicted)))
    return Summary(outcome, facts, tables | {"Residuals": residuals})


def _probability(pc: float | None) -> str:
    return "-" if pc is None else f"{pc:.4g}"


def of_screening(reply: ScreenReply, events: Sequence[Event] = ()) -> Summary:
    rows = [["pair", "pc", "method", "pc 2D", "pc 3D", "closest at s", "miss m", "speed m/s"]] + [
        [
            " and ".join(p.modules),
            _probability(p.pc),
            p.method,
            *map(_probability, (p.pc_2d, p.pc_3d)),
            f"{p.tca_s:z.3f}",
            f"{p.miss_distance_m:,.1f}",
            f"{p.relative_speed_mps:.5g}",
        ]
        for p in reply.pairs
    ]
    facts: Facts = []
    for worst in reply.pairs[:1]:
        facts.append(("Hard-body radius", f"{worst.radius_m:g} m"))
        facts.append(("Window", f"{reply.window_s[0]:.0f} s to {reply.window_s[1]:.0f} s from {reply.epoch}"))
        if sampled := worst.monte_carlo:
            interval = f"95%: {sampled.interval[0]:.3g} to {sampled.interval[1]:.3g}"
            facts.append(("Monte Carlo", f"{sampled.pc:.4g} ({interval}; {sampled.hits} of {sampled.samples:,})"))
    verdict = "NOT SCREENED" if reply.pc is None else f"Collision probability {reply.pc:.4g}"
    if reply.over_limit:
        verdict += ", OVER THE LIMIT"
    if any(event.messages[-1].pc is None for event in events) and reply.pc is not None:
        verdict += ", but NOT EVERY EVENT IS SCREENED"
    if reply.unassessed:
        verdict += ", but THE LIMIT IS UNASSESSED"
        facts += [("Unassessed", f"{own.module} {_UNASSESSED[own.reason]}") for own in reply.unassessed]
    return Summary(verdict, facts + event_facts(events), event_tables(events) | {"Pairs": rows})


def of_dispersion(reply: DispersionReply) -> Summary:
    rows = [["module", "nominal m/s", "mean m/s", "ΔV99 m/s", "95% interval", "miss RMS m", "miss 99% m"]]
    for module in reply.modules:
        low, *high = (f"{edge:.4f}" for edge in module.dv99_interval_mps)
        costs = [f"{dv:.4f}" for dv in (module.nominal_dv_mps, module.mean_dv_mps, module.dv99_mps)]
        misses = [f"{miss:.1f}" for miss in (module.delivery.rms_m, module.delivery.p99_m)]
        rows.append([module.name, *costs, f"{low} to {high[0]}" if high else f"over {low}", *misses])
    return Summary(f"Flown {reply.samples:,} times" if reply.feasible else "INCOMPLETE", [], {"Modules": rows})


def _passes(candidate: Candidate, reply: DecideReply) -> str:
    return ", ".join(f"{reply.passes[k].name} at {reply.passes[k].start_s:.0f} s" for k in candidate.passes) or "none"


def of_decision(reply: DecideReply) -> Summary:
    facts: Facts = []
    if reply.mean_score is not None:
        error = "" if reply.standard_error is None else f" ± {reply.standard_error:.4f}"
        facts.append(("Mean score", f"{reply.mean_score:.4f}{error} over {reply.episodes:,} episodes"))
    if plan := reply.plan:
        burn = ", ".join(f"{component:+.4f}" for component in reply.dv_rtn_mps or [])
        facts.append(("Track", f"{_passes(plan, reply)} (of {len(reply.passes)} passes)"))
        facts.append(("Burn", f"at {plan.burn_time_s:.0f} s; on the present estimate, RTN {burn} m/s"))
        facts.append(("ΔV99", f"{plan.dv99_mps:.3f} m/s; {plan.cost_mps:.3f} with the passes' prices"))
    values = [["first action", "value"]] + [[action, f"{value:.4f}"] for action, value in reply.action_values.items()]
    best: Rows = [["passes", "burn at s", "ΔV99 m/s", "with prices"]] + [
        [_passes(c, reply), f"{c.burn_time_s:.0f}", f"{c.dv99_mps:.3f}", f"{c.cost_mps:.3f}"]
        for c in reply.best_by_passes
    ]
    verdict = f"{reply.action.capitalize()} now" if reply.action else "NOT DECIDED"
    return Summary(verdict, facts, {"Actions": values, "The best with each number of passes": best})
