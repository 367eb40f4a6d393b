"""Reads a stored state of any version."""

from collections.abc import Mapping
from typing import Any

from astro.time_frames.time import Epoch
from messages.base import FieldError
from messages.codec import Body
from messages.errors import Refusal, validate
from messages.executive.mission import Mission
from messages.orbits import Roe
from messages.to_astro.states import roe_array
from services.executive.state import backoff
from services.executive.state.records import LONG_AGO_S, STATE_FORMAT, State, declared_by

_KEPT = ("next_burn_id", "pattern", "navigated_s", "filter", "alert_until_s", "screened_s", "orders", "spreading")
_LEARNT_SIGMA = 0.01  # of an engine's scale that format 1 had found


def _mode(name: str, old: Body, state: Body) -> Body:
    duty, move = old.get("duty"), old.get("move")
    tasks = {"triangulating": ("triangulate", "triangulations"), "inspecting": ("inspect", "inspections")}
    if duty in tasks:
        kind, table = tasks[duty]
        targets = [target for target, task in state.get(table, {}).items() if name in task["agents"]]
        return {"kind": kind, "target": targets[-1]} if targets else {"kind": "drift"}
    if duty == "targeting":
        return {"kind": "target", "move": move, **state["targeting"][name]}
    if duty == "phase":
        return {"kind": "phase"}
    if old.get("home"):
        return {"kind": "scatter", "hold": old.get("slot"), "move": move}
    if not old.get("slot"):
        return {"kind": "drift"}
    return {"kind": "transfer", "move": move} if move else {"kind": "keep"}


def _record(name: str, old: Body, state: Body) -> Body:
    tracking: Body = {key: old[key] for key in ("found_s", "doubt_s") if key in old}
    if old.get("state"):
        sigma_m = old.get("drift_sigma_m", 0.0)
        tracking["estimate"] = {"state": old["state"], "covariance": old["covariance"], "drift_sigma_m": sigma_m}
        tracking["tracked_s"] = _filtered_s(state) if _filtered_s(state) > LONG_AGO_S else None
    usable = old.get("can_thrust", True)
    engine = {"usable": usable, "reported_working": usable or old.get("misses", 0) > 0}
    engine |= {key: old[key] for key in ("stranded", "last_burn_s") if key in old}
    kept = {key: old[key] for key in ("mass_kg", "spent_mps", "high_drag", "barred") if key in old}
    slot = old.get("home") or old.get("slot")
    return kept | {"mode": _mode(name, old, state), "slot": slot, "tracking": tracking, "engine": engine}


def _filtered_s(state: Body) -> float:
    stored = state.get("filter") or {}
    if stored.get("until_s") is None:
        return LONG_AGO_S
    return float(stored["until_s"] + (Epoch.parse(stored["epoch"]) - Epoch.parse(state["origin"])))


def _backoffs(state: Body) -> list[Body]:
    found: list[Body] = [
        {"subject": [old["reason"], *old["modules"]], "failures": old["setbacks"]} | old
        for old in state.get("borne", [])
    ]
    for name, old in state["modules"].items():
        for subject, failures, until_s in (
            (backoff.plan_of(name), old.get("setbacks"), old.get("retry_s", 0.0)),
            (backoff.engine_of(name), old.get("misses"), old.get("trial_s", 0.0) * (old.get("misses", 0) > 2)),
        ):
            found += [{"subject": list(subject), "failures": failures, "until_s": until_s}] if failures else []
    return found


def _entries(old: Body, now_s: float) -> list[Body]:
    """The burns that had begun are in the module's `spent_mps` already."""
    entries = []
    for burn in (*old.get("flown", []), *old.get("burns", [])):
        begun = burn["start_s"] < now_s
        size_mps = sum(part**2 for part in burn["dv_mps"]) ** 0.5
        entries.append(burn | {"status": "acknowledged", "counted_mps": size_mps * begun, "measured": begun})
    return entries


def _pointing(old: Body) -> Body:
    """Windows counted from the epoch."""
    return old | {"wanted": {name: {"link": link, "ordered_s": 0.0} for name, link in old.get("wanted", {}).items()}}


