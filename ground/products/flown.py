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

# The step between states grows from the shortest to keep to the preferred count, which takes a plan of over ten days.
_SHORTEST_STEP_S = 60.0
_LONGEST_STEP_S = 180.0
_PREFERRED_STATE_COUNT = 15_000

_FEWEST_IN_SEGMENT = 8  # for interpolation of degree 7
_SHORTEST_SEGMENT_S = 1e-3
_PROPAGATION_LIMIT_S = 120.0
_STATES_PER_REQUEST = MAX_OUTPUT_STATES // 2
_TLE_NUMBER_COLUMNS = slice(2, 7)


def _as_planned(module: Craft, plan: ModulePlan) -> Module:
    """The module at the plan's initial state, with the plan's burns and high-drag spans."""
    assert plan.initial is not None
    with refusing(PropagateRequest):
        spans = [HighDrag(start_s=span.start_s, duration_s=span.duration_s) for span in plan.high_drag]
        craft = module.model_copy(update={"burns": [committed(burn) for burn in plan.burns], "high_drag": spans})
        if plan.craft is not None:  # the service may have assumed the area
            craft = craft.model_copy(update={"area_m2": plan.craft.area_m2})
        state = State(cartesian=cartesian_of(plan.initial.position_m + plan.initial.velocity_mps))
        return Module(**given_fields(craft, Craft), state=state)


def _propagate(client: Client, epoch: str, dynamics: Dynamics, module: Module, times_s: Floats) -> Floats:
    """Propagate a module to these times, in as many requests as the states need."""
    states = []
    for first in range(0, len(times_s), _STATES_PER_REQUEST):
        # Each request runs to the very end, since the integrator's step depends on the span.
        part_s = [*times_s[first : first + _STATES_PER_REQUEST].tolist(), float(times_s[-1])]
        request = PropagateRequest(epoch=epoch, dynamics=dynamics, modules=[module], times_s=part_s)
        reply = client.propagate(request.model_dump(exclude_unset=True), time_limit_s=_PROPAGATION_LIMIT_S)
        if not reply.feasible:
            raise NoAnswer(f"the propagation ended by {reply.stop_reason}")
        states += [state.position_m + state.velocity_mps for state in reply.modules[0].states[:-1]]
    return np.array(states)


def _segment_times_s(plan: ModulePlan, end_s: float) -> list[Floats]:
    """The times of each segment. One ends wherever a burn starts or ends."""
    edges_s = {0.0, end_s}
    for burn in plan.burns:
        edges_s.update(edge_s for edge_s in (burn.start_s, burn.start_s + burn.duration_s) if 0 < edge_s < end_s)
    step_s = min(max(end_s / _PREFERRED_STATE_COUNT, _SHORTEST_STEP_S), _LONGEST_STEP_S)
    segments = []
    for first_s, last_s in pairwise(sorted(edges_s)):
        if last_s - first_s > _SHORTEST_SEGMENT_S:
            count = max(math.ceil((last_s - first_s) / step_s) + 1, _FEWEST_IN_SEGMENT)
            segments.append(np.linspace(first_s, last_s, count))
    return segments


def flown_segments(
    client: Client, epoch: str, dynamics: Dynamics, module: Craft, plan: ModulePlan, end_s: float
) -> Iterator[tuple[Floats, Floats]]:
    """The times and states of each segment. One that starts at an impulse has the velocity after it."""
    segment_times_s = _segment_times_s(plan, end_s)
    all_states = _propagate(client, epoch, dynamics, _as_planned(module, plan), np.concatenate(segment_times_s))
    impulses_mps: dict[float, Floats] = {}
    for burn in plan.burns:
        if not burn.duration_s:
            impulses_mps[burn.start_s] = impulses_mps.get(burn.start_s, 0.0) + np.array(burn.dv_mps)
    first = 0
    for times_s in segment_times_s:
        states = all_states[first : first + len(times_s)]
        states[0, 3:] += impulses_mps.get(times_s[0], 0.0)
        yield times_s, states
        first += len(times_s)


def flown_ephemeris(
    client: Client, epoch: str, dynamics: Dynamics, module: Craft, plan: ModulePlan, end_s: float
) -> Ephemeris:
    """A module's planned path as an ephemeris. One that starts from a TLE keeps its catalogue number."""
    start = Epoch.parse(epoch)
    segments = []
    for times_s, states in flown_segments(client, epoch, dynamics, module, plan, end_s):
        segments.append(Segment(start, times_s, states, (float(times_s[0]), float(times_s[-1]))))
    tle = module.state.tle if isinstance(module, Module) else None
    number = catalogue_number(tle[0].strip()[_TLE_NUMBER_COLUMNS]) if tle else None
    return Ephemeris(name=plan.name, number=number, frame="GCRF", segments=segments)
