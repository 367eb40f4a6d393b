"""A plan flown in the full force model."""

import math
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from astro.arrays import Floats
from astro.compiled import kernel
from astro.lanes import WIDTH
from astro.propagation.spacecraft import AIMED, DV, FRAME, GCRF, START, Spacecraft, aimed_dv, no_burns
from astro.propagation.trajectory import Trajectories
from astro.relative.approaches import Sampled, nearest_on_chord
from astro.relative.neighbours import FEWEST, Capsules
from astro.vectors import cells, combine, norm, subtract
from services.maneuver.problem.definition import Problem
from services.maneuver.problem.targets import Choice
from services.maneuver.verification.path_errors import PathErrors, has_errors


def merged(committed: Floats, planned: Floats) -> Floats:
    if not len(committed):
        return planned
    burns = np.concatenate([committed, planned])
    return burns[np.argsort(burns[:, START], kind="stable")]


def _as_flown(burns: Floats, paths: Trajectories, satellite: int) -> Floats:
    """Aimed burns as the GCRF ones that they became."""
    aimed = np.flatnonzero(burns[:, FRAME] == AIMED)
    if not len(aimed):
        return burns
    burns = burns.copy()
    for row, state in zip(aimed, paths.of(satellite, burns[aimed, START]).tolist(), strict=True):
        x, y, z, vx, vy, vz = state
        burns[row, DV], burns[row, FRAME] = aimed_dv(burns[row], (x, y, z), (vx, vy, vz)), GCRF
    return burns


@kernel
def _nearest(states: Floats, bound: Floats, sag: float) -> Floats:
    found = np.full(states.shape[:2], math.inf)
    for one in range(len(bound)):
        for other in range(one):
            if bound[one, other] < math.inf:
                end = subtract(cells(states[one], 0, 0), cells(states[other], 0, 0))
                for k in range(states.shape[1]):
                    start, end = end, subtract(cells(states[one], k, 0), cells(states[other], k, 0))
                    u = nearest_on_chord(start, end)
                    distance = norm(combine(1.0 - u, start, u, end)) - sag * norm(subtract(end, start))
                    found[one, k], found[other, k] = min(found[one, k], distance), min(found[other, k], distance)
    return found


class Flight:
    """`planned` and `choices` hold the planned burns and the chosen target by module index.

    A block of modules whose burns are as in an `earlier` flight is not flown again.
    """

    def __init__(
        self,
        problem: Problem,
        planned: Mapping[int, Floats],
        choices: Mapping[int, Choice],
        earlier: "Flight | None" = None,
    ) -> None:
        self.problem, self.choices = problem, choices
        self.planned = [planned.get(index, no_burns()) for index in range(len(problem.fleet))]
        self._given: list[bytes] = [burns.tobytes() for burns in self.planned]
        if problem.long and not any(map(len, self.planned)):
            self.paths = problem.coast.paths._replace(satellites=len(problem.fleet))
        else:
            known = self._unchanged_blocks(earlier) if earlier else {}
            self.paths = problem.propagator.fly(problem.initial, self._fleet(), 0.0, problem.horizon_s, known)
        self.planned = [_as_flown(burns, self.paths, index) for index, burns in enumerate(self.planned)]
        self.fleet = self._fleet()
        self.arrivals: dict[int, Floats] = {}
        self.targets: dict[int, Floats] = {}
        for mover in problem.movers:
            arrival = self.paths.of(mover.index, np.array([mover.engine.end_s]), after_impulses=True)[0]
            mover.targets.follow(arrival)
            self.arrivals[mover.index], self.targets[mover.index] = arrival, mover.targets.state(choices[mover.index])

    def repeats(self, earlier: "Flight", modules: slice) -> bool:
        """Whether these modules have the same planned burns in both."""
        return self._given[modules] == earlier._given[modules]

    def _unchanged_blocks(self, earlier: "Flight") -> dict[int, tuple[Floats, Floats]]:
        firsts = range(0, len(self._given), WIDTH)
        return {k: earlier.paths.block_of(k) for k in firsts if self.repeats(earlier, slice(k, k + WIDTH))}

    def _fleet(self) -> list[Spacecraft]:
        fleet = zip(self.problem.fleet, self.planned, strict=True)
        return [craft.with_burns(merged(craft.burns, burns)) for craft, burns in fleet]

    def nearest_m(self, sag: float = 0.0) -> Floats:
        """[module, sample]: the least distance to a module that it must avoid, since the sample before.

        Paths are taken as straight between samples, less a `sag` for each metre of that.
        """
        return _nearest(self.sampled.states, self.problem.rules.min_distance.from_s, sag)

    @cached_property
    def sampled(self) -> Sampled:
        return Sampled(self.paths, self.paths.sample(self.problem.times_s))

    @cached_property
    def errors(self) -> list[PathErrors]:
        """By module, or empty if none has a covariance or `execution`."""
        if not has_errors(self.problem):
            return []
        return [PathErrors(self.problem, self.paths, index, craft) for index, craft in enumerate(self.fleet)]

    @cached_property
    def capsules(self) -> Capsules | None:
        """For a cluster that is large enough to need a neighbour search."""
        problem = self.problem
        large = len(problem.fleet) >= FEWEST
        return Capsules(problem.times_s, problem.coast.states[-1], self.sampled.states) if large else None

    def miss(self, index: int) -> tuple[float, float]:
        """In position and in velocity."""
        position, velocity = np.linalg.norm((self.arrivals[index] - self.targets[index]).reshape(2, 3), axis=1).tolist()
        return position, velocity
