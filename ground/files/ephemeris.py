"""An orbit that a file gives as many states, and the interpolation between them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from astro.arrays import Floats
from astro.interpolation import interpolate
from astro.time_frames.frames import rotate, rtn_axes
from astro.time_frames.time import Epoch
from ground.files.orbit import Orbit, cartesian, is_null
from messages.codec import Body
from messages.errors import excerpt

USUAL_DEGREE = 7
LONGEST_STEP_RAD = 0.5  # over a longer one, interpolation would be metres off
LONGEST_DECLARED_STEP_RAD = 1.0  # where the producer has said that the states are to be interpolated

_FEWEST_HERMITE_NODES, _MOST_NODES = 3, 12
_PAIR_SHARE = 0.3  # of the longest step, for two states with no neighbour
_VELOCITY_NODES, _MOST_VELOCITY_DOUBT_MPS = 10, 0.05
_SAME_S = 1e-6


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

    def useable(self) -> tuple[Floats, Floats]:
        """The times and states, without those that only pad the interpolation."""
        inside = (self.times_s >= self.useable_s[0] - _SAME_S) & (self.times_s <= self.useable_s[1] + _SAME_S)
        return self.times_s[inside], self.states[inside]

    def trimmed(self) -> "Segment":
        """Its useable span alone, with a state at each end."""
        inner_s = [t for t in self.times_s.tolist() if self.useable_s[0] + 1e-3 < t < self.useable_s[1] - 1e-3]
        times_s = np.unique([*self.useable_s, *inner_s])
        covariances = {t: own for t, own in self.covariances.items() if abs(self.outside_s(self.start + t)) <= _SAME_S}
        return replace(self, times_s=times_s, states=self.sample(times_s), covariances=covariances)

    def sample(self, times_s: Floats) -> Floats:
        """With too few states for Lagrange's polynomial of its degree, Hermite's makes the most of them."""
        if not self.hermite and len(self.times_s) > self.degree:
            return interpolate(self.times_s, self.states, times_s, min(max(self.degree + 1, 2), _MOST_NODES)).values
        count = min(max((self.degree + 1) // 2, _FEWEST_HERMITE_NODES), _MOST_NODES)
        return np.hstack(interpolate(self.times_s, self.states[:, :3], times_s, count, self.states[:, 3:])[:2])

    def at(self, epoch: Epoch) -> Floats:
        return np.asarray(self.sample(np.array([epoch - self.start]))[0])

    def covariance_rtn(self, epoch: Epoch) -> Floats | None:
        """Between two it is blended in the orbit's own axes, where it changes slowly and stays positive."""
        times_s, time_s = sorted(self.covariances), epoch - self.start
        if not times_s or not times_s[0] - _SAME_S <= time_s <= times_s[-1] + _SAME_S:
            return None
        place = float(np.interp(time_s, times_s, range(len(times_s))))
        before, after = (self.covariances[times_s[int(edge)]] for edge in (np.floor(place), np.ceil(place)))
        return None if is_null(before.tolist()) or is_null(after.tolist()) else before + place % 1 * (after - before)

    def covariance_at(self, epoch: Epoch) -> list[list[float]] | None:
        """In GCRF."""
        if (own := self.covariance_rtn(epoch)) is None:
            return None
        turn = rotate(rtn_axes(self.at(epoch)), np.eye(6))
        return list((turn @ own @ turn.T).tolist())

    def covers(self, epoch: Epoch) -> bool:
        return bool(self.times_s[0] - _SAME_S <= epoch - self.start <= self.times_s[-1] + _SAME_S)


def segments_of(
    start: Epoch,
    times_s: Floats,
    states: Floats,
    degree: int = USUAL_DEGREE,
    hermite: bool = True,
    longest_rad: float = LONGEST_STEP_RAD,
) -> list[Segment]:
    """From states in time order. A segment ends at a gap, and where one time has two states, as at an impulse."""
    rates = np.linalg.norm(states[:, 3:], axis=1) / np.linalg.norm(states[:, :3], axis=1).clip(1.0)
    steps = np.diff(times_s) * np.maximum(rates[1:], rates[:-1])
    ends = np.concatenate([[True], (steps <= 0) | (steps > longest_rad), [True]])
    ends[1:-1] |= ends[:-2] & ends[2:] & (steps > _PAIR_SHARE * longest_rad)
    parts = [(times_s[a:b], states[a:b]) for a, b in pairwise(np.flatnonzero(ends).tolist())]
    return [Segment(start, t, own, (float(t[0]), float(t[-1])), degree, hermite) for t, own in parts]


def within(segments: Iterable[Segment], first: Epoch | None, last: Epoch | None) -> list[Segment]:
    """With no more than this span useable."""
    kept = []
    for own in segments:
        first_s = own.useable_s[0] if first is None else max(first - own.start, own.useable_s[0])
        last_s = own.useable_s[1] if last is None else min(last - own.start, own.useable_s[1])
        if first_s <= last_s + _SAME_S:
            kept.append(replace(own, useable_s=(min(first_s, last_s), last_s)))
    return kept


def segments_of_positions(start: Epoch, times_s: Floats, positions: Floats) -> list[Segment]:
    """From one smooth arc in GCRF. A position is left out unless its neighbours settle its velocity."""
    found = interpolate(times_s, positions, times_s, _VELOCITY_NODES)
    if not (settled := np.linalg.norm(found.slope_doubts, axis=1) <= _MOST_VELOCITY_DOUBT_MPS).any():
        return []
    return segments_of(start, times_s[settled], np.hstack([positions, found.slopes])[settled])


@dataclass(frozen=True, eq=False, kw_only=True)
class Ephemeris(Orbit):
    segments: list[Segment]
    unknown_burns: Sequence[tuple[Epoch, Epoch]] = ()  # spans in which it maneuvers, the file does not say how

    def span(self) -> tuple[Epoch, Epoch]:
        edges = [own.start + edge_s for own in self.segments for edge_s in own.useable_s]
        return min(edges), max(edges)

    def nearest(self, epoch: Epoch) -> Segment:
        """Where two segments meet, the earlier one: it has the state before any burn then."""
        return min(self.segments, key=lambda own: max(abs(own.outside_s(epoch)), _SAME_S))

    def at(self, epoch: Epoch) -> Floats | None:
        segment = self.nearest(epoch)
        return segment.at(epoch) if abs(segment.outside_s(epoch)) <= _SAME_S else None

    def covariance_rtn(self, epoch: Epoch) -> Floats | None:
        return self.nearest(epoch).covariance_rtn(epoch)

    def state(self, epoch: Epoch | None) -> Body:
        segment = self.nearest(wanted := epoch or self.span()[0])
        epoch = wanted + -segment.outside_s(wanted)
        for first, last in self.unknown_burns:
            if first - max(wanted, epoch) < -_SAME_S and last - min(wanted, epoch) > _SAME_S:
                raise ValueError(
                    f"{excerpt(self.name)} maneuvers between {first} and {last}, so has no state at {wanted}"
                )
        return cartesian(epoch, segment.at(epoch).tolist(), segment.covariance_at(epoch))

    def details(self) -> Body:
        return {
            "segments": len(self.segments),
            "states": sum(len(own.times_s) for own in self.segments),
            "covariances": sum(len(own.covariances) for own in self.segments),
        }
