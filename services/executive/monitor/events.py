"""A close approach with another object, as a provider or a screening reports it."""

from collections.abc import Sequence

import numpy as np

from astro.arrays import Floats
from astro.constants import DAY
from astro.time_frames.time import Epoch
from messages.base import Output, UtcTime
from messages.orbits import Covariance
from services.executive.monitor.findings import SAME_PASS_S
from services.executive.monitor.prediction import Prediction

FARTHEST_M = 100e3  # an object in a message that is farther from a module is not that module
FARTHEST_EVENT_S = 14 * DAY  # beyond it a provider's orbit of a module is as good as ours
_SPEED_WEIGHT_S = 1000.0  # weights velocity in the match, since the two objects' positions are nearly the same


class Party(Output):
    """One of the two objects, in GCRF at the time of closest approach."""

    name: str
    state: list[float]
    covariance: Covariance | None = None

    @classmethod
    def of(cls, name: str, state: Floats, covariance: Floats | None) -> "Party":
        return cls(name=name, state=state.tolist(), covariance=None if covariance is None else covariance.tolist())


class Event(Output):
    """A close approach.

    `ours` is a CDM's primary object and `theirs` its secondary. The field names are keys of the stored state.
    """

    module: str
    tca: UtcTime
    theirs: Party
    """The other object. If it has a module's name, it is that module."""
    called: str | None = None
    """The other object's name, if `theirs` goes by its catalogue number."""
    ours: Party | None = None
    """The provider's orbit of our module."""
    radius_m: float
    created: UtcTime | None = None
    provider_pc: float | None = None

    @property
    def epoch(self) -> Epoch:
        return Epoch.parse(self.tca)

    def is_same_pass(self, other: "Event") -> bool:
        same_pair = (self.module, self.theirs.name) == (other.module, other.theirs.name)
        return same_pair and abs(self.epoch - other.epoch) <= SAME_PASS_S


def nearest_module(
    prediction: Prediction, tca: Epoch, parties: Sequence[Party], names: Sequence[str]
) -> tuple[str, int] | None:
    """Which of these modules will be where one of the two objects is, and which object that is."""
    time_s = tca - prediction.propagator.epoch
    states = np.array([prediction.state(name, time_s) for name in names]).reshape(-1, 1, 6)
    offsets = states - np.array([party.state for party in parties])
    position_errors_m = np.linalg.norm(offsets[..., :3], axis=2)
    velocity_errors_mps = np.linalg.norm(offsets[..., 3:], axis=2)
    mismatches_m = np.nan_to_num(np.hypot(position_errors_m, _SPEED_WEIGHT_S * velocity_errors_mps), nan=np.inf)
    if mismatches_m.min(initial=np.inf) > FARTHEST_M:
        return None
    index, side = np.unravel_index(mismatches_m.argmin(), mismatches_m.shape)
    return names[int(index)], int(side)
