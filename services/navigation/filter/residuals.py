"""What became of a request's measurements, for its reply."""

import numpy as np

from astro.arrays import Floats
from messages.navigation.estimate import Outlier, Residuals
from services.navigation.filter.cycle import KEPT, REJECTED, RESIDUAL, SURPRISE
from services.navigation.measurements.table import KIND, KIND_NAMES, MODULE, TIME, key

_MOST_OUTLIERS = 1000


def statistics(rows: Floats, fates: Floats, names: list[str], samples: int) -> list[Residuals]:
    numbers = {key(name): number for number, name in enumerate(names)}
    groups = np.array([numbers[own] for own in rows[:, MODULE].tolist()], dtype=int) * len(KIND_NAMES)
    groups += rows[:, KIND].astype(int)
    kept, found = fates[:, KEPT], []
    columns = kept, fates[:, REJECTED], kept * fates[:, RESIDUAL] ** 2, kept * fates[:, SURPRISE] ** 2
    sums = np.array([np.bincount(groups, column) for column in columns]).T.tolist()
    last_used_s = np.full(len(sums), -np.inf)
    np.maximum.at(last_used_s, groups[kept > 0], rows[kept > 0, TIME])
    for group in np.unique(groups).tolist():
        used, outliers, squares, surprises = sums[group]
        kind, unit = KIND_NAMES[group % len(KIND_NAMES)]
        entry = Residuals(
            module=names[group // len(KIND_NAMES)],
            kind=kind,
            unit=unit,
            used=int(used),
            outliers=int(outliers),
            last_used_s=float(last_used_s[group]) if used else None,
            rms=(squares / max(used, 1)) ** 0.5,
            normalised_rms=(surprises / max(used, 1)) ** 0.5,
        )
        if samples:
            own = np.flatnonzero((groups == group) & (kept + fates[:, REJECTED] > 0))
            own = own[np.linspace(0, len(own) - 1, min(samples, len(own)), dtype=int)]
            entry.times_s, entry.normalised = rows[own, TIME].tolist(), fates[own, SURPRISE].round(3).tolist()
        found.append(entry)
    return found


def outliers(rows: Floats, fates: Floats, names: list[str]) -> list[Outlier]:
    by_key = {key(name): name for name in names}
    return [
        Outlier(
            module=by_key[rows[index, MODULE]],
            kind=KIND_NAMES[int(rows[index, KIND])][0],
            time_s=rows[index, TIME],
            residual=fates[index, RESIDUAL],
            normalised=fates[index, SURPRISE],
        )
        for index in np.flatnonzero(fates[:, REJECTED])[:_MOST_OUTLIERS].tolist()
    ]