def _from_format_1(state: Body, mission: Mission) -> Body:
    modules, now_s = state["modules"], state.get("navigated_s", 0.0)
    factors = [old["drag_factor"] for old in modules.values() if "drag_factor" in old]
    witnesses = {name: old["state"] for name, old in modules.items() if old.get("state")}
    unscattered = {name: old["unscattered"] for name, old in modules.items() if old.get("unscattered")}
    reference = {"state": state["reference"], "time_s": now_s, "phase_rad": state.get("phase_rad", 0.0)}
    records = {name: _record(name, old, state) for name, old in modules.items()}
    for member in mission.modules:
        if member.name in records:
            records[member.name]["declared"] = declared_by(member).model_dump()
    return {key: state[key] for key in (*_KEPT, "origin", "triangulations", "inspections") if key in state} | {
        "modules": records,
        "reference": reference | {"witnesses": witnesses},
        "needs_survey": "pattern" not in state,
        "burns": {name: _entries(old, now_s) for name, old in modules.items()},
        "backoffs": _backoffs(state),
        "filtered_s": _filtered_s(state),
        "air": {"scale": state.get("drag_scale"), "mean_factor": sum(factors) / len(factors) if factors else 1.0},
        "waiting": {"batches": state.get("waiting", [])},
        "unplaced": [watched["conjunction"] for watched in state.get("conjunctions", [])],
        "scatter": state.get("scatter", {}) | {"unscattered": unscattered},
        "pointing": {name: _pointing(old) for name, old in state.get("pointing", {}).items()},
    }


def read_state(stored: Mapping[str, Any], epoch: str, mission: Mission) -> State:
    """A state of format 1 does not hold its `epoch`."""
    version = stored.get("version")
    if version not in range(1, STATE_FORMAT + 1):
        raise FieldError("state.version", f"this release reads executive state formats 1 to {STATE_FORMAT}")
    try:
        current = _from_format_1({**stored, "origin": epoch}, mission) if version == 1 else stored
        state = validate(State, current)
    except Refusal as refusal:
        raise FieldError("state", refusal.message) from None
    except (LookupError, TypeError, AttributeError, ValueError):
        raise FieldError("state", "is damaged") from None
    if state.burns.keys() != state.modules.keys():
        raise FieldError("state", "is damaged")
    return state


def with_ground_accounts(state: State, accounts: Mapping[str, Body]) -> State:
    """In format 1, `operate` kept the commanded burns, the proposal and the calibrations beside the state."""
    document = state.model_dump(exclude_none=True)
    for name, old in accounts.items():
        record, proposal = document["modules"][name], old.get("proposal")
        entries = [burn | {"status": "sent"} for burn in old["burns"]]
        if proposal is not None:
            for entry, burn in zip(entries, old["burns"], strict=True):
                entry["superseded"] = burn["start_s"] >= state.navigated_s and burn not in proposal
            entries += [burn | {"status": "proposed"} for burn in proposal if burn not in old["burns"]]
            move = record["mode"].get("move")
            ordered = move is not None and move["maneuver"] != "station_keep"
            unplanned = record["mode"] | {"move": move | {"planned": False}} if ordered else {"kind": "keep"}
            document["before_proposal"][name] = unplanned
        document["burns"][name] = sorted(entries, key=lambda entry: entry["start_s"])
        # Two samples, since one alone is never believed.
        learnt = [{"time_s": LONG_AGO_S, "share": old["scale"], "sigma": _LEARNT_SIGMA}] * 2 * (old["scale_weight"] > 0)
        record["engine"] |= {"scale": old["scale"], "samples": learnt, "reported_working": old["can_thrust"]}
        record["tracking"] |= {"drag_ratio": old["drag_ratio"], "tracked_s": old.get("newest_s")}
        slot = old.get("slot")
        record["declared"]["slot"] = slot and roe_array(Roe(**slot)).tolist()
        record["spent_mps"] = old["spent_mps"]
    document["unplaced"] = []  # the inbox holds them
    return validate(State, document)
