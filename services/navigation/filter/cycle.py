"""One cycle of the filter: advance to an instant, start new modules, update, and watch for upsets."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from astro.arrays import Floats, Ints
from messages.navigation.estimate import Upset
from services.navigation.filter.belief import RANGED, UNSEEN, WIDTH, WITNESS, Belief
from services.navigation.filter.contradiction import recorded
from services.navigation.filter.initial_orbit import seeded
from services.navigation.filter.maneuver_detection import reopened, suspected
from services.navigation.filter.measurement_states import has_orbits, tidied, with_parameters
from services.navigation.filter.measurement_update import updated
from services.navigation.filter.time_update import Motion
from services.navigation.measurements.models import BIASED, OTHERS, OWN
from services.navigation.measurements.table import BEARING, CARRIER, KIND, MODULE, TIME

# What became of each row. One whose module has no orbit yet is neither kept nor rejected.
KEPT, REJECTED, RESIDUAL, SURPRISE = range(4)


class Outcome(NamedTuple):
    belief: Belief
    fates: Floats
    upsets: list[Upset]


def _witnessed(watch: Floats, rows: Floats, places: Ints) -> Floats:
    """Note which modules have been measured by more than the bearings of a single observer."""
    if (watch[:, WITNESS] == RANGED).all():
        return watch
    for row, (own, other) in zip(rows.tolist(), (places[:, [OWN, OTHERS]] // WIDTH).tolist(), strict=True):
        if row[KIND] != BEARING:
            watch[[own, other if other >= 0 else own], WITNESS] = RANGED
        else:
            watch[other, WITNESS] = row[MODULE] if watch[other, WITNESS] in (UNSEEN, row[MODULE]) else RANGED
    return watch


def taken_in(belief: Belief, rows: Floats, motion: Motion) -> Outcome:
    time_s, gate = float(rows[0, TIME]), motion.tuning.gate
    belief = replace(tidied(motion.advanced(belief, time_s)), closed_s=time_s)
    for name in sorted(motion.fleet.keys() - set(belief.modules)) * 2:  # an object's observers may start after it
        belief = belief if name in belief.modules else seeded(belief, name, rows, motion)
    fates, usable = np.zeros((len(rows), 4)), has_orbits(belief, rows)
    if not usable.any():
        return Outcome(belief, fates, [])
    rows, upsets = rows[usable], list[Upset]()
    belief, places = with_parameters(belief, rows, motion.tuning.ionosphere_m)
    while True:
        update = updated(belief, rows, places, gate)
        watch, alarm = suspected(update, places, gate, again=bool(upsets))
        if alarm is None or len(upsets) == len(belief.modules):
            break
        upsets.append(Upset(module=belief.modules[alarm[0]], time_s=time_s, offset_m=math.hypot(*alarm[1][:3])))
        belief = reopened(belief, *alarm)
    fates[usable] = np.column_stack([update.kept, ~update.kept, update.residuals, update.surprises])
    watch = recorded(watch, rows, places, update.kept, [belief.modules.index(upset.module) for upset in upsets])
    belief = replace(update.belief, watch=_witnessed(watch, rows[update.kept], places[update.kept]))
    return Outcome(tidied(belief, places[~update.kept & (rows[:, KIND] == CARRIER), BIASED]), fates, upsets)
