"""The interface behind which short and long planning differ. `preparation.py` chooses between them."""

from abc import abstractmethod
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from astro.arrays import Floats
from bus.budget import Budget
from services.maneuver.problem.definition import Discretisation, Mover
from services.maneuver.problem.set_up import ResolvedRequest
from services.maneuver.separation.state import Option
from services.maneuver.separation.workspace import PathStrategy
from services.maneuver.transfer.timing import BurnTiming
from services.maneuver.verification.flight import Flight

if TYPE_CHECKING:  # each of these is given the strategy in its turn
    from services.maneuver.search.deconfliction import Deconfliction
    from services.maneuver.search.differential_correction import DifferentialCorrector


class Attempt(NamedTuple):
    """How to plan one module again."""

    penalty: float  # on each unit of infeasibility, against the objective
    noise: float = 0.0  # the size of a random cost bias, which leads to another of the plans of about equal Δv
    discard: bool = False  # whether the present plan must go, even if nothing better is found
    may_turn: bool = False  # whether a scattering module that is still in conflict may leave in another direction


class Strategy(PathStrategy):
    """The steps of a search that depend on the length of the window. A strategy has no state of its own."""

    discretisation: Discretisation
    # Penalties for one conflict in the first passes, as multiples of a module's mean share of the objective. As they
    # rise, whoever can give way for least does so first, which is how a module short of fuel is spared.
    rising_penalties: tuple[float, ...]
    round_divisor: int  # of the tuning's `rounds` and `patience`
    worthwhile_gain: float  # the least share of the objective that pays for flying a plan again

    @abstractmethod
    def check_engines(self, resolved: ResolvedRequest, budget: Budget) -> None:
        """Before the problem is set up, raise `TooWeak` if that can be shown much sooner than afterwards."""

    # Searching in the linear model.

    @abstractmethod
    def prepare(
        self, search: "Deconfliction", corrector: "DifferentialCorrector", *, warm: bool, briefly: bool
    ) -> bool:
        """Make the modules' first plans worth correcting. Says whether the search should go on.

        They are `warm` if all come from an earlier reply. With `briefly`, a safe plan has been offered already.
        """

    @abstractmethod
    def replanned(self, search: "Deconfliction", mover: Mover, attempt: Attempt) -> Option:
        """The best option that the attempt finds, which may be the present one."""

    @abstractmethod
    def random_bias(self, random: np.random.Generator, size: float, orbits: float, timing: BurnTiming) -> Floats:
        """A cost bias for a window of so many orbits."""

    @abstractmethod
    def before_repair(self, search: "Deconfliction") -> None:
        """Act after the verifier's faults have widened the margins, and before single modules are planned again."""

    # Correcting in the full model. A miss is a multiple of the module's tolerance.

    @abstractmethod
    def worth_correcting(self, misses: dict[int, float], before: dict[int, float], movers: list[Mover]) -> list[Mover]:
        """Those of the movers whose burns should be corrected again, given their misses now and one flight before."""

    @abstractmethod
    def keeps_model(self, flight: Flight, earlier: Flight, index: int) -> bool:
        """Whether a module's linear model still serves, at the first flight of a new plan."""

    @abstractmethod
    def after_correction(self, search: "Deconfliction") -> bool:
        """Adjust a corrected plan before the verifier sees it. Says whether any burn changed."""
