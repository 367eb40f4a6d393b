"""An orbit that a file gives as many states, and the interpolation between them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from astro.arrays import Floats
from astro.differentiation import velocities
from astro.interpolation import interpolate, j2_of, natural, unexplained
from astro.oblateness import circular_rate, lengths
from astro.time_frames.frames import rotate, rtn_axes
from astro.time_frames.time import Epoch
from ground.files.orbit import Orbit, cartesian, is_null
from messages.codec import Body
from messages.errors import excerpt

LONGEST_STEP_RAD = 0.5  # over a longer one, interpolation would be a metre or more off
LONGEST_DECLARED_STEP_RAD = 1.0  # where the producer has said that the states are to be interpolated

_MOST_VELOCITY_SIGMA_MPS = 0.05
_AT_ODDS_MPS = 3e-3
# A step is judged by the scatter of those around it, and is not faulted for less than these.
_AROUND, _SCATTERS, _LEAST_DV_MPS, _LEAST_JUMP_M = 15, 6.0, 0.05, 15.0
_MOST_NOISE_M, _MOST_NOISE_MPS = 1000.0, 5.0
_THRUST_DOUBT = 0.3  # the share by which an engine's push may differ from one step to the next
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
        better = _SCATTERS * found.sigmas_mps < lengths(found.values_mps - given_mps)
        chosen_mps = np.where(better[:, None], found.values_mps, given_mps)
        return replace(self, states=np.hstack([self.states[:, :3], chosen_mps]))

    def _faults(self, near: slice) -> list[str | None]:
        """Of each step, what neither gravity, noise nor a burn that goes on next to it explains."""
        times_s = self.times_s[near]
        spans_s, left = np.diff(times_s), unexplained(times_s, self.states[near], self._j2)
        natural_mps, natural_m = natural(times_s)
        pushes_mps2 = np.pad(left.dv_mps / spans_s[:, None], ((1, 1), (0, 0)))
        guesses_mps = np.stack([pushes_mps2[:-2], 0 * left.dv_mps, pushes_mps2[2:]]) * spans_s[:, None]
        surprises_mps = (lengths(left.dv_mps - guesses_mps) - _THRUST_DOUBT * lengths(guesses_mps)).min(axis=0)
        jumps_m = lengths(left.jumps_m)
        # Noise is told by the quieter half, so that of two steps one may be at fault.
        noise_mps = min(np.quantile(lengths(left.dv_mps), 0.5, method="lower"), _MOST_NOISE_MPS) * (len(spans_s) > 1)
        noise_m = min(np.quantile(jumps_m, 0.5, method="lower"), _MOST_NOISE_M) * (len(spans_s) > 1)
        burnt = surprises_mps > _LEAST_DV_MPS + natural_mps + _SCATTERS * noise_mps
        slid_m = spans_s * (_SCATTERS * noise_mps + np.minimum(lengths(left.dv_mps), _MOST_NOISE_MPS)) / 2
        jumped = jumps_m > _LEAST_JUMP_M + natural_m + _SCATTERS * noise_m + slid_m
        faults: list[str | None] = [None] * len(spans_s)
        for step in np.flatnonzero(burnt | jumped).tolist():
            burn = f"changes its velocity by {math.hypot(*left.dv_mps[step]):.2f} m/s at an unknown time"
            jump = f"moves {jumps_m[step]:,.0f} m from where its velocity leads"
            first, last = (self.start + float(time_s) for time_s in times_s[step : step + 2])
            faults[step] = f"{jump if jumped[step] else burn} between {first} and {last}"
        return faults

    def fault_at(self, epoch: Epoch) -> str | None:
        """Why its states do not settle that time, if they do not. A given state is wild if it fits neither side."""
        time_s = epoch - self.start
        first, last = np.searchsorted(self.times_s, [time_s - _SAME_S, time_s + _SAME_S]).tolist()
        if first == 0 or last == len(self.times_s):
            return None
        origin = max(first - _AROUND, 0)
        faults = self._faults(slice(origin, last + _AROUND))[first - 1 - origin : last - origin]
        return faults[0] if all(faults) else None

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
            settled, states = (
                found.sigmas_mps <= _MOST_VELOCITY_SIGMA_MPS,
                np.hstack([positions[arc], found.values_mps]),
            )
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
