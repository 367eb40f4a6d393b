"""After an infeasible plan, the one change to the `PlanSpec` that its violations call for.

`RELAXATIONS` is the table: the first row that applies is used. Each returns whether it changed the spec, and each can
apply only a limited number of times.
"""

import math
from collections.abc import Callable, Iterable

from messages.maneuver.plan_reply import PlanReply, Violation
from services.executive.context import StepContext
from services.executive.engines import end_of_free_time_s, fuel_left_mps
from services.executive.planning.acceptance import REDUCED_MARGIN_SHARE, blocking_violations
from services.executive.planning.neighbours import is_long_plan
from services.executive.planning.spec import Aim, PlanSpec
from services.executive.planning.windows import free_s, lengthen, move_to_plan, opens_s
from services.executive.state import backoff

# Factors on a window.
_THRUST_STRETCH = 1.5  # a plan at the very limit of its engine costs more, and leaves no room to correct
_DEFAULT_STRETCH = 2.0  # when the planner does not say how long it needs
_PASSING_STRETCH = 1.05
_FUEL_STRETCH = 4.0
_MAX_STRETCHES = 4

_FAILURES_BEFORE_RINGS = 4
_BUSY_SHARE = 0.1  # of its allowed thrusting time: an engine that uses more, and misses, may be too weak
_REDUCED_MARGIN_ORBITS = 0.5  # added to the windows when the margin is reduced
_MAX_ADDITIONS = 3
_USABLE_FUEL_SHARE = 0.97  # for a dodge that cannot reach the limit
# The logarithm of a dodge's probability falls in proportion to its Δv at best, and to its square at worst.
_FUEL_POWERS = (1.0, 1.3, 1.6, 2.0, 2.5)
_SEPARATION_CONSTRAINTS = ("min_distance", "passive_safety", "max_pc")
_UNTARGETED: tuple[Aim, ...] = ("clear", "free")


def _modules_in(violations: Iterable[Violation], *constraints: str) -> list[str]:
    """The modules that are named in violations of these constraints, or of any."""
    selected = [violation for violation in violations if not constraints or violation.constraint in constraints]
    return list(dict.fromkeys(name for violation in selected for name in violation.modules))


def _blocking(context: StepContext, spec: PlanSpec, reply: PlanReply) -> list[Violation]:
    return blocking_violations(context, spec.margin_share, reply)


def _set_aims(spec: PlanSpec, names: list[str], aim: Aim) -> bool:
    spec.aims.update(dict.fromkeys(names, aim))
    return bool(names)


def _stretch_needed(context: StepContext, spec: PlanSpec, reply: PlanReply, violation: Violation, name: str) -> float:
    """The factor by which a module's window should grow, if a violation shows its engine to be too weak; else 0."""
    move = spec.moves[name]
    window_s = max(move.end_s - opens_s(context, name, move), 1.0)
    if violation.constraint == "thrust":
        return _THRUST_STRETCH * violation.needed_s / window_s if violation.needed_s else _DEFAULT_STRETCH
    if violation.constraint not in ("target_position", "target_velocity"):
        return 0.0
    # Near the engine's limit the planner cannot prove a move impossible, and only misses the target.
    burns = [burn for plan in reply.modules if plan.name == name for burn in plan.burns]
    thrusting_s = sum(burn.duration_s for burn in burns if not burn.committed)
    busy = thrusting_s > _BUSY_SHARE * context.members[name].propulsion.duty * window_s
    return _DEFAULT_STRETCH if busy else 0.0


def _stretch(context: StepContext, spec: PlanSpec, factors: dict[str, float]) -> bool:
    """Lengthen windows by these factors on their time outside `no_burn` spans. Returns whether any grew."""
    old_ends_s = {name: move.end_s for name, move in spec.moves.items()}
    new_ends_s: dict[float, float] = {}  # by old end
    for name, factor in factors.items():
        move = spec.moves[name]
        if lengthen(context, name, move, factor * free_s(context, name, move)):
            new_ends_s[old_ends_s[name]] = max(move.end_s, new_ends_s.get(old_ends_s[name], 0.0))
    # Modules that were ordered to arrive together still do, since one may be bound for another's slot.
    for name, move in spec.moves.items():
        if move.maneuver != "station_keep" and old_ends_s[name] in new_ends_s:
            move.end_s = new_ends_s[old_ends_s[name]]
            move.stretched = True
    return bool(new_ends_s)


def _lengthen_for_weak_engines(context: StepContext, spec: PlanSpec, reply: PlanReply) -> bool:
    factors: dict[str, float] = {}
    for violation in reply.violations:
        for name in violation.modules:
            factor = _stretch_needed(context, spec, reply, violation, name) if name in spec.moves else 0.0
            if factor > factors.get(name, 0.0):
                factors[name] = factor
    if spec.stretches >= _MAX_STRETCHES or not _stretch(context, spec, factors):
        return False
    spec.stretches += 1
    return True


