"""Close approaches with other objects. The provider's states stand, moved by whatever burns it did not know of."""

import math
from collections.abc import Iterable

import numpy as np

from astro.arrays import Floats
from astro.time_frames.frames import rotate, rtn_axes
from astro.time_frames.time import Epoch
from messages.base import FieldError
from messages.executive.step import USUAL_MAX_PC, BurnCommand, ConjunctionRisk
from messages.maneuver.plan import Conjunction
from messages.navigation.screen import ScreenReply, ScreenRequest
from messages.orbits import Module, State, TrackedModule, cartesian_of
from messages.to_astro.conjunctions import encounter_of, threatened
from messages.to_astro.models import rows_of
from services.executive.memory import Watched
from services.executive.situation import Situation

_SAME_EVENT_S = 60.0


def most_pc(situation: Situation) -> float:
    return situation.mission.constraints.max_pc or USUAL_MAX_PC


def _object(name: str, state: Floats, covariance: list[list[float]] | None) -> Module:
    return Module(name=name, state=State(cartesian=cartesian_of(state, covariance)))


def _arrivals(situation: Situation, name: str, plans: list[list[BurnCommand]], time_s: float) -> Floats:
    """Where each list of burns would take the module."""
    fleet = [situation.spacecraft(name).with_burns(rows_of(burns)) for burns in plans]
    states = np.array([situation.memory.modules[name].state] * len(plans))
    return situation.propagator.fly(states, fleet, situation.memory.navigated_s, time_s).sample(np.array([time_s]))[
        :, 0
    ]


def with_burns(situation: Situation, watched: Watched, burns: list[BurnCommand]) -> Conjunction:
    """As it would be if its module made these burns."""
    since_s, (ours, theirs) = situation.memory.navigated_s, watched.conjunction.objects
    plans = [[b for b in own if b.end_s >= since_s and b.start_s < watched.time_s] for own in (watched.burns, burns)]
    if plans[0] == plans[1]:
        return watched.conjunction
    given = ours.state.cartesian
    assert watched.module is not None and given is not None
    before, after = _arrivals(situation, watched.module, plans, watched.time_s)
    state = np.array(given.position_m + given.velocity_mps)
    moved = state + rotate(rtn_axes(state).T @ rtn_axes(before), after - before)
    return watched.conjunction.model_copy(update={"objects": [_object(ours.name, moved, given.covariance), theirs]})


def matched(situation: Situation, names: Iterable[str] | None = None) -> list[Watched]:
    wanted = set(situation.members if names is None else names)
    return [own for own in situation.memory.conjunctions if own.module in wanted and own.time_s > situation.now_s]


def follow_burns(situation: Situation) -> None:
    """Before navigation forgets a burn, and after a plan has changed them."""
    for watched in matched(situation):
        burns = situation.memory.modules[watched.module or ""].burns
        if (moved := with_burns(situation, watched, burns)) is not watched.conjunction:
            watched.conjunction, watched.pc = moved, None
        watched.burns = list(burns)


def accept(situation: Situation) -> None:
    memory, epoch = situation.memory, situation.propagator.epoch
    news = [Watched(conjunction=own, time_s=Epoch.parse(own.epoch) - epoch) for own in situation.request.conjunctions]
    memory.conjunctions = [own for own in memory.conjunctions + news if own.time_s > situation.now_s]
    follow_burns(situation)


def _match(situation: Situation, watched: Watched) -> None:
    given, names, modules = watched.conjunction, situation.known(), situation.memory.modules
    states, factor, _ = encounter_of(given, "the conjunction", situation.budget)
    coasting = np.vstack([_arrivals(situation, name, [modules[name].burns], watched.time_s) for name in names])
    index, side = threatened(names, given, coasting, states, "the conjunction")
    watched.module, watched.burns, objects = names[index], list(modules[names[index]].burns), []
    for own, name in ((side, watched.module), (1 - side, given.objects[1 - side].name)):
        rows = factor[6 * own : 6 * own + 6]
        objects.append(_object(name, states[own], (rows @ rows.T).tolist() if rows.any() else None))
    watched.conjunction = Conjunction(epoch=given.epoch, objects=objects, radius_m=given.radius_m, module=names[index])


def _is_same_event(first: Watched, second: Watched) -> bool:
    names = [[own.name for own in watched.conjunction.objects] for watched in (first, second)]
    return names[0] == names[1] and math.isclose(first.time_s, second.time_s, abs_tol=_SAME_EVENT_S)


def place(situation: Situation) -> None:
    """Match the new ones to their modules. Each replaces any earlier word of the same event."""
    kept: list[Watched] = []
    for watched in situation.memory.conjunctions:
        if watched.module is None and watched.conjunction.module in (None, *situation.known()):
            try:
                _match(situation, watched)
            except FieldError as error:
                situation.note("warning", f"the conjunction at {watched.conjunction.epoch} is left out: {error.cause}")
                continue
        kept = [own for own in kept if not _is_same_event(own, watched)] + [watched]
    situation.memory.conjunctions = kept


def _screen_request(given: Conjunction) -> ScreenRequest:
    modules = [TrackedModule(name=own.name, state=own.state) for own in given.objects]
    return ScreenRequest(epoch=given.epoch, modules=modules, conjunction=True, radius_m=given.radius_m)


def assessed(situation: Situation) -> list[Watched]:
    """Each with its probability under the commanded burns, unless navigation gave none."""
    follow_burns(situation)
    for watched in (own for own in matched(situation) if own.pc is None):
        request = _screen_request(watched.conjunction)
        if reply := situation.call("navigation.screen", request.model_copy, ScreenReply):
            watched.pc = max(reply.pc or 0.0, reply.pc_2d or 0.0)
    return matched(situation)


def risks(situation: Situation) -> list[ConjunctionRisk]:
    return [
        ConjunctionRisk(module=ours.name, object=theirs.name, epoch=own.conjunction.epoch, pc=own.pc)
        for own in assessed(situation)
        for ours, theirs in [own.conjunction.objects]
    ]
