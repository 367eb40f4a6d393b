"""Gravity fields as coefficients: JGM-3 and EGM2008, which are shipped, and any other."""

import math
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path
from typing import Literal, Self

import numpy as np

from astro.arrays import Floats
from astro.constants import GRAVITY_RADIUS, MU_EARTH

TideSystem = Literal["tide_free", "zero_tide", "mean_tide"]

# The permanent tide's direct part in C20, and the Love number of the Earth's response (IERS Conventions 2010, §6.2.2).
_PERMANENT = 4.4228e-8 * -0.31460
_LOVE_20 = 0.30190
_PERMANENT_IN: dict[TideSystem, float] = {
    "tide_free": 0.0,
    "zero_tide": _LOVE_20 * _PERMANENT,
    "mean_tide": (1 + _LOVE_20) * _PERMANENT,
}
_SHIPPED: dict[str, tuple[str, TideSystem]] = {"jgm3": ("JGM-3", "zero_tide"), "egm2008": ("EGM2008", "tide_free")}


@dataclass(frozen=True)
class GravityField:
    """Fully normalised coefficients for `MU_EARTH` and `GRAVITY_RADIUS`. Equal fields share their tables."""

    name: str
    tide_system: TideSystem
    packed: bytes  # of `coefficients`, in a form that hashes once

    @classmethod
    def scaled(cls, name: str, tide_system: TideSystem, coefficients: Floats, mu: float, radius_m: float) -> Self:
        """Make a field from coefficients that go with another GM and radius, by rescaling them."""
        factors = mu / MU_EARTH * (radius_m / GRAVITY_RADIUS) ** np.arange(len(coefficients))
        return cls(name, tide_system, (factors[:, None, None] * coefficients).tobytes())

    @cached_property
    def coefficients(self) -> Floats:
        """The coefficients, as [degree, order, C or S]."""
        pairs = np.frombuffer(self.packed).reshape(-1, 2)
        degrees = math.isqrt(len(pairs))
        return pairs.reshape(degrees, degrees, 2)

    @property
    def max_degree(self) -> int:
        return len(self.coefficients) - 1

    @property
    def j2(self) -> float:
        return float(-self.coefficients[2, 0, 0] * 5**0.5) if self.max_degree >= 2 else 0.0

    def without_permanent_tide(self) -> "GravityField":
        """The tide-free field, for use with a model of the tides that includes the permanent tide."""
        if self.tide_system == "tide_free" or self.max_degree < 2:
            return self
        coefficients = self.coefficients.copy()
        coefficients[2, 0, 0] -= _PERMANENT_IN[self.tide_system]
        return GravityField(self.name, "tide_free", coefficients.tobytes())

    def omitted_power(self, degree: int, order: int) -> Floats:
        """By degree, the sum of the squared coefficients that a truncation leaves out."""
        n, m = np.tril_indices(self.max_degree + 1)
        c, s = self.coefficients[n, m].T
        omitted = (n > degree) | (m > order)
        return np.asarray(np.bincount(n, np.where(omitted, c * c + s * s, 0.0)), dtype=float)


@cache
def shipped_field(key: str) -> GravityField:
    lines = (Path(__file__).parents[1] / "data" / f"{key}.gfc").read_text(encoding="ascii").splitlines()
    rows = np.array([line.split()[1:] for line in lines if line.startswith("gfc")], dtype=float)
    n, m = rows[:, :2].astype(int).T
    coefficients = np.zeros((n.max() + 1, n.max() + 1, 2))
    coefficients[n, m] = rows[:, 2:]
    return GravityField(*_SHIPPED[key], coefficients.tobytes())
