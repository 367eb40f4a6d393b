"""The state of a search, as a value: to go back to an earlier one, keep it and give it to `Workspace.restore`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from astro.arrays import Floats
from services.maneuver.problem.conjunctions import Threat
from services.maneuver.problem.targets import Choice
from services.maneuver.separation.bands import BandConstraint
from services.maneuver.separation.conjunction_geometry import Side
from services.maneuver.separation.stopped_paths import NO_BRANCHES, Branches
from services.maneuver.transfer.goal import Transfer
from services.maneuver.transfer.stages import Stage
from services.maneuver.transfer.timing import BurnTiming


@dataclass(frozen=True, eq=False)
class Option:
    """One module's plan, with its paths as its linear model predicts them."""

    transfer: Transfer
    choice: Choice  # which of its targets it goes to
    effects: Floats  # of each burn
    positions: Floats
    dv_mps: float
    miss_mps: float  # what is left of the wanted effect, if the engine cannot deliver it
    branches: Branches = NO_BRANCHES  # set only if passive safety is required


@dataclass(frozen=True, eq=False)
class SearchState:
    """Every decision that a search has made. Its predictions hold until the modules are next linearised."""

    # By module index.
    options: Mapping[int, Option] = field(default_factory=dict)
    timings: Mapping[int, BurnTiming] = field(default_factory=dict)
    bands: Mapping[int, BandConstraint] = field(default_factory=dict)  # of the modules that are held along the track
    stages: Mapping[int, Sequence[Stage]] = field(default_factory=dict)  # of the modules that pass others on rings
    # The side chosen for each conjunction that has been found too risky.
    sides: Mapping[Threat, Side] = field(default_factory=dict)
