"""Tells an unannounced burn from outliers: after a burn, a module's residuals point the same way time after time."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from astro.arrays import Floats, Ints
from astro.compiled import kernel
from astro.orbits.elements import mean_motion
from astro.vectors import add_multiple, norm, vector
from services.navigation.filter.innovations import Innovations
from services.navigation.filter.layout import LAST_MEASURED_S, MODULE_STATES, OFFSET_SUM, REJECTION_RUN
from services.navigation.filter.measurement_update import Update
from services.navigation.filter.state import FilterState
from services.navigation.measurements.state_indices import MODULE_INDEX, MODULE_INDICES, OTHER_INDEX

# Each measurement time adds at most `_CLIP` sigma to a fading sum, so an alarm takes four in a row however large they
# are. Pure noise raises one about once in a million times.
_CLIP = 4.0
_FADING = 0.8
_ALARM = 10.3
_DOUBT = 0.9 * _ALARM
_FIRST_SUM = OFFSET_SUM.start  # kernels cannot use the slice

# A module's measurements fail if this share is rejected, since a position can be far off along one axis alone.
FAILING_SHARE = 1 / 3
_LONGEST_REJECTION_RUN = 5

# An offset explains a module's outliers if its worst residual then falls below this multiple of the outlier gate, or
# below this share of what it was.
_EXPLAINED_GATES = 2
_EXPLAINED_SHARE = 0.3

_STATE_SCALES = np.repeat([1.0, 0.01], 3)  # a metre and a centimetre a second weigh alike
_INFORMATION_SCALES = np.outer(_STATE_SCALES, _STATE_SCALES)
_LEAST_INFORMATION_SHARE = 1e-7  # of the best-observed direction's; a direction with less is unobserved

# An inflated sigma is this many times the offset, so that the measurements outweigh it.
_INFLATION = 5
_DRIFT_INFLATION = 2  # the same for the velocity that a position offset implies
_LEAST_INFLATED_SIGMA_MPS = 0.1
_SHORTEST_GAP_S = 10.0  # the shortest time over which an offset is taken to have built up


class Maneuver(NamedTuple):
    module: int
    offset: Floats  # of its position and velocity


class _OffsetFits(NamedTuple):
    """For each module, the offset of its orbit that best explains the innovations, by least squares."""

    normalised: Floats  # [module, 6]; standard normal if nothing is wrong
    offsets: Floats
    design: Floats  # [module, 6, row]: the partials of the whitened innovations

    def explained(self, module: int) -> Floats:
        """The part of the whitened innovations that a module's offset accounts for."""
        return np.asarray(self.offsets[module] @ self.design[module])


@kernel
def _whitened_partials(values: Floats, states: Ints, whitening: Floats, count: int) -> Floats:
    """The whitened partials by each module's orbit, [module, 6, row], from the entries of a `Jacobian`."""
    design = np.zeros((count, 6, len(values)))
    weights = np.zeros(len(values))  # a column of the whitening
    for source in range(len(values) - 1, -1, -1):  # backward, so that the weights above the diagonal are still zero
        for row in range(source, len(values)):
            weights[row] = whitening[row, source]
        entry = 0
        while values[source, entry] != 0.0:
            module, state = divmod(states[source, entry], MODULE_STATES)
            if module < count:
                add_multiple(design[module, state], values[source, entry], weights)
            entry += 1
    return design


def _fit_offsets(innovations: Innovations, count: int) -> _OffsetFits:
    design = _whitened_partials(innovations.partials.values, innovations.partials.states, innovations.whitening, count)
    information, axes = np.linalg.eigh(design @ design.mT * _INFORMATION_SCALES)
    is_observed = information > _LEAST_INFORMATION_SHARE * information[:, -1:]
    sigmas = np.where(is_observed, np.maximum(information, 1e-300) ** -0.5, 0.0)[..., None]
    along_axes = sigmas * (axes.mT @ (design @ innovations.whitened * _STATE_SCALES)[..., None])
    offsets = axes @ (sigmas * along_axes)
    return _OffsetFits((axes @ along_axes)[..., 0], offsets[..., 0] * _STATE_SCALES, design)


def _module_offsets(update: Update, indices: Ints, gate: float) -> tuple[Floats, Floats]:
    """Fit each module's orbit offset to the innovations. Returns the offsets in sigmas, and in m and m/s.

    Outliers count only against a module whose offset explains all its measurements.
    """
    count = len(update.state.modules)
    innovations = update.all_innovations
    fits = _fit_offsets(innovations, count)
    if update.accepted_innovations is innovations:
        return fits.normalised, fits.offsets
    normalised = np.zeros((count, 6))
    if update.accepted_innovations is not None:
        normalised = _fit_offsets(update.accepted_innovations, count).normalised
    before = np.abs(innovations.normalised(innovations.whitened))
    for first_state in set(indices[~update.accepted, MODULE_INDICES].ravel().tolist()) - {-1}:
        module = first_state // MODULE_STATES
        involved = (indices[:, MODULE_INDICES] == first_state).any(axis=1)
        after = np.abs(innovations.normalised(innovations.whitened - fits.explained(module)))
        if after[involved].max() < max(_EXPLAINED_GATES * gate, _EXPLAINED_SHARE * before[involved].max()):
            normalised[module] = fits.normalised[module]
    return normalised, fits.offsets


