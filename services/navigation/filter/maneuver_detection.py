"""Telling an unannounced burn from outliers: a burn pulls one module the same way, instant after instant."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats, Ints
from astro.orbits.elements import mean_motion
from services.navigation.filter.belief import MEASURED_S, STRIKES, SUSPICION, WIDTH, Belief
from services.navigation.filter.measurement_update import Innovations, Update
from services.navigation.measurements.models import OTHERS, OWN

# An instant adds at most `_CLIP` sigma to a fading sum, so an alarm takes four in a row however large they are.
# Pure noise raises one about once in a million instants.
_CLIP, _MEMORY, _ALARM = 4.0, 0.8, 10.3
_MOST_STRIKES = 5
_LEAST_OPENING_MPS = 0.1
_UNITS = np.repeat([1.0, 0.01], 3)  # a metre and a centimetre a second weigh alike


class _Pulls(NamedTuple):
    """For each module, the shift of its orbit that would best explain the residuals."""

    sigmas: Floats  # [module, 6]; standard normal if nothing is wrong
    shifts: Floats
    explained: Floats  # [module, row]: the whitened residuals that the shift accounts for


def _pulls(innovations: Innovations, count: int) -> _Pulls:
    by_orbit = innovations.partials[:, : WIDTH * count].reshape(-1, count, WIDTH)[..., :6] * _UNITS
    whitened = (innovations.whitening @ by_orbit.reshape(-1, 6 * count)).reshape(-1, count, 6).swapaxes(0, 1)
    information, axes = np.linalg.eigh(whitened.mT @ whitened)
    weights = np.where(information > 1e-7 * information[:, -1:], information.clip(1e-300) ** -0.5, 0.0)[..., None]
    along_axes = weights * (axes.mT @ (innovations.whitened @ whitened)[..., None])
    shifts = axes @ (weights * along_axes)
    return _Pulls((axes @ along_axes)[..., 0], shifts[..., 0] * _UNITS, (whitened @ shifts)[..., 0])


def _evidence(update: Update, places: Ints, gate: float) -> tuple[Floats, Floats]:
    """Rejected measurements count only against a module whose shift would explain all of its own."""
    count = len(update.belief.modules)
    pulls = _pulls(update.of_all, count)
    if update.of_kept is update.of_all:
        return pulls.sigmas, pulls.shifts
    sigmas = _pulls(update.of_kept, count).sigmas if update.of_kept else np.zeros((count, 6))
    before = np.abs(update.of_all.surprises(update.of_all.whitened))
    for first in set(places[~update.kept][:, [OWN, OTHERS]].ravel().tolist()) - {-1}:
        own, module = (places[:, [OWN, OTHERS]] == first).any(axis=1), first // WIDTH
        after = np.abs(update.of_all.surprises(update.of_all.whitened - pulls.explained[module]))
        if after[own].max() < max(2 * gate, 0.3 * before[own].max()):
            sigmas[module] = pulls.sigmas[module]
    return sigmas, pulls.shifts


def _struck_out(update: Update, places: Ints, watch: Floats) -> tuple[int, Floats] | None:
    """Where several modules are off at once no one shift explains it, but each rejects its own measurements."""
    if update.of_kept is update.of_all and not watch[:, STRIKES].any():
        return None
    alone, count = places[:, OTHERS] < 0, len(watch)
    owners = places[alone, OWN] // WIDTH
    made, rejected = np.bincount(owners, minlength=count), np.bincount(owners, ~update.kept[alone], count)
    watch[made > 0, STRIKES] = ((watch[:, STRIKES] + 1) * (3 * rejected >= made))[made > 0]
    if watch[module := int(watch[:, STRIKES].argmax()), STRIKES] < _MOST_STRIKES:
        return None
    own = alone & ~update.kept & (places[:, OWN] == WIDTH * module)
    by_orbit = update.of_all.partials[own, WIDTH * module : WIDTH * module + 6] * _UNITS
    return module, np.linalg.lstsq(by_orbit, update.residuals[own])[0] * _UNITS


def suspected(update: Update, places: Ints, gate: float, *, again: bool) -> tuple[Floats, tuple[int, Floats] | None]:
    """The new watch; and on an alarm, the module to blame and its shift. `again` is after one at this instant."""
    sigmas, shifts = _evidence(update, places, gate)
    sizes, watch = np.linalg.norm(sigmas, axis=1), update.belief.watch.copy()
    measured = np.unique(places[:, [OWN, OTHERS]])
    measured = measured[measured >= 0] // WIDTH
    clipped = sigmas * (_CLIP / sizes.clip(_CLIP))[:, None]
    watch[measured, SUSPICION] = _MEMORY * watch[measured, SUSPICION] + clipped[measured]
    watch[measured, MEASURED_S] = update.belief.time_s
    alarmed = np.linalg.norm(watch[:, SUSPICION], axis=1) > _ALARM
    watch[alarmed, SUSPICION] = 0.0
    if struck := _struck_out(update, places, watch):
        return watch, struck
    if again:
        sizes *= alarmed & (sizes > 2 * _CLIP)
    # A module's neighbours feel its pull through their crosslinks, but a shift of theirs explains less.
    return watch, (int(sizes.argmax()), shifts[sizes.argmax()]) if alarmed.any() and sizes.any() else None


def reopened(belief: Belief, module: int, shift: Floats) -> Belief:
    """Widen a module's orbit so far that the measurements take over."""
    rate = mean_motion(float(np.linalg.norm(belief.states[module, :3])))
    pace = max(1 / max(belief.time_s - belief.watch[module, MEASURED_S], 10.0), rate)
    shift_m, shift_mps = np.linalg.norm(shift.reshape(2, 3), axis=1).tolist()
    watch = belief.watch.copy()
    watch[module, : STRIKES + 1] = 0.0
    sigmas = [5 * max(shift_m, shift_mps / pace)] * 3 + [max(2 * shift_m * pace, 5 * shift_mps, _LEAST_OPENING_MPS)] * 3
    return replace(belief.with_noise(WIDTH * module, np.diag(sigmas)), watch=watch)


def in_doubt(belief: Belief) -> list[str]:
    """The modules that are most of the way to an alarm."""
    sizes = np.linalg.norm(belief.watch[:, SUSPICION], axis=1)
    return [name for name, size in zip(belief.modules, sizes.tolist(), strict=True) if size > 0.9 * _ALARM]
