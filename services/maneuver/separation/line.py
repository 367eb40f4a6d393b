"""Which modules end in one line, which of them must pass each other on the way, and the rings that they take for it.

A ring is a complex number: the radial offset is minus the real part of it times `turning`, and the cross-track offset
the imaginary part. Two rings then differ by parallel eccentricity and inclination vectors, so their modules stay that
far apart at any distance along the track.
"""

import math

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats
from astro.relative.slots import lattice
from services.maneuver.problem.definition import Mover
from services.maneuver.separation.corridor import Track
from services.maneuver.separation.predicted_paths import Board

Complexes = NDArray[np.complex128]

_NOW = 1  # the first orbit that lies wholly in a window which opens at once


class Line:
    """The horizon must hold two orbits."""

    def __init__(self, board: Board) -> None:
        self._board, problem = board, board.problem
        self.track, self.least_m = Track(problem), problem.rules.min_distance.limit_m
        starts = problem.coast.states[:-1, :, :3]
        ends = [self._parked(board.movers[k]) if k in board.movers else path for k, path in enumerate(starts)]
        (first_m, first_across_m), (last_m, self.across_m) = self._places(list(starts), 0), self._places(ends, -1)
        in_line = (self.across_m < self.least_m) & ~np.eye(len(ends), dtype=bool)
        ahead_m = (first_m[:, None] - first_m) * np.sign(last_m[:, None] - last_m)  # of where they must end up
        self._crossing = in_line & (ahead_m < self.least_m * (first_across_m >= self.least_m))
        able = [mover for mover in problem.movers if mover.engine.axes[2] and not mover.scatters]
        # Those that are leaving their rings have passed already, but still swing past each other.
        swinging = in_line & (first_across_m > self.least_m / 2) & (ahead_m < self.least_m + 2 * first_across_m)
        involved = self._crossing | swinging
        self.pairs = [(mover.index, int(other)) for mover in able for other in np.flatnonzero(involved[mover.index])]
        self.starts_in_line = all(first_across_m[pair] < self.least_m for pair in self.pairs)
        named = sorted({index for index, _ in self.pairs})
        self.movers = [mover for mover in able if mover.index in named or in_line[mover.index, named].any()]
        self.ways_m = np.abs(last_m - first_m)
        self.present_m = {mover.index: self._ring_of(starts[mover.index], ends[mover.index]) for mover in self.movers}

    def turning(self, orbit: int) -> Complexes:
        """At the track's samples. A real ring differs from the line in its node alone, and J2 does not shear that."""
        problem, samples = self._board.problem, self.track.samples[orbit]
        turning = np.exp(1j * math.tau / problem.period_s * problem.times_s[samples])
        return np.asarray(turning * np.exp(1j * np.angle(problem.coast.states[-1, samples, 2] @ turning.conj())))

    def rings_m(self, spacing_m: float) -> dict[int, complex]:
        """For those that must pass: the nearest point of a lattice that none of those that they pass has."""
        weights = {mover.index: mover.weight for mover in self.movers}
        points = sorted(lattice(len(self.movers) + 6), key=lambda point: abs(point.imag))
        tilts = {index: present_m[0] / spacing_m for index, present_m in self.present_m.items()}

        def nearest(index: int, taken: set[complex]) -> complex:
            tilt = tilts.get(index, 0j) * (abs(tilts.get(index, 0j)) > 0.15)  # less is an error, and no ring
            return min((own for own in points if own not in taken), key=lambda own: round(abs(own - tilt), 6))

        passing = [index for index in weights if self._crossing[index].any()]
        rings = {index: nearest(index, set()) for index in range(len(self._crossing)) if index not in passing}
        for index in sorted(passing, key=lambda k: (abs(tilts[k]) > 0.15, -weights[k], self.ways_m[k])):
            rings[index] = nearest(index, {ring for other, ring in rings.items() if self._crossing[index, other]})
        return {index: spacing_m * rings[index] for index in passing}

    def _parked(self, mover: Mover) -> Floats:
        """The path through its target."""
        effect = self._board.goal(mover, self._board.options[mover.index].choice).effect
        return self._board.solvers[mover.index].model.positions(np.zeros((1, 6)), effect[None])

    def _places(self, paths: list[Floats], orbit: int) -> tuple[Floats, Floats]:
        """In one orbit: how far along the track each module is, and how far at most each pair is apart across it."""
        along_m = np.array([self.track.along_m(path)[orbit].mean() for path in paths])
        across_m = np.array([self.track.across_m(path)[orbit] for path in paths])
        return along_m, np.array([np.linalg.norm(across_m - own, axis=-1).max(axis=-1) for own in across_m])

    def _ring_of(self, path: Floats, parked: Floats) -> Complexes:
        """By its cross-track motion, which is its tilt, and by its radial motion, which is its opening."""
        offsets_m = self.track.across_m(path)[_NOW] - self.track.across_m(parked)[_NOW]
        radial_m, out_m = self.turning(_NOW).conj() @ offsets_m / len(offsets_m)
        return np.array([2j * out_m, -2 * radial_m])
