"""Reads a stored state of any version."""

from collections.abc import Iterable, Mapping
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

_UNCHANGED_KEYS = (
    *("next_burn_id", "pattern", "navigated_s", "filter", "alert_until_s", "screened_s", "orders", "spreading"),
    *("origin", "triangulations", "inspections"),
)
# By a module's `duty` in format 1: the kind of its mode, and the state's table of such tasks.
_SWARM_DUTIES = {"triangulating": ("triangulate", "triangulations"), "inspecting": ("inspect", "inspections")}
_MIGRATED_SCALE_SIGMA = 0.01  # assumed for an engine's scale that format 1 had estimated


def _subset(old: Body, keys: Iterable[str]) -> Body:
    return {key: old[key] for key in keys if key in old}


def _mode(name: str, old: Body, state: Body) -> Body:
    duty = old.get("duty")
    move = old.get("move")
    if duty in _SWARM_DUTIES:
        kind, table = _SWARM_DUTIES[duty]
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
    tracking = _subset(old, ("found_s", "doubt_s"))
    if old.get("state"):
        sigma_m = old.get("drift_sigma_m", 0.0)
        filtered_s = _filtered_s(state)
        tracking["estimate"] = {"state": old["state"], "covariance": old["covariance"], "drift_sigma_m": sigma_m}
        tracking["tracked_s"] = filtered_s if filtered_s > LONG_AGO_S else None
    usable = old.get("can_thrust", True)
    engine = _subset(old, ("stranded", "last_burn_s"))
    engine |= {"usable": usable, "reported_working": usable or old.get("misses", 0) > 0}
    unchanged = _subset(old, ("mass_kg", "spent_mps", "high_drag", "barred"))
    slot = old.get("home") or old.get("slot")
    return unchanged | {"mode": _mode(name, old, state), "slot": slot, "tracking": tracking, "engine": engine}


def _filtered_s(state: Body) -> float:
    stored = state.get("filter") or {}
    if stored.get("until_s") is None:
        return LONG_AGO_S
    return float(stored["until_s"] + (Epoch.parse(stored["epoch"]) - Epoch.parse(state["origin"])))


def _backoffs(state: Body) -> list[Body]:
    backoffs: list[Body] = [
        {"subject": [old["reason"], *old["modules"]], "failures": old["setbacks"]} | old
        for old in state.get("borne", [])
    ]
    for name, old in state["modules"].items():
        if old.get("setbacks"):
            subject = list(backoff.plan_subject(name))
            backoffs.append({"subject": subject, "failures": old["setbacks"], "until_s": old.get("retry_s", 0.0)})
        if old.get("misses"):
            subject = list(backoff.engine_subject(name))
            paused = old["misses"] > backoff.ENGINE_SCHEDULE.free_failures
            until_s = old.get("trial_s", 0.0) if paused else 0.0
            backoffs.append({"subject": subject, "failures": old["misses"], "until_s": until_s})
    return backoffs


def _entries(old: Body, now_s: float) -> list[Body]:
    """Convert a module's burns to ledger entries. Those that had begun are already counted in its `spent_mps`."""
    entries = []
    for burn in (*old.get("flown", []), *old.get("burns", [])):
        begun = burn["start_s"] < now_s
        size_mps = sum(part**2 for part in burn["dv_mps"]) ** 0.5
        entries.append(burn | {"status": "acknowledged", "counted_mps": size_mps if begun else 0.0, "measured": begun})
    return entries


def _pointing(old: Body) -> Body:
    """Convert a pointing task of format 1, in which the links' windows counted from the epoch."""
    return old | {"wanted": {name: {"link": link, "ordered_s": 0.0} for name, link in old.get("wanted", {}).items()}}


def _from_format_1(state: Body, mission: Mission) -> Body:
    modules = state["modules"]
    now_s = state.get("navigated_s", 0.0)
    factors = [old["drag_factor"] for old in modules.values() if "drag_factor" in old]
    estimates = {name: old["state"] for name, old in modules.items() if old.get("state")}
    unscattered = {name: old["unscattered"] for name, old in modules.items() if old.get("unscattered")}
    reference = {"state": state["reference"], "time_s": now_s, "phase_rad": state.get("phase_rad", 0.0)}
    records = {name: _record(name, old, state) for name, old in modules.items()}
    for member in mission.modules:
        if member.name in records:
            records[member.name]["declared"] = declared_by(member).model_dump()
    return _subset(state, _UNCHANGED_KEYS) | {
        "modules": records,
        "reference": reference | {"witnesses": estimates},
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
    """Validate a stored state, migrating it if it is old. `epoch` is the origin for format 1, which stores none."""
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


def _account_entries(account: Body, navigated_s: float) -> list[Body]:
    """The ledger of one module's commanded and proposed burns."""
    commanded = account["burns"]
    proposal = account.get("proposal")
    entries = [burn | {"status": "sent"} for burn in commanded]
    if proposal is not None:
        for entry, burn in zip(entries, commanded, strict=True):
            entry["superseded"] = burn["start_s"] >= navigated_s and burn not in proposal
        entries += [burn | {"status": "proposed"} for burn in proposal if burn not in commanded]
    return sorted(entries, key=lambda entry: entry["start_s"])


def _mode_before_proposal(mode: Body) -> Body:
    """The mode to restore if the proposal lapses: an ordered move needs a new plan, and a correction is dropped."""
    move = mode.get("move")
    if move is None or move["maneuver"] == "station_keep":
        return {"kind": "keep"}
    return mode | {"move": move | {"planned": False}}


def _thrust_samples(account: Body) -> list[Body]:
    if account["scale_weight"] <= 0:
        return []
    sample = {"time_s": LONG_AGO_S, "share": account["scale"], "sigma": _MIGRATED_SCALE_SIGMA}
    return [sample, sample]  # one sample alone never changes an engine's scale


def with_ground_accounts(state: State, accounts: Mapping[str, Body]) -> State:
    """Merge in the commanded burns, the proposal and the calibrations, which format 1 kept beside the state."""
    document = state.model_dump(exclude_none=True)
    for name, account in accounts.items():
        record = document["modules"][name]
        document["burns"][name] = _account_entries(account, state.navigated_s)
        if account.get("proposal") is not None:
            document["before_proposal"][name] = _mode_before_proposal(record["mode"])
        record["engine"] |= {
            "scale": account["scale"],
            "samples": _thrust_samples(account),
            "reported_working": account["can_thrust"],
        }
        record["tracking"] |= {"drag_ratio": account["drag_ratio"], "tracked_s": account.get("newest_s")}
        slot = account.get("slot")
        record["declared"]["slot"] = slot and roe_array(Roe(**slot)).tolist()
        record["spent_mps"] = account["spent_mps"]
    document["unplaced"] = []  # the inbox holds them
    return validate(State, document)
