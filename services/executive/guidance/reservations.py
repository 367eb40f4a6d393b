"""The spans in which a module's attitude is reserved for a burn or for high drag."""

from typing import Any, NamedTuple

from messages.pointing.schedule import Reserved
from services.executive.context import StepContext
from services.executive.state import backoff, transitions

_TIMING_PADDING_S = 1.0  # on either side of a burn, for its timing error
_BARRED_PADDING_S = 300.0  # on either side of a burn that the body cannot slew to
_ALONG_TRACK = [0.0, 1.0, 0.0]
_HIGH_DRAG_TOLERANCE_DEG = 2.0


class Reservation(NamedTuple):
    name: str
    start_s: float
    end_s: float
    attitude: dict[str, Any]  # the fields of `Reserved` that give the attitude
    burn_id: int | None  # None for high drag

    def for_request(self, epoch_s: float, last_s: float) -> Reserved:
        """Convert to a span of a request whose epoch is `epoch_s`, cut off `last_s` after that."""
        start_s = self.start_s - epoch_s
        end_s = max(min(self.end_s - epoch_s, last_s), start_s)
        return Reserved(name=self.name, start_s=start_s, end_s=end_s, **self.attitude)


def reservations_between(context: StepContext, name: str, first_s: float, last_s: float) -> list[Reservation]:
    """The module's reservations that overlap this interval. A burn takes precedence over a span of high drag."""
    body = context.members[name].body
    if body is None:
        return []
    reservations = []
    if body.thrust_axis is not None:
        for burn in context.burns(name):
            if burn.end_s >= first_s and burn.start_s <= last_s and any(burn.held_mps):
                attitude = {"frame": burn.frame, "axis": body.thrust_axis, "direction": burn.held_mps}
                start_s = burn.start_s - _TIMING_PADDING_S
                end_s = burn.end_s + _TIMING_PADDING_S
                reservations.append(Reservation(f"burn {burn.id}", start_s, end_s, attitude, burn.id))
    if body.high_drag_axis is not None:
        broadside = {
            "frame": "rtn",
            "axis": body.high_drag_axis,
            "direction": _ALONG_TRACK,
            "tolerance_deg": _HIGH_DRAG_TOLERANCE_DEG,
        }
        for start_s, end_s in context.state.modules[name].high_drag:
            free = all(other.end_s < start_s or other.start_s > end_s for other in reservations)
            if end_s >= first_s and start_s <= last_s and free:
                reservations.append(Reservation("high drag", start_s, end_s, broadside, None))
    return sorted(reservations, key=lambda reservation: reservation.start_s)


def cancel_reservation(context: StepContext, name: str, reservation: Reservation, cause: str) -> None:
    """Handle a reservation whose attitude cannot be held.

    If it is for a future burn, that burn and all later ones are withdrawn, and the move is replanned with no burn near
    that time.
    """
    record = context.state.modules[name]
    context.note("warning", f"it cannot be held for {reservation.name}: {cause}", [name])
    if reservation.burn_id is None or reservation.start_s <= context.now_s:
        return
    context.schedule(name, [], reservation.start_s)
    record.barred = [[start_s, end_s] for start_s, end_s in record.barred if end_s > context.now_s]
    record.barred.append([reservation.start_s - _BARRED_PADDING_S, reservation.end_s + _BARRED_PADDING_S])
    backoff.reset_module(context.state, name)
    context.stay_alert_until(context.now_s + _BARRED_PADDING_S)
    transitions.invalidate_plan(record)
