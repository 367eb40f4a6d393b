"""The random changes that annealing tries on a plan.

The probabilities and sizes are empirical, and affect only how fast it converges. Sizes are log-uniform, so that every
temperature gets some moves of the size that suits it.
"""

import math

import numpy as np

from astro.arrays import Floats
from astro.compiled import kernel
from astro.vectors import Vector, combine, norm, put_at, scale, vector_at
from services.swarm.inspection.annealing.energy import PLAN_COLUMNS, POSITION, TICK, arc_to
from services.swarm.inspection.model.orbit import Arc, Orbit, position_on

Random = np.random.Generator

IMPOSSIBLE = 0  # in place of the new number of rows

_MAX_OFFSET_M_PER_TICK = 3.0
# The cumulative probabilities of the kinds of move. The rest remove a waypoint.
_DISPLACE = 0.34
_RETIME = 0.42
_SLIDE_ALONG_ARC = 0.66
_CHANGE_SEVERAL = 0.82
_STRAIGHTEN = 0.90
_INSERT = 0.95


@kernel
def _log_uniform(random: Random, least: float, most: float) -> float:
    return least * math.exp(math.log(most / least) * random.random())


@kernel
def _random_delay(random: Random, most_ticks: float) -> int:
    return int(_log_uniform(random, 1.0, most_ticks)) * (1 if random.random() < 0.5 else -1)


@kernel
def _random_offset(random: Random, plan: Floats, row: int) -> Vector:
    """Draw a waypoint's displacement, in proportion to its range, or smaller if a short leg would need a huge burn."""
    ticks = plan[row, TICK] - plan[row - 1, TICK]
    sigma_m = min(norm(vector_at(plan, row, POSITION)), _MAX_OFFSET_M_PER_TICK * ticks) * _log_uniform(
        random, 0.004, 0.4
    )
    return scale(sigma_m, (random.standard_normal(), random.standard_normal(), random.standard_normal()))


@kernel
def _last_row(plan: Floats, count: int, row: int) -> int:
    """The last row of the inspector that this row belongs to."""
    while row + 1 < count and plan[row + 1, TICK] > 0:
        row += 1
    return row


@kernel
def _remove_row(plan: Floats, count: int, row: int) -> int:
    for later in range(row, count - 1):
        for column in range(PLAN_COLUMNS):
            plan[later, column] = plan[later + 1, column]
    return count - 1


@kernel
def _duplicate_row(plan: Floats, count: int, row: int) -> int:
    for later in range(count, row, -1):
        for column in range(PLAN_COLUMNS):
            plan[later, column] = plan[later - 1, column]
    return count + 1


@kernel
def _place_on_arc(orbit: Orbit, plan: Floats, row: int, arc: Arc, tick: int) -> bool:
    """Move a waypoint to the arc's position at a tick. Returns False if the tick is outside the orbit's table."""
    if not 0 < tick < len(orbit.table):
        return False
    plan[row, TICK] = tick
    put_at(plan, row, POSITION, position_on(orbit, arc, tick))
    return True


@kernel
def _scale_and_shift(plan: Floats, row: int, factor: float, offset: Vector) -> None:
    put_at(plan, row, POSITION, combine(factor, vector_at(plan, row, POSITION), 1.0, offset))


@kernel
def _change_several(orbit: Orbit, random: Random, plan: Floats, first: int, last: int) -> None:
    """Scale, displace or delay consecutive waypoints. Delayed ones may turn with the Sun."""
    kind = random.random()
    if random.random() >= 0.5:
        last = first + int(random.random() * (last - first + 1))
    factor = 1.0
    offset = 0.0, 0.0, 0.0
    delay = 0
    angle = 0.0
    if kind < 0.3:
        factor = math.exp(_log_uniform(random, 0.005, 0.3) * random.standard_normal())
    elif kind < 0.5:
        offset = scale(0.5, _random_offset(random, plan, last))
    else:
        delay = _random_delay(random, 100.0)
        if kind < 0.75:
            angle = -math.tau * delay * orbit.tick_s / orbit.period_s
    sin, cos = math.sin(angle), math.cos(angle)
    for row in range(first, last + 1):
        x, y, z = vector_at(plan, row, POSITION)
        put_at(plan, row, POSITION, combine(factor, (cos * x - sin * y, sin * x + cos * y, z), 1.0, offset))
        plan[row, TICK] = max(plan[row, TICK] + delay, 1)


