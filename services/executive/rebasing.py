"""The executive's state, counted from another epoch."""

from messages.base import FieldError, Output
from services.executive.memory import Memory

_MODULE_TIMES = ("last_burn_s", "retry_s", "trial_s", "doubt_s", "found_s")


def rebase(memory: Memory, later_s: float) -> None:
    """To an epoch that is so much later. The filter has an epoch of its own."""
    pointing = any(own.profile for own in memory.pointing.values())
    busy = memory.targeting or pointing or memory.triangulations or memory.inspections
    if busy or memory.scatter.plans or memory.scatter.phase != "ready":
        raise FieldError("state_epoch", "the epoch can move only while the modules keep slots or phase")

    def shift(record: Output | None, *names: str) -> None:
        for name in names if record is not None else ():
            setattr(record, name, getattr(record, name) - later_s)

    shift(memory, "navigated_s", "alert_until_s", "screened_s")
    shift(memory.scatter, "asked_s")
    shift(memory.spreading, "end_s", "due_s")
    for own in memory.modules.values():
        shift(own, *_MODULE_TIMES)
        shift(own.move, "start_s", "end_s", "checked_s")
        own.high_drag, own.barred = (
            [[edge_s - later_s for edge_s in span] for span in spans] for spans in (own.high_drag, own.barred)
        )
        for burn in own.burns + own.flown:
            shift(burn, "start_s")
    for batch in memory.waiting:
        batch.times_s[:] = [time_s - later_s for time_s in batch.times_s]
    for borne in memory.borne:
        shift(borne, "until_s")
    for watched in memory.conjunctions:
        shift(watched, "time_s")
        for burn in watched.burns:
            shift(burn, "start_s")
