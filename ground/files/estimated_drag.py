"""Modules whose states come from an estimate fly the drag that it found for each of them."""

from typing import Any, NamedTuple

from ground.files import reading
from ground.files.former_defaults import FORMER_AREA_M2
from ground.files.sky.dynamics import with_in_real_air
from messages.codec import Body
from messages.errors import excerpt
from messages.navigation.estimate import EstimateReply, ModuleEstimate
from messages.orbits import USUAL_MASS_KG, Craft

_USUAL_CD = Craft.model_fields["cd"].default
_LEAST_FACTOR = 0.05
_OTHER_MASS = 2.0  # times a file's: no burn explains that


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and 0 < value < 1e12


def hull_for(owner: Body, hull: Body, *, nominal: bool = False) -> Body:
    """A file's area is for the file's mass. If that is `nominal`, or far from the owner's, only their ratio holds."""
    if "area_m2" not in hull or not _is_number(owner.get("mass_kg")):
        return hull
    ratio = owner["mass_kg"] / hull.get("mass_kg", USUAL_MASS_KG)
    is_other = nominal or ("mass_kg" in hull and not 1 / _OTHER_MASS < ratio < _OTHER_MASS)
    return hull | {"area_m2": hull["area_m2"] * ratio} if is_other else hull


class _Found(NamedTuple):
    factor: float  # of the module's drag, against the model with no scale
    mean: float  # of the estimate's modules


class EstimatedDrag:
    """For one request."""

    def __init__(self) -> None:
        self._scales: list[float] = []  # those that are the air's, since they rest on no guess
        self._modules: dict[str, _Found] = {}

    def add_air(self, reply: EstimateReply) -> None:
        if reply.drag_scale is not None and not _guessed(reply):
            self._scales.append(reply.drag_scale)

    def hull(self, reply: EstimateReply, module: ModuleEstimate, owner: Body) -> Body:
        """What the estimate holds for. A reply that does not say was made under the former default."""
        nominal = module.name in _guessed(reply)
        if not reply.drag_scale or module.drag_factor is None or (nominal and "area_m2" in owner):
            return {}
        if "drag_control" in owner:  # whose own areas count
            return {}
        scale = next(iter(reply.filter.neighbourhoods), reply.filter).drag_scale if reply.filter else 1.0
        self._modules[str(owner.get("name"))] = _Found(scale * max(module.drag_factor, _LEAST_FACTOR), reply.drag_scale)
        if module.craft is None:
            return {"area_m2": FORMER_AREA_M2}
        hull = module.craft.model_dump(include={"mass_kg", "area_m2", "cd"}, exclude_none=True)
        return hull_for(owner, hull, nominal=nominal)

    def applied(self, request: Body) -> Body:
        """The air's part goes in `scale`, unless the request has its own, and the rest in each module's `cd`."""
        has_own, scale = _has_scale(request), 1.0
        if self._scales and not has_own and "flight" not in request:
            scale = sum(self._scales) / len(self._scales)
            request = with_in_real_air(request, {"scale": scale}, replace=False)
            reading.current().tell(f"the air is {scale:.3g} times as dense as the model's, as estimated")
        if not self._modules or not isinstance(request.get("modules"), list):
            return request
        modules = []
        for module in request["modules"]:
            found = self._modules.get(str(module.get("name"))) if isinstance(module, dict) else None
            if found is not None and _is_number(module.get("cd", _USUAL_CD)):
                share = found.factor / (found.mean if has_own else scale)
                module = module | {"cd": share * module.get("cd", _USUAL_CD)}
            modules.append(module)
        names = excerpt(", ".join(self._modules))
        reading.current().tell(f"{names}: each flies the drag that was estimated for it")
        return request | {"modules": modules}


def _guessed(reply: EstimateReply) -> set[str]:
    return {name for own in reply.assumed if own.field in ("mass_kg", "area_m2") for name in own.modules}


def _has_scale(request: Body) -> bool:
    dynamics = request.get("dynamics")
    drag = dynamics.get("drag") if isinstance(dynamics, dict) else None
    return isinstance(drag, dict) and "scale" in drag
