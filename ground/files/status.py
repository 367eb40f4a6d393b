"""Whether a path or a plan is to be flown, and the mark by which a file says so."""

import re
from collections.abc import Iterable
from enum import StrEnum

STATUS_KEY = "plan_status"  # not `status`, under which a team reports what became of each burn


class Status(StrEnum):
    """Whether a plan or a path is to be flown. The values are in order from the most restrictive."""

    NOT_FEASIBLE = "not_feasible"
    PROPOSED = "proposed"
    UNKNOWN = "unknown"
    COMMITTED = "committed"


_MARK = re.compile(rf"\b{STATUS_KEY}\s*[=:]\s*({'|'.join(Status)})\b", re.IGNORECASE)
_REMARKS = {
    Status.NOT_FEASIBLE: ["NOT FEASIBLE. Do not fly this plan."],
    Status.PROPOSED: ["PROPOSED: with burns that are not approved."],
    Status.COMMITTED: ["With the committed burns."],
}


def of_plan(*, feasible: bool) -> Status:
    return Status.PROPOSED if feasible else Status.NOT_FEASIBLE


def strictest(statuses: Iterable[Status]) -> Status:
    """The status of a whole, from those of its parts."""
    return min(statuses, key=list(Status).index, default=Status.UNKNOWN)


def status_comments(status: Status) -> list[str]:
    """The mark that is read back, and then words for people."""
    return [f"{STATUS_KEY.upper()} = {status.upper()}", *_REMARKS.get(status, [])]


def marked_in(text: str) -> Status:
    return strictest(Status(word.lower()) for word in _MARK.findall(text))


def status_named(word: str) -> Status:
    """The status that a table's cell names. Raises ValueError."""
    name = "_".join(word.lower().split()) or Status.UNKNOWN
    if name not in list(Status):
        raise ValueError(f"should be one of {', '.join(Status)}")
    return Status(name)
