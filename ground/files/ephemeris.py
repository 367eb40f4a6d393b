"""An orbit that a file gives as many states, and the interpolation between them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from astro.arrays import Floats
from astro.differentiation import velocities
from astro.interpolation import interpolate, j2_of, step_residuals
from astro.oblateness import circular_rate, lengths
from astro.time_frames.frames import rotate, rtn_axes
from astro.time_frames.time import Epoch
from ground.files.orbit import Orbit, cartesian, is_null
from ground.files.steps import StepFaults, faults_of
from messages.codec import Body
from messages.errors import excerpt

LONGEST_STEP_RAD = 0.5  # over a longer one, interpolation would be a metre or more off
LONGEST_DECLARED_STEP_RAD = 1.0  # where the producer has said that the states are to be interpolated

# A velocity that is derived from positions is kept only within these bounds.
_MOST_VELOCITY_SIGMA_MPS = 0.05
_WORST_MISFIT = 3.0
_FEWEST_POSITIONS = 3
# Velocities that typically differ more from the positions' motion are replaced, where that is `_SIGMAS` significant.
_INCONSISTENT_MPS = 3e-3
_SIGMAS = 6.0
_NEIGHBOURS = 15  # states on each side of a time, among which faults are sought
_SAME_S = 1e-6
_SHORTEST_STEP_S = 1e-3  # between an end of a trimmed segment and the next state


@dataclass(frozen=True, eq=False)
class Segment:
    """States in GCRF, at seconds after `start`. Interpolation stays within one segment."""

    start: Epoch
    times_s: Floats
    states: Floats
    useable_s: tuple[float, float]
    covariances: dict[float, Floats] = field(default_factory=dict)  # by time, in the RTN axes then

    def outside_s(self, epoch: Epoch) -> float:
        """How far the epoch lies after the useable span, or before it if negative. Zero inside it."""
        time_s = epoch - self.start
        return time_s - min(max(time_s, self.useable_s[0]), self.useable_s[1])

    def useable(self) -> tuple[Floats, Floats]:
        """The times and states, without those that only pad the interpolation."""
        inside = (self.times_s >= self.useable_s[0] - _SAME_S) & (self.times_s <= self.useable_s[1] + _SAME_S)
        return self.times_s[inside], self.states[inside]

    def trimmed(self) -> "Segment":
        """A copy cut to its useable span, with a state at each end."""
        first_s, last_s = self.useable_s
        inner_s = [t for t in self.times_s.tolist() if first_s + _SHORTEST_STEP_S < t < last_s - _SHORTEST_STEP_S]
        times_s = np.unique([first_s, last_s, *inner_s])
        covariances = {
            time_s: matrix
            for time_s, matrix in self.covariances.items()
            if abs(self.outside_s(self.start + time_s)) <= _SAME_S
        }
        return replace(self, times_s=times_s, states=self.sample(times_s), covariances=covariances)

    @cached_property
    def _j2(self) -> float:
        return j2_of(self.times_s, self.states)

    def sample(self, times_s: Floats) -> Floats:
        return interpolate(self.times_s, self.states, times_s, self._j2)

    def by_positions(self) -> "Segment":
        """A copy with velocities derived from its positions, where the given ones disagree with them, as SGP4's do."""
        jumps_m = lengths(step_residuals(self.times_s, self.states, self._j2).jumps_m)
        if len(self.times_s) < _FEWEST_POSITIONS or np.median(jumps_m / np.diff(self.times_s)) < _INCONSISTENT_MPS:
            return self
        derived = velocities(self.times_s, self.states[:, :3])
        given_mps = self.states[:, 3:]
        better = _SIGMAS * derived.sigmas_mps < lengths(derived.values_mps - given_mps)
        chosen_mps = np.where(better[:, None], derived.values_mps, given_mps)
        return replace(self, states=np.hstack([self.states[:, :3], chosen_mps]))

    def faults(self, rows: slice = slice(None)) -> StepFaults:
        return faults_of(self.times_s[rows], self.states[rows], self._j2)

    def without_wild(self) -> "Segment":
        """A copy without its outliers, which are the states that fit neither neighbour."""
        wild = self.faults().wild()
        if not wild.any():
            return self
        times_s = self.times_s[~wild]
        return replace(
            self, times_s=times_s, states=self.states[~wild], useable_s=(float(times_s[0]), float(times_s[-1]))
        )

    def fault_at(self, epoch: Epoch) -> str | None:
        """Why its states do not determine the state at that time, or None if they do."""
        time_s = epoch - self.start
        first, last = np.searchsorted(self.times_s, [time_s - _SAME_S, time_s + _SAME_S]).tolist()
        origin = max(first - _NEIGHBOURS, 0)
        faults = self.faults(slice(origin, last + _NEIGHBOURS))
        step = min(max(first - 1 - origin, 0), len(faults.jumped) - 1)
        if step < 0:
            return None
        is_on_a_state = last > first
        is_faulty = faults.wild()[first - origin] if is_on_a_state else faults.any()[step]
        return faults.described(step, self.start) if is_faulty else None

    def at(self, epoch: Epoch) -> Floats:
        return np.asarray(self.sample(np.array([epoch - self.start]))[0])

    def covariance_rtn(self, epoch: Epoch) -> Floats | None:
        """The RTN covariance at an epoch, or None.

        It is interpolated linearly in RTN, where it changes slowly and stays positive.
        """
        times_s = sorted(self.covariances)
        time_s = epoch - self.start
        if not times_s or not times_s[0] - _SAME_S <= time_s <= times_s[-1] + _SAME_S:
            return None
        place = float(np.interp(time_s, times_s, range(len(times_s))))
        before = self.covariances[times_s[int(np.floor(place))]]
        after = self.covariances[times_s[int(np.ceil(place))]]
        if is_null(before.tolist()) or is_null(after.tolist()):
            return None
        return before + (place % 1) * (after - before)

    def covariance_at(self, epoch: Epoch) -> list[list[float]] | None:
        """The GCRF covariance at an epoch, or None."""
        covariance = self.covariance_rtn(epoch)
        if covariance is None:
            return None
        rotation = rotate(rtn_axes(self.at(epoch)), np.eye(6))
        return list((rotation @ covariance @ rotation.T).tolist())

    def covers(self, epoch: Epoch) -> bool:
        return bool(self.times_s[0] - _SAME_S <= epoch - self.start <= self.times_s[-1] + _SAME_S)


