"""Planning over a few orbits, where the linear model is accurate and a flight in the full model is cheap."""

import numpy as np

from astro.arrays import Floats
from astro.propagation.trajectory import Trajectories
from astro.relative.neighbours import FEWEST
from bus.budget import Budget
from services.maneuver.linear.model import LinearModel
from services.maneuver.linear.variational import VariationalModel
from services.maneuver.problem.definition import Discretisation, Mover, Problem
from services.maneuver.problem.set_up import ResolvedRequest
from services.maneuver.search.deconfliction import Deconfliction, noise_bias
from services.maneuver.search.differential_correction import DifferentialCorrector, is_converging
from services.maneuver.search.strategy import Attempt, Strategy
from services.maneuver.separation.limits import Conflict
from services.maneuver.separation.state import Option
from services.maneuver.transfer.timing import BurnTiming
from services.maneuver.verification.flight import Flight

_AIM = 0.1  # of the tolerance, so that another propagator finds the module on target too


class ShortStrategy(Strategy):
    discretisation = Discretisation(check_stride=1, arcs_only=False, costate_cells=48, primer_cells=288)
    margin_factor = 1.0
    rising_penalties = (0.01, 0.04, 0.2, 1.0)
    round_divisor = 1
    worthwhile_gain = 5e-4

    def linear_model(
        self, problem: Problem, paths: Trajectories, index: int, burns: Floats, end_s: float
    ) -> LinearModel:
        return VariationalModel(paths, index, burns, problem.times_s, end_s, problem.gravity)

    def conflicts_to_cut(self, deepest_first: list[Conflict]) -> list[Conflict]:
        return deepest_first

    def check_engines(self, resolved: ResolvedRequest, budget: Budget) -> None:
        """Do nothing, since the problem itself is set up in milliseconds."""

    def prepare(self, search: Deconfliction, corrector: DifferentialCorrector, *, warm: bool, briefly: bool) -> bool:
        """Clear the plain conflicts before the first flight, except in a scatter, which is urgent."""
        problem = search.workspace.problem
        if warm or problem.scatters:
            return True
        if problem.is_large:
            # Its modules go tens of kilometres from their coasting paths, where the first models misplace conflicts.
            corrector.fly_to_targets()
            search.resolve()
        else:
            search.resolve(len(self.rising_penalties))
        return True

    def replanned(self, search: Deconfliction, mover: Mover, attempt: Attempt) -> Option:
        return search.solved_again(mover, attempt)

    def random_bias(self, random: np.random.Generator, size: float, orbits: float, timing: BurnTiming) -> Floats:
        return noise_bias(random, size, orbits)

    def before_repair(self, search: Deconfliction) -> None:
        """Do nothing, since planning single modules again is enough."""

    def worth_correcting(self, misses: dict[int, float], before: dict[int, float], movers: list[Mover]) -> list[Mover]:
        return [mover for mover in movers if is_converging(misses[mover.index], before[mover.index], _AIM)]

    def keeps_model(self, flight: Flight, earlier: Flight, index: int) -> bool:
        """Keep the model of a module whose burns are unchanged, as most are in a large cluster."""
        return len(flight.problem.movers) >= FEWEST and flight.repeats(earlier, slice(index, index + 1))

    def after_correction(self, search: Deconfliction) -> bool:
        return False
