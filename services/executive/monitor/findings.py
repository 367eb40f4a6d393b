"""The limits that the monitor checks paths against, and what it finds."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from astro.time_frames.time import Epoch
from messages.executive.hazards import USUAL_MAX_PC, HazardKind
from messages.executive.mission import Mission

SAME_PASS_S = 900.0  # well within the half orbit to a pair's next pass


@dataclass(frozen=True)
class Limits:
    min_distance_m: float
    max_distance_m: float | None
    min_altitude_m: float
    max_pc: float
    radii_m: Mapping[str, float]
    reaction_s: float
    """The time until a later plan could take effect. Errors that grow after that can still be corrected."""
    together: Collection[str]
    """The modules to which the maximum distance applies."""
    close_pairs: Collection[frozenset[str]]
    """The pairs that are exempt from the minimum distance."""
    crossings: bool
    """Whether two modules that pass each other fast are also judged as a conjunction."""


def limits_of(mission: Mission, together: Collection[str], close_pairs: Collection[frozenset[str]] = ()) -> Limits:
    constraints = mission.constraints
    return Limits(
        min_distance_m=constraints.min_distance_m,
        max_distance_m=constraints.max_distance_m,
        min_altitude_m=constraints.min_altitude_m,
        max_pc=constraints.max_pc or USUAL_MAX_PC,
        radii_m={module.name: module.radius_m for module in mission.modules},
        reaction_s=mission.look_ahead_s + mission.plan_time_s,
        together=together,
        close_pairs=close_pairs,
        crossings=mission.on_ground,  # on board a pass is watched to its end, and the margin covers its errors
    )


@dataclass(frozen=True)
class Finding:
    """A hazard on one set of paths. If it is not `assessed`, we cannot tell whether it is there."""

    kind: HazardKind
    text: str
    modules: tuple[str, ...] = ()
    object: str | None = None
    time: Epoch | None = None
    distance_m: float | None = None
    pc: float | None = None
    age_s: float | None = None
    digest: str | None = None
    assessed: bool = True


def to_the_second(time: Epoch) -> str:
    return str(Epoch(time.whole_s + round(time.fraction_s)))
