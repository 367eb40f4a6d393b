"""The spans in which a module's body must be held for a burn or for drag."""

from typing import NamedTuple

from messages.pointing.schedule import Reserved
from services.executive.situation import Situation

_EARLY_S = 1.0  # for a burn that is off its time
_BARRED_S = 300.0  # on either side of a burn that the body cannot be turned for


class Held(NamedTuple):
    span: Reserved  # from the flight's epoch
    burn_id: int | None


def held_spans(situation: Situation, name: str, first_s: float, last_s: float) -> list[Held]:
    """Those under way at some time between these. A burn goes before a span of high drag."""
    body, own, found = situation.members[name].body, situation.memory.modules[name], list[Held]()
    if body is not None and body.thrust_axis is not None:
        for burn in (
            burn for burn in own.burns if burn.end_s >= first_s and burn.start_s <= last_s and any(burn.held_mps)
        ):
            span = Reserved(
                name=f"burn {burn.id}",
                frame=burn.frame,
                axis=body.thrust_axis,
                direction=burn.held_mps,
                start_s=burn.start_s - _EARLY_S,
                end_s=burn.end_s + _EARLY_S,
            )
            found.append(Held(span, burn.id))
    if body is not None and body.high_drag_axis is not None:
        for start_s, end_s in (span for span in own.high_drag if span[1] >= first_s and span[0] <= last_s):
            if all(other.span.end_s < start_s or other.span.start_s > end_s for other in found):
                aim = {"axis": body.high_drag_axis, "direction": [0.0, 1.0, 0.0], "tolerance_deg": 2.0}
                span = Reserved.model_validate(
                    {"name": "high drag", "frame": "rtn", "start_s": start_s, "end_s": end_s} | aim
                )
                found.append(Held(span, None))
    return sorted(found, key=lambda own: own.span.start_s)


def give_up(situation: Situation, name: str, held: Held, cause: str) -> None:
    """A burn that would push the wrong way is withdrawn with those after it, and the move is planned around it."""
    own, span = situation.memory.modules[name], held.span
    situation.note("warning", f"it cannot be held for {span.name}: {cause}", [name])
    if held.burn_id is not None and span.start_s > situation.now_s:
        situation.schedule(name, [], span.start_s)
        own.barred = [row for row in own.barred if row[1] > situation.now_s]
        own.barred.append([max(span.start_s - _BARRED_S, 0.0), span.end_s + _BARRED_S])
        situation.start_afresh(name)
        situation.memory.alert_until_s = max(situation.memory.alert_until_s, situation.now_s + _BARRED_S)
        if own.move is not None:
            own.move.planned = False
