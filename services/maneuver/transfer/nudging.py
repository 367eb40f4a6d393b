"""Meeting a goal by the least change to burns in slots that nearly do.

Solved afresh, a long plan jumps to another of the many that cost the same, and meets other neighbours there.
"""

from dataclasses import replace

import numpy as np

from astro.arrays import Floats
from astro.propagation.spacecraft import DURATION, DV, burn_sizes
from services.maneuver.linear.model import LinearModel
from services.maneuver.problem.engine import SLOT_ROOM, Engine, burn_centres
from services.maneuver.transfer.cone_program import NEGLIGIBLE_MPS
from services.maneuver.transfer.correction import correct
from services.maneuver.transfer.goal import Goal, Transfer
from services.maneuver.transfer.layouts import slot_inputs
from services.maneuver.transfer.thrust_program import ThrustProgram

_MOST_SPARE_SLOTS = 400
_LEEWAY = 0.6  # the share of a burn's room that a nudge may use; the rest is for the correction
_PRESENT_WEIGHT = 0.3  # it would rather change a burn than add one
_NEW_BURN = 1.5  # least burns


class Nudger:
    def __init__(self, model: LinearModel, engine: Engine) -> None:
        self._model, self._engine = model, engine

    def nudge(self, transfer: Transfer, goal: Goal, *, grow: bool = False) -> Transfer:
        """With `grow`, burns are added even if the present ones could do it."""
        if grow or not (changed := self._changed(transfer, goal)).met:
            changed = self._changed(self._with_more_burns(transfer, goal), goal)
        return replace(changed, burns=correct(self._model, self._engine, changed.burns, goal, changed.cap_mps))

    def _changes(self, transfer: Transfer, goal: Goal, spare: Floats) -> tuple[Floats, bool]:
        """The least changes to the burns, and then new burns in the `spare` slots; and whether they meet the goal."""
        burns, sizes_mps = transfer.burns, burn_sizes(transfer.burns)
        leeway_mps = _LEEWAY * np.minimum(transfer.cap_mps - sizes_mps, sizes_mps - self._engine.limits.min_burn_mps)
        slots = np.concatenate([np.column_stack([burn_centres(burns), burns[:, DURATION]]), spare])
        caps_mps = np.concatenate([leeway_mps.clip(1e-9), self._engine.slot_caps_mps(spare[:, 1])])
        order, left = np.argsort(slots[:, 0]), goal.after(burn_centres(burns), self._model.effects(burns))
        weights = np.where(order < len(burns), _PRESENT_WEIGHT, 1.0)
        program = ThrustProgram.of(
            left, slots[order, 0], slot_inputs(self._model, self._engine, slots[order]), weights, caps_mps[order]
        )
        solution = program.solve(1e-3, traces=not len(spare))
        return solution.dv_mps[np.argsort(order)], solution.met

    def _changed(self, transfer: Transfer, goal: Goal) -> Transfer:
        burns = transfer.burns
        if not len(burns):
            return replace(transfer, met=False)
        changes_mps, met = self._changes(transfer, goal, np.empty((0, 2)))
        burns = self._engine.schedule(burn_centres(burns), burns[:, DV] + changes_mps, self._engine.frame)
        return replace(transfer, burns=burns, met=met)

    def _with_more_burns(self, transfer: Transfer, goal: Goal) -> Transfer:
        """Add those that the goal needs, each large enough to be changed either way."""
        engine, burns, spare = self._engine, transfer.burns, transfer.spare_slots
        offered = np.arange(0, len(spare), len(spare) // _MOST_SPARE_SLOTS + 1 | 1)
        dv_mps = self._changes(transfer, goal, spare[offered])[0][len(burns) :]
        sizes_mps = np.linalg.norm(dv_mps, axis=1)
        new = sizes_mps > max(0.03 * sizes_mps.max(initial=0.0), NEGLIGIBLE_MPS)
        caps_mps = self._engine.slot_caps_mps(spare[offered[new], 1])
        wanted_mps = np.minimum(np.maximum(sizes_mps[new], _NEW_BURN * engine.limits.min_burn_mps), caps_mps)
        centres_s = np.concatenate([burn_centres(burns), spare[offered[new], 0]])
        dv_mps = np.concatenate([burns[:, DV], dv_mps[new] * (wanted_mps / sizes_mps[new])[:, None]])
        caps_mps = np.concatenate([np.broadcast_to(transfer.cap_mps, len(burns)), caps_mps * SLOT_ROOM])
        order = np.argsort(centres_s)
        burns, spare = (
            engine.schedule(centres_s[order], dv_mps[order], engine.frame),
            np.delete(spare, offered[new], axis=0),
        )
        return replace(transfer, burns=burns, cap_mps=caps_mps[order], spare_slots=spare)
