"""An orbit that a file gives as many states, and the interpolation between them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from astro.arrays import Floats
from astro.differentiation import velocities
from astro.interpolation import interpolate, j2_of, unexplained
from astro.oblateness import circular_rate, lengths
from astro.time_frames.frames import rotate, rtn_axes
from astro.time_frames.time import Epoch
from ground.files.orbit import Orbit, cartesian, is_null
from ground.files.steps import StepFaults, faults_of
from messages.codec import Body
from messages.errors import excerpt

LONGEST_STEP_RAD = 0.5  # over a longer one, interpolation would be a metre or more off
LONGEST_DECLARED_STEP_RAD = 1.0  # where the producer has said that the states are to be interpolated

_MOST_VELOCITY_SIGMA_MPS, _WORST_MISFIT = 0.05, 3.0
_AT_ODDS_MPS = 3e-3
_AROUND, _SIGMAS = 15, 6.0
_SAME_S = 1e-6


@dataclass(frozen=True, eq=False)
class Segment:
    """States in GCRF, at seconds after `start`. Interpolation stays within one segment."""

    start: Epoch
    times_s: Floats
    states: Floats
    useable_s: tuple[float, float]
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

    @cached_property
    def _j2(self) -> float:
        return j2_of(self.times_s, self.states)

    def sample(self, times_s: Floats) -> Floats:
        return interpolate(self.times_s, self.states, times_s, self._j2)

    def by_positions(self) -> "Segment":
        """With the velocities that its positions show, where its own are at odds with them, as SGP4's are."""
        jumps_m = lengths(unexplained(self.times_s, self.states, self._j2).jumps_m)
        if len(self.times_s) < 3 or np.median(jumps_m / np.diff(self.times_s)) < _AT_ODDS_MPS:
            return self
        found, given_mps = velocities(self.times_s, self.states[:, :3]), self.states[:, 3:]
        better = _SIGMAS * found.sigmas_mps < lengths(found.values_mps - given_mps)
        chosen_mps = np.where(better[:, None], found.values_mps, given_mps)
        return replace(self, states=np.hstack([self.states[:, :3], chosen_mps]))

    def faults(self, rows: slice = slice(None)) -> StepFaults:
        return faults_of(self.times_s[rows], self.states[rows], self._j2)

    def without_wild(self) -> "Segment":
        if not (wild := self.faults().wild()).any():
            return self
        times_s = self.times_s[~wild]
        return replace(
            self, times_s=times_s, states=self.states[~wild], useable_s=(float(times_s[0]), float(times_s[-1]))
        )

    def fault_at(self, epoch: Epoch) -> str | None:
        """Why its states do not settle that time, if they do not."""
        time_s = epoch - self.start
        first, last = np.searchsorted(self.times_s, [time_s - _SAME_S, time_s + _SAME_S]).tolist()
        origin = max(first - _AROUND, 0)
        faults = self.faults(slice(origin, last + _AROUND))
        step = min(max(first - 1 - origin, 0), len(faults.jumped) - 1)
        if step < 0 or not (faults.wild()[first - origin] if last > first else faults.any()[step]):
            return None
        return faults.described(step, self.start)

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


def _arcs(times_s: Floats, rates_radps: Floats, longest_rad: float) -> list[slice]:
    steps = np.diff(times_s) * np.maximum(rates_radps[1:], rates_radps[:-1])
    ends = np.concatenate([[True], (steps <= 0) | (steps > longest_rad), [True]])
    return [slice(first, last) for first, last in pairwise(np.flatnonzero(ends).tolist()) if len(times_s)]


def segments_of(start: Epoch, times_s: Floats, states: Floats, longest_rad: float = LONGEST_STEP_RAD) -> list[Segment]:
    """From states in time order. A segment ends at a gap, and where one time has two states, as at an impulse."""
    rates = np.maximum(lengths(states[:, 3:]) / lengths(states[:, :3]).clip(1.0), circular_rate(states[:, :3]))
    parts = [(times_s[arc], states[arc]) for arc in _arcs(times_s, rates, longest_rad)]
    return [Segment(start, t, own, (float(t[0]), float(t[-1]))) for t, own in parts]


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
    """In GCRF and in time order. A position is left out unless its neighbours settle its velocity."""
    segments = []
    for arc in _arcs(times_s, circular_rate(positions), LONGEST_STEP_RAD):
        if arc.stop - arc.start >= 3:
            found = velocities(times_s[arc], positions[arc])
            settled = (found.sigmas_mps <= _MOST_VELOCITY_SIGMA_MPS) & (found.misfits <= _WORST_MISFIT)
            states = np.hstack([positions[arc], found.values_mps])
            segments += segments_of(start, times_s[arc][settled], states[settled], LONGEST_DECLARED_STEP_RAD)
    return segments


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
        if fault := segment.fault_at(epoch):
            raise ValueError(f"{excerpt(self.name)} {fault}, so has no state at {wanted}")
        return cartesian(epoch, segment.at(epoch).tolist(), segment.covariance_at(epoch))

    def details(self) -> Body:
        return {
            "segments": len(self.segments),
            "states": sum(len(own.times_s) for own in self.segments),
            "covariances": sum(len(own.covariances) for own in self.segments),
        }
