"""The statistics of a request's residuals, and its outliers, for the reply."""

import numpy as np

from astro.arrays import Floats
from messages.navigation.estimate import Outlier, Residuals
from services.navigation.filter.cycle import ACCEPTED, NORMALISED_RESIDUAL, REJECTED, RESIDUAL
from services.navigation.measurements.table import KIND, KIND_NAMES, MODULE, TIME, key

_MOST_OUTLIERS = 1000  # that a reply lists


def statistics(rows: Floats, results: Floats, names: list[str], samples: int) -> list[Residuals]:
    """Residual statistics for each module and kind of measurement, with up to `samples` normalised residuals."""
    module_numbers = {key(name): number for number, name in enumerate(names)}
    modules = np.array([module_numbers[module] for module in rows[:, MODULE].tolist()], dtype=int)
    groups = modules * len(KIND_NAMES) + rows[:, KIND].astype(int)
    accepted = results[:, ACCEPTED]
    rejected = results[:, REJECTED]
    terms = accepted, rejected, accepted * results[:, RESIDUAL] ** 2, accepted * results[:, NORMALISED_RESIDUAL] ** 2
    sums = np.array([np.bincount(groups, term) for term in terms]).T.tolist()
    last_used_s = np.full(len(sums), -np.inf)
    np.maximum.at(last_used_s, groups[accepted > 0], rows[accepted > 0, TIME])

    entries = []
    for group in np.unique(groups).tolist():
        used_count, outlier_count, squares, normalised_squares = sums[group]
        module, kind = divmod(group, len(KIND_NAMES))
        kind_name, unit = KIND_NAMES[kind]
        entry = Residuals(
            module=names[module],
            kind=kind_name,
            unit=unit,
            used=int(used_count),
            outliers=int(outlier_count),
            last_used_s=float(last_used_s[group]) if used_count else None,
            rms=(squares / max(used_count, 1)) ** 0.5,
            normalised_rms=(normalised_squares / max(used_count, 1)) ** 0.5,
        )
        if samples:
            tested = np.flatnonzero((groups == group) & (accepted + rejected > 0))
            sampled = tested[np.linspace(0, len(tested) - 1, min(samples, len(tested)), dtype=int)]
            entry.times_s = rows[sampled, TIME].tolist()
            entry.normalised = results[sampled, NORMALISED_RESIDUAL].round(3).tolist()
        entries.append(entry)
    return entries


def outliers(rows: Floats, results: Floats, names: list[str]) -> list[Outlier]:
    names_by_key = {key(name): name for name in names}
    entries = []
    for index in np.flatnonzero(results[:, REJECTED])[:_MOST_OUTLIERS].tolist():
        kind_name, _ = KIND_NAMES[int(rows[index, KIND])]
        entry = Outlier(
            module=names_by_key[rows[index, MODULE]],
            kind=kind_name,
            time_s=rows[index, TIME],
            residual=results[index, RESIDUAL],
            normalised=results[index, NORMALISED_RESIDUAL],
        )
        entries.append(entry)
    return entries
