"""What the verifier is to check of a phasing plan. Only the request and the planner's choices go into it."""

from typing import NamedTuple

import numpy as np

from messages.maneuver.plan import LOWEST_ALTITUDE_M
from services.maneuver.phasing.fleet import Fleet
from services.maneuver.phasing.patterns import HeldElements, Pattern
from services.maneuver.verification.actuator_checks import DragCheck
from services.maneuver.verification.path_checks import AltitudeCheck, PatternCheck, RelativeTargetCheck
from services.maneuver.verification.verifier import Check, Verifier


class Constraints(NamedTuple):
    """The verifier, and those of its checks whose measurements also go into the reply."""

    verifier: Verifier
    pattern: PatternCheck | None
    targets: list[RelativeTargetCheck]


def _pattern_check(fleet: Fleet, ring: Pattern) -> PatternCheck:
    if fleet.phasing.order is not None:
        order = [fleet.names.index(name) for name in fleet.phasing.order]
    else:
        order = [fleet.indices[k] for k in ring.members]
    return PatternCheck(order, fleet.end_s, fleet.phasing)


def _target_checks(fleet: Fleet, held: HeldElements) -> list[RelativeTargetCheck]:
    assert fleet.anchor is not None
    modules = fleet.request.modules
    anchor = fleet.indices[fleet.anchor]
    wanted_m = {fleet.indices[k]: elements_m for k, elements_m in zip(fleet.held, held.wanted_m, strict=True)}
    if anchor < len(modules) and modules[anchor].holds_by_drag:
        wanted_m[anchor] = np.zeros(2)
    return [
        RelativeTargetCheck(index, anchor, fleet.end_s, elements_m, modules[index].tolerance)
        for index, elements_m in wanted_m.items()
    ]


def make_constraints(fleet: Fleet, ring: Pattern | None, held: HeldElements | None) -> Constraints:
    request = fleet.request
    checks: list[Check] = [
        AltitudeCheck(index, request.constraints.min_altitude_m if module.maneuver else LOWEST_ALTITUDE_M)
        for index, module in enumerate(request.modules)
    ]
    for member in fleet.members:
        if member.control is not None:
            window = request.modules[member.index].window or request.window
            committed = member.craft.high_drag
            checks.append(DragCheck(member.index, member.control, committed, window, member.no_burn, fleet.horizon_s))
    targets = _target_checks(fleet, held) if held else []
    checks += targets
    pattern = _pattern_check(fleet, ring) if ring else None
    if pattern:
        checks.append(pattern)
    return Constraints(Verifier(fleet.names, fleet.rules, checks, estimates_farthest=True), pattern, targets)