def _arcs(times_s: Floats, rates_radps: Floats, longest_rad: float) -> list[slice]:
    """The runs of rows whose steps are positive, and at most `longest_rad` of the orbit."""
    if not len(times_s):
        return []
    steps = np.diff(times_s) * np.maximum(rates_radps[1:], rates_radps[:-1])
    ends = np.concatenate([[True], (steps <= 0) | (steps > longest_rad), [True]])
    return [slice(first, last) for first, last in pairwise(np.flatnonzero(ends).tolist())]


def segments_of(start: Epoch, times_s: Floats, states: Floats, longest_rad: float = LONGEST_STEP_RAD) -> list[Segment]:
    """Split states in time order into segments, at each gap and where one time has two states, as at an impulse."""
    rates = np.maximum(lengths(states[:, 3:]) / lengths(states[:, :3]).clip(1.0), circular_rate(states[:, :3]))
    segments = []
    for arc in _arcs(times_s, rates, longest_rad):
        arc_s = times_s[arc]
        segments.append(Segment(start, arc_s, states[arc], useable_s=(float(arc_s[0]), float(arc_s[-1]))))
    return segments


def within(segments: Iterable[Segment], first: Epoch | None, last: Epoch | None) -> list[Segment]:
    """The segments with their useable spans cut to this one. Those that lie outside it are dropped."""
    kept = []
    for segment in segments:
        first_s = segment.useable_s[0] if first is None else max(first - segment.start, segment.useable_s[0])
        last_s = segment.useable_s[1] if last is None else min(last - segment.start, segment.useable_s[1])
        if first_s <= last_s + _SAME_S:
            kept.append(replace(segment, useable_s=(min(first_s, last_s), last_s)))
    return kept


def segments_of_positions(start: Epoch, times_s: Floats, positions: Floats) -> list[Segment]:
    """Make segments from GCRF positions in time order.

    A position is left out unless its neighbours determine its velocity.
    """
    segments = []
    for arc in _arcs(times_s, circular_rate(positions), LONGEST_STEP_RAD):
        if arc.stop - arc.start >= _FEWEST_POSITIONS:
            found = velocities(times_s[arc], positions[arc])
            settled = (found.sigmas_mps <= _MOST_VELOCITY_SIGMA_MPS) & (found.misfits <= _WORST_MISFIT)
            states = np.hstack([positions[arc], found.values_mps])
            segments += segments_of(start, times_s[arc][settled], states[settled], LONGEST_DECLARED_STEP_RAD)
    return segments


@dataclass(frozen=True, eq=False, kw_only=True)
class Ephemeris(Orbit):
    segments: list[Segment]
    unknown_burns: Sequence[tuple[Epoch, Epoch]] = ()  # spans with a maneuver that the file does not describe

    def useable(self, epoch: Epoch) -> tuple[Floats, Floats]:
        """The times from `epoch` and the useable states of all segments, in the file's order."""
        all_times_s = []
        all_states = []
        for segment in self.segments:
            times_s, states = segment.useable()
            all_times_s.append(times_s + (segment.start - epoch))
            all_states.append(states)
        return np.concatenate(all_times_s), np.concatenate(all_states)

    def span(self) -> tuple[Epoch, Epoch]:
        edges = [segment.start + edge_s for segment in self.segments for edge_s in segment.useable_s]
        return min(edges), max(edges)

    def nearest(self, epoch: Epoch) -> Segment:
        """The segment nearest to a time. Where two meet it is the earlier, which has the state before any burn then."""
        return min(self.segments, key=lambda segment: max(abs(segment.outside_s(epoch)), _SAME_S))

    def at(self, epoch: Epoch) -> Floats | None:
        segment = self.nearest(epoch)
        return segment.at(epoch) if abs(segment.outside_s(epoch)) <= _SAME_S else None

    def covariance_rtn(self, epoch: Epoch) -> Floats | None:
        return self.nearest(epoch).covariance_rtn(epoch)

    def state(self, epoch: Epoch | None) -> Body:
        wanted = epoch or self.span()[0]
        segment = self.nearest(wanted)
        epoch = wanted + -segment.outside_s(wanted)
        for first, last in self.unknown_burns:
            if first - max(wanted, epoch) < -_SAME_S and last - min(wanted, epoch) > _SAME_S:
                raise ValueError(
                    f"{excerpt(self.name)} maneuvers between {first} and {last}, so has no state at {wanted}"
                )
        fault = segment.fault_at(epoch)
        if fault:
            raise ValueError(f"{excerpt(self.name)} {fault}, so has no state at {wanted}")
        return cartesian(epoch, segment.at(epoch).tolist(), segment.covariance_at(epoch))

    def details(self) -> Body:
        return {
            "segments": len(self.segments),
            "states": sum(len(segment.times_s) for segment in self.segments),
            "covariances": sum(len(segment.covariances) for segment in self.segments),
        }
