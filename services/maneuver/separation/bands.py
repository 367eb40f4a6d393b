"""Bands along the track, which keep a long plan's modules from straying.

The cheapest paths over weeks may stray hundreds of kilometres along the track for a small saving. That breaks the
greatest distance, and has modules overtake each other. Separated pair by pair, they would only chase each other, so
each is held in a band instead, orbit by orbit.

A module's *line* runs straight from its first along-track position to its last. Its *swing* is the along-track
amplitude of its relative ellipse. A *lane* is a narrow band about one module's line.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from astro.arrays import Floats, Ints
from astro.time_frames.frames import rtn_axes
from services.maneuver.linear.model import LinearModel
from services.maneuver.problem.definition import Problem
from services.maneuver.problem.engine import Engine, burn_centres
from services.maneuver.transfer.goal import Goal

_SAMPLES = 8  # in each orbit
_USED_SHARE = 0.85  # of the greatest distance; the rest is for straying between the checks
_LEAST_ROOM_SHARE = 0.02  # a band reaches at least this share of the greatest distance beyond its module's line
_CROWDED_SHARE = 0.15  # a lane's half-width, as a share of the widest swing, when there is no room to part the lanes
_PARTING_SHARE = 0.2  # lanes move apart over this first share of the window, and together over the last
_TOLERANCE = 0.1  # a module may be outside its band by this share of the half-width
_LANE_WIDTH = 2 * (1 + _TOLERANCE)  # in half-widths
# Constraints at a band's edges. Each is a row of the program, so they are added a few at a time and the oldest dropped.
_MOST_NEW_EDGES = 8
_MOST_EDGES = 32
_EDGE_REACH = 4  # a constraint is assumed to mend the orbits within an excursion's length ÷ this, on either side


class Track:
    """Distance along the reference's track, at a few samples of each orbit."""

    def __init__(self, problem: Problem) -> None:
        orbits = int(problem.horizon_s / problem.period_s)
        wanted_s = (np.arange(orbits * _SAMPLES) + 0.5) * problem.period_s / _SAMPLES
        self.samples: Ints = np.searchsorted(problem.times_s, wanted_s).reshape(orbits, _SAMPLES)
        self.times_s: Floats = problem.times_s[self.samples].mean(axis=1)
        reference = problem.coast.states[-1, self.samples.ravel()]
        self._axes = rtn_axes(reference)
        self._radii_m = np.linalg.norm(reference[:, :3], axis=1)

    def along_m(self, positions: Floats) -> Floats:
        """The along-track position [orbit, sample] of a path that is given at the problem's times."""
        up, ahead, _ = (self._axes @ positions[self.samples.ravel(), :3, None])[..., 0].T
        return np.asarray(np.unwrap(np.arctan2(ahead, up)) * self._radii_m).reshape(self.samples.shape)

    def across_m(self, positions: Floats) -> Floats:
        """A path's offsets [orbit, sample, 2] above the reference's orbit and out of its plane."""
        up, ahead, out = (self._axes @ positions[self.samples.ravel(), :3, None])[..., 0].T
        return np.column_stack([np.hypot(up, ahead) - self._radii_m, out]).reshape(*self.samples.shape, 2)

    def gradients(self, model: LinearModel) -> Floats:
        """How far [orbit, 6] a unit of each effect moves a module along the track, averaged over each orbit."""
        samples = self.samples.ravel()
        along = rtn_axes(model.states[samples])[:, 1:2] @ model.responses(model.times_s[samples])
        return np.asarray(along.reshape(*self.samples.shape, 6).mean(axis=1))


class Band(NamedTuple):
    """Where the centre of one module's relative ellipse may be, in each orbit."""

    middles_m: Floats
    half_widths_m: Floats


def _lines(problem: Problem, track: Track, positions: Floats) -> tuple[Floats, Floats]:
    """Each module's line [module, orbit], plus any excursion from it that all modules share; and each one's swing."""
    along_m = np.array([track.along_m(path) for path in positions])
    centres_m = along_m.mean(axis=2)
    swings_m = np.ptp(along_m[:, [0, -1]], axis=2).max(axis=1) / 2
    lines_m = centres_m.copy()
    for mover in problem.movers:
        first, last = np.searchsorted(track.times_s, mover.engine.window).clip(0, len(track.times_s) - 1)
        first_m, last_m = centres_m[mover.index, [first, last]]
        lines_m[mover.index, first : last + 1] = np.linspace(first_m, last_m, last - first + 1)
    excursions_m = centres_m - lines_m
    shared_m = np.clip(0.0, excursions_m.min(axis=0), excursions_m.max(axis=0))
    return lines_m + shared_m, swings_m


def one_band(problem: Problem, track: Track, positions: Floats) -> dict[int, Band]:
    """Bands about one common middle, each as wide as the greatest distance allows."""
    lines_m, swings_m = _lines(problem, track, positions)
    most_m = problem.rules.max_distance.limit_m
    middles_m = (lines_m.min(axis=0) + lines_m.max(axis=0)) / 2
    allowed_m = _USED_SHARE * most_m / 2 - swings_m[:, None]
    needed_m = np.abs(lines_m - middles_m) + _LEAST_ROOM_SHARE * most_m
    half_widths_m = np.maximum(allowed_m, needed_m)
    return {mover.index: Band(middles_m, half_widths_m[mover.index]) for mover in problem.movers}


