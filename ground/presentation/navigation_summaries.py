"""The navigation service's replies in words and rows, for both the terminal and the reports."""

import math
from collections.abc import Sequence

from ground.presentation.conjunction_events import Event, event_facts, event_tables
from ground.presentation.summaries import Facts, Rows, Summary
from ground.presentation.wording import or_dash
from messages.navigation.decide import Candidate, DecideReply
from messages.navigation.dispersion import DispersionReply
from messages.navigation.estimate import EstimateReply
from messages.navigation.screen import PairRisk, ScreenReply

_MOST_UPSETS = 10
_UNASSESSED = {
    "no_covariance": "has no covariance",
    "contradicted": "has an orbit that its measurements contradict",
    "poorly_observed": "has an orbit that its crosslinks no longer fix",
}


def _state_row(name: str, position_m: list[float], covariance: list[list[float]]) -> list[str]:
    """Each sigma is the root of the sum of three variances."""
    position_sigma_m = math.sqrt(sum(covariance[axis][axis] for axis in range(3)))
    velocity_sigma_mps = math.sqrt(sum(covariance[axis][axis] for axis in range(3, 6)))
    return [name, *(f"{x:.3f}" for x in position_m), f"{position_sigma_m:.3g}", f"{velocity_sigma_mps:.3g}"]


def _last_state_tables(reply: EstimateReply) -> dict[str, Rows]:
    absolute = [["module", "x m", "y m", "z m", "σ m", "σ m/s"]]
    relative = [["module", "R m", "T m", "N m", "σ m", "σ m/s"]]
    for module in reply.modules:
        if module.states:
            state = module.states[-1]
            absolute.append(_state_row(module.name, state.position_m, state.covariance))
        if module.relative:
            relative_state = module.relative[-1]
            relative.append(_state_row(module.name, relative_state.position_rtn_m, relative_state.covariance))
    at = f" at {reply.times_s[-1]:.10g} s" if reply.times_s else ""
    return {f"{reply.output_frame} position{at}": absolute, f"From {reply.relative_to}{at}": relative}


def _residual_rows(reply: EstimateReply) -> Rows:
    rows = [["module and kind", "used", "outliers", "RMS", "in σ"]]
    for residuals in reply.residuals:
        counts = [str(residuals.used), str(residuals.outliers)]
        sizes = [f"{residuals.rms:.3g} {residuals.unit}", f"{residuals.normalised_rms:.2f}"]
        rows.append([f"{residuals.module} {residuals.kind}", *counts, *sizes])
    return rows


def of_estimate(reply: EstimateReply) -> Summary:
    facts: Facts = []
    for upset in reply.upsets[:_MOST_UPSETS]:
        facts.append(("Upset", f"{upset.module} was {upset.offset_m:.1f} m off at {upset.time_s:.0f} s"))
    if len(reply.upsets) > _MOST_UPSETS:
        facts.append(
            ("Upsets", f"{len(reply.upsets) - _MOST_UPSETS} more, {len(reply.upsets)} in all; `--json` lists them")
        )
    if reply.drag_scale is not None:
        facts.append(("Density", f"{reply.drag_scale:.2f} times NRLMSISE-00's"))
    if reply.repeated or reply.late:
        facts.append(("Left out", f"{reply.repeated} repeated and {reply.late} late measurements"))
    if not reply.times_s and reply.filtered_until_s is not None:
        facts.append(("Filtered", f"up to {reply.filtered_until_s:g} s; send its `filter` back to go on"))
    outcome = "Estimated" if reply.feasible else "NOT ESTIMATED"
    poorly_observed = [module.name for module in reply.modules if module.poorly_observed]
    if poorly_observed:
        outcome = "TOO POORLY OBSERVED TO TRUST"
        facts.append(("Poorly observed", ", ".join(poorly_observed)))
    contradicted = [module.name for module in reply.modules if module.contradicted]
    if contradicted:
        outcome = "CONTRADICTED BY THE MEASUREMENTS"
        facts.append(("Contradicted", ", ".join(contradicted)))
    return Summary(outcome, facts, _last_state_tables(reply) | {"Residuals": _residual_rows(reply)})


def _pair_row(pair: PairRisk) -> list[str]:
    return [
        " and ".join(pair.modules),
        or_dash(pair.pc, ".4g"),
        pair.method,
        or_dash(pair.pc_2d, ".4g"),
        or_dash(pair.pc_3d, ".4g"),
        f"{pair.tca_s:z.3f}",
        f"{pair.miss_distance_m:,.1f}",
        f"{pair.relative_speed_mps:.5g}",
    ]


