"""Feeding a recording's requests to the services again."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from bus.recording import REFERENCE, STEP, Message, Recording, digest, long_texts, restored
from ground.files.former_defaults import former_request, former_scenario
from messages.codec import Body
from messages.errors import Refusal, excerpt, field_path

Location = tuple[int | str, ...]

_TIMING_FIELDS = ("elapsed_s", "calls")  # at the top of a reply; they differ on every run
_MOST_LISTED = 100


@dataclass
class Replayed:
    compared: int = 0
    skipped: int = 0  # steps in which a service was down, and those that need a filter which this replay did not make
    different: int = 0
    differences: list[Body] = field(default_factory=list)


def _differences(recorded: Any, now: Any, texts: dict[str, str], location: Location = ()) -> Iterator[Body]:
    """Compare a recorded reply with the new one.

    A field that only the new one has is no difference, since schemas grow.

    Where the recording has only a text's digest, the new reply's text is noted in `texts` to stand for it.
    """
    if isinstance(recorded, dict) and REFERENCE in recorded and isinstance(now, str):
        texts.setdefault(recorded[REFERENCE], now)
        if digest(now) != recorded[REFERENCE]:
            yield {"field": field_path(location), "recorded": "another text", "now": excerpt(now)}
    elif isinstance(recorded, dict) and isinstance(now, dict):
        for name, value in recorded.items():
            if location or name not in _TIMING_FIELDS:
                yield from _differences(value, now.get(name), texts, (*location, name))
    elif isinstance(recorded, list) and isinstance(now, list) and len(recorded) == len(now):
        for index, (recorded_item, item_now) in enumerate(zip(recorded, now, strict=True)):
            if recorded_item != item_now:
                yield from _differences(recorded_item, item_now, texts, (*location, index))
    elif recorded != now:
        yield {"field": field_path(location), "recorded": excerpt(recorded), "now": excerpt(now)}


class _LongTexts:
    """The long texts of the present step and of the one before it, by the digests that the recording has."""

    def __init__(self) -> None:
        self.present: dict[str, str] = {}
        self._earlier: dict[str, str] = {}

    def request_of(self, message: Message) -> Body | None:
        """A recorded request with its long texts in place of their digests; None if one of them is not known."""
        if message.kind == STEP:
            self._earlier = self.present
            self.present = {digest(text): text for text in long_texts(message.request)}
        try:
            request: Body = restored(message.request, self._earlier | self.present)
        except KeyError:
            return None
        return request | {"record": False} if "record" in request else request


def _has_former_defaults(recording: Recording) -> bool:
    return recording.header["version"] in (1, 2)


def scenario_of(recording: Recording) -> Body:
    document: Body = recording.header.get("scenario", {})
    return former_scenario(document) if _has_former_defaults(recording) else document


def replay(recording: Recording, ask: Callable[[str, Body], Body], progress: Callable[[float], None]) -> Replayed:
    result = Replayed()
    texts = _LongTexts()
    for message in recording:
        progress(message.time_s)
        request = texts.request_of(message)
        if request is None or message.reply.get("unanswered"):
            result.skipped += 1
            continue
        if _has_former_defaults(recording):
            request = former_request(message.kind, request)
        try:
            differences = list(_differences(message.reply, ask(message.kind, request), texts.present))
        except Refusal as refusal:
            differences = [{"field": "", "recorded": "an answer", "now": f"a refusal: {refusal.message}"}]
        result.compared += 1
        result.different += bool(differences)
        if differences and len(result.differences) < _MOST_LISTED:
            result.differences.append({"time_s": message.time_s, "kind": message.kind} | differences[0])
    return result
