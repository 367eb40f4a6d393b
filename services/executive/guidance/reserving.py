"""The spans in which a module's body must be held for a burn or for drag."""

from typing import Any, NamedTuple

from messages.pointing.schedule import Reserved
from services.executive.situation import Situation
from services.executive.state import backoff, transitions

_EARLY_S = 1.0  # for a burn that is off its time
_BARRED_S = 300.0  # on either side of a burn that the body cannot be turned for


class Held(NamedTuple):
    name: str
    start_s: float
    end_s: float
    attitude: dict[str, Any]  # the fields of `Reserved` that say how
    burn_id: int | None

    def reserved(self, since_s: float, last_s: float) -> Reserved:
        """For a request whose epoch is `since_s`, and no longer than until `last_s` after that."""
        start_s = self.start_s - since_s
        return Reserved(
            name=self.name, start_s=start_s, end_s=max(min(self.end_s - since_s, last_s), start_s), **self.attitude
        )


def held_spans(situation: Situation, name: str, first_s: float, last_s: float) -> list[Held]:
    """Those under way at some time between these. A burn goes before a span of high drag."""
    body, found = situation.members[name].body, list[Held]()
    if body is not None and body.thrust_axis is not None:
        for burn in situation.burns(name):
            if burn.end_s >= first_s and burn.start_s <= last_s and any(burn.held_mps):
                attitude = {"frame": burn.frame, "axis": body.thrust_axis, "direction": burn.held_mps}
                found.append(Held(f"burn {burn.id}", burn.start_s - _EARLY_S, burn.end_s + _EARLY_S, attitude, burn.id))
    if body is not None and body.high_drag_axis is not None:
        broadside = {"frame": "rtn", "axis": body.high_drag_axis, "direction": [0.0, 1.0, 0.0], "tolerance_deg": 2.0}
        for start_s, end_s in situation.state.modules[name].high_drag:
            free = all(other.end_s < start_s or other.start_s > end_s for other in found)
            if end_s >= first_s and start_s <= last_s and free:
                found.append(Held("high drag", start_s, end_s, broadside, None))
    return sorted(found, key=lambda span: span.start_s)


def give_up(situation: Situation, name: str, held: Held, cause: str) -> None:
    """A burn that would push the wrong way is withdrawn with those after it, and the move is planned around it."""
    state, record = situation.state, situation.state.modules[name]
    situation.note("warning", f"it cannot be held for {held.name}: {cause}", [name])
    if held.burn_id is not None and held.start_s > situation.now_s:
        situation.schedule(name, [], held.start_s)
        record.barred = [row for row in record.barred if row[1] > situation.now_s]
        record.barred.append([held.start_s - _BARRED_S, held.end_s + _BARRED_S])
        backoff.start_afresh(state, name)
        state.alert_until_s = max(state.alert_until_s, situation.now_s + _BARRED_S)
        transitions.unplan(record)
