"""A small linear program in HiGHS, with soft rows that hold members to their places in a pattern."""

from typing import Any

import numpy as np

from astro.arrays import Floats, Ints
from services.maneuver.phasing.patterns import Pattern

_MISS_PRICE = 1e4  # for each kilometre, against 1 for a kilometre of height


class LinearProgram:
    def __init__(self) -> None:
        import highspy

        self._highs: Any = highspy.Highs()
        for option, value in (("output_flag", False), ("threads", 1), ("presolve", "off")):
            self._highs.setOptionValue(option, value)
        self._columns: list[Floats] = []  # rows of cost, lower and upper bound
        self._count = 0
        self._rows: list[tuple[Ints, Floats, float, float]] = []
        self._passed = False

    def columns(self, costs: Floats, lower: Floats | float, upper: Floats | float) -> Ints:
        """Their indices, in the shape of the costs."""
        new = np.empty((*costs.shape, 3))
        new[..., 0], new[..., 1], new[..., 2] = costs, lower, upper
        new = new.reshape(-1, 3)
        self._columns.append(new)
        self._count += len(new)
        return np.arange(self._count - len(new), self._count).reshape(costs.shape)

    def soft_row(self, columns: Ints, values: Floats, lower: float, upper: float, price: float) -> None:
        slacks = self.columns(np.full(2, price), 0.0, np.inf)
        self._rows.append((np.append(columns, slacks), np.append(values, [1.0, -1.0]), lower, upper))

    def hold_to(
        self, pattern: Pattern, errors: Floats, columns: list[Ints], effects: list[Floats], share: float, units: Floats
    ) -> Ints:
        """Bring each member within a share of its band. Returns its misses' columns [member, angle or rate, side].

        `errors` are with every column at zero. `columns` and `effects` [angle or rate, column] are by member of the
        fleet. `units` turns angles and rates into kilometres.
        """
        where = self.columns(np.zeros(2), -np.inf, np.inf)
        misses = self.columns(np.full((len(pattern.members), 2, 2), _MISS_PRICE), 0.0, np.inf)
        wanted, bands = (errors.mean(axis=0) - errors) * units, pattern.bands * units
        for row, part in np.argwhere(np.isfinite(bands)).tolist():
            member, middle, band = pattern.members[row], wanted[row, part], share * bands[row, part]
            indices = np.concatenate([columns[member], misses[row, part], where[[part]]])
            values = np.concatenate([effects[member][part] * units[part], [1.0, -1.0, -1.0]])
            self._rows.append((indices, values, middle - band, middle + band))
        return misses

    def bound(self, columns: Ints, lower: Floats, upper: Floats) -> None:
        """After a solve, for the next."""
        self._highs.changeColsBounds(columns.size, columns.ravel(), lower.ravel(), upper.ravel())

    def solve(self) -> Floats:
        highs, count = self._highs, self._count
        if not self._passed:
            costs, lower, upper = np.concatenate(self._columns).T.copy()
            highs.addVars(count, lower, upper)
            highs.changeColsCost(count, np.arange(count), costs)
            if self._rows:
                indices, values, least, most = zip(*self._rows, strict=True)
                starts = np.cumsum([0, *map(len, indices)])
                rows = starts[-1], starts[:-1], np.concatenate(indices), np.concatenate(values)
                highs.addRows(len(least), np.array(least), np.array(most), *rows)
            self._passed = True
        highs.run()
        return np.asarray(np.nan_to_num(highs.getSolution().col_value))
