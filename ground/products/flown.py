"""A plan's paths, flown again in the full model."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from astro.arrays import Floats
from astro.time_frames.time import Epoch
from bus.client import NoAnswer
from ground.client import Client
from ground.files.ephemeris import Ephemeris, Segment
from ground.files.orbit import catalogue_number
from messages.base import given_fields
from messages.drag_control import HighDrag
from messages.dynamics import Dynamics
from messages.errors import refusing
from messages.limits import MAX_OUTPUT_STATES
from messages.maneuver.plan_reply import ModulePlan
from messages.maneuver.propagate import PropagateRequest
from messages.orbits import Craft, Module, State, cartesian_of
from messages.to_astro.models import committed

_STEP_S, _LONGEST_STEP_S, _USUAL_STATES = 60.0, 180.0, 15_000  # a plan of over ten days gets longer steps
_FEWEST_IN_SEGMENT = 8  # for interpolation of degree 7
_SHORTEST_SEGMENT_S = 1e-3
_PROPAGATION_LIMIT_S = 120.0


def _flown(client: Client, epoch: str, dynamics: Dynamics, module: Craft, plan: ModulePlan, times_s: Floats) -> Floats:
    """The service flies the plan again, in as many requests as its states need."""
    assert plan.initial is not None
    with refusing(PropagateRequest):
        spans = [HighDrag(start_s=own.start_s, duration_s=own.duration_s) for own in plan.high_drag]
        craft = module.model_copy(update={"burns": [committed(burn) for burn in plan.burns], "high_drag": spans})
        if plan.craft is not None:  # the service may have assumed the area
            craft = craft.model_copy(update={"area_m2": plan.craft.area_m2})
        flier = Module(
            **given_fields(craft, Craft),
            state=State(cartesian=cartesian_of(plan.initial.position_m + plan.initial.velocity_mps)),
        )
    states = []
    for first in range(0, len(times_s), MAX_OUTPUT_STATES // 2):
        # Each is flown to the very end, since the integrator's step depends on the span.
        own_s = [*times_s[first : first + MAX_OUTPUT_STATES // 2].tolist(), float(times_s[-1])]
        part = PropagateRequest(epoch=epoch, dynamics=dynamics, modules=[flier], times_s=own_s)
        reply = client.propagate(part.model_dump(exclude_unset=True), time_limit_s=_PROPAGATION_LIMIT_S)
        if not reply.feasible:
            raise NoAnswer(f"the propagation ended by {reply.stop_reason}")
        states += [state.position_m + state.velocity_mps for state in reply.modules[0].states[:-1]]
    return np.array(states)


def flown_segments(
    client: Client, epoch: str, dynamics: Dynamics, module: Craft, plan: ModulePlan, end_s: float
) -> Iterator[tuple[Floats, Floats]]:
    """A segment ends wherever a burn starts or ends."""
    edges = {
        0.0,
        end_s,
        *(t for own in plan.burns for t in (own.start_s, own.start_s + own.duration_s) if 0 < t < end_s),
    }
    spans = [(a, b) for a, b in pairwise(sorted(edges)) if b - a > _SHORTEST_SEGMENT_S]
    step_s = min(max(end_s / _USUAL_STATES, _STEP_S), _LONGEST_STEP_S)
    times = [np.linspace(a, b, max(math.ceil((b - a) / step_s) + 1, _FEWEST_IN_SEGMENT)) for a, b in spans]
    states, kicks = _flown(client, epoch, dynamics, module, plan, np.concatenate(times)), dict[float, Floats]()
    for burn in plan.burns:
        kicks[burn.start_s] = kicks.get(burn.start_s, 0.0) + np.array(burn.dv_mps) * (not burn.duration_s)
    for times_s, own in zip(times, np.split(states, np.cumsum(list(map(len, times)))), strict=False):
        own[0, 3:] += kicks.get(times_s[0], 0.0)
        yield times_s, own


def flown_ephemeris(
    client: Client, epoch: str, dynamics: Dynamics, module: Craft, plan: ModulePlan, end_s: float
) -> Ephemeris:
    """A module that starts from a TLE keeps its catalogue number."""
    start, parts = Epoch.parse(epoch), flown_segments(client, epoch, dynamics, module, plan, end_s)
    segments = [Segment(start, times_s, states, (float(times_s[0]), float(times_s[-1]))) for times_s, states in parts]
    lines = module.state.tle if isinstance(module, Module) else None
    number = catalogue_number(lines[0].strip()[2:7]) if lines else None
    return Ephemeris(name=plan.name, number=number, frame="GCRF", segments=segments)
