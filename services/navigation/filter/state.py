"""The filter's state at one time: a mean, its covariance, and the tables that go with them."""

import math
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import Self

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats, Ints
from services.navigation.filter.covariance import Covariance, SquareRoot
from services.navigation.filter.layout import (
    FIX_COLUMNS,
    FIX_KEY,
    HEALTH_COLUMNS,
    KEY,
    LAST_MEASURED_S,
    MODULE_STATES,
    PARAMETER_COLUMNS,
    POORLY_OBSERVED,
    SOLE_OBSERVER,
    STEADY_SIGMA,
)
from services.navigation.filter.reference_arc import ReferenceArc
from services.navigation.measurements.table import key


@dataclass(frozen=True, eq=False)
class FilterState:
    """The state vector holds the modules' states, then the parameters, then any cloned states of the smoother."""

    time_s: float
    last_update_s: float = -math.inf  # the time of the last measurement in it
    modules: tuple[str, ...] = ()
    mean: Floats = field(default_factory=lambda: np.empty(0))
    covariance: Covariance = field(default_factory=lambda: SquareRoot(np.empty((0, 0))))
    parameters: Floats = field(default_factory=lambda: np.empty((0, PARAMETER_COLUMNS)))
    health: Floats = field(default_factory=lambda: np.empty((0, HEALTH_COLUMNS)))
    first_fixes: Floats = field(default_factory=lambda: np.empty((0, FIX_COLUMNS)))
    cloned_states: int = 0
    arc: ReferenceArc | None = None  # the reference arc of the last time update, which may reach beyond `time_s`

    @property
    def factor(self) -> Floats:
        """A square root of the covariance, whichever form that is in."""
        return self.covariance.factor

    @property
    def first_parameter(self) -> int:
        return MODULE_STATES * len(self.modules)

    @property
    def size(self) -> int:
        """The number of states, not counting the cloned ones."""
        return len(self.mean) - self.cloned_states

    @property
    def module_states(self) -> Floats:
        """[module, state]"""
        return self.mean[: self.first_parameter].reshape(-1, MODULE_STATES)

    @property
    def module_factors(self) -> Floats:
        """The modules' rows of the covariance factor, as [module, state, column]."""
        return self.factor[: self.first_parameter].reshape(len(self.modules), MODULE_STATES, self.factor.shape[1])

    @property
    def keys(self) -> Floats:
        """For each state but the cloned ones, the key of its module or parameter."""
        module_keys = np.array([key(name) for name in self.modules])
        return np.concatenate([module_keys.repeat(MODULE_STATES), self.parameters[:, KEY]])

    def is_poorly_observed(self, name: str) -> bool:
        return bool(self.health[self.modules.index(name), SOLE_OBSERVER] == POORLY_OBSERVED)

    def _with_states(self, at: int, mean: Floats, factor: Floats) -> Self:
        """Insert new states before index `at`. Their errors are independent of all others."""
        rows, columns = self.factor.shape
        end = at + len(mean)
        wider = np.zeros((rows + len(mean), columns + factor.shape[1]))
        wider[:at, :columns] = self.factor[:at]
        wider[at:end, columns:] = factor
        wider[end:, :columns] = self.factor[at:]
        longer = np.concatenate([self.mean[:at], mean, self.mean[at:]])
        return replace(self, mean=longer, covariance=SquareRoot(wider))

    def with_module(self, name: str, mean: Floats, factor: Floats, sole_observer: float) -> Self:
        health = np.zeros(HEALTH_COLUMNS)
        health[LAST_MEASURED_S] = self.time_s
        health[SOLE_OBSERVER] = sole_observer
        return replace(
            self._with_states(self.first_parameter, mean, factor),
            modules=(*self.modules, name),
            health=np.vstack([self.health, health]),
            first_fixes=self.first_fixes[self.first_fixes[:, FIX_KEY] != key(name)],
        )

    def without_first_fix(self, name: str) -> Self:
        return replace(self, first_fixes=self.first_fixes[self.first_fixes[:, FIX_KEY] != key(name)])

    def with_parameters(self, parameters: Floats) -> Self:
        """Append parameters, which start at zero with their steady-state sigmas."""
        grown = self._with_states(self.size, np.zeros(len(parameters)), np.diag(parameters[:, STEADY_SIGMA]))
        return replace(grown, parameters=np.vstack([self.parameters, parameters]))

    def with_noise(self, first: int, factor: Floats) -> Self:
        """Add independent noise with this covariance factor to the states from `first` on."""
        columns = np.zeros((len(self.mean), factor.shape[1]))
        columns[first : first + len(factor)] = factor
        return replace(self, covariance=SquareRoot(np.hstack([self.factor, columns])))

    def without_parameters(self, dropped: Ints) -> Self:
        """Remove the parameters at these rows of the table of parameters."""
        if not len(dropped):
            return self
        indices = self.first_parameter + dropped
        return replace(
            self,
            mean=np.delete(self.mean, indices),
            covariance=SquareRoot(np.delete(self.factor, indices, axis=0)),
            parameters=np.delete(self.parameters, dropped, axis=0),
        )

    def restricted_to(self, names: list[str]) -> Self:
        """Remove all modules but the named ones, and any cloned states."""
        if set(self.modules) <= set(names) and not self.cloned_states:
            return self
        uncloned = SquareRoot(self.factor[: self.size])
        state = replace(self, mean=self.mean[: self.size], covariance=uncloned, cloned_states=0)
        return state.without_modules(np.array([name not in names for name in self.modules], dtype=bool))

    def without_modules(self, is_dropped: NDArray[np.bool_]) -> Self:
        """Remove the marked modules. The estimates and covariance of the others stay as they are."""
        is_kept = np.ones(len(self.mean), dtype=bool)
        is_kept[: self.first_parameter] = ~is_dropped.repeat(MODULE_STATES)
        return replace(
            self,
            modules=tuple(compress(self.modules, ~is_dropped)),
            mean=self.mean[is_kept],
            covariance=SquareRoot(self.factor[is_kept]),
            health=self.health[~is_dropped],
        )
