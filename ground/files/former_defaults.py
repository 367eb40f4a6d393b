"""Spells out the defaults under which older recordings, campaigns and operations folders were made.

They flew JGM-3 20×20 alone unless they named a preset, and gave a module 1 m² unless it had an area.
"""

from collections.abc import Container
from typing import Any

from messages.codec import Body

FORMER_AREA_M2 = 1.0
_AIR = {"density_kgpm3": 1.5e-13, "altitude_m": 600e3, "scale_height_m": 70e3}
_TRUTH = {"preset": "gravity_only", "degree": 40, "sun_moon": True, "srp": True, "drag": _AIR}


def _with_area(module: Any, names: Container[str] | None) -> Any:
    if not isinstance(module, dict) or module.get("drag_control"):
        return module
    if names is not None and str(module.get("name")) not in names:
        return module
    return {"area_m2": FORMER_AREA_M2} | module


def _with_areas(holder: Body, names: Container[str] | None = None) -> Body:
    changed = dict(holder)
    for key in ("modules", "inspectors"):
        if isinstance(holder.get(key), list):
            changed[key] = [_with_area(module, names) for module in holder[key]]
    for key in ("module", "object_hull"):
        if key in holder:
            changed[key] = _with_area(holder[key], names)
    return changed


def _with_preset(holder: Any) -> Any:
    dynamics = (holder.get("dynamics") or {}) if isinstance(holder, dict) else None
    if not isinstance(dynamics, dict) or dynamics.get("preset"):
        return holder
    return holder | {"dynamics": dynamics | {"preset": "gravity_only"}}


def with_former_defaults(holder: Body, names: Container[str] | None = None) -> Body:
    """Spell out the former defaults in a map with `dynamics` and modules.

    With `names`, only those get the former area.
    """
    return _with_areas(_with_preset(holder), names)


def former_request(kind: str, request: Body) -> Body:
    """Spell out the former defaults in a request of any kind that the executive takes or makes."""
    if kind == "executive.step":
        return request | {"mission": with_former_defaults(request["mission"])}
    return request if kind == "swarm.guide" or request.get("conjunction") else with_former_defaults(request)


def _former_truth(flight_dynamics: Body) -> Body:
    """The former default truth. It was flight code's own model, if that had the real atmosphere or a newer field."""
    drag = flight_dynamics.get("drag") or {}
    is_real = drag.get("model") == "nrlmsise00" or flight_dynamics.get("gravity", "jgm3") != "jgm3"
    if flight_dynamics["preset"] == "gravity_only" and not is_real:
        return _TRUTH
    if not drag:
        return flight_dynamics
    weather = drag.get("weather") and drag["weather"] | {"as_of": None}
    return flight_dynamics | {"drag": drag | {"scale": 1.0, "weather": weather}}


def former_scenario(document: Body) -> Body:
    """Spell out the former defaults in a scenario that has been flown, and so is valid."""
    if "flight" not in document:
        return document
    flight = _with_preset(document["flight"])
    truth = document.get("truth", {})
    truth = _with_preset(truth) if "dynamics" in truth else truth | {"dynamics": _former_truth(flight["dynamics"])}
    return _with_areas(document) | {"flight": flight, "truth": truth}
