"""The random changes that annealing tries on a plan. Each returns the new number of rows, or 0 if it cannot be made."""

import math

import numpy as np

from astro.arrays import Floats
from astro.compiled import kernel
from astro.vectors import Vector, cells, combine, norm, scale, set_cells
from services.swarm.inspection.annealing.energy import PLACE, ROW, TICK, arc_to
from services.swarm.inspection.model.orbit import Arc, Orbit, position_on

Random = np.random.Generator

_METRES_PER_TICK = 3.0


@kernel
def _between(random: Random, least: float, most: float) -> float:
    return least * math.exp(math.log(most / least) * random.random())


@kernel
def _ticks(random: Random, most: float) -> int:
    return int(_between(random, 1.0, most)) * (1 if random.random() < 0.5 else -1)


@kernel
def _offset(random: Random, plan: Floats, row: int) -> Vector:
    """In proportion to the range, unless the leg is so short that the burn would then be huge."""
    ticks = plan[row, TICK] - plan[row - 1, TICK]
    size = min(norm(cells(plan, row, PLACE)), _METRES_PER_TICK * ticks) * _between(random, 0.004, 0.4)
    return scale(size, (random.standard_normal(), random.standard_normal(), random.standard_normal()))


@kernel
def _last_of(plan: Floats, count: int, row: int) -> int:
    while row + 1 < count and plan[row + 1, TICK] > 0:
        row += 1
    return row


@kernel
def _remove(plan: Floats, count: int, row: int) -> int:
    for later in range(row, count - 1):
        for k in range(ROW):
            plan[later, k] = plan[later + 1, k]
    return count - 1


@kernel
def _double(plan: Floats, count: int, row: int) -> int:
    for later in range(count, row, -1):
        for k in range(ROW):
            plan[later, k] = plan[later - 1, k]
    return count + 1


@kernel
def _put_on(orbit: Orbit, plan: Floats, row: int, arc: Arc, tick: int) -> bool:
    if not 0 < tick < len(orbit.sky):
        return False
    plan[row, TICK] = tick
    set_cells(plan, row, PLACE, position_on(orbit, arc, tick))
    return True


@kernel
def _nudge(plan: Floats, row: int, share: float, offset: Vector) -> None:
    set_cells(plan, row, PLACE, combine(share, cells(plan, row, PLACE), 1.0, offset))


@kernel
def _change_run(orbit: Orbit, random: Random, plan: Floats, first: int, last: int) -> None:
    """Scale, displace or delay several waypoints. Delayed ones may turn with the Sun."""
    kind, last = random.random(), last if random.random() < 0.5 else first + int(random.random() * (last - first + 1))
    share, offset, delay, angle = 1.0, (0.0, 0.0, 0.0), 0, 0.0
    if kind < 0.3:
        share = math.exp(_between(random, 0.005, 0.3) * random.standard_normal())
    elif kind < 0.5:
        offset = scale(0.5, _offset(random, plan, last))
    else:
        delay = _ticks(random, 100.0)
        angle = -math.tau * delay * orbit.tick_s / orbit.period_s * (kind < 0.75)
    sin, cos = math.sin(angle), math.cos(angle)
    for row in range(first, last + 1):
        x, y, z = cells(plan, row, PLACE)
        set_cells(plan, row, PLACE, combine(share, (cos * x - sin * y, sin * x + cos * y, z), 1.0, offset))
        plan[row, TICK] = max(plan[row, TICK] + delay, 1)


@kernel
def _insert(orbit: Orbit, random: Random, plan: Floats, count: int, legs: Floats, row: int, last: int) -> int:
    arc, start, end = arc_to(plan, legs, row), plan[row - 1, TICK], plan[row, TICK]
    if count == len(plan):
        return 0
    count, tick = _double(plan, count, row), int(start + random.random() * (end - start))
    if row == last and random.random() < 0.3:
        row, tick = row + 1, int(end + _between(random, 5.0, 250.0))
    elif start == 0 and random.random() < 0.5:  # the first burn may be at its limit
        tick = int(_between(random, 2.0, end))
    if not _put_on(orbit, plan, row, arc, tick):
        return 0
    _nudge(plan, row, 1.0, scale(0.5, _offset(random, plan, row)))
    return count


@kernel
def _end_together(orbit: Orbit, plan: Floats, count: int, legs: Floats, end: int) -> int:
    """Cut or extend every other inspector's path to that tick."""
    for row in range(count - 1, 0, -1):
        if plan[row, TICK] in (0, end) or _last_of(plan, count, row) != row:
            continue
        if plan[row - 1, TICK] >= end:
            count = _remove(plan, count, row)
        elif not _put_on(orbit, plan, row, arc_to(plan, legs, row), end):
            return 0
    return count


@kernel
def change(orbit: Orbit, random: Random, plan: Floats, count: int, legs: Floats) -> int:
    row = 0
    while plan[row, TICK] == 0:
        row = int(random.random() * count)
    kind, last, tick, end = random.random(), _last_of(plan, count, row), int(plan[row, TICK]), plan[count - 1, TICK]
    before = count
    if kind < 0.34:
        _nudge(plan, row, 1.0, _offset(random, plan, row))
    elif kind < 0.42:
        plan[row, TICK] = max(tick + _ticks(random, 60.0), 1)
    elif kind < 0.66:
        arc = arc_to(plan, legs, row + (row < last and random.random() < 0.5))
        count *= _put_on(orbit, plan, row, arc, tick + _ticks(random, 80.0))
    elif kind < 0.82:
        _change_run(orbit, random, plan, row, last)
    elif kind < 0.90:  # towards where a neighbour's burn would not be needed
        source = row + 2 if row + 2 <= last and random.random() < 0.5 else row - 1
        if plan[source, TICK] == 0:
            return 0
        share = min(_between(random, 0.05, 2.0), 1.0)
        _nudge(plan, row, 1 - share, scale(share, position_on(orbit, arc_to(plan, legs, source), tick)))
    elif kind < 0.95:
        count = _insert(orbit, random, plan, count, legs, row, last)
    else:
        count = 0 if row == last and plan[row - 1, TICK] == 0 else _remove(plan, count, row)
    if count == 0 or plan[last + count - before, TICK] == end:
        return count
    return _end_together(orbit, plan, count, legs, int(plan[last + count - before, TICK]))
