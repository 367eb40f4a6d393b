"""Meeting a goal by the least change to burns in thrust arcs that nearly meet it.

Solved afresh, a long plan jumps to another of the many that cost the same, and meets other neighbours there.
"""

from dataclasses import replace

import numpy as np

from astro.arrays import Floats
from astro.propagation.spacecraft import DURATION, DV, burn_sizes
from services.maneuver.linear.model import LinearModel
from services.maneuver.problem.engine import ARC_HEADROOM, Engine, burn_centres
from services.maneuver.transfer.arc_layouts import arc_inputs
from services.maneuver.transfer.cone_program import NEGLIGIBLE_MPS, ROUGH_GAP
from services.maneuver.transfer.correction import correct
from services.maneuver.transfer.goal import Goal, Transfer
from services.maneuver.transfer.minimum_burn import sample_of_arcs
from services.maneuver.transfer.thrust_program import ThrustProgram

_USABLE_ROOM = 0.6  # of the room between a burn's size and its limits; the rest is for the correction
_EXISTING_WEIGHT = 0.3  # against 1 for a new burn, so that changing a burn is preferred to adding one
_SMALLEST_NEW_SHARE = 0.03  # of the largest new burn; the others take over the work of a smaller one
_SMALLEST_NEW_BURN = 1.5  # in minimum burns, so that a new burn can be corrected either way


class LeastChange:
    def __init__(self, model: LinearModel, engine: Engine) -> None:
        self._model = model
        self._engine = engine

    def adjust(self, transfer: Transfer, goal: Goal, *, add_burns: bool = False) -> Transfer:
        """Change the burns as little as meets the goal, adding new ones if that fails or if `add_burns` is set."""
        changed = None if add_burns else self._changed(transfer, goal)
        if changed is None or not changed.met:
            changed = self._changed(self._with_more_burns(transfer, goal), goal)
        return replace(changed, burns=correct(self._model, self._engine, changed.burns, goal, changed.cap_mps))

    def _changes(self, transfer: Transfer, goal: Goal, spare_arcs: Floats) -> tuple[Floats, bool]:
        """The least changes to the burns, followed by new burns in the spare arcs; and whether they meet the goal."""
        engine = self._engine
        burns = transfer.burns
        sizes_mps = burn_sizes(burns)
        room_mps = _USABLE_ROOM * np.minimum(transfer.cap_mps - sizes_mps, sizes_mps - engine.limits.min_burn_mps)
        arcs = np.concatenate([np.column_stack([burn_centres(burns), burns[:, DURATION]]), spare_arcs])
        caps_mps = np.concatenate([room_mps.clip(1e-9), engine.arc_caps_mps(spare_arcs[:, 1])])
        by_time = np.argsort(arcs[:, 0])
        weights = np.where(by_time < len(burns), _EXISTING_WEIGHT, 1.0)
        inputs = arc_inputs(self._model, engine, arcs[by_time])
        left = goal.after(burn_centres(burns), self._model.effects(burns))
        program = ThrustProgram.of(left, arcs[by_time, 0], inputs, weights, caps_mps[by_time])
        solution = program.solve(ROUGH_GAP, keep_residue=not len(spare_arcs))
        return solution.dv_mps[np.argsort(by_time)], solution.met

    def _changed(self, transfer: Transfer, goal: Goal) -> Transfer:
        burns = transfer.burns
        if not len(burns):
            return replace(transfer, met=False)
        changes_mps, met = self._changes(transfer, goal, np.empty((0, 2)))
        burns = self._engine.schedule(burn_centres(burns), burns[:, DV] + changes_mps, self._engine.frame)
        return replace(transfer, burns=burns, met=met)

    def _with_more_burns(self, transfer: Transfer, goal: Goal) -> Transfer:
        """Add burns in those spare arcs that the least change would use."""
        engine = self._engine
        burns = transfer.burns
        offered = sample_of_arcs(len(transfer.spare_arcs))
        changes_mps, _ = self._changes(transfer, goal, transfer.spare_arcs[offered])
        offered_dv_mps = changes_mps[len(burns) :]
        sizes_mps = np.linalg.norm(offered_dv_mps, axis=1)
        taken = sizes_mps > max(_SMALLEST_NEW_SHARE * sizes_mps.max(initial=0.0), NEGLIGIBLE_MPS)

        new_centres_s, new_lengths_s = transfer.spare_arcs[offered[taken]].T
        new_caps_mps = engine.arc_caps_mps(new_lengths_s)
        new_sizes_mps = np.maximum(sizes_mps[taken], _SMALLEST_NEW_BURN * engine.limits.min_burn_mps)
        new_sizes_mps = np.minimum(new_sizes_mps, new_caps_mps)
        new_dv_mps = offered_dv_mps[taken] * (new_sizes_mps / sizes_mps[taken])[:, None]

        centres_s = np.concatenate([burn_centres(burns), new_centres_s])
        dv_mps = np.concatenate([burns[:, DV], new_dv_mps])
        caps_mps = np.concatenate([np.broadcast_to(transfer.cap_mps, len(burns)), new_caps_mps * ARC_HEADROOM])
        by_time = np.argsort(centres_s)
        return replace(
            transfer,
            burns=engine.schedule(centres_s[by_time], dv_mps[by_time], engine.frame),
            cap_mps=caps_mps[by_time],
            spare_arcs=np.delete(transfer.spare_arcs, offered[taken], axis=0),
        )
