"""What any module wants, whatever its mode: to be clear of what the monitor finds, with a margin."""

import math
from collections.abc import Iterator

from services.executive.forecast import Forecast
from services.executive.monitor import distances
from services.executive.monitor.conjunctions import Assessment
from services.executive.monitor.events import Event
from services.executive.monitor.findings import to_the_second
from services.executive.planning.question import Want
from services.executive.planning.request import KEEP_OUT_SHARE
from services.executive.situation import Situation
from services.executive.state.records import Drift
from services.executive.watch import watch_event

_EARLY_SHARE = 0.25  # of the time to a pass
_NOTABLE_PC_SHARE = 0.01  # of the limit


def how_soon(situation: Situation, time_s: float) -> str:
    minutes = (time_s - situation.now_s) / 60
    return f"in {minutes:.0f} min" if minutes < 180 else f"in {minutes / 60:.1f} h"


def _may_dodge(situation: Situation, name: str) -> bool:
    record = situation.state.modules[name]
    return (record.keeps_slot or isinstance(record.mode, Drift)) and situation.can_command(name)


def movers(situation: Situation, want: Want) -> list[str]:
    """One with no slot dodges other objects. On the ground it dodges a module too, if that one cannot."""
    able = [name for name in want.modules if _may_dodge(situation, name)]
    slotted = [name for name in able if situation.state.modules[name].keeps_slot]
    if slotted or not (want.reason == "conjunction" or situation.mission.on_ground):
        return slotted
    return able[:1]


def _is_too_early(situation: Situation, forecast: Forecast, name: str, time_s: float) -> bool:
    """A rough new estimate sharpens quickly, and a dodge that is made on its noise does harm."""
    age_s = situation.now_s - situation.state.modules[name].tracking.found_s
    can_wait = age_s + situation.lead_s < _EARLY_SHARE * (time_s - situation.now_s)
    return can_wait and forecast.drift_sigma_m(name, time_s) > situation.margin_m / 2


def _near_passes(situation: Situation, forecast: Forecast) -> Iterator[Want]:
    least_m, margin_m = situation.mission.constraints.min_distance_m, situation.margin_m
    limit_m = least_m + margin_m / 2
    later_s = situation.now_s + 2 * situation.lead_s + 2 * situation.orbit.period_s
    for pair, time_s, distance_m in distances.near_passes(forecast.prediction, forecast.limits, limit_m):
        if situation.mission.on_ground:  # a later cycle can see to the margin, but a breach is a hazard today
            wait = time_s > later_s and distance_m >= least_m
        else:
            wait = any(_is_too_early(situation, forecast, name, time_s) for name in pair)
        if not wait:
            evidence = f"{' and '.join(pair)} would pass at {distance_m:.0f} m {how_soon(situation, time_s)}"
            yield Want("near_pass", pair, time_s, evidence, (limit_m - distance_m) / max(margin_m, 1.0), distance_m)


def _likely_collisions(situation: Situation, forecast: Forecast) -> Iterator[Want]:
    for risk in situation.state.pair_risks:
        evidence = f"{' and '.join(risk.modules)} would collide with a probability of {risk.pc:.1e}"
        shortfall = math.log10(risk.pc / forecast.limits.max_pc)
        yield Want("collision_probability", tuple(risk.modules), situation.now_s, evidence, shortfall)


def _from_the_movers_side(situation: Situation, found: Assessment) -> Event:
    """If both objects are ours, the planner moves the first."""
    event = found.event
    if not found.in_cluster or _may_dodge(situation, event.module):
        return event
    theirs = found.ours.model_copy(update={"name": event.module})
    return Event(module=found.theirs.name, tca=event.tca, theirs=theirs, radius_m=event.radius_m)


def _conjunctions(situation: Situation, forecast: Forecast) -> Iterator[Want]:
    limit = forecast.limits.max_pc
    for found in forecast.assessments:
        if found.pc is None or found.pc <= _NOTABLE_PC_SHARE * limit:
            continue
        event = _from_the_movers_side(situation, found)
        watched = watch_event(situation, event)  # the monitor may have found it by itself
        watched.worst_pc = max(watched.worst_pc, found.pc)
        if found.pc > limit:
            when = to_the_second(event.epoch)
            evidence = f"{event.module} would hit {event.theirs.name} at {when} with a probability of {found.pc:.1e}"
            time_s, label = event.epoch - situation.propagator.epoch, f"{event.theirs.name} {event.tca[:13]}"
            yield Want("conjunction", (event.module,), time_s, evidence, math.log10(found.pc / limit), object=label)


def _keep_out(situation: Situation, forecast: Forecast) -> Iterator[Want]:
    rules = situation.mission.scatter
    if rules is None:
        return
    from_s, limit_m = situation.state.scatter.commanded_s + rules.time_s, rules.distance_m * (1 + KEEP_OUT_SHARE) / 2
    for (name, _), time_s, distance_m in forecast.inside_keep_out(from_s, limit_m):
        evidence = f"{name} would be {distance_m:.0f} m from the old cluster {how_soon(situation, time_s)}"
        yield Want("keep_out", (name,), time_s, evidence, (limit_m - distance_m) / max(situation.margin_m, 1.0))


def wants(situation: Situation, forecast: Forecast) -> list[Want]:
    finders = (_near_passes, _likely_collisions, _conjunctions, _keep_out)
    return [want for find in finders for want in find(situation, forecast)]