def lanes(problem: Problem, track: Track, positions: Floats) -> dict[int, Band]:
    """A narrow band for each module, so that none overtakes another without need.

    Where there is room, the lanes part until no two relative ellipses overlap. Where there is not, each module keeps
    to its own line: ellipses about one centre stay apart while their shapes differ.
    """
    lines_m, swings_m = _lines(problem, track, positions)
    least_m = problem.rules.min_distance.limit_m
    clear_m = 2 * swings_m.max() + least_m
    half_width_m = max(clear_m / 2, 2 * least_m)
    pitch_m = clear_m + _LANE_WIDTH * half_width_m
    if pitch_m * len(lines_m) > problem.rules.max_distance.limit_m:
        half_width_m = max(_CROWDED_SHARE * swings_m.max(), least_m)
    else:
        lines_m = _parted(problem, track, lines_m, pitch_m)
    half_widths_m = np.full(len(track.times_s), half_width_m)
    return {mover.index: Band(lines_m[mover.index], half_widths_m) for mover in problem.movers}


def _parted(problem: Problem, track: Track, lines_m: Floats, pitch_m: float) -> Floats:
    """Move the lines at least `pitch_m` apart through the middle of the window, moving unplanned modules the least."""
    order = np.argsort(lines_m.mean(axis=1))
    parted_m = np.zeros(lines_m.shape)
    parted_m[order[1:]] = np.maximum(np.diff(lines_m[order], axis=0), pitch_m).cumsum(axis=0)
    planned = {mover.index for mover in problem.movers}
    fixed = [index for index in order if index not in planned] or order
    moves_m = parted_m - lines_m
    elapsed = track.times_s / problem.request.window.end_s
    ramp = (np.minimum(elapsed, 1 - elapsed) / _PARTING_SHARE).clip(0, 1)
    return np.asarray(lines_m + ramp * (moves_m - moves_m[fixed].mean(axis=0)))


class _Edge(NamedTuple):
    orbit: int
    side: float  # 1 for the leading edge, −1 for the trailing one


@dataclass(frozen=True, eq=False)
class BandConstraint:
    """One module's band in its linear model, and the orbits in which it has had to be held at an edge."""

    track: Track
    band: Band
    engine: Engine
    gradients: Floats
    coasting_m: Floats  # from the band's middle, with no planned burn
    rate_radps: float
    edges: tuple[_Edge, ...] = ()  # the latest last

    @classmethod
    def of(cls, track: Track, band: Band, engine: Engine, model: LinearModel) -> Self:
        coasting_m = track.along_m(model.coasting_positions()).mean(axis=1) - band.middles_m
        return cls(track, band, engine, track.gradients(model), coasting_m, model.rate_radps)

    def linearised(self, model: LinearModel) -> Self:
        return replace(self.of(self.track, self.band, self.engine, model), edges=self.edges)

    def constrained(self, goal: Goal) -> Goal:
        if not self.edges:
            return goal
        orbits = np.array([edge.orbit for edge in self.edges])
        sides = np.array([edge.side for edge in self.edges])
        demands_m = sides * self.coasting_m[orbits] - self.band.half_widths_m[orbits]
        gradients = -sides[:, None] * self.gradients[orbits]
        return goal.adding(self.rate_radps * gradients, self.track.times_s[orbits], self.rate_radps * demands_m)

    def tightened(self, burns: Floats, effects: Floats) -> tuple[Self, float]:
        """Add constraints where these burns take the module farthest out of its band. Returns that excursion too.

        The excursion is in half-widths, and is zero if there was no constraint to add.
        """
        times_s = self.track.times_s
        engine = self.engine
        totals = np.vstack([np.zeros(6), effects.cumsum(axis=0)])[np.searchsorted(burn_centres(burns), times_s)]
        offsets_m = self.coasting_m + (self.gradients * totals).sum(axis=1)
        controllable = (times_s > engine.start_s + engine.period_s) & (times_s < engine.end_s - engine.period_s / 2)
        excursions = np.where(controllable, np.abs(offsets_m) / self.band.half_widths_m - 1 - _TOLERANCE, 0.0)
        farthest = float(excursions.max())
        edges = list(self.edges)
        for _ in range(_MOST_NEW_EDGES):
            worst = int(excursions.argmax())
            if excursions[worst] <= 0:
                break
            edge = _Edge(worst, float(np.sign(offsets_m[worst])))
            if edge not in edges:
                edges.append(edge)
            excursions[_held_orbits(excursions, worst)] = 0.0
        if len(edges) == len(self.edges):
            return self, 0.0
        return replace(self, edges=tuple(edges[-_MOST_EDGES:])), farthest


def _held_orbits(excursions: Floats, worst: int) -> slice:
    """The orbits that a constraint at the worst orbit of an excursion will probably bring back into the band too."""
    inside = np.flatnonzero(excursions <= 0)
    place = int(np.searchsorted(inside, worst))
    first = inside[place - 1] if place else 0
    last = inside[place] if place < len(inside) else len(excursions)
    reach = max((last - first) // _EDGE_REACH, 1)
    return slice(max(worst - reach, first), min(worst + reach, last) + 1)
