"""Gives the monitor its inputs, and puts its verdict in the reply."""

from collections.abc import Iterator
from typing import NamedTuple

from astro.time_frames.time import Epoch
from messages.base import FieldError, given_fields
from messages.executive.hazards import Hazard, is_safe
from messages.executive.step import burns_called
from messages.maneuver.plan import Conjunction
from messages.navigation.screen import ScreenReply, ScreenRequest
from messages.orbits import TrackedModule
from messages.propulsion import Span
from messages.to_astro.conjunctions import encounter_of
from services.executive.context import StepContext
from services.executive.engines import unflyable_burns
from services.executive.forecast import Forecast
from services.executive.monitor import conjunctions, distances
from services.executive.monitor.events import Event, Party, nearest_module
from services.executive.monitor.findings import Finding, to_the_second
from services.executive.monitor.verdict import hazards_of, settled
from services.executive.state.records import PairRisk, WatchedEvent

_SCREEN_PERIOD_ORBITS = 0.25  # on board, where screening at every update would cost too much
_RULES_OBJECT = "its rules"  # the `object` of a hazard about burns that break the engine's rules
_PATH_HAZARDS = ("near_pass", "far_pair", "altitude", "collision_probability", "conjunction")


class StepFindings(NamedTuple):
    committed: list[Finding]  # before this step's plans
    proposed: list[Finding]  # with them


def accept_conjunctions(context: StepContext) -> None:
    """Store the request's conjunctions, and drop those that have passed. On the ground each step brings them all."""
    state = context.state
    now = context.propagator.epoch + context.now_s
    if context.mission.on_ground:
        state.unplaced = []
        state.watched = []
    unplaced = [*state.unplaced, *context.request.conjunctions]
    state.unplaced = [conjunction for conjunction in unplaced if Epoch.parse(conjunction.epoch) > now]
    state.watched = [watched for watched in state.watched if watched.event.epoch > now]


def watch_event(context: StepContext, event: Event) -> WatchedEvent:
    """Store an event in place of any earlier one about the same pass."""
    state = context.state
    replaced = [old for old in state.watched if old.event.is_same_pass(event)]
    watched = WatchedEvent(event=event, worst_pc=max((old.worst_pc for old in replaced), default=0.0))
    state.watched = [old for old in state.watched if not old.event.is_same_pass(event)] + [watched]
    return watched


def _parties(context: StepContext, conjunction: Conjunction) -> list[Party]:
    states, factor, _ = encounter_of(conjunction, "the conjunction", context.budget)
    parties = []
    for side, body in enumerate(conjunction.objects):
        rows = factor[6 * side : 6 * side + 6]
        parties.append(Party.of(body.name, states[side], rows @ rows.T if rows.any() else None))
    return parties


def _identify_module(
    context: StepContext, forecast: Forecast, conjunction: Conjunction, parties: list[Party]
) -> tuple[str, int] | None:
    """The module that a conjunction is about, by name or else by position, and which of the parties it is."""
    by_name = {name.casefold(): name for name in context.members if conjunction.module in (None, name)}
    for side, party in enumerate(parties):
        if party.name.casefold() in by_name:
            return by_name[party.name.casefold()], side
    tca = Epoch.parse(conjunction.epoch)
    if not forecast.reaches(context.time_of(tca)):
        return None
    candidates = [name for name in by_name.values() if name in forecast.prediction.names]
    return nearest_module(forecast.prediction, tca, parties, candidates)


def _event(context: StepContext, forecast: Forecast, conjunction: Conjunction) -> Event:
    """Match a conjunction to its module, and return it as an event. Raises FieldError if no module matches."""
    parties = _parties(context, conjunction)
    identified = _identify_module(context, forecast, conjunction, parties)
    if identified is None:
        raise FieldError("the conjunction", "it names no module, and none will be there")
    name, side = identified
    primary = parties[side]
    secondary = parties[1 - side]
    # A single covariance is taken to hold the errors of both objects.
    secondary.covariance = secondary.covariance or primary.covariance
    return Event(
        module=name,
        tca=conjunction.epoch,
        ours=primary,
        theirs=secondary,
        radius_m=conjunction.radius_m,
        created=context.epoch_at(context.now_s),
    )


def match_conjunctions(context: StepContext, forecast: Forecast) -> None:
    """Match the new conjunctions to their modules. This must come before the forecast's assessments are read."""
    for conjunction in context.state.unplaced:
        try:
            watch_event(context, _event(context, forecast, conjunction))
        except FieldError as error:
            context.note("warning", f"the conjunction at {conjunction.epoch} is left out: {error.cause}")
    context.state.unplaced = []


def _screen_request(context: StepContext, forecast: Forecast) -> ScreenRequest:
    crafts = [context.craft(name, context.now_s, burns=burns) for name, burns in forecast.burns.items()]
    return ScreenRequest(
        epoch=context.epoch_at(context.now_s),
        dynamics=context.dynamics,
        modules=[TrackedModule(**given_fields(craft)) for craft in crafts],
        filter=context.state.filter,
        window=Span(start_s=0.0, end_s=context.orbit.period_s + context.reaction_s),
    )


