"""What a step takes and gives only on the ground, where one cycle is several steps."""

from typing import Any, Literal

from messages.base import Input, Output, UtcTime
from messages.maneuver.plan import Elapsed
from messages.orbits import Craft, StateVector
from messages.propulsion import Seconds


class Rewind(Input):
    """Forget the measurements after a time, so that they can be given again."""

    time_s: Seconds
    checkpoint: dict[str, Any] | None = None
    """From the reply of a navigation stage that ended then. With none, the orbits start afresh."""


class Stage(Input):
    """One part of a cycle. Any step lets the last one's proposal lapse, unless it says that it is `approved`."""

    name: Literal["reports", "navigation", "planning"]
    """A navigation stage takes the measurements up to the request's `time_s`, which may lie before the last cycle."""
    approved: bool = False
    restart: bool = False
    """Take the reference and the slots from the mission anew, at this request's epoch."""
    rewind: Rewind | None = None
    predict_until_s: Elapsed | None = None
    """Return a `prediction` that reaches at least so far."""


class ModuleAccount(Output):
    name: str
    tracked_s: float | None = None
    """The time of its newest measurement."""
    has_slot: bool = False
    slot_error_m: float | None = None
    engine_scale: float = 1.0
    """The share of a commanded Δv that its engine delivers."""
    drag_ratio: float = 1.0
    """On its `cd`."""
    spent_mps: float = 0.0
    can_thrust: bool = True


class PredictedModule(Output):
    craft: Craft
    """As calibrated, with its burns as they should be delivered."""
    state: StateVector
    drift_sigma_m: float
    """Of its semi-major axis, relative to the others."""
    tracked: bool
    """Whether its data are recent."""
    last_burn_s: float | None = None
    """When its latest burn ended."""
    unconfirmed_s: float | None = None
    """When the first burn began of which neither a report nor its data have told."""
    times_s: list[float] = []
    covariances_rtn: list[list[float]] = []
    """At those times, each as 36 numbers. A planning stage gives them only for the modules with a proposal."""


class PredictedCluster(Output):
    """All that is needed to fly the paths that the monitor judges. Times count from its own `epoch`."""

    epoch: UtcTime
    drag_scale: float | None = None
    judged_s: float
    """Until when distances are judged."""
    end_s: float
    modules: list[PredictedModule]
