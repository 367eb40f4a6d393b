"""Bands along the track, which keep a long plan's modules from straying.

The cheapest paths over weeks may stray hundreds of kilometres along the track for a small saving. That breaks the
greatest distance, and has modules overtake each other. Mended pair by pair, they would only chase each other, so each
is held in a band instead, orbit by orbit.
"""

from typing import NamedTuple

import numpy as np

from astro.arrays import Floats, Ints
from astro.propagation.spacecraft import no_burns
from astro.time_frames.frames import rtn_axes
from services.maneuver.linear.model import LinearModel
from services.maneuver.problem.definition import Problem
from services.maneuver.problem.engine import Engine, burn_centres
from services.maneuver.transfer.goal import Goal

_SAMPLES = 8  # in each orbit
_USED_SHARE = 0.85  # of the greatest distance; the rest is for straying between the checks
_CROWDED_SHARE = 0.15  # of the widest swing
_PARTING_SHARE = 0.2  # of the window, in which lanes part, and again in which they join
_GIVE = 0.1  # of the band's half-width
_MOST_NEW_EDGES, _MOST_EDGES = 8, 32


class Track:
    """Distance along the reference's track, at a few samples of each orbit."""

    def __init__(self, problem: Problem) -> None:
        orbits = int(problem.horizon_s / problem.period_s)
        wanted_s = (np.arange(orbits * _SAMPLES) + 0.5) * problem.period_s / _SAMPLES
        self.samples: Ints = np.searchsorted(problem.times_s, wanted_s).reshape(orbits, _SAMPLES)
        self.times_s: Floats = problem.times_s[self.samples].mean(axis=1)
        reference = problem.coast.states[-1, self.samples.ravel()]
        self._axes, self._radii_m = rtn_axes(reference), np.linalg.norm(reference[:, :3], axis=1)

    def along_m(self, positions: Floats) -> Floats:
        """[orbit, sample], for a path at the problem's times."""
        up, ahead, _ = (self._axes @ positions[self.samples.ravel(), :3, None])[..., 0].T
        return np.asarray(np.unwrap(np.arctan2(ahead, up)) * self._radii_m).reshape(self.samples.shape)

    def across_m(self, positions: Floats) -> Floats:
        """[orbit, sample, 2]: above the reference's orbit, and out of its plane."""
        up, ahead, out = (self._axes @ positions[self.samples.ravel(), :3, None])[..., 0].T
        return np.column_stack([np.hypot(up, ahead) - self._radii_m, out]).reshape(*self.samples.shape, 2)

    def gradients(self, model: LinearModel) -> Floats:
        """[orbit, 6]: how far a unit of each effect moves a module along, in the mean over each orbit."""
        samples = self.samples.ravel()
        along = rtn_axes(model.states[samples])[:, 1:2] @ model.responses(model.times_s[samples])
        return np.asarray(along.reshape(*self.samples.shape, 6).mean(axis=1))


class Band(NamedTuple):
    """Where the centre of one module's relative ellipse may be, in each orbit."""

    middles_m: Floats
    half_widths_m: Floats


def _lines(problem: Problem, track: Track, positions: Floats) -> tuple[Floats, Floats]:
    """Each path's straight line from start to end, plus any excursion that all share; and its along-track swing."""
    along_m = np.array([track.along_m(path) for path in positions])
    centres_m, swings_m = along_m.mean(axis=2), np.ptp(along_m[:, [0, -1]], axis=2).max(axis=1) / 2
    lines_m = centres_m.copy()
    for mover in problem.movers:
        window_s = mover.engine.start_s, mover.engine.end_s
        own_m = centres_m[mover.index]
        first, last = np.searchsorted(track.times_s, window_s).clip(0, len(track.times_s) - 1)
        lines_m[mover.index, first : last + 1] = np.linspace(own_m[first], own_m[last], last - first + 1)
    strays_m = centres_m - lines_m
    return lines_m + np.clip(0.0, strays_m.min(axis=0), strays_m.max(axis=0)), swings_m


def one_band(problem: Problem, track: Track, positions: Floats) -> dict[int, Band]:
    """As wide as the greatest distance allows."""
    (lines_m, swings_m), most_m = _lines(problem, track, positions), problem.rules.max_distance.limit_m
    middles_m = (lines_m.min(axis=0) + lines_m.max(axis=0)) / 2
    half_widths_m = np.maximum(
        _USED_SHARE * most_m / 2 - swings_m[:, None], np.abs(lines_m - middles_m) + 0.02 * most_m
    )
    return {mover.index: Band(middles_m, half_widths_m[mover.index]) for mover in problem.movers}


