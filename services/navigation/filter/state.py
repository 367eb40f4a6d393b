"""The filter's state at one time: a mean, a square root of its covariance, and the tables that go with them."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from scipy.linalg.lapack import dgeqrt

from astro.arrays import Floats, Ints
from services.navigation.filter.layout import (
    FIX_COLUMNS,
    FIX_KEY,
    KEY,
    LAST_MEASURED_S,
    MODULE_STATES,
    MONITOR_COLUMNS,
    PARAMETER_COLUMNS,
    SOLE_OBSERVER,
    STEADY_SIGMA,
)
from services.navigation.measurements.table import key

_QR_BLOCK = 32  # LAPACK's block size


def triangular(factor: Floats) -> Floats:
    """A lower triangular factor of the same covariance, with no more columns than rows."""
    size = min(factor.shape)
    packed, _, _ = dgeqrt(min(size, _QR_BLOCK), factor.T)
    return np.asarray(np.triu(packed[:size]).T)


@dataclass(frozen=True, eq=False)
class FilterState:
    """The state vector holds the modules' states, then the parameters, then any cloned states of the smoother."""

    time_s: float
    last_update_s: float = -math.inf  # the time of the last measurement in it
    modules: tuple[str, ...] = ()
    mean: Floats = field(default_factory=lambda: np.empty(0))
    factor: Floats = field(default_factory=lambda: np.empty((0, 0)))
    parameters: Floats = field(default_factory=lambda: np.empty((0, PARAMETER_COLUMNS)))
    monitor: Floats = field(default_factory=lambda: np.empty((0, MONITOR_COLUMNS)))
    first_fixes: Floats = field(default_factory=lambda: np.empty((0, FIX_COLUMNS)))
    cloned_states: int = 0

    @property
    def first_parameter(self) -> int:
        return MODULE_STATES * len(self.modules)

    @property
    def size(self) -> int:
        """Without the cloned states."""
        return len(self.mean) - self.cloned_states

    @property
    def module_states(self) -> Floats:
        """[module, state]"""
        return self.mean[: self.first_parameter].reshape(-1, MODULE_STATES)

    @property
    def module_factors(self) -> Floats:
        """[module, state, column of the factor]"""
        return self.factor[: self.first_parameter].reshape(len(self.modules), MODULE_STATES, self.factor.shape[1])

    def module_indices(self, keys: Floats) -> Ints:
        """Where each module's states begin, or −1."""
        module_keys = np.array([key(name) for name in self.modules])
        return _indices_of(keys, module_keys, 0, MODULE_STATES)

    def parameter_indices(self, keys: Floats) -> Ints:
        """Where each parameter is, or −1."""
        return _indices_of(keys, self.parameters[:, KEY], self.first_parameter, 1)

    def _with_states(self, at: int, mean: Floats, factor: Floats) -> Self:
        """With new states before index `at`, whose errors are independent of all others."""
        rows, columns = self.factor.shape
        end = at + len(mean)
        wider = np.zeros((rows + len(mean), columns + factor.shape[1]))
        wider[:at, :columns] = self.factor[:at]
        wider[at:end, columns:] = factor
        wider[end:, :columns] = self.factor[at:]
        return replace(self, mean=np.concatenate([self.mean[:at], mean, self.mean[at:]]), factor=wider)

    def with_module(self, name: str, mean: Floats, factor: Floats, sole_observer: float) -> Self:
        monitor = np.zeros(MONITOR_COLUMNS)
        monitor[LAST_MEASURED_S] = self.time_s
        monitor[SOLE_OBSERVER] = sole_observer
        return replace(
            self._with_states(self.first_parameter, mean, factor),
            modules=(*self.modules, name),
            monitor=np.vstack([self.monitor, monitor]),
            first_fixes=self.first_fixes[self.first_fixes[:, FIX_KEY] != key(name)],
        )

    def with_parameters(self, parameters: Floats) -> Self:
        """They start at zero, with their steady-state sigmas."""
        grown = self._with_states(self.size, np.zeros(len(parameters)), np.diag(parameters[:, STEADY_SIGMA]))
        return replace(grown, parameters=np.vstack([self.parameters, parameters]))

    def with_noise(self, first: int, factor: Floats) -> Self:
        """With further independent errors on the states from `first` on."""
        columns = np.zeros((len(self.mean), factor.shape[1]))
        columns[first : first + len(factor)] = factor
        return replace(self, factor=np.hstack([self.factor, columns]))

    def without_parameters(self, dropped: Ints) -> Self:
        """`dropped` are rows of the table of parameters."""
        if not len(dropped):
            return self
        indices = self.first_parameter + dropped
        return replace(
            self,
            mean=np.delete(self.mean, indices),
            factor=np.delete(self.factor, indices, axis=0),
            parameters=np.delete(self.parameters, dropped, axis=0),
        )

    def restricted_to(self, names: list[str]) -> Self:
        """Without the other modules, and without cloned states."""
        is_named = np.array([name in names for name in self.modules], dtype=bool)
        if is_named.all() and not self.cloned_states:
            return self
        is_kept = np.arange(len(self.mean)) < self.size
        is_kept[: self.first_parameter] = is_named.repeat(MODULE_STATES)
        return replace(
            self,
            modules=tuple(name for name in self.modules if name in names),
            mean=self.mean[is_kept],
            factor=self.factor[is_kept],
            monitor=self.monitor[is_named],
            cloned_states=0,
        )


def _indices_of(wanted: Floats, keys: Floats, first: int, stride: int) -> Ints:
    """`first + stride * k` where `keys[k]` is the wanted key, and −1 where there is no such k."""
    if not len(keys):
        return np.full(wanted.shape, -1)
    order = keys.argsort()
    nearest = order[keys.searchsorted(wanted, sorter=order) % len(keys)]
    return np.ascontiguousarray(np.where(keys[nearest] == wanted, first + stride * nearest, -1))
