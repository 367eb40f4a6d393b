"""An orbit that a file gives as many states, and the interpolation between them."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
from scipy.interpolate import KroghInterpolator

from astro.arrays import Floats
from astro.frames import rotate, rtn_axes
from astro.time import Epoch
from ground.formats.orbit import Orbit, cartesian
from messages.codec import Body

USUAL_DEGREE = 7

_FEWEST_HERMITE_NODES, _MOST_NODES = 3, 12
_LONGEST_STEP_RAD = 0.5  # over a longer one, interpolation would be metres off


@dataclass(frozen=True, eq=False)
class Segment:
    """States in GCRF, at seconds after `start`. Interpolation stays within one segment."""

    start: Epoch
    times_s: Floats
    states: Floats
    useable_s: tuple[float, float]
    degree: int = USUAL_DEGREE
    hermite: bool = True
    covariances: dict[float, Floats] = field(default_factory=dict)  # by time, in the RTN axes then

    def outside_s(self, epoch: Epoch) -> float:
        """How long before (if negative) or after its useable span that is."""
        time_s = epoch - self.start
        return time_s - min(max(time_s, self.useable_s[0]), self.useable_s[1])

    def at(self, epoch: Epoch) -> Floats:
        count = max((self.degree + 1) // 2, _FEWEST_HERMITE_NODES) if self.hermite else self.degree + 1
        count, offsets_s = min(max(count, 2), _MOST_NODES, len(self.times_s)), self.times_s - (epoch - self.start)
        first = min(max(int(np.searchsorted(offsets_s, 0.0)) - count // 2, 0), len(offsets_s) - count)
        offsets_s, states = offsets_s[first : first + count], self.states[first : first + count]
        if not self.hermite:
            return np.asarray(KroghInterpolator(offsets_s, states)(0.0))
        return np.asarray(KroghInterpolator(offsets_s.repeat(2), states.reshape(-1, 3)).derivatives(0.0, 2).ravel())

    def covariance_at(self, epoch: Epoch) -> list[list[float]] | None:
        """In GCRF. Between two it is blended in the orbit's own axes, where it changes slowly and stays positive."""
        times_s, time_s = sorted(self.covariances), epoch - self.start
        if not times_s or not times_s[0] - 1e-6 <= time_s <= times_s[-1] + 1e-6:
            return None
        place = float(np.interp(time_s, times_s, range(len(times_s))))
        before, after = (self.covariances[times_s[min(int(place) + step, len(times_s) - 1)]] for step in (0, 1))
        turn = rotate(rtn_axes(self.at(epoch)), np.eye(6))
        return list((turn @ (before + place % 1 * (after - before)) @ turn.T).tolist())


def segments_of(
    start: Epoch, times_s: Floats, states: Floats, degree: int = USUAL_DEGREE, hermite: bool = True
) -> list[Segment]:
    """From states in time order. A segment ends at a gap, and where one time has two states, as at an impulse."""
    rates = np.linalg.norm(states[:, 3:], axis=1) / np.linalg.norm(states[:, :3], axis=1).clip(1.0)
    steps = np.diff(times_s) * np.maximum(rates[1:], rates[:-1])
    edges = [0, *(np.flatnonzero((steps <= 0) | (steps > _LONGEST_STEP_RAD)) + 1).tolist(), len(times_s)]
    parts = [(times_s[a:b], states[a:b]) for a, b in pairwise(edges)]
    return [Segment(start, t, own, (float(t[0]), float(t[-1])), degree, hermite) for t, own in parts]


@dataclass(frozen=True, eq=False, kw_only=True)
class Ephemeris(Orbit):
    segments: list[Segment]

    def span(self) -> tuple[Epoch, Epoch]:
        edges = [own.start + edge_s for own in self.segments for edge_s in own.useable_s]
        return min(edges), max(edges)

    def _nearest(self, epoch: Epoch) -> Segment:
        """Where two segments meet, the earlier one: it has the state before any burn then."""
        return min(self.segments, key=lambda own: max(abs(own.outside_s(epoch)), 1e-6))

    def at(self, epoch: Epoch) -> Floats | None:
        segment = self._nearest(epoch)
        return segment.at(epoch) if abs(segment.outside_s(epoch)) <= 1e-6 else None

    def state(self, epoch: Epoch | None) -> Body:
        segment = self._nearest(epoch := epoch or self.span()[0])
        epoch += -segment.outside_s(epoch)
        return cartesian(epoch, segment.at(epoch).tolist(), segment.covariance_at(epoch))

    def details(self) -> Body:
        return {
            "segments": len(self.segments),
            "states": sum(len(own.times_s) for own in self.segments),
            "covariances": sum(len(own.covariances) for own in self.segments),
        }