def _save_fuel(context: StepContext, spec: PlanSpec, reply: PlanReply) -> bool:
    """Slow a move that exceeds its Δv limit. If that is not enough, the module only keeps clear, or is left out."""
    short = [name for name in _modules_in(reply.violations, "dv_limit") if name in spec.moves]
    if not short:
        return False
    lengthened = False
    for name in short:
        if name not in spec.slowed:
            spec.slowed.add(name)
            move = spec.moves[name]
            lengthened |= lengthen(context, name, move, _FUEL_STRETCH * free_s(context, name, move))
    if lengthened:
        return True
    for name in short:
        context.state.modules[name].engine.stranded = True
        aim = spec.aims.get(name)
        if spec.for_safety and aim not in _UNTARGETED:
            spec.aims[name] = "clear"
        elif name in spec.dodging and aim != "free":
            spec.aims[name] = "free"
        elif name not in spec.dodging or not _set_fallback_pcs(context, spec, reply, name):
            spec.leave_out(name)
    return True


def _set_fallback_pcs(context: StepContext, spec: PlanSpec, reply: PlanReply, name: str) -> bool:
    """Aim at the probabilities that the module's fuel may reach, the lowest first."""
    used_mps = next(plan.total_dv_mps for plan in reply.modules if plan.name == name)
    risks = [risk for risk in reply.conjunctions if risk.module == name and risk.pc_before > risk.pc > 0]
    if not risks or spec.fallback_pcs:
        return False
    worst = max(risks, key=lambda risk: risk.pc_before)
    reduction = worst.pc / worst.pc_before
    affordable_share = _USABLE_FUEL_SHARE * (fuel_left_mps(context, name) or used_mps) / used_mps
    spec.fallback_pcs = [worst.pc_before * reduction ** (affordable_share**power) for power in _FUEL_POWERS]
    return True


def _next_fallback_pc(context: StepContext, spec: PlanSpec, reply: PlanReply) -> bool:
    if len(spec.fallback_pcs) < 2 or not _modules_in(reply.violations, "dv_limit", "conjunction"):
        return False
    del spec.fallback_pcs[0]
    return True


def _drop_return(context: StepContext, spec: PlanSpec, reply: PlanReply) -> bool:
    """A module that cannot both clear a conjunction and return only clears it. Station-keeping brings it back later."""
    if not spec.for_safety:
        return False
    threatened = _modules_in(_blocking(context, spec, reply), "conjunction")
    names = [name for name in threatened if name in spec.moves and spec.aims.get(name) != "free"]
    return _set_aims(spec, names, "free")


def _available_modules(context: StepContext, spec: PlanSpec) -> list[str]:
    """The modules that could be added to the plan."""
    state = context.state
    excluded = spec.moves.keys() | spec.left_out
    able = [name for name in context.movable() if name not in excluded and not state.modules[name].engine.stranded]
    if spec.for_safety:
        return able
    return [name for name in able if backoff.is_due(state, backoff.plan_subject(name), context.now_s)]


def _is_on_longer_move(context: StepContext, spec: PlanSpec, name: str) -> bool:
    """Whether planning the whole of a module's move would turn a short plan into a long one."""
    move = context.state.modules[name].move
    return move is not None and is_long_plan(context, move.end_s) and not is_long_plan(context, spec.end_s)


def _add_modules(context: StepContext, spec: PlanSpec, names: list[str]) -> bool:
    """Plan these modules too. In a dense cluster each finds another in its way, so in the end all are added at once."""
    available = _available_modules(context, spec)
    added = [name for name in names if name in available]
    if not added:
        return False
    spec.additions += 1
    if spec.additions >= _MAX_ADDITIONS:
        added = available
    spec.moves |= {name: move_to_plan(context, name) for name in added}
    end_s = spec.end_s
    if is_long_plan(context, end_s):
        for name, move in spec.moves.items():
            if move.end_s < end_s and name not in spec.dodging:  # or the planner would see it drift from its slot
                move.end_s = end_s
                move.stretched = True
    return True


def _add_maneuvering_modules(context: StepContext, spec: PlanSpec, reply: PlanReply) -> bool:
    """Plan the maneuvering modules in the way too: one may have strayed, or be leaving the slot that another wants.

    A long move may have been planned with the reduced margin, so it is left alone until that has been tried.
    """
    records = context.state.modules
    named = _modules_in(_blocking(context, spec, reply))
    moving = [name for name in named if name in records and records[name].move]
    return _add_modules(context, spec, [name for name in moving if not _is_on_longer_move(context, spec, name)])