@kernel
def _insert_waypoint(orbit: Orbit, random: Random, plan: Floats, count: int, legs: Floats, row: int, last: int) -> int:
    """Insert a waypoint near the leg that leads to this row, or past the inspector's last.

    Returns the new row count.
    """
    if count == len(plan):
        return IMPOSSIBLE
    arc = arc_to(plan, legs, row)
    start = plan[row - 1, TICK]
    end = plan[row, TICK]
    count = _duplicate_row(plan, count, row)
    tick = int(start + random.random() * (end - start))
    if row == last and random.random() < 0.3:
        row += 1
        tick = int(end + _log_uniform(random, 5.0, 250.0))
    elif start == 0 and random.random() < 0.5:  # soon after the first burn, which may be at its limit
        tick = int(_log_uniform(random, 2.0, end))
    if not _place_on_arc(orbit, plan, row, arc, tick):
        return IMPOSSIBLE
    _scale_and_shift(plan, row, 1.0, scale(0.5, _random_offset(random, plan, row)))
    return count


@kernel
def _end_together(orbit: Orbit, plan: Floats, count: int, legs: Floats, end: int) -> int:
    """Cut or extend every other inspector's path to that tick."""
    for row in range(count - 1, 0, -1):
        if plan[row, TICK] in (0, end) or _last_row(plan, count, row) != row:
            continue
        if plan[row - 1, TICK] >= end:
            count = _remove_row(plan, count, row)
        elif not _place_on_arc(orbit, plan, row, arc_to(plan, legs, row), end):
            return IMPOSSIBLE
    return count


@kernel
def random_move(orbit: Orbit, random: Random, plan: Floats, count: int, legs: Floats) -> int:
    """Change the plan in place. Returns its new number of rows, or `IMPOSSIBLE`."""
    row = 0
    while plan[row, TICK] == 0:
        row = int(random.random() * count)
    last = _last_row(plan, count, row)
    tick = int(plan[row, TICK])
    old_end = plan[count - 1, TICK]
    old_count = count
    kind = random.random()
    if kind < _DISPLACE:
        _scale_and_shift(plan, row, 1.0, _random_offset(random, plan, row))
    elif kind < _RETIME:
        plan[row, TICK] = max(tick + _random_delay(random, 60.0), 1)
    elif kind < _SLIDE_ALONG_ARC:  # along the arc that arrives at the waypoint, or the one that leaves it
        arc_row = row + 1 if row < last and random.random() < 0.5 else row
        if not _place_on_arc(orbit, plan, row, arc_to(plan, legs, arc_row), tick + _random_delay(random, 80.0)):
            return IMPOSSIBLE
    elif kind < _CHANGE_SEVERAL:
        _change_several(orbit, random, plan, row, last)
    elif kind < _STRAIGHTEN:  # towards where a neighbour's burn would not be needed
        arc_row = row + 2 if row + 2 <= last and random.random() < 0.5 else row - 1
        if plan[arc_row, TICK] == 0:
            return IMPOSSIBLE
        share = min(_log_uniform(random, 0.05, 2.0), 1.0)
        _scale_and_shift(plan, row, 1 - share, scale(share, position_on(orbit, arc_to(plan, legs, arc_row), tick)))
    elif kind < _INSERT:
        count = _insert_waypoint(orbit, random, plan, count, legs, row, last)
        if count == IMPOSSIBLE:
            return IMPOSSIBLE
    else:
        if row == last and plan[row - 1, TICK] == 0:  # the inspector's only waypoint
            return IMPOSSIBLE
        count = _remove_row(plan, count, row)
    new_end = plan[last + count - old_count, TICK]
    if new_end == old_end:
        return count
    return _end_together(orbit, plan, count, legs, int(new_end))