def screen_pairs(context: StepContext, forecast: Forecast, *, force: bool = False) -> None:
    """With `max_pc`, have navigation find each pair's collision probability, allowing for their correlated errors."""
    state = context.state
    now_s = context.now_s
    max_pc = context.mission.constraints.max_pc
    if max_pc is None or len(forecast.burns) < 2:
        state.pair_risks = []
        return
    due = now_s >= state.screened_s + _SCREEN_PERIOD_ORBITS * context.orbit.period_s
    if not (due or force or context.mission.on_ground):
        return
    reply = context.call("navigation.screen", lambda: _screen_request(context, forecast), ScreenReply)
    if reply is None or not reply.pairs:
        return
    state.screened_s = now_s
    state.pair_risks = [
        PairRisk(modules=pair.modules, time_s=now_s + pair.tca_s, distance_m=pair.miss_distance_m, pc=pair.pc)
        for pair in reply.pairs
        if pair.pc > max_pc and frozenset(pair.modules) not in forecast.limits.close_pairs
    ]


def findings(context: StepContext, forecast: Forecast) -> list[Finding]:
    found = distances.findings(forecast.prediction, forecast.limits)
    found += conjunctions.findings(forecast.assessments, forecast.limits)
    for name in context.known():
        burns = unflyable_burns(context, name)
        if burns:
            text = f"{name} cannot fly its {burns_called(burns)} by its limits and rules as they are now"
            found.append(Finding("doubtful_burn", text, (name,), _RULES_OBJECT, assessed=False))
    for risk in context.state.pair_risks:
        time = forecast.prediction.epoch_at(risk.time_s)
        text = f"{' and '.join(risk.modules)} have a collision probability of {risk.pc:.1e} near {to_the_second(time)}"
        pair = tuple(risk.modules)
        found.append(Finding("collision_probability", text, pair, time=time, distance_m=risk.distance_m, pc=risk.pc))
    return found


def _data_findings(context: StepContext, name: str) -> Iterator[Finding]:
    """Yield a finding for each gap or fault in a module's data that keeps its hazards from being assessed."""
    tracking = context.state.modules[name].tracking
    if tracking.estimate is None or tracking.tracked_s is None:
        lack = "no recent data" if tracking.tracked_s is None else "too few data for an orbit"
        yield Finding("no_orbit", f"{name} has {lack}", (name,), assessed=False)
        return
    time = context.propagator.epoch + tracking.tracked_s
    if not context.has_recent_data(name):
        age_s = context.now_s - tracking.tracked_s
        text = f"{name} has stale data, {age_s / 3600:.1f} h old"
        yield Finding("stale_data", text, (name,), time=time, age_s=age_s, assessed=False)
    elif not context.is_tracked(name):
        yield Finding("no_orbit", f"{name} has too few data for an orbit", (name,), assessed=False)
    doubted = [burn for burn in context.unconfirmed_burns(name) if burn.doubted]
    if doubted:
        text = f"{name} has lost its engine, and no data or report say whether it flew its {burns_called(doubted)}"
        yield Finding("doubtful_burn", text, (name,), assessed=False)
    if tracking.misfit:
        text = f"the orbit of {name} does not fit its latest data; check their noise, and any burn that we lack"
        yield Finding("misfit_data", text, (name,), time=time, assessed=False)


def _unassessed_findings(context: StepContext) -> list[Finding]:
    found = [finding for name in context.members for finding in _data_findings(context, name)]
    found += [Finding("service", text, object=service, assessed=False) for service, text in context.failures.items()]
    return found


def _carried_over_hazards(context: StepContext) -> list[Hazard]:
    """The hazards that persist in a step with no new forecast: those on the last paths, and failures of services."""
    earlier = context.state.hazards
    hazards = [hazard for hazard in earlier if hazard.kind in _PATH_HAZARDS and hazard.status != "cleared_by_plan"]
    if not context.mission.on_ground:  # on the ground, each step reports only the failures that it met
        hazards += [hazard for hazard in earlier if hazard.kind == "service" and hazard.object not in context.failures]
    return hazards


def set_verdict(context: StepContext, step_findings: StepFindings | None) -> None:
    """Put the hazards and `safe` in the reply. `step_findings` is None if this step made no forecast."""
    state = context.state
    unassessed = _unassessed_findings(context)
    if step_findings is None:
        hazards = [*_carried_over_hazards(context), *hazards_of([], unassessed)]
    else:
        hazards = hazards_of(step_findings.committed, [*step_findings.proposed, *unassessed])
        state.judged = True
    state.hazards = settled(hazards, state.hazards)
    context.reply.hazards = state.hazards
    context.reply.safe = state.judged and not state.unplaced and is_safe(state.hazards)
