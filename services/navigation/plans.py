"""A plan's burns, put on the modules that are to fly them."""

from collections.abc import Sequence
from typing import TypeVar

from astro.time import Epoch
from messages.base import FieldError
from messages.errors import Refusal, excerpt, suggestion, validate
from messages.orbits import Craft
from messages.plan_reply import PlanReply

CraftT = TypeVar("CraftT", bound=Craft)


def plan_shift_s(plan: PlanReply, epoch: str) -> float:
    return Epoch.parse(plan.epoch) - Epoch.parse(epoch) if plan.epoch else 0.0


def with_plan(modules: Sequence[CraftT], plan: PlanReply | None, epoch: str) -> list[CraftT]:
    by_name = {module.name: module for module in modules}
    for index, planned in enumerate(plan.modules if plan else []):
        if planned.name not in by_name:
            cause = f"no module is named {excerpt(planned.name)!r}{suggestion(planned.name, list(by_name))}"
            raise FieldError(f"plan.modules[{index}].name", cause)
        assert plan is not None
        burns = [burn.model_dump() | {"start_s": burn.start_s + plan_shift_s(plan, epoch)} for burn in planned.burns]
        try:
            checked = validate(Craft, {"name": planned.name, "burns": [b | {"dv_rtn_mps": None} for b in burns]})
        except Refusal as refusal:
            raise FieldError(f"plan.modules[{index}]", refusal.message) from None
        by_name[planned.name] = by_name[planned.name].model_copy(update={"burns": checked.burns})
    return list(by_name.values())
