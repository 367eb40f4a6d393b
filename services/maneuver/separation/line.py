"""Which modules end in one line, which of them must pass each other on the way, and the rings that they take for it.

A ring is a complex number: the radial offset is minus the real part of it times `phasors`, and the cross-track offset
the imaginary part. Two rings then differ by parallel eccentricity and inclination vectors, so their modules stay that
far apart at any distance along the track. A module's *tilt* is its ring as measured from its cross-track motion, and
its *opening* is its ring as measured from its radial motion. The two are equal once it is on a ring.
"""

import math

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats
from astro.relative.slots import lattice
from services.maneuver.problem.definition import Mover
from services.maneuver.separation.bands import Track
from services.maneuver.separation.workspace import Workspace

Complexes = NDArray[np.complex128]

_PRESENT_ORBIT = 1  # present rings are measured in this orbit: the first wholly inside a window that opens at once
_SPARE_RINGS = 6  # one more hexagon of the lattice, so that every module has a choice
_LEAST_RING = 0.15  # a module whose tilt is under this share of the rings' spacing counts as on the line


class Line:
    """Finds the pairs that end on one along-track line and must pass on the way. The horizon must hold two orbits."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        problem = workspace.problem
        self.track = Track(problem)
        self.least_m = problem.rules.min_distance.limit_m
        starts = list(problem.coast.states[:-1, :, :3])
        ends = list(starts)
        for mover in problem.movers:
            ends[mover.index] = self._path_through_target(mover)
        first_m, first_across_m = self._places(starts, 0)
        last_m, self.across_m = self._places(ends, -1)
        self.travels_m = np.abs(last_m - first_m)

        # By pair. A pair's lead is its first gap along the track, which is negative if it must change its order.
        in_line = (self.across_m < self.least_m) & ~np.eye(len(ends), dtype=bool)
        leads_m = (first_m[:, None] - first_m) * np.sign(last_m[:, None] - last_m)
        starts_in_line = first_across_m < self.least_m
        self._crossing = in_line & (leads_m < np.where(starts_in_line, 0.0, self.least_m))
        # Those that are leaving their rings have passed already, but still swing past each other.
        swinging = in_line & (first_across_m > self.least_m / 2) & (leads_m < self.least_m + 2 * first_across_m)
        involved = self._crossing | swinging

        able = [mover for mover in problem.movers if mover.engine.axes[2] and not mover.scatters]
        self.pairs = [(mover.index, int(other)) for mover in able for other in np.flatnonzero(involved[mover.index])]
        self.starts_in_line = all(starts_in_line[pair] for pair in self.pairs)
        passing = sorted({index for index, _ in self.pairs})
        self.movers = [mover for mover in able if mover.index in passing or in_line[mover.index, passing].any()]
        self.present_m = {mover.index: self._ring_of(starts[mover.index], ends[mover.index]) for mover in self.movers}

    def phasors(self, orbit: int) -> Complexes:
        """Unit complex numbers that turn at the orbital rate, at the track's samples in one orbit.

        They are in phase with the reference's motion out of the equator's plane. A ring that is a real number then
        differs from the line in its node alone, which J2 does not shear.
        """
        problem = self._workspace.problem
        samples = self.track.samples[orbit]
        phasors = np.exp(1j * math.tau / problem.period_s * problem.times_s[samples])
        return np.asarray(phasors * np.exp(1j * np.angle(problem.coast.states[-1, samples, 2] @ phasors.conj())))

    def rings_m(self, spacing_m: float) -> dict[int, complex]:
        """Choose a ring for each module that must pass another.

        It is the point of a hexagonal lattice nearest to its present ring that no module which it passes has taken.
        """
        weights = {mover.index: mover.weight for mover in self.movers}
        points = sorted(lattice(len(self.movers) + _SPARE_RINGS), key=lambda point: abs(point.imag))
        tilts = {index: tilt_m / spacing_m for index, (tilt_m, _) in self.present_m.items()}
        on_rings = {index: tilt for index, tilt in tilts.items() if abs(tilt) > _LEAST_RING}

        def nearest(index: int, taken: set[complex]) -> complex:
            free = [point for point in points if point not in taken]
            return min(free, key=lambda point: round(abs(point - on_rings.get(index, 0j)), 6))

        passing = [index for index in weights if self._crossing[index].any()]
        rings = {index: nearest(index, set()) for index in range(len(self._crossing)) if index not in passing}
        for index in sorted(passing, key=lambda index: (index in on_rings, -weights[index], self.travels_m[index])):
            rings[index] = nearest(index, {ring for other, ring in rings.items() if self._crossing[index, other]})
        return {index: spacing_m * rings[index] for index in passing}

    def _path_through_target(self, mover: Mover) -> Floats:
        workspace = self._workspace
        effect = workspace.goal(mover, workspace.options[mover.index].choice).effect
        return workspace.model(mover.index).positions_after(0.0, effect)

    def _places(self, paths: list[Floats], orbit: int) -> tuple[Floats, Floats]:
        """Each module's mean along-track position in one orbit, and each pair's greatest distance across the track."""
        along_m = np.array([self.track.along_m(path)[orbit].mean() for path in paths])
        across_m = np.array([self.track.across_m(path)[orbit] for path in paths])
        apart_m = [np.linalg.norm(across_m - module_m, axis=-1).max(axis=-1) for module_m in across_m]
        return along_m, np.array(apart_m)

    def _ring_of(self, path: Floats, target_path: Floats) -> Complexes:
        """The present tilt and opening of a path, relative to the coasting path through its target."""
        offsets_m = self.track.across_m(path)[_PRESENT_ORBIT] - self.track.across_m(target_path)[_PRESENT_ORBIT]
        radial_m, out_m = self.phasors(_PRESENT_ORBIT).conj() @ offsets_m / len(offsets_m)
        return np.array([2j * out_m, -2 * radial_m])
