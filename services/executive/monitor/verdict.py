"""Gives each hazard its status, from what was found with the committed burns and with the proposed ones."""

import hashlib
from collections.abc import Iterable, Sequence

from astro.time_frames.time import Epoch
from messages.executive.hazards import Hazard, HazardStatus
from services.executive.monitor.findings import SAME_PASS_S, Finding

_PASSES = ("near_pass", "conjunction")
_STATUS_ORDER: tuple[HazardStatus, ...] = ("open", "unassessed", "cleared_by_plan", "accepted")
# What makes an accepted hazard worse, as factors. Less than this changes from one prediction to the next.
_LIKELIER = 2.0
_NEARER = 0.8
_FARTHER = 1.1
_OLDER = 2.0
_AFTER_ANY_TIME = "~"  # as text, so that hazards with no time sort last


def _hazard(finding: Finding, status: HazardStatus) -> Hazard:
    time = None if finding.time is None else str(finding.time)
    minute = time[: len("YYYY-MM-DDThh:mm")] if time and finding.kind in _PASSES else ""
    digest = hashlib.sha256(repr((finding.kind, finding.modules, finding.object, minute)).encode()).hexdigest()
    return Hazard(
        id=f"h{digest[:7]}",
        kind=finding.kind,
        modules=list(finding.modules),
        object=finding.object,
        time=time,
        distance_m=finding.distance_m,
        pc=finding.pc,
        status=status,
        text=finding.text,
        age_s=finding.age_s,
        digest=finding.digest,
    )


def _same_subject(first: Hazard, second: Hazard) -> bool:
    return (first.kind, first.modules, first.object) == (second.kind, second.modules, second.object)


def _is_same(first: Hazard, second: Hazard) -> bool:
    if not _same_subject(first, second):
        return False
    if first.kind not in _PASSES or first.time is None or second.time is None:
        return True
    return abs(Epoch.parse(first.time) - Epoch.parse(second.time)) <= SAME_PASS_S


def _persists(hazard: Hazard, remaining: Iterable[Hazard]) -> bool:
    """Whether a hazard is among the remaining ones.

    Except for a conjunction its time is ignored, since a pair has one finding, its worst pass, which a plan may move.
    """
    matches = _is_same if hazard.kind == "conjunction" else _same_subject
    return any(matches(hazard, other) for other in remaining)


def hazards_of(committed: Iterable[Finding], proposed: Iterable[Finding]) -> list[Hazard]:
    """Turn findings into hazards.

    One that only the committed burns give is `cleared_by_plan`. With no proposal, both sets of findings are the same.
    """
    remaining = [_hazard(finding, "open" if finding.assessed else "unassessed") for finding in proposed]
    before = [_hazard(finding, "cleared_by_plan") for finding in committed]
    return remaining + [hazard for hazard in before if not _persists(hazard, remaining)]


def _is_worse(hazard: Hazard, accepted: Hazard) -> bool:
    if hazard.age_s is not None and accepted.age_s is not None:
        return hazard.age_s > _OLDER * accepted.age_s
    if hazard.status == "open" and accepted.status == "unassessed":
        return True
    if hazard.pc is not None and accepted.pc is not None:
        return hazard.pc > _LIKELIER * accepted.pc
    if hazard.distance_m is None or accepted.distance_m is None:
        # With no measure to compare, a new time or digest means more data that do not fit, or another file.
        return (hazard.time, hazard.digest) != (accepted.time, accepted.digest)
    if hazard.kind == "far_pair":
        return hazard.distance_m > _FARTHER * accepted.distance_m
    return hazard.distance_m < _NEARER * accepted.distance_m


def still_accepted(accepted: Sequence[Hazard], hazards: Sequence[Hazard]) -> list[Hazard]:
    """The accepted hazards that are still present. An acceptance ends with its hazard."""
    return [old for old in accepted if any(_is_same(hazard, old) for hazard in hazards)]


def settled(hazards: Iterable[Hazard], earlier: Sequence[Hazard], accepted: Sequence[Hazard] = ()) -> list[Hazard]:
    """The hazards with the ids that they had `earlier` and with acceptances applied, the most urgent first.

    `accepted` holds each accepted hazard as the person saw it.
    """
    updated = []
    taken: set[str] = set()
    for hazard in hazards:
        ids = (other.id for other in (*accepted, *earlier) if other.id not in taken and _is_same(hazard, other))
        changes = {"id": next(ids, hazard.id)}
        acceptances = [other for other in accepted if _is_same(hazard, other)]
        holding = [other for other in acceptances if not _is_worse(hazard, other)]
        if holding:
            changes |= {"status": "accepted", "why": holding[-1].why or ""}
        elif acceptances:
            changes["text"] = f"{hazard.text}; it is worse than when it was accepted"
        taken.add(changes["id"])
        updated.append(hazard.model_copy(update=changes))
    return sorted(
        updated, key=lambda hazard: (_STATUS_ORDER.index(hazard.status), hazard.time or _AFTER_ANY_TIME, hazard.modules)
    )
