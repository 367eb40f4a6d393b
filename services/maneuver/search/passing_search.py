"""A first safe plan for modules that must pass each other in a line, or the time that one would take."""

from collections.abc import Callable
from typing import cast

from messages.maneuver.plan_reply import PlanReply
from services.maneuver.search.feasibility import in_words
from services.maneuver.search.long_search import Alone
from services.maneuver.separation.deconfliction import total_trouble
from services.maneuver.separation.line import Line
from services.maneuver.separation.passing import FEWEST_ORBITS, WAYS, Passing
from services.maneuver.separation.predicted_paths import Board

_MOST_ADVISED = 64  # modules, beyond which a reply would be late for it


def line_to_pass_in(board: Board, fewest_orbits: float = FEWEST_ORBITS) -> Line | None:
    problem = board.problem
    if (
        problem.horizon_s < fewest_orbits * problem.period_s
        or not problem.rules.min_distance.limit_m
        or not problem.movers
    ):
        return None
    return line if (line := Line(board)).pairs else None


def place_on_rings(board: Board, line: Line, alone: Alone, resolve: Callable[[], object]) -> bool:
    """Says whether it has changed the board, which then holds the way with the least trouble."""
    passing, tried, trouble = Passing(board, line), [], total_trouble(board)
    for way in WAYS:
        if trouble and (stages := passing.stages(way)):
            board.stages = stages
            for index in stages:
                board.place(board.movers[index], alone(board.movers[index]))
            tried.append((trouble := total_trouble(board), stages, dict(board.options)))
    if not tried:
        return False
    _, board.stages, options = min(tried, key=lambda attempt: attempt[0])
    for index, option in options.items():
        board.place(board.movers[index], option)
    resolve()
    return True


def say_time_to_pass(board: Board) -> None:
    """In the best reply, if it leaves such a pair too near and its window is too short for rings."""
    best, names = cast(PlanReply | None, board.budget.best), board.problem.names
    if best is None or len(names) > _MOST_ADVISED or len(board.options) < len(board.movers):
        return
    near = [own for own in best.violations if own.constraint == "min_distance" and not own.inherited]
    if not near or not (line := line_to_pass_in(board, 2.0)) or (needed_s := Passing(board, line).needed_s()) is None:
        return
    pairs, advice = [{names[a], names[b]} for a, b in line.pairs], f"; passing on rings takes {in_words(needed_s)}"
    violations = [
        own.model_copy(update={"needed_s": needed_s, "message": own.message + advice})
        if own in near and set(own.modules) in pairs
        else own
        for own in best.violations
    ]
    board.budget.offer(best.model_copy(update={"violations": violations}))
