"""What a module wants that is on the move: a plan that it may fly, and that ends where it should."""

from collections.abc import Iterator

from messages.propulsion import Tolerance
from services.executive.engines import unlawful_burns
from services.executive.forecast import Forecast
from services.executive.guidance import keep
from services.executive.planning.question import Want
from services.executive.planning.request import tolerance_of
from services.executive.situation import Situation
from services.executive.state import transitions
from services.executive.state.records import Move

_LAST_ORBITS = 0.6  # of a move: a miss that shows so late is cheaper to mend after it
_PATIENT_ORBITS = 5.0  # with more of a move left than this, a miss may be larger in proportion
_CHECKS_OF_A_MOVE = 30  # in the time that it has left


def end_moves(situation: Situation) -> None:
    for record in situation.state.modules.values():
        if record.move is not None and record.move.planned and record.move.end_s <= situation.now_s:
            transitions.set_move(record, None)


def withdraw_unlawful_burns(situation: Situation) -> None:
    for name in (name for name in situation.known() if unlawful_burns(situation, name)):
        if any(burn.start_s >= situation.first_burn_s for burn in situation.burns(name)):
            situation.schedule(name, [], situation.first_burn_s)
            transitions.unplan(situation.state.modules[name])


def moves_to_check(situation: Situation) -> dict[str, Move]:
    """Those under way whose end is due to be forecast again."""
    now_s, period_s, found = situation.now_s, situation.orbit.period_s, dict[str, Move]()
    if now_s < situation.settled_s or keep.is_escaping(situation):
        return found
    for name in keep.ready(situation):
        move = situation.state.modules[name].move
        if move is None or not move.planned:
            continue
        left_s = move.end_s - now_s
        wait_s = left_s / _CHECKS_OF_A_MOVE if left_s > _PATIENT_ORBITS * period_s else 0.0
        if left_s > _LAST_ORBITS * period_s + situation.mission.plan_time_s and now_s >= move.checked_s + wait_s:
            found[name] = move
    return found


def _leeway_m(situation: Situation, name: str, move: Move) -> float:
    """How far from its slot a module that ends a move just within a loose tolerance can get, drift aside."""
    tolerance = tolerance_of(situation, name, move)
    if tolerance == Tolerance():
        return 0.0
    return 6 * (tolerance.position_m + tolerance.velocity_mps / situation.orbit.latitude_rate_radps)


def wants(situation: Situation, forecast: Forecast) -> Iterator[Want]:
    for name in keep.ready(situation):
        move = situation.state.modules[name].move
        if move is not None and not move.planned:
            yield Want("order", (name,), situation.now_s, f"{name} would not get to its slot")
    for name, move in moves_to_check(situation).items():
        if not forecast.reaches(move.end_s):
            continue
        move.checked_s = situation.now_s
        patience = max((move.end_s - situation.now_s) / (_PATIENT_ORBITS * situation.orbit.period_s), 1.0)
        allowed_m = patience * keep.tolerances_m(situation)[name] + _leeway_m(situation, name, move)
        want = keep.straying(situation, forecast, name, move.end_s, allowed_m)
        if want is not None:
            yield want._replace(reason="predicted_miss")