def _count_rejection_runs(update: Update, indices: Ints, health: Floats) -> Maneuver | None:
    """Count each module's consecutive times of rejected measurements, and return a maneuver if a run is too long.

    This catches several modules that are off at once, which no single module's offset explains.
    """
    runs = health[:, REJECTION_RUN]
    if update.accepted_innovations is update.all_innovations and not runs.any():
        return None
    is_direct = indices[:, OTHER_INDEX] < 0
    modules = indices[is_direct, MODULE_INDEX] // MODULE_STATES
    counts = np.bincount(modules, minlength=len(health))
    rejected_counts = np.bincount(modules, ~update.accepted[is_direct], len(health))
    is_failing = rejected_counts / counts.clip(1) >= FAILING_SHARE
    runs[is_failing] += 1
    runs[(counts > 0) & ~is_failing] = 0
    module = int(runs.argmax())
    if runs[module] < _LONGEST_REJECTION_RUN:
        return None
    first_state = MODULE_STATES * module
    rejected = is_direct & ~update.accepted & (indices[:, MODULE_INDEX] == first_state)
    partials = update.all_innovations.partials.rows(rejected).dense(update.state.size)
    design = partials[:, first_state : first_state + 6] * _STATE_SCALES
    offset, *_ = np.linalg.lstsq(design, update.residuals[rejected])
    return Maneuver(module, offset * _STATE_SCALES)


@kernel
def _norm6(values: Floats) -> float:
    return math.hypot(norm(vector(values, 0)), norm(vector(values, 3)))


@kernel
def _accumulate_offsets(health: Floats, normalised: Floats, indices: Ints, time_s: float) -> NDArray[np.bool_]:
    """Add each measured module's offset to its fading sum. Returns which sums raise an alarm, and resets those."""
    is_measured = np.zeros(len(health), np.bool_)
    for row in range(len(indices)):
        for column in (MODULE_INDEX, OTHER_INDEX):
            if indices[row, column] >= 0:
                is_measured[indices[row, column] // MODULE_STATES] = True
    alarmed = np.zeros(len(health), np.bool_)
    for module in range(len(health)):
        offset = normalised[module]
        total = health[module, _FIRST_SUM : _FIRST_SUM + 6]
        if is_measured[module]:
            health[module, LAST_MEASURED_S] = time_s
            clipping = _CLIP / max(_norm6(offset), _CLIP)
            for axis in range(6):
                total[axis] = _FADING * total[axis] + clipping * offset[axis]
        if _norm6(total) > _ALARM:
            alarmed[module] = True
            total.fill(0.0)
    return alarmed


def detect_maneuver(update: Update, indices: Ints, gate: float, *, after_alarm: bool) -> tuple[Floats, Maneuver | None]:
    """Return the new health table, and any maneuver. `after_alarm` says that one was already found at this time."""
    normalised, offsets = _module_offsets(update, indices, gate)
    health = update.state.health.copy()
    alarmed = _accumulate_offsets(health, normalised, indices, update.state.time_s)
    maneuver = _count_rejection_runs(update, indices, health)
    if maneuver is not None or not alarmed.any():
        return health, maneuver
    sizes = np.linalg.norm(normalised, axis=1)
    if after_alarm:
        sizes = np.where(alarmed & (sizes > 2 * _CLIP), sizes, 0.0)
    if not sizes.any():
        return health, None
    # A module's offset shows in its neighbours' crosslinks too, but an offset of theirs explains less.
    module = int(sizes.argmax())
    return health, Maneuver(module, offsets[module])


def inflate_covariance(state: FilterState, maneuver: Maneuver) -> FilterState:
    """Inflate the covariance of the maneuvering module's orbit, so that the next measurements outweigh it."""
    module = maneuver.module
    orbit_rate = mean_motion(float(np.linalg.norm(state.module_states[module, :3])))
    gap_s = max(state.time_s - state.health[module, LAST_MEASURED_S], _SHORTEST_GAP_S)
    rate = max(1 / gap_s, orbit_rate)  # converts between errors of position and of velocity
    offset_m, offset_mps = np.linalg.norm(maneuver.offset.reshape(2, 3), axis=1).tolist()
    sigma_m = _INFLATION * max(offset_m, offset_mps / rate)
    sigma_mps = max(_DRIFT_INFLATION * offset_m * rate, _INFLATION * offset_mps, _LEAST_INFLATED_SIGMA_MPS)
    health = state.health.copy()
    health[module, OFFSET_SUM] = 0.0
    health[module, REJECTION_RUN] = 0.0
    inflated = state.with_noise(MODULE_STATES * module, np.diag([sigma_m] * 3 + [sigma_mps] * 3))
    return replace(inflated, health=health)


def in_doubt(state: FilterState) -> list[str]:
    """The modules whose fading sum of offsets is close to the threshold for a maneuver."""
    sizes = np.linalg.norm(state.health[:, OFFSET_SUM], axis=1)
    return [name for name, size in zip(state.modules, sizes.tolist(), strict=True) if size > _DOUBT]