def _lengthen_for_passing(context: StepContext, spec: PlanSpec, reply: PlanReply) -> bool:
    """Give a change of order in a line the window in which, the planner says, modules can pass on rings.

    That is slow and costly, so it is only for moves that are slow anyway, or have failed repeatedly.
    All modules are planned for that long, since one that was left to coast would drift into the others' way.
    """
    too_near = [violation for violation in reply.violations if violation.constraint == "min_distance"]
    needed_s = max((violation.needed_s or 0.0 for violation in too_near), default=0.0)
    if not needed_s or spec.stretches > _MAX_STRETCHES:
        return False
    slow = spec.stretches > 0 or _DEFAULT_STRETCH * (spec.end_s - context.now_s) > needed_s
    failures = max(backoff.failures(context.state, backoff.plan_subject(name)) for name in spec.moves)
    if not slow and failures < _FAILURES_BEFORE_RINGS:
        return False
    spec.moves |= {name: move_to_plan(context, name) for name in _available_modules(context, spec)}
    start_s = max(opens_s(context, name, move) for name, move in spec.moves.items())
    # The planner knew only the `no_burn` spans of the old window.
    ends_s = [end_of_free_time_s(context, name, start_s, _PASSING_STRETCH * needed_s) for name in spec.moves]
    end_s = math.floor(min(max(ends_s), context.latest_end_s))
    for move in spec.moves.values():
        move.end_s = max(move.end_s, end_s)
        move.stretched = True
    spec.stretches += 1
    spec.warm_start = False
    return True


def _reduce_margin(context: StepContext, spec: PlanSpec, reply: PlanReply) -> bool:
    """Ask for less margin, and none on a conjunction. The search also starts cold, in a slightly longer window."""
    if spec.margin_share <= REDUCED_MARGIN_SHARE:
        return False
    spec.margin_share = REDUCED_MARGIN_SHARE
    spec.warm_start = False
    for move in spec.moves.values():
        move.end_s = min(move.end_s + round(_REDUCED_MARGIN_ORBITS * context.orbit.period_s), context.latest_end_s)
    return True


def _drop_max_distance(context: StepContext, spec: PlanSpec, reply: PlanReply) -> bool:
    """Stop asking for the greatest distance, except in an order. With no plan, the pair would be no nearer."""
    too_far = any(violation.constraint == "max_distance" for violation in reply.violations)
    ordered = any(move.maneuver != "station_keep" for move in spec.moves.values())
    if not too_far or not spec.keeps_max_distance or (ordered and not spec.for_safety):
        return False
    spec.keeps_max_distance = False
    return True


def _may_park(context: StepContext, spec: PlanSpec, name: str) -> bool:
    has_slot = context.state.modules[name].kept_slot is not None
    return has_slot and spec.aims.get(name) in (None, "resume")


def _park(context: StepContext, spec: PlanSpec, reply: PlanReply) -> bool:
    """Aim beside a slot that an unplanned object is in the way of; for safety, at any orbit that does not drift."""
    blocking = _blocking(context, spec, reply)
    with_obstacles = [violation for violation in blocking if not spec.moves.keys() >= set(violation.modules)]
    obstructed = _modules_in(with_obstacles, *_SEPARATION_CONSTRAINTS)
    if _set_aims(
        spec, [name for name in obstructed if name in spec.moves and _may_park(context, spec, name)], "beside"
    ):
        return True
    if not spec.for_safety:
        return False
    names = [name for name in _modules_in(blocking) if name in spec.moves and spec.aims.get(name) not in _UNTARGETED]
    return _set_aims(spec, names, "clear")


def _add_neighbours(context: StepContext, spec: PlanSpec, reply: PlanReply) -> bool:
    return _add_modules(context, spec, _modules_in(_blocking(context, spec, reply), *_SEPARATION_CONSTRAINTS))


def _leave_out(context: StepContext, spec: PlanSpec, reply: PlanReply) -> bool:
    """Drop failing modules so that the rest get a plan; first those that alone are to blame for a violation."""
    blocking = _blocking(context, spec, reply)
    of_one_module = [violation for violation in blocking if len(spec.moves.keys() & violation.modules) == 1]
    named = _modules_in(of_one_module) or _modules_in(blocking[:1])
    failing = [name for name in named if name in spec.moves]
    for name in failing:
        spec.leave_out(name)
    return bool(failing)


RELAXATIONS: tuple[Callable[[StepContext, PlanSpec, PlanReply], bool], ...] = (
    _next_fallback_pc,
    _lengthen_for_weak_engines,
    _save_fuel,
    _add_maneuvering_modules,
    _lengthen_for_passing,
    _reduce_margin,
    _drop_max_distance,
    _add_neighbours,
    _drop_return,
    _park,
    _leave_out,
)


def relax(context: StepContext, spec: PlanSpec, reply: PlanReply) -> bool:
    """Returns whether there is a new plan to request."""
    return any(relaxation(context, spec, reply) for relaxation in RELAXATIONS) and bool(spec.moves)
