"""What triggers a plan for a module on the move: having none that it can fly, or one that would miss its target."""

from collections.abc import Iterator

from messages.propulsion import Tolerance
from services.executive.context import StepContext
from services.executive.engines import unflyable_burns
from services.executive.forecast import Forecast
from services.executive.guidance import station_keeping
from services.executive.planning.request import tolerance_of
from services.executive.planning.spec import Trigger
from services.executive.state import transitions
from services.executive.state.records import Move

_FINAL_ORBITS = 0.6  # of a move: a miss that shows so late is cheaper to correct after it
_LONG_MOVE_ORBITS = 5.0  # with more of a move left, it is checked less often, and a miss may be larger in proportion
_CHECKS_PER_LONG_MOVE = 30  # in the time that it has left
_SLOT_ERROR_PER_MISS = 6  # the most that a miss of position, or of velocity over the mean motion, grows to in an orbit


def end_moves(context: StepContext) -> None:
    for record in context.state.modules.values():
        if record.move is not None and record.move.planned and record.move.end_s <= context.now_s:
            transitions.set_move(record, None)


def withdraw_unflyable_burns(context: StepContext) -> None:
    for name in context.known():
        if unflyable_burns(context, name) and any(burn.start_s >= context.first_burn_s for burn in context.burns(name)):
            context.schedule(name, [], context.first_burn_s)
            transitions.invalidate_plan(context.state.modules[name])


def _has_moves(context: StepContext) -> bool:
    return any(record.move is not None for record in context.state.modules.values())


def _correctable_moves(context: StepContext) -> dict[str, Move]:
    """The planned moves that have enough time left for a correction."""
    if not _has_moves(context) or context.now_s < context.converged_s or station_keeping.is_escaping(context):
        return {}
    final_s = _FINAL_ORBITS * context.orbit.period_s + context.mission.plan_time_s
    moves = {name: context.state.modules[name].move for name in station_keeping.plannable(context)}
    return {
        name: move for name, move in moves.items() if move and move.planned and move.end_s - context.now_s > final_s
    }


def _is_check_due(context: StepContext, move: Move) -> bool:
    left_s = move.end_s - context.now_s
    wait_s = left_s / _CHECKS_PER_LONG_MOVE if left_s > _LONG_MOVE_ORBITS * context.orbit.period_s else 0.0
    return context.now_s >= move.checked_s + wait_s


def arrivals_to_check_s(context: StepContext) -> list[float]:
    """The ends of the moves whose arrival is due to be forecast again."""
    return [move.end_s for move in _correctable_moves(context).values() if _is_check_due(context, move)]


def _tolerance_allowance_m(context: StepContext, name: str, move: Move) -> float:
    """The slot error, drift aside, of a module that ends its move just within a looser tolerance than the default."""
    tolerance = tolerance_of(context, name, move)
    if tolerance == Tolerance():
        return 0.0
    return _SLOT_ERROR_PER_MISS * (tolerance.position_m + tolerance.velocity_mps / context.orbit.latitude_rate_radps)


def find_triggers(context: StepContext, forecast: Forecast) -> Iterator[Trigger]:
    if not _has_moves(context):
        return
    for name in station_keeping.plannable(context):
        move = context.state.modules[name].move
        if move is not None and not move.planned:
            yield Trigger("order", (name,), context.now_s, f"{name} would not get to its slot")
    # Moves that are not yet due are checked too, so that all fall due together and share one long forecast.
    moves = {name: move for name, move in _correctable_moves(context).items() if forecast.reaches(move.end_s)}
    tolerances_m = station_keeping.tolerances_m(context) if moves else {}
    allowed_by_end: dict[float, dict[str, float]] = {}  # moves that end together share the work of a check
    for name, move in moves.items():
        move.checked_s = context.now_s
        length_factor = max((move.end_s - context.now_s) / (_LONG_MOVE_ORBITS * context.orbit.period_s), 1.0)
        allowed_m = length_factor * tolerances_m[name] + _tolerance_allowance_m(context, name, move)
        allowed_by_end.setdefault(move.end_s, {})[name] = allowed_m
    misses = {
        trigger.modules: trigger._replace(reason="predicted_miss")
        for end_s, allowed in allowed_by_end.items()
        for trigger in station_keeping.drift_triggers(context, forecast, allowed, end_s)
    }
    yield from (misses[name,] for name in moves if (name,) in misses)
