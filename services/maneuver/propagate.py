"""The handler of `maneuver.propagate`."""

from contextlib import closing

import numpy as np

from astro.arrays import Floats
from astro.cores import in_order
from astro.lanes import WIDTH
from astro.propagation.propagator import Propagator, repays_threads
from astro.propagation.spacecraft import Spacecraft
from astro.time_frames.frames import gcrf_to_itrf
from bus.budget import Budget, anytime
from messages.maneuver.propagate import PropagatedModule, PropagateReply, PropagateRequest
from messages.maneuver.tuning import ManeuverTuning
from messages.to_astro.assumptions import with_assumptions
from messages.to_astro.models import make_propagator
from messages.to_astro.states import Resolver, Start, fly_given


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
    request = with_assumptions(request, request.dynamics, budget)
    resolver = Resolver(make_propagator(request.epoch, request.dynamics, tuning.propagator), budget)
    start = resolver.cluster(request.modules, request.reference)
    reply = request.unanswered()
    times_s = np.array(reply.times_s)
    resolver.note_span(min(times_s.min(), 0.0), max(times_s.max(), 0.0))
    reply.weather = resolver.weather
    earth = resolver.propagator.earth_rotation(times_s) if request.output_frame == "ITRF" else None
    modules = list(reply.modules)
    firsts = range(0, len(reply.modules), WIDTH)

    def flown(first: int) -> Floats:
        states = _block_states(resolver.propagator, start, slice(first, first + WIDTH), times_s)
        return gcrf_to_itrf(states, earth) if earth else states

    budget.check("propagating")
    spread = repays_threads(len(modules), max(times_s.max(), 0.0) - min(times_s.min(), 0.0))
    with closing(in_order(flown, firsts, spread=spread)) as blocks:
        for first, states in zip(firsts, blocks, strict=True):
            for index, module_states in enumerate(states, start=first):
                craft = start.fleet[index] if request.modules[index].mass_kg else None
                modules[index] = _describe(modules[index].name, module_states, craft, times_s)
            done = first + WIDTH >= len(modules)
            reply = reply.model_copy(update={"modules": list(modules), "feasible": done, "warnings": resolver.warnings})
            budget.offer(reply)
            if not done:
                budget.check()
    return reply
