"""The dangers that trigger a plan in any mode: what the monitor finds, with a margin."""

import math
from collections.abc import Iterator

from services.executive.context import StepContext
from services.executive.forecast import Forecast
from services.executive.monitor import distances
from services.executive.monitor.conjunctions import Assessment
from services.executive.monitor.events import Event
from services.executive.monitor.findings import to_the_second
from services.executive.monitor.prediction import Pass
from services.executive.monitoring import watch_event
from services.executive.planning.acceptance import KEEP_OUT_FACTOR, NOTABLE_PC_SHARE
from services.executive.planning.spec import Trigger
from services.executive.state.records import Drift

# An estimate younger than this share of the time to a pass will still improve much before it.
_YOUNG_ESTIMATE_SHARE = 0.25
# On the ground, a pass that only cuts into the margin is left for later if it is this many cycles plus orbits away.
_DEFERRAL_CYCLES = 2
_DEFERRAL_ORBITS = 2


def how_soon(context: StepContext, time_s: float) -> str:
    minutes = (time_s - context.now_s) / 60
    return f"in {minutes:.0f} min" if minutes < 180 else f"in {minutes / 60:.1f} h"


def _may_dodge(context: StepContext, name: str) -> bool:
    record = context.state.modules[name]
    return (record.keeps_slot or isinstance(record.mode, Drift)) and context.can_command(name)


def movers(context: StepContext, trigger: Trigger) -> list[str]:
    """The modules that should maneuver for a trigger: those in it that keep a slot and can be commanded.

    If there are none, one with no slot is used, but only for a conjunction or on the ground.
    """
    able = [name for name in trigger.modules if _may_dodge(context, name)]
    slotted = [name for name in able if context.state.modules[name].keeps_slot]
    if not slotted and (trigger.reason == "conjunction" or context.mission.on_ground):
        return able[:1]
    return slotted


def _is_too_early(context: StepContext, forecast: Forecast, name: str, time_s: float) -> bool:
    """Whether the module's estimate is too new and rough to act on.

    It will improve quickly, and a dodge that reacts to its noise does harm.
    """
    age_s = context.now_s - context.state.modules[name].tracking.found_s
    can_wait = age_s + context.reaction_s < _YOUNG_ESTIMATE_SHARE * (time_s - context.now_s)
    return can_wait and forecast.drift_sigma_m(name, time_s) > context.margin_m / 2


def _can_defer(context: StepContext, forecast: Forecast, near: Pass) -> bool:
    if not context.mission.on_ground:
        return any(_is_too_early(context, forecast, name, near.time_s) for name in near.modules)
    # A later cycle can restore the margin, but a breach is a hazard today.
    later_s = context.now_s + _DEFERRAL_CYCLES * context.reaction_s + _DEFERRAL_ORBITS * context.orbit.period_s
    return near.time_s > later_s and near.distance_m >= context.mission.constraints.min_distance_m


def _shortfall(context: StepContext, distance_m: float, limit_m: float) -> float:
    return (limit_m - distance_m) / max(context.margin_m, 1.0)


def _near_passes(context: StepContext, forecast: Forecast) -> Iterator[Trigger]:
    limit_m = context.near_pass_m
    for near in distances.near_passes(forecast.prediction, forecast.limits, limit_m):
        if _can_defer(context, forecast, near):
            continue
        pair, time_s, distance_m = near
        evidence = f"{' and '.join(pair)} would pass at {distance_m:.0f} m {how_soon(context, time_s)}"
        yield Trigger("near_pass", pair, time_s, evidence, _shortfall(context, distance_m, limit_m), distance_m)


def _likely_collisions(context: StepContext, forecast: Forecast) -> Iterator[Trigger]:
    for risk in context.state.pair_risks:
        evidence = f"{' and '.join(risk.modules)} would collide with a probability of {risk.pc:.1e}"
        shortfall = math.log10(risk.pc / forecast.limits.max_pc)
        yield Trigger("collision_probability", tuple(risk.modules), context.now_s, evidence, shortfall)


def _with_mover_as_primary(context: StepContext, assessment: Assessment) -> Event:
    """The event, with its objects swapped if both are modules and the primary cannot dodge.

    The planner moves only the primary.
    """
    event = assessment.event
    if not assessment.in_cluster or _may_dodge(context, event.module):
        return event
    secondary = assessment.ours.model_copy(update={"name": event.module})
    return Event(module=assessment.theirs.name, tca=event.tca, theirs=secondary, radius_m=event.radius_m)


def _conjunctions(context: StepContext, forecast: Forecast) -> Iterator[Trigger]:
    limit = forecast.limits.max_pc
    for assessment in forecast.assessments:
        pc = assessment.pc
        if pc is None or pc <= NOTABLE_PC_SHARE * limit:
            continue
        event = _with_mover_as_primary(context, assessment)
        watched = watch_event(context, event)  # it is new if the monitor found it without a message
        watched.worst_pc = max(watched.worst_pc, pc)
        if pc > limit:
            other = event.theirs.name
            evidence = (
                f"{event.module} would hit {other} at {to_the_second(event.epoch)} with a probability of {pc:.1e}"
            )
            hour = event.tca[: len("YYYY-MM-DDThh")]
            time_s = context.time_of(event.epoch)
            shortfall = math.log10(pc / limit)
            yield Trigger("conjunction", (event.module,), time_s, evidence, shortfall, object=f"{other} {hour}")


def _keep_out(context: StepContext, forecast: Forecast) -> Iterator[Trigger]:
    rules = context.mission.scatter
    if rules is None:
        return
    from_s = context.state.scatter.commanded_s + rules.time_s
    limit_m = rules.distance_m * (1 + KEEP_OUT_FACTOR) / 2  # half of the margin
    for (name, _), time_s, distance_m in forecast.inside_keep_out(from_s, limit_m):
        evidence = f"{name} would be {distance_m:.0f} m from the old cluster {how_soon(context, time_s)}"
        yield Trigger("keep_out", (name,), time_s, evidence, _shortfall(context, distance_m, limit_m))


def find_triggers(context: StepContext, forecast: Forecast) -> list[Trigger]:
    finders = (_near_passes, _likely_collisions, _conjunctions, _keep_out)
    return [trigger for find in finders for trigger in find(context, forecast)]
