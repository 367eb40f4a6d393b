"""The partial derivatives of measurements by the states, as a sparse matrix.

SciPy's sparse matrices take longer to build than these products take to run.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats, Ints
from astro.compiled import kernel


@dataclass(frozen=True, eq=False)
class Jacobian:
    """Each row lists its entries that are not zero, and ends with at least one zero. Operands must be C-ordered."""

    values: Floats  # [measurement, entry]
    states: Ints  # the column of each entry

    def rows(self, selected: NDArray[np.bool_]) -> "Jacobian":
        return Jacobian(self.values[selected], self.states[selected])

    def dense(self, size: int) -> Floats:
        return self.times(np.eye(size))

    def dot(self, vector: Floats) -> Floats:
        return np.asarray(np.vecdot(self.values, vector[self.states]))

    def largest_sigmas(self, state_sigmas: Floats) -> Floats:
        """Upper bounds on the sigmas of the predicted values, whatever the correlations between the states."""
        return np.asarray(np.vecdot(np.abs(self.values), state_sigmas[self.states]))

    def times(self, matrix: Floats) -> Floats:
        """H @ matrix."""
        return _product(self.values, self.states, matrix)

    def lower_of_product(self, matrix: Floats) -> Floats:
        """The lower triangle of matrix @ Hᵀ. The entries above it are undefined."""
        return _lower_of_product(self.values, self.states, matrix)


@kernel
def _product(values: Floats, states: Ints, matrix: Floats) -> Floats:
    product = np.zeros((len(values), matrix.shape[1]))
    for row in range(len(values)):
        entry = 0
        while values[row, entry] != 0.0:
            value = values[row, entry]
            state = states[row, entry]
            for column in range(matrix.shape[1]):
                product[row, column] += value * matrix[state, column]
            entry += 1
    return product


@kernel
def _lower_of_product(values: Floats, states: Ints, matrix: Floats) -> Floats:
    product = np.empty((len(matrix), len(values)))
    for row in range(len(matrix)):
        for column in range(row + 1):
            total = 0.0
            entry = 0
            while values[column, entry] != 0.0:
                total += values[column, entry] * matrix[row, states[column, entry]]
                entry += 1
            product[row, column] = total
    return product