def _screening_outcome(reply: ScreenReply, events: Sequence[Event]) -> str:
    outcome = "NOT SCREENED" if reply.pc is None else f"Collision probability {reply.pc:.4g}"
    if reply.over_limit:
        outcome += ", OVER THE LIMIT"
    if reply.pc is not None and any(event.messages[-1].pc is None for event in events):
        outcome += ", but NOT EVERY EVENT IS SCREENED"
    if reply.unassessed:
        outcome += ", but THE LIMIT IS UNASSESSED"
    return outcome


def of_screening(reply: ScreenReply, events: Sequence[Event] = ()) -> Summary:
    rows = [["pair", "pc", "method", "pc 2D", "pc 3D", "closest at s", "miss m", "speed m/s"]]
    rows += map(_pair_row, reply.pairs)
    facts: Facts = []
    if reply.pairs:
        riskiest = reply.pairs[0]
        facts.append(("Hard-body radius", f"{riskiest.radius_m:g} m"))
        facts.append(("Window", f"{reply.window_s[0]:.0f} s to {reply.window_s[1]:.0f} s from {reply.epoch}"))
        sampled = riskiest.monte_carlo
        if sampled:
            interval = f"95%: {sampled.interval[0]:.3g} to {sampled.interval[1]:.3g}"
            facts.append(("Monte Carlo", f"{sampled.pc:.4g} ({interval}; {sampled.hits} of {sampled.samples:,})"))
    facts += [("Unassessed", f"{entry.module} {_UNASSESSED[entry.reason]}") for entry in reply.unassessed]
    facts += event_facts(events)
    return Summary(_screening_outcome(reply, events), facts, event_tables(events) | {"Pairs": rows})


def of_dispersion(reply: DispersionReply) -> Summary:
    rows = [["module", "nominal m/s", "mean m/s", "ΔV99 m/s", "95% interval", "miss RMS m", "miss 99% m"]]
    for module in reply.modules:
        bounds = [f"{bound:.4f}" for bound in module.dv99_interval_mps]
        interval = f"{bounds[0]} to {bounds[1]}" if len(bounds) > 1 else f"over {bounds[0]}"
        costs = [f"{dv:.4f}" for dv in (module.nominal_dv_mps, module.mean_dv_mps, module.dv99_mps)]
        misses = [f"{miss:.1f}" for miss in (module.delivery.rms_m, module.delivery.p99_m)]
        rows.append([module.name, *costs, interval, *misses])
    return Summary(f"Flown {reply.samples:,} times" if reply.feasible else "INCOMPLETE", [], {"Modules": rows})


def _passes_text(candidate: Candidate, reply: DecideReply) -> str:
    passes = [reply.passes[index] for index in candidate.passes]
    return ", ".join(f"{tracking.name} at {tracking.start_s:.0f} s" for tracking in passes) or "none"


def of_decision(reply: DecideReply) -> Summary:
    facts: Facts = []
    if reply.mean_score is not None:
        error = "" if reply.standard_error is None else f" ± {reply.standard_error:.4f}"
        facts.append(("Mean score", f"{reply.mean_score:.4f}{error} over {reply.episodes:,} episodes"))
    plan = reply.plan
    if plan:
        burn = ", ".join(f"{component:+.4f}" for component in reply.dv_rtn_mps or [])
        facts.append(("Track", f"{_passes_text(plan, reply)} (of {len(reply.passes)} passes)"))
        facts.append(("Burn", f"at {plan.burn_time_s:.0f} s; on the present estimate, RTN {burn} m/s"))
        facts.append(("ΔV99", f"{plan.dv99_mps:.3f} m/s; {plan.cost_mps:.3f} with the passes' prices"))
    actions = [["first action", "value"]]
    actions += [[action, f"{value:.4f}"] for action, value in reply.action_values.items()]
    candidates = [["passes", "burn at s", "ΔV99 m/s", "with prices"]]
    for candidate in reply.best_by_passes:
        costs = [f"{candidate.dv99_mps:.3f}", f"{candidate.cost_mps:.3f}"]
        candidates.append([_passes_text(candidate, reply), f"{candidate.burn_time_s:.0f}", *costs])
    outcome = f"{reply.action.capitalize()} now" if reply.action else "NOT DECIDED"
    return Summary(outcome, facts, {"Actions": actions, "The best with each number of passes": candidates})
