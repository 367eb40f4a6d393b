"""Feeding a recording's requests to the services again."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from bus.recording import Recording
from messages.codec import Body
from messages.errors import Refusal, excerpt, field_path

_BY_THE_CLOCK = ("elapsed_s", "calls")
_MOST_LISTED = 100


@dataclass
class Replayed:
    compared: int = 0
    skipped: int = 0  # steps in which a service was down
    different: int = 0
    differences: list[Body] = field(default_factory=list)


def _differences(recorded: Any, now: Any, location: tuple[int | str, ...] = ()) -> Iterator[Body]:
    """A field that only the new reply has is no difference, since schemas grow."""
    if isinstance(recorded, dict) and isinstance(now, dict):
        for name, value in recorded.items():
            if location or name not in _BY_THE_CLOCK:
                yield from _differences(value, now.get(name), (*location, name))
    elif isinstance(recorded, list) and isinstance(now, list) and len(recorded) == len(now):
        for index, pair in enumerate(zip(recorded, now, strict=True)):
            if pair[0] != pair[1]:
                yield from _differences(*pair, (*location, index))
    elif recorded != now:
        yield {"field": field_path(location), "recorded": excerpt(recorded), "now": excerpt(now)}


def replay(recording: Recording, ask: Callable[[str, Body], Body], progress: Callable[[float], None]) -> Replayed:
    result = Replayed()
    for message in recording:
        progress(message.time_s)
        if message.reply.get("unanswered"):
            result.skipped += 1
            continue
        try:
            reply = ask(message.kind, message.request | ({"record": False} if "record" in message.request else {}))
            found = next(_differences(message.reply, reply), None)
        except Refusal as refusal:
            found = {"field": "", "recorded": "an answer", "now": f"a refusal: {refusal.message}"}
        result.compared += 1
        if found is not None:
            result.different += 1
            result.differences += [{"time_s": message.time_s, "kind": message.kind} | found][
                : _MOST_LISTED - len(result.differences)
            ]
    return result
