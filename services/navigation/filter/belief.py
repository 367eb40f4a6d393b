"""What the filter knows at one time: a mean, and a square root of its covariance."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy.linalg.lapack import dgeqrt

from astro.arrays import Floats, Ints
from services.navigation.measurements.table import key

# A module's states: position and velocity in GCRF; the along-track velocity error from unmodelled gravity; empirical
# accelerations in RTN; and the error of its drag, as a share of the nominal.
RIPPLE, EMPIRICAL, DRAG, WIDTH = 6, 7, 10, 11
# A parameter is one further state, such as a bias. It wanders with a steady sigma and a correlation time, and is
# dropped when it has not been used for a while.
KEY, STEADY_SIGMA, WANDER_S, KEEP_S, USED_S = range(5)
# What is watched of each module: the running sum that shows an upset, for how many instants its own measurements
# have been rejected, when it was last measured, who has seen it, how many of its latest instants are on record, and a
# bit for each of those that contradicted its orbit, the newest lowest.
SUSPICION, STRIKES, MEASURED_S, WITNESS, RECORDED, MISFITS, WATCHED = slice(0, 6), 6, 7, 8, 9, 10, 11
UNSEEN, RANGED = 0.0, -1.0  # otherwise the witness is the key of the one module that has taken bearings of it


def triangular(factor: Floats) -> Floats:
    """The same covariance in no more columns than rows."""
    size = min(factor.shape)
    packed, _, _ = dgeqrt(min(size, 32), factor.T)
    return np.asarray(np.triu(packed[:size]).T)


@dataclass(frozen=True, eq=False)
class Belief:
    """The states are the modules', then the parameters, then any `passengers`, which only a smoother has."""

    time_s: float
    closed_s: float = -math.inf  # the time of the last measurement taken in
    modules: tuple[str, ...] = ()
    mean: Floats = field(default_factory=lambda: np.empty(0))
    factor: Floats = field(default_factory=lambda: np.empty((0, 0)))
    parameters: Floats = field(default_factory=lambda: np.empty((0, 5)))
    watch: Floats = field(default_factory=lambda: np.empty((0, WATCHED)))
    seeds: Floats = field(default_factory=lambda: np.empty((0, 6)))  # key, time, position and sigma of a lone fix
    passengers: int = 0

    @property
    def first_parameter(self) -> int:
        return WIDTH * len(self.modules)

    @property
    def size(self) -> int:
        """Without the passengers."""
        return len(self.mean) - self.passengers

    @property
    def states(self) -> Floats:
        return self.mean[: self.first_parameter].reshape(-1, WIDTH)

    @property
    def state_factors(self) -> Floats:
        return self.factor[: self.first_parameter].reshape(len(self.modules), WIDTH, self.factor.shape[1])

    def columns_of_modules(self, keys: Floats) -> Ints:
        """Where each module's states begin, or −1."""
        return _find(keys, np.array([key(name) for name in self.modules]), 0, WIDTH)

    def columns_of_parameters(self, keys: Floats) -> Ints:
        return _find(keys, self.parameters[:, KEY], self.first_parameter, 1)

    def _inserted(self, at: int, mean: Floats, factor: Floats) -> Self:
        rows, columns = self.factor.shape
        wider = np.zeros((rows + len(mean), columns + factor.shape[1]))
        wider[:at, :columns], wider[at + len(mean) :, :columns] = self.factor[:at], self.factor[at:]
        wider[at : at + len(mean), columns:] = factor
        return replace(self, mean=np.concatenate([self.mean[:at], mean, self.mean[at:]]), factor=wider)

    def with_module(self, name: str, mean: Floats, factor: Floats, witness: float) -> Self:
        return replace(
            self._inserted(self.first_parameter, mean, factor),
            modules=(*self.modules, name),
            watch=np.vstack([self.watch, [*[0.0] * 7, self.time_s, witness, 0.0, 0.0]]),
            seeds=self.seeds[self.seeds[:, 0] != key(name)],
        )

    def with_parameters(self, parameters: Floats, mean: Floats) -> Self:
        grown = self._inserted(self.size, mean, np.diag(parameters[:, STEADY_SIGMA]))
        return replace(grown, parameters=np.vstack([self.parameters, parameters]))

    def with_noise(self, first: int, factor: Floats) -> Self:
        """Further independent errors on the states from `first` on."""
        columns = np.zeros((len(self.mean), factor.shape[1]))
        columns[first : first + len(factor)] = factor
        return replace(self, factor=np.hstack([self.factor, columns]))

    def without(self, dropped: Ints) -> Self:
        """Forget the parameters at these indices."""
        if not len(dropped):
            return self
        rows = self.first_parameter + dropped
        mean, factor = np.delete(self.mean, rows), np.delete(self.factor, rows, axis=0)
        return replace(self, mean=mean, factor=factor, parameters=np.delete(self.parameters, dropped, axis=0))

    def restricted(self, names: list[str]) -> Self:
        """Forget the other modules, and any passengers."""
        kept = np.array([name in names for name in self.modules], dtype=bool)
        if kept.all() and not self.passengers:
            return self
        rows = np.concatenate([kept.repeat(WIDTH), np.arange(self.first_parameter, len(self.mean)) < self.size])
        modules = tuple(name for name in self.modules if name in names)
        return replace(
            self, modules=modules, mean=self.mean[rows], factor=self.factor[rows], watch=self.watch[kept], passengers=0
        )


def _find(wanted: Floats, keys: Floats, first: int, stride: int) -> Ints:
    if not len(keys):
        return np.full(wanted.shape, -1)
    order = keys.argsort()
    nearest = order[keys.searchsorted(wanted, sorter=order) % len(keys)]
    return np.ascontiguousarray(np.where(keys[nearest] == wanted, first + stride * nearest, -1))
