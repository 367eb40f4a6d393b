"""A plan of burns, flown in the full force model as one leg from the epoch to the horizon."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from astro.arrays import Floats
from astro.lanes import WIDTH
from astro.propagation.spacecraft import AIMED, DV, FRAME, GCRF, START, Spacecraft, aimed_dv, no_burns
from astro.propagation.trajectory import Trajectories
from services.maneuver.problem.definition import Problem
from services.maneuver.problem.targets import Choice
from services.maneuver.verification.leg import FlownLeg
from services.maneuver.verification.path_checks import Miss, miss_between
from services.maneuver.verification.path_errors import PathErrors, has_errors


def merged(committed: Floats, planned: Floats) -> Floats:
    """The committed and the planned burns together, in order of time."""
    if not len(committed):
        return planned
    burns = np.concatenate([committed, planned])
    return burns[np.argsort(burns[:, START], kind="stable")]


def _with_burns(fleet: list[Spacecraft], planned: list[Floats]) -> list[Spacecraft]:
    return [craft.with_burns(merged(craft.burns, burns)) for craft, burns in zip(fleet, planned, strict=True)]


def _as_flown(burns: Floats, paths: Trajectories, satellite: int) -> Floats:
    """Replace each aimed burn by the fixed GCRF burn that it became in flight."""
    aimed = np.flatnonzero(burns[:, FRAME] == AIMED)
    if not len(aimed):
        return burns
    burns = burns.copy()
    for row, state in zip(aimed, paths.of(satellite, burns[aimed, START]).tolist(), strict=True):
        x, y, z, vx, vy, vz = state
        burns[row, DV] = aimed_dv(burns[row], (x, y, z), (vx, vy, vz))
        burns[row, FRAME] = GCRF
    return burns


class Flight(FlownLeg):
    """Flies a plan. `planned` and `choices` hold the planned burns and the chosen target by module index.

    A block of modules whose burns are as in an `earlier` flight is not flown again.
    """

    def __init__(
        self,
        problem: Problem,
        planned: Mapping[int, Floats],
        choices: Mapping[int, Choice],
        earlier: "Flight | None" = None,
    ) -> None:
        self.problem = problem
        self.choices = choices
        given = [planned.get(index, no_burns()) for index in range(len(problem.fleet))]
        self._given: list[bytes] = [burns.tobytes() for burns in given]
        if any(map(len, given)):
            known = self._unchanged_blocks(earlier) if earlier else {}
            fleet = _with_burns(problem.fleet, given)
            paths = problem.propagator.fly(problem.initial, fleet, 0.0, problem.horizon_s, known)
        else:
            paths = problem.coast.paths._replace(satellites=len(problem.fleet))  # without the reference
        self.planned = [_as_flown(burns, paths, index) for index, burns in enumerate(given)]
        fleet = _with_burns(problem.fleet, self.planned)
        super().__init__(problem.propagator, fleet, paths, problem.times_s, centre=problem.coast.states[-1])

        self.arrivals: dict[int, Floats] = {}
        self.targets: dict[int, Floats] = {}
        for mover in problem.movers:
            arrival = paths.of(mover.index, np.array([mover.engine.end_s]), after_impulses=True)[0]
            mover.targets.follow(arrival)
            self.arrivals[mover.index] = arrival
            self.targets[mover.index] = mover.targets.state(choices[mover.index])

    def repeats(self, earlier: "Flight", modules: slice) -> bool:
        """Whether these modules have the same planned burns in both."""
        return self._given[modules] == earlier._given[modules]

    def _unchanged_blocks(self, earlier: "Flight") -> dict[int, tuple[Floats, Floats]]:
        return {
            first: earlier.paths.block_of(first)
            for first in range(0, len(self._given), WIDTH)
            if self.repeats(earlier, slice(first, first + WIDTH))
        }

    @cached_property
    def errors(self) -> list[PathErrors]:
        """Each module's path errors, or an empty list if no module has a covariance or `execution`."""
        if not has_errors(self.problem):
            return []
        return [PathErrors(self.problem, self.paths, index, craft) for index, craft in enumerate(self.fleet)]

    def miss(self, index: int) -> Miss:
        """How far a planned module ends from its target."""
        return miss_between(self.arrivals[index], self.targets[index])
