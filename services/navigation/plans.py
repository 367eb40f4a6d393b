"""A plan's burns and high drag, put on the modules that are to fly them."""

from collections.abc import Sequence
from typing import TypeVar

from astro.time_frames.time import Epoch
from messages.base import FieldError
from messages.errors import Refusal, excerpt, refusing, suggestion
from messages.maneuver.plan_reply import PlanReply
from messages.orbits import Craft
from messages.to_astro.drag_rules import committed_drag, drag_rows
from messages.to_astro.models import committed

CraftT = TypeVar("CraftT", bound=Craft)


def plan_shift_s(plan: PlanReply, epoch: str) -> float:
    return Epoch.parse(plan.epoch) - Epoch.parse(epoch) if plan.epoch else 0.0


def with_plan(modules: Sequence[CraftT], plan: PlanReply | None, epoch: str) -> list[CraftT]:
    if plan is None:
        return list(modules)
    by_name = {module.name: module for module in modules}
    for index, planned in enumerate(plan.modules):
        if planned.name not in by_name:
            cause = f"no module is named {excerpt(planned.name)!r}{suggestion(planned.name, list(by_name))}"
            raise FieldError(f"plan.modules[{index}].name", cause)
        shift_s = plan_shift_s(plan, epoch)
        try:
            with refusing(Craft):
                checked = Craft(name=planned.name, burns=[committed(burn, shift_s) for burn in planned.burns])
                spans = committed_drag(drag_rows(planned.high_drag), shift_s)
        except Refusal as refusal:
            raise FieldError(f"plan.modules[{index}]", refusal.message) from None
        module = by_name[planned.name]
        if spans and module.drag_control is None:
            raise FieldError(f"plan.modules[{index}].high_drag", f"{excerpt(module.name)!r} has no drag_control")
        changes: dict[str, object] = {"burns": checked.burns}
        if spans:
            changes["high_drag"] = spans
        by_name[planned.name] = module.model_copy(update=changes)
    return list(by_name.values())
