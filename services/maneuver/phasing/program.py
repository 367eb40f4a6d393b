"""A small linear program in HiGHS, with soft rows that hold members to their places in a pattern.

Its lengths are in kilometres, and its prices are against 1 for a kilometre of height lost.
"""

from typing import Any, NamedTuple

import numpy as np

from astro.arrays import Floats, Ints
from services.maneuver.phasing.patterns import Pattern

KM = 1e3
_MISS_PRICE = 1e4  # for each kilometre; above every other price, so the pattern is made if it can be


class _Row(NamedTuple):
    columns: Ints
    values: Floats
    lower: float
    upper: float


def angle_weights(span_s: float) -> Floats:
    """The weights that turn an angle and a rate into angles. A rate counts as its drift over half of the span."""
    return np.array([1.0, span_s / 2])


def kilometre_weights(radii_m: Floats, span_s: float) -> Floats:
    """The weights that turn an angle and a rate into kilometres along the track."""
    return np.asarray(radii_m.mean() / KM * angle_weights(span_s))


class LinearProgram:
    def __init__(self) -> None:
        import highspy

        self._highs: Any = highspy.Highs()
        for option, value in (("output_flag", False), ("threads", 1), ("presolve", "off")):
            self._highs.setOptionValue(option, value)
        self._columns: list[Floats] = []  # rows of cost, lower and upper bound
        self._count = 0
        self._rows: list[_Row] = []
        self._loaded = False

    def add_columns(self, costs: Floats, lower: Floats | float, upper: Floats | float) -> Ints:
        """Add a variable for each cost. Returns their indices, in the shape of `costs`."""
        new = np.empty((*costs.shape, 3))
        new[..., 0] = costs
        new[..., 1] = lower
        new[..., 2] = upper
        self._columns.append(new.reshape(-1, 3))
        first = self._count
        self._count += costs.size
        return np.arange(first, self._count).reshape(costs.shape)

    def add_soft_row(self, columns: Ints, values: Floats, lower: float, upper: float, price: float) -> None:
        """Add a constraint that may be violated, at `price` for each unit of violation."""
        slacks = self.add_columns(np.full(2, price), 0.0, np.inf)
        self._rows.append(_Row(np.append(columns, slacks), np.append(values, [1.0, -1.0]), lower, upper))

    def add_pattern(
        self,
        pattern: Pattern,
        errors: Floats,
        columns: list[Ints],
        effects: list[Floats],
        share: float,
        weights: Floats,
    ) -> Ints:
        """Bring each member within a share of its tolerance. Returns its misses' columns [member, angle or rate, side].

        `errors` are with every column at zero. `columns` and `effects` [angle or rate, column] are by member of the
        fleet. `weights` turn angles and rates into kilometres.
        """
        offset = self.add_columns(np.zeros(2), -np.inf, np.inf)  # of the whole pattern, which is free
        misses = self.add_columns(np.full((len(pattern.members), 2, 2), _MISS_PRICE), 0.0, np.inf)
        wanted = (errors.mean(axis=0) - errors) * weights
        tolerances = pattern.tolerances * weights
        for row, part in np.argwhere(np.isfinite(tolerances)).tolist():
            member = pattern.members[row]
            within = share * tolerances[row, part]
            indices = np.concatenate([columns[member], misses[row, part], offset[[part]]])
            values = np.concatenate([effects[member][part] * weights[part], [1.0, -1.0, -1.0]])
            self._rows.append(_Row(indices, values, wanted[row, part] - within, wanted[row, part] + within))
        return misses

    def change_bounds(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        """Change the bounds of these columns for the next solve. The program must have been solved once."""
        self._highs.changeColsBounds(columns.size, columns.ravel(), lower.ravel(), upper.ravel())

    def _load(self) -> None:
        costs, lower, upper = np.concatenate(self._columns).T.copy()
        self._highs.addVars(self._count, lower, upper)
        self._highs.changeColsCost(self._count, np.arange(self._count), costs)
        if self._rows:
            columns, values, least, most = zip(*self._rows, strict=True)
            starts = np.cumsum([0, *map(len, columns)])
            matrix = (starts[-1], starts[:-1], np.concatenate(columns), np.concatenate(values))
            self._highs.addRows(len(self._rows), np.array(least), np.array(most), *matrix)
        self._loaded = True

    def solve(self) -> Floats:
        """Solve the program, and return the value of every column."""
        if not self._loaded:
            self._load()
        self._highs.run()
        return np.asarray(np.nan_to_num(self._highs.getSolution().col_value))
