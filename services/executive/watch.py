"""Gives the monitor what it judges, and puts its verdict in the reply."""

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
from services.executive.engines import unlawful_burns
from services.executive.forecast import Forecast
from services.executive.monitor import conjunctions, distances
from services.executive.monitor.events import Event, Party, nearest_module
from services.executive.monitor.findings import Finding, to_the_second
from services.executive.monitor.verdict import hazards_of, settled
from services.executive.situation import Situation
from services.executive.state.records import PairRisk, Watched

_SCREEN_PERIOD_ORBITS = 0.25
_RULES = "its rules"  # as the object of a hazard
_OF_PATHS = ("near_pass", "far_pair", "altitude", "collision_probability", "conjunction")


class Judged(NamedTuple):
    committed: list[Finding]  # before this step's plans
    proposed: list[Finding]


def accept_conjunctions(situation: Situation) -> None:
    state, now = situation.state, situation.propagator.epoch + situation.now_s
    earlier = [] if situation.mission.on_ground else state.unplaced
    state.unplaced = [new for new in (*earlier, *situation.request.conjunctions) if Epoch.parse(new.epoch) > now]
    state.watched = [] if situation.mission.on_ground else [old for old in state.watched if old.event.epoch > now]


def watch_event(situation: Situation, event: Event) -> Watched:
    """It replaces any earlier word of the same pass."""
    state = situation.state
    same = [watched for watched in state.watched if watched.event.is_same_pass(event)]
    watched = Watched(event=event, worst_pc=max((old.worst_pc for old in same), default=0.0))
    state.watched = [old for old in state.watched if not old.event.is_same_pass(event)] + [watched]
    return watched


def _event(situation: Situation, forecast: Forecast, given: Conjunction) -> Event:
    """Raises FieldError."""
    states, factor, _ = encounter_of(given, "the conjunction", situation.budget)
    parties = []
    for side, body in enumerate(given.objects):
        rows = factor[6 * side : 6 * side + 6]
        parties.append(Party.of(body.name, states[side], rows @ rows.T if rows.any() else None))
    by_name = {name.casefold(): name for name in situation.members if given.module in (None, name)}
    named = [
        (by_name[party.name.casefold()], side) for side, party in enumerate(parties) if party.name.casefold() in by_name
    ]
    tca, prediction = Epoch.parse(given.epoch), forecast.prediction
    candidates = [name for name in by_name.values() if name in prediction.names]
    if not forecast.reaches(tca - prediction.propagator.epoch):
        candidates = []
    place = named[0] if named else nearest_module(prediction, tca, parties, candidates)
    if place is None:
        raise FieldError("the conjunction", "it names no module, and none will be there")
    ours, theirs = parties[place[1]], parties[1 - place[1]]
    theirs.covariance = theirs.covariance or ours.covariance  # one alone is taken to hold the errors of both
    created = situation.epoch_at(situation.now_s)
    return Event(module=place[0], tca=given.epoch, ours=ours, theirs=theirs, radius_m=given.radius_m, created=created)


def place_conjunctions(situation: Situation, forecast: Forecast) -> None:
    """Match the new ones to their modules, before the forecast is asked for its assessments."""
    for given in situation.state.unplaced:
        try:
            watch_event(situation, _event(situation, forecast, given))
        except FieldError as error:
            situation.note("warning", f"the conjunction at {given.epoch} is left out: {error.cause}")
    situation.state.unplaced = []


def _screen_request(situation: Situation, forecast: Forecast) -> ScreenRequest:
    crafts = [situation.craft(name, situation.now_s, burns=burns) for name, burns in forecast.burns.items()]
    return ScreenRequest(
        epoch=situation.epoch_at(situation.now_s),
        dynamics=situation.dynamics,
        modules=[TrackedModule(**given_fields(craft)) for craft in crafts],
        filter=situation.state.filter,
        window=Span(start_s=0.0, end_s=situation.orbit.period_s + situation.lead_s),
    )