def lanes(problem: Problem, track: Track, positions: Floats) -> dict[int, Band]:
    """A narrow band for each module, so that none overtakes another without need.

    Where there is room, the lanes part until no two relative ellipses overlap. Where there is not, each module keeps
    to its own line: ellipses about one centre stay apart while their shapes differ.
    """
    lines_m, swings_m = _lines(problem, track, positions)
    least_m, most_m = problem.rules.min_distance.limit_m, problem.rules.max_distance.limit_m
    clear_m, order = 2 * swings_m.max() + least_m, np.argsort(lines_m.mean(axis=1))
    half_width_m = max(clear_m / 2, 2 * least_m)
    pitch_m = clear_m + 2.2 * half_width_m
    if pitch_m * len(order) > most_m:
        half_width_m = max(_CROWDED_SHARE * swings_m.max(), least_m)
    else:
        parted_m = np.empty(lines_m.shape)
        parted_m[order[0]], parted_m[order[1:]] = (
            0.0,
            np.maximum(np.diff(lines_m[order], axis=0), pitch_m).cumsum(axis=0),
        )
        still = [index for index in order if index not in {mover.index for mover in problem.movers}] or order
        shares = track.times_s / problem.request.window.end_s
        lines_m += (np.minimum(shares, 1 - shares) / _PARTING_SHARE).clip(0, 1) * (
            parted_m - lines_m - (parted_m - lines_m)[still].mean(axis=0)
        )
    return {
        mover.index: Band(lines_m[mover.index], np.full(len(track.times_s), half_width_m)) for mover in problem.movers
    }


class Corridor:
    """One module's band, and the orbits in which it has had to be held at an edge."""

    def __init__(self, track: Track, band: Band, engine: Engine) -> None:
        self._track, self._band = track, band
        self._steerable = (track.times_s > engine.start_s + engine.period_s) & (
            track.times_s < engine.end_s - engine.period_s / 2
        )
        self._edges: dict[tuple[int, float], None] = {}  # orbit and side, the latest last

    def linearise(self, model: LinearModel) -> None:
        self._gradients = self._track.gradients(model)
        unplanned = model.positions(no_burns(), np.empty((0, 6)))
        self._unplanned_m = self._track.along_m(unplanned).mean(axis=1) - self._band.middles_m
        self._rate_radps = model.rate_radps

    def holding(self, goal: Goal) -> Goal:
        if not self._edges:
            return goal
        orbits, sides = (np.array(column) for column in zip(*self._edges, strict=True))
        demands_m = sides * self._unplanned_m[orbits] - self._band.half_widths_m[orbits]
        gradients = -sides[:, None] * self._gradients[orbits]
        return goal.adding(self._rate_radps * gradients, self._track.times_s[orbits], self._rate_radps * demands_m)

    def tighten(self, burns: Floats, effects: Floats) -> float:
        """Hold the module where these burns take it farthest out of its band. Returns how far, in half-widths."""
        totals = np.vstack([np.zeros(6), effects.cumsum(axis=0)])[
            np.searchsorted(burn_centres(burns), self._track.times_s)
        ]
        offsets_m = self._unplanned_m + (self._gradients * totals).sum(axis=1)
        over = np.where(self._steerable, np.abs(offsets_m) / self._band.half_widths_m - 1 - _GIVE, 0.0)
        added, farthest = False, float(over.max())
        for _ in range(_MOST_NEW_EDGES):
            if over[worst := int(over.argmax())] <= 0:
                break
            added |= (edge := (worst, float(np.sign(offsets_m[worst])))) not in self._edges
            self._edges[edge] = None
            inside = np.flatnonzero(over <= 0)
            place = int(np.searchsorted(inside, worst))
            first, last = inside[place - 1] if place else 0, inside[place] if place < len(inside) else len(over)
            reach = max((last - first) // 4, 1)
            over[max(worst - reach, first) : min(worst + reach, last) + 1] = 0.0
        self._edges = dict.fromkeys(list(self._edges)[-_MOST_EDGES:])
        return farthest if added else 0.0
