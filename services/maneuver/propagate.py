"""The handler of `maneuver.propagate`."""

import numpy as np

from astro.arrays import Floats
from astro.frames import earth_rotation, gcrf_to_itrf
from astro.lanes import WIDTH
from astro.propagator import Propagator
from astro.spacecraft import Spacecraft
from bus.budget import Budget, anytime
from messages.maneuver_tuning import ManeuverTuning
from messages.propagate import PropagatedModule, PropagateReply, PropagateRequest
from messages.to_astro import make_propagator
from services.resolve import Resolver, Start, fly_given


def _block_states(propagator: Propagator, start: Start, block: slice, times_s: Floats) -> Floats:
    """One block's states [module, time, 6], flown forward and backward from the epoch as the times need."""
    initial = start.states[block]
    states = np.repeat(initial[:, None], len(times_s), axis=1)
    for side, end_s in ((times_s > 0, times_s.max()), (times_s < 0, times_s.min())):
        if side.any():
            fields = [f"modules[{block.start + lane}]" for lane in range(len(initial))]
            paths = fly_given(propagator, initial, start.fleet[block], (0.0, end_s), fields)
            states[:, side] = paths.sample(times_s[side])
    return states


def _describe(name: str, states: Floats, craft: Spacecraft | None, times_s: Floats) -> PropagatedModule:
    masses = craft.mass_at(times_s).tolist() if craft else [None] * len(times_s)
    rows = [
        {"position_m": state[:3], "velocity_mps": state[3:], "mass_kg": mass}
        for state, mass in zip(states.tolist(), masses, strict=True)
    ]
    return PropagatedModule.model_validate({"name": name, "states": rows})


@anytime
def propagate(request: PropagateRequest, tuning: ManeuverTuning, budget: Budget) -> PropagateReply:
    resolver = Resolver(make_propagator(request.epoch, request.dynamics, tuning.propagator), budget)
    start = resolver.cluster(request.modules, request.reference)
    reply = request.unanswered()
    times_s = np.array(reply.times_s)
    resolver.note_span(times_s.min(), times_s.max())
    earth = earth_rotation(resolver.propagator.epoch.tt_s + times_s) if request.output_frame == "ITRF" else None
    modules = list(reply.modules)
    for first in range(0, len(modules), WIDTH):
        budget.check("propagating")
        states = _block_states(resolver.propagator, start, slice(first, first + WIDTH), times_s)
        for index, own in enumerate(gcrf_to_itrf(states, earth) if earth else states, start=first):
            craft = start.fleet[index] if request.modules[index].mass_kg else None
            modules[index] = _describe(modules[index].name, own, craft, times_s)
        done = first + WIDTH >= len(modules)
        reply = reply.model_copy(update={"modules": list(modules), "feasible": done, "warnings": resolver.warnings})
        budget.offer(reply)
    return reply
