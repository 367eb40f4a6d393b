"""Writing the verifier's findings into a reply. Nothing else says that a plan is feasible."""

from collections.abc import Sequence

from messages.maneuver.plan_reply import PlanReply, Violation
from services.maneuver.verification.findings import MOST_SEVERITY, Fault, Findings, closest_of, farthest_of

_MOST_VIOLATIONS = 100

_WORDING = {
    "min_distance": "{0} and {1} are {value} apart; the least allowed is {limit}",
    "max_distance": "{0} and {1} are {value} apart; the most allowed is {limit}",
    "scatter": "{0} is {value} from where {1} would have been; the least allowed is {limit}",
    "passive_safety": "if a burn of {0} failed, it could pass {value} from {1}; the least allowed is {limit}",
    "max_pc": "{0} and {1} collide with probability {value}; the most allowed is {limit}",
    "conjunction": "{0} collides with {other} with probability {value}; the most allowed is {limit}",
    "target_position": "{0} misses its target by {value}; the tolerance is {limit}",
    "target_velocity": "{0} misses its target's velocity by {value}; the tolerance is {limit}",
    "dv_limit": "{0} needs {value}; its limit is {limit}",
    "min_burn": "{0} has a burn of {value}; the least allowed is {limit}",
    "max_burn": "{0} has a burn of {value}; the most allowed is {limit}",
    "committed_thrust": "a committed burn of {0} needs {value}; its engine has {limit}",
    "burn_wait": "{0} waits {value} between burns; the least allowed is {limit}",
    "window": "{0} burns at {value}, outside the window's edge at {limit}",
    "no_burn": "{0} thrusts {value} into a span in which it may not",
    "directions": "{0} thrusts {value} from the directions that it may; the tolerance is {limit}",
    "max_duration": "{0} has a burn of {value}; the longest allowed is {limit}",
    "duty": "{0} thrusts for {value} of an orbit; the most allowed is {limit}",
    "sunlit": "{0} thrusts with the Earth's limb {value} past the Sun's",
    "gap": "the gap from {0} to {1} is {value} off; the tolerance is {limit}",
    "drift": "the gap from {0} to {1} changes by {value}; the most allowed is {limit}",
    "min_hold": "{0} holds an attitude for {value}; the least allowed is {limit}",
    "max_share": "{0} is in high drag for {value} of a day; the most allowed is {limit}",
    "altitude": "{0} sinks to an altitude of {value}; the least allowed is {limit}",
}


def _violation_of(fault: Fault, names: list[str]) -> Violation:
    modules = [names[index] for index in fault.modules]
    value = f"{fault.value:.6g} {fault.unit}".strip()
    limit = f"{fault.limit:.6g} {fault.unit}".strip()
    other = fault.threat.other if fault.threat else None
    message = _WORDING[fault.constraint].format(*modules, value=value, limit=limit, other=other)
    if fault.inherited and len(modules) > 1:
        message += " (they start in violation)"
    return Violation(
        constraint=fault.constraint,
        modules=modules,
        time_s=fault.time_s,
        excess=fault.excess,
        unit=fault.unit,
        inherited=fault.inherited,
        message=message,
    )


def record_findings(reply: PlanReply, findings: Findings, names: list[str], causes: Sequence[Violation] = ()) -> None:
    """Add the findings to any that the reply already holds about the same plan.

    `causes` are the planner's reasons why the request cannot be met. They come first.
    """
    recorded = {(violation.constraint, *violation.modules) for violation in reply.violations}
    faults = [
        fault
        for fault in findings.faults
        if (fault.constraint, *(names[index] for index in fault.modules)) not in recorded
    ]
    worst_first = sorted(faults, key=lambda fault: -fault.severity)[:_MOST_VIOLATIONS]
    violations = [*causes, *reply.violations, *(_violation_of(fault, names) for fault in worst_first)]
    reply.violations = violations[:_MOST_VIOLATIONS]
    reply.feasible = not violations
    reply.severity = (reply.severity or 0.0) + sum(fault.severity for fault in faults) + MOST_SEVERITY * len(causes)
    reply.closest = closest_of([reply.closest, findings.closest])
    reply.farthest = farthest_of([reply.farthest, findings.farthest])
    reply.horizon_s = findings.end_s
