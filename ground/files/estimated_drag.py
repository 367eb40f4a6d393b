"""Gives a module whose state comes from an estimate the drag that the estimate found for it."""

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
_OTHER_MASS = 2.0  # no burn explains a mass that differs from a file's by this factor


def _is_positive_number(value: Any) -> bool:
    return type(value) in (int, float) and 0 < value < 1e12


def rescaled_craft(owner: Body, craft: Body, *, nominal: bool = False) -> Body:
    """Scale a file's area to the owner's mass, if the file's mass is `nominal` or far from it: only the ratio holds."""
    if "area_m2" not in craft or not _is_positive_number(owner.get("mass_kg")):
        return craft
    ratio = owner["mass_kg"] / craft.get("mass_kg", USUAL_MASS_KG)
    is_other = nominal or ("mass_kg" in craft and not 1 / _OTHER_MASS < ratio < _OTHER_MASS)
    return craft | {"area_m2": craft["area_m2"] * ratio} if is_other else craft


class _ModuleDrag(NamedTuple):
    factor: float  # of the module's drag, against the model with no scale
    mean: float  # of the factors of the estimate's modules


class EstimatedDrag:
    """Collects the drag of the estimates that one request names, and applies it to that request."""

    def __init__(self) -> None:
        self._scales: list[float] = []  # true density scales, which rest on no assumed mass or area
        self._modules: dict[str, _ModuleDrag] = {}

    def add_density_scale(self, reply: EstimateReply) -> None:
        if reply.drag_scale is not None and not _with_assumed_craft(reply):
            self._scales.append(reply.drag_scale)

    def craft_fields(self, reply: EstimateReply, module: ModuleEstimate, owner: Body) -> Body:
        """The mass, area and `cd` that the estimate holds for. A reply without them used the former default."""
        nominal = module.name in _with_assumed_craft(reply)
        if not reply.drag_scale or module.drag_factor is None or (nominal and "area_m2" in owner):
            return {}
        if "drag_control" in owner:  # whose own areas count
            return {}
        scale = 1.0
        if reply.filter:
            scale = next(iter(reply.filter.neighbourhoods), reply.filter).drag_scale
        factor = scale * max(module.drag_factor, _LEAST_FACTOR)
        self._modules[str(owner.get("name"))] = _ModuleDrag(factor, reply.drag_scale)
        if module.craft is None:
            return {"area_m2": FORMER_AREA_M2}
        craft = module.craft.model_dump(include={"mass_kg", "area_m2", "cd"}, exclude_none=True)
        return rescaled_craft(owner, craft, nominal=nominal)

    def applied(self, request: Body) -> Body:
        """The request with the estimated drag.

        The density's part goes in `scale`, unless the request has its own, and the rest in each module's `cd`.
        """
        has_scale = _has_scale(request)
        scale = 1.0
        if self._scales and not has_scale and "flight" not in request:
            scale = sum(self._scales) / len(self._scales)
            request = with_in_real_air(request, {"scale": scale}, replace=False)
            reading.current().tell(f"the air is {scale:.3g} times as dense as the model's, as estimated")
        if not self._modules or not isinstance(request.get("modules"), list):
            return request
        modules = []
        for module in request["modules"]:
            found = self._modules.get(str(module.get("name"))) if isinstance(module, dict) else None
            if found is not None and _is_positive_number(module.get("cd", _USUAL_CD)):
                share = found.factor / (found.mean if has_scale else scale)
                module = module | {"cd": share * module.get("cd", _USUAL_CD)}
            modules.append(module)
        names = excerpt(", ".join(self._modules))
        reading.current().tell(f"{names}: each flies the drag that was estimated for it")
        return request | {"modules": modules}


def _with_assumed_craft(reply: EstimateReply) -> set[str]:
    """The modules whose mass or area the estimate assumed."""
    assumptions = [assumption for assumption in reply.assumed if assumption.field in ("mass_kg", "area_m2")]
    return {name for assumption in assumptions for name in assumption.modules}


def _has_scale(request: Body) -> bool:
    dynamics = request.get("dynamics")
    drag = dynamics.get("drag") if isinstance(dynamics, dict) else None
    return isinstance(drag, dict) and "scale" in drag
