"""The keep-out by which the search lowers a pair's collision probability."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats
from astro.relative.approaches import CLOSEST
from astro.risk.collision import relative_state
from astro.risk.encounter import Pair
from astro.vectors import Vector
from services.maneuver.separation.conflicts import DISTANCE, scan

_MARGIN = 0.01  # the search's margin, as a share of an ellipsoid's size
_EXTRA = 0.15  # the share by which a widening aims below the limit
_ANY_SIGMAS = 1e9  # a limit that every path is inside


class Intrusion(NamedTuple):
    """The deepest point of a path inside an ellipsoid. The fields are those of a `Conflict`."""

    time_s: float
    distance_m: float
    direction: Vector
    aim_m: float
    depth: float


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """A keep-out around one module of a pair, shaped like their relative covariance.

    A spherical keep-out could push the other module along the covariance's long axis, which lowers the risk least.
    """

    times_s: Floats
    whitening: Floats  # [time, 3, 3]
    sigmas: float = 0.0

    @classmethod
    def of(cls, pair: Pair, times_s: Floats) -> "Ellipsoid":
        factors = np.array([relative_state(pair, t)[1][:3] for t in times_s.tolist()])
        variances, axes = np.linalg.eigh(factors @ factors.mT + pair.radius_m**2 / 3 * np.eye(3))
        return cls(times_s, axes / np.sqrt(variances)[:, None] @ axes.mT)

    def _scan(self, offsets_m: Floats, sigmas: float) -> Floats:
        whitened = (self.whitening @ offsets_m[..., None])[..., 0]
        span = self.times_s[None, [0, -1]]
        return scan(self.times_s, whitened, np.zeros((1, *whitened.shape)), span, np.array([sigmas]), CLOSEST)

    def widened(self, offsets_m: Floats, excess: float) -> "Ellipsoid":
        """An ellipsoid large enough to bring a path that is `excess` times too risky under the limit, if Gaussian."""
        nearest = float(self._scan(offsets_m, _ANY_SIGMAS)[:, DISTANCE].min(initial=_ANY_SIGMAS))
        return Ellipsoid(self.times_s, self.whitening, math.sqrt(nearest**2 + 2 * math.log(excess * (1 + _EXTRA))))

    def intrusions(self, offsets_m: Floats, share: float) -> list[Intrusion]:
        found = []
        aim = self.sigmas * (1 + _MARGIN)
        for _, time_s, sigmas, *outward, _ in self._scan(offsets_m, self.sigmas * (1 + share * _MARGIN)).tolist():
            normal = self.whitening[np.abs(self.times_s - time_s).argmin()] @ outward
            sigma_m = 1 / float(np.linalg.norm(normal))
            x, y, z = (sigma_m * normal).tolist()
            found.append(Intrusion(time_s, sigmas * sigma_m, (x, y, z), aim * sigma_m, 1 - sigmas / aim))
        return found