def screen_pairs(situation: Situation, forecast: Forecast, *, again: bool = False) -> None:
    """With `max_pc`, navigation finds each pair's probability from the errors that they share. On board it is dear."""
    state, limit, now_s = situation.state, situation.mission.constraints.max_pc, situation.now_s
    due = again or now_s >= state.screened_s + _SCREEN_PERIOD_ORBITS * situation.orbit.period_s
    if limit is None or len(forecast.burns) < 2:
        state.pair_risks = []
        return
    if not due and not situation.mission.on_ground:
        return
    reply = situation.call("navigation.screen", lambda: _screen_request(situation, forecast), ScreenReply)
    if reply is None or not reply.pairs:
        return
    state.screened_s = now_s
    state.pair_risks = [
        PairRisk(modules=pair.modules, time_s=now_s + pair.tca_s, distance_m=pair.miss_distance_m, pc=pair.pc)
        for pair in reply.pairs
        if pair.pc > limit and frozenset(pair.modules) not in forecast.limits.close_pairs
    ]


def findings(situation: Situation, forecast: Forecast) -> list[Finding]:
    found = distances.findings(forecast.prediction, forecast.limits)
    found += conjunctions.findings(forecast.assessments, forecast.limits)
    for name in situation.known():
        if burns := unlawful_burns(situation, name):
            text = f"{name} cannot fly its {burns_called(burns)} by its limits and rules as they are now"
            found.append(Finding("doubtful_burn", text, (name,), _RULES, assessed=False))
    for risk in situation.state.pair_risks:
        time = forecast.prediction.epoch_at(risk.time_s)
        text = f"{' and '.join(risk.modules)} have a collision probability of {risk.pc:.1e} near {to_the_second(time)}"
        found.append(Finding("collision_probability", text, tuple(risk.modules), None, time, risk.distance_m, risk.pc))
    return found


def _doubts(situation: Situation) -> Iterator[Finding]:
    """What keeps the monitor from seeing all."""
    for name in situation.members:
        tracking = situation.state.modules[name].tracking
        if tracking.estimate is None or tracking.tracked_s is None:
            lack = "no recent data" if tracking.tracked_s is None else "too few data for an orbit"
            yield Finding("no_orbit", f"{name} has {lack}", (name,), assessed=False)
            continue
        time, age_s = situation.propagator.epoch + tracking.tracked_s, situation.now_s - tracking.tracked_s
        if situation.has_recent_data(name) and not situation.is_tracked(name):
            yield Finding("no_orbit", f"{name} has too few data for an orbit", (name,), assessed=False)
        elif not situation.is_tracked(name):
            text = f"{name} has stale data, {age_s / 3600:.1f} h old"
            yield Finding("stale_data", text, (name,), time=time, age_s=age_s, assessed=False)
        if doubted := [burn for burn in situation.unconfirmed_burns(name) if burn.doubted]:
            text = f"{name} has lost its engine, and no data or report say whether it flew its {burns_called(doubted)}"
            yield Finding("doubtful_burn", text, (name,), assessed=False)
        if tracking.misfit:
            text = f"the orbit of {name} does not fit its latest data; check their noise, and any burn that we lack"
            yield Finding("misfit_data", text, (name,), time=time, assessed=False)
    for service, text in situation.failures.items():
        yield Finding("service", text, object=service, assessed=False)


def _standing(situation: Situation) -> list[Hazard]:
    """What the monitor last found in the paths, when there are no new ones."""
    return [
        hazard for hazard in situation.state.hazards if hazard.kind in _OF_PATHS and hazard.status != "cleared_by_plan"
    ]


def pronounce(situation: Situation, judged: Judged | None) -> None:
    """With nothing `judged` in this step, what was found before stands, and so does a service's failure."""
    state, doubts = situation.state, list(_doubts(situation))
    if judged is None:
        earlier = [] if situation.mission.on_ground else state.hazards  # where each step tells of its own
        failed = [old for old in earlier if old.kind == "service" and old.object not in situation.failures]
        hazards = [*_standing(situation), *failed, *hazards_of([], doubts)]
    else:
        hazards = hazards_of(judged.committed, [*judged.proposed, *doubts])
        state.judged = True
    state.hazards = situation.reply.hazards = settled(hazards, state.hazards)
    situation.reply.safe = state.judged and not state.unplaced and is_safe(state.hazards)
