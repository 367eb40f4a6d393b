"""Upgrades the OPMs and OEMs of earlier releases as they are read. Current ones have a status, and stay as they are."""

import re
from dataclasses import replace
from typing import TYPE_CHECKING

from ground.files.orbit import kvn_names, unaccented
from ground.files.provenance import ORIGINATOR
from ground.files.sources import bare_name
from ground.files.status import STATUS_KEY, Status, status_comments

if TYPE_CHECKING:
    from ground.files.ccsds.keywords import Entry

# How their comments began. A warning counts even if someone has since changed ORIGINATOR.
_WARNINGS = {
    "NOT FEASIBLE. Do not fly this plan": Status.NOT_FEASIBLE,
    "PROPOSED: with burns that are not approved": Status.PROPOSED,
}
_ONLY_IF_OURS = {"Force model: ": Status.PROPOSED, "With the committed burns.": Status.COMMITTED}


def _with_mark(entry: "Entry", phrases: dict[str, Status]) -> "Entry":
    for phrase, status in phrases.items():
        if entry.key == "COMMENT" and entry.text.startswith(phrase):
            return replace(entry, text=status_comments(status)[0])
    return entry


def _with_name(message: "list[Entry]") -> "list[Entry]":
    """Restore a name from its file's name. The first release wrote `_` for each letter beyond ASCII inside the file."""
    name = bare_name(message[0].path).stem
    bare = unaccented(name)
    written = re.sub(r"[^ -~]", "_", bare)
    restored = dict(zip(("OBJECT_NAME", "OBJECT_ID"), kvn_names(name), strict=True))
    if written == bare or {entry.text for entry in message if entry.key in restored} != {written}:
        return message
    return [replace(entry, text=restored[entry.key]) if entry.key in restored else entry for entry in message]


def upgraded(message: "list[Entry]") -> "list[Entry]":
    if any(entry.key == "COMMENT" and entry.text.startswith(STATUS_KEY.upper()) for entry in message):
        return message
    if not any(entry.key == "ORIGINATOR" and entry.text == ORIGINATOR for entry in message):
        return [_with_mark(entry, _WARNINGS) for entry in message]
    return _with_name([_with_mark(entry, _WARNINGS | _ONLY_IF_OURS) for entry in message])
