"""The wire: one msgpack map in one frame."""

from contextlib import suppress
from itertools import chain, pairwise
from typing import Any

import msgpack
from pydantic import Field

from messages.base import Input
from messages.errors import Refusal, excerpt, validate
from messages.limits import MAX_NESTING, MAX_REPLY_BYTES, MAX_REQUEST_BYTES, MAX_VALUES

WIRE_VERSION = 1
_MAX_LABEL = 128
_MAX_MAP_KEYS = 1000
_MOST_KEYS_SALVAGED = 16  # of an envelope that cannot be decoded
_CONTAINERS = frozenset((dict, list))

Body = dict[str, Any]


class Envelope(Input):
    """What wraps a request's body."""

    v: int
    """The wire version: 1."""
    id: str = Field(max_length=_MAX_LABEL)
    """The sender's label for this request. The reply repeats it."""
    kind: str = Field(max_length=_MAX_LABEL)
    """Such as `maneuver.plan`."""
    body: Body = {}
    """What a request file holds."""
    priority: int = Field(0, ge=-1000, le=1000)
    """A search pre-empts one of the same or lower priority."""
    sender: str | None = Field(None, max_length=_MAX_LABEL)
    """For the service's log."""
    expires_unix_s: float | None = None
    """Work ends by this time on the service's clock, however long the request was on its way."""


def _plain(value: Any) -> Any:
    """Let scripts put numpy values and models in a body."""
    if hasattr(value, "tolist"):
        return value.tolist()
    if hasattr(value, "model_dump"):
        return value.model_dump(exclude_none=True)
    raise TypeError(f"a {type(value).__name__} cannot be sent")


def _pack(message: Body, what: str, most_bytes: int) -> bytes:
    try:
        frame: bytes = msgpack.packb(message, default=_plain)
    except (TypeError, ValueError, OverflowError) as error:
        raise Refusal("invalid", f"the {what} cannot be encoded: {excerpt(error)}") from None
    _check_size(frame, what, most_bytes)
    return frame


def _check_size(frame: bytes, what: str, most_bytes: int) -> None:
    if len(frame) > most_bytes:
        raise Refusal("too_large", f"the {what} has {len(frame)} bytes; the limit is {most_bytes}")


def encode_request(request_id: str, kind: str, body: object, **optional: object) -> bytes:
    return _pack(
        {"v": WIRE_VERSION, "id": request_id, "kind": kind, "body": body, **optional}, "request", MAX_REQUEST_BYTES
    )


def encode_reply(request_id: str, kind: str, body: Body) -> bytes:
    return _pack({"v": WIRE_VERSION, "id": request_id, "kind": kind, "body": body}, "reply", MAX_REPLY_BYTES)


def encode_refusal(request_id: str, kind: str, refusal: Refusal) -> bytes:
    error = {"code": refusal.code, "message": refusal.message}
    return _pack({"v": WIRE_VERSION, "id": request_id, "kind": kind, "error": error}, "refusal", MAX_REPLY_BYTES)


class _Tally:
    """Counts values as they are unpacked, since a few bytes of empty maps grow many times over in memory."""

    def __init__(self) -> None:
        self.values = 0

    def of_list(self, items: list[Any]) -> list[Any]:
        self.values += len(items) + 1
        if self.values > MAX_VALUES:
            raise Refusal("too_large", f"the request has more than {MAX_VALUES} values")
        return items

    def of_map(self, pairs: list[tuple[Any, Any]]) -> Body:
        fields = dict(self.of_list(pairs))
        if len(fields) < len(pairs):
            keys = sorted(excerpt(key) for key, _ in pairs)
            repeated = next(key for key, after in pairwise(keys) if key == after)
            raise Refusal("invalid", f"{repeated}: the key is repeated")
        return fields


def _refuse_extension(code: int, data: bytes) -> None:
    raise Refusal("invalid", "msgpack extension types are not accepted")


def _check_nesting(message: object) -> None:
    level: list[Any] = [message]
    for _ in range(MAX_NESTING):
        children = chain.from_iterable([item.values() if type(item) is dict else item for item in level])
        level = [child for child in children if type(child) in _CONTAINERS]
        if not level:
            return
    raise Refusal("too_large", f"the request is nested more than {MAX_NESTING} deep")


def decode_request(frame: bytes) -> Envelope:
    """Read a request's envelope. Whatever the bytes, the only exception is `Refusal`."""
    _check_size(frame, "request", MAX_REQUEST_BYTES)
    tally = _Tally()
    try:
        message = msgpack.unpackb(
            frame,
            list_hook=tally.of_list if 2 * len(frame) > MAX_VALUES else None,  # a value takes at least a byte
            object_pairs_hook=tally.of_map,
            ext_hook=_refuse_extension,
            max_array_len=min(len(frame), MAX_VALUES),
            max_map_len=_MAX_MAP_KEYS,
        )
    except (ValueError, TypeError, OverflowError, msgpack.UnpackException) as error:
        raise Refusal("invalid", f"the frame is not one msgpack map within the limits: {excerpt(error)}") from None
    if not isinstance(message, dict):
        raise Refusal("invalid", "the frame is not a msgpack map")
    _check_nesting(message)
    version = message.get("v")
    if isinstance(version, int) and version != WIRE_VERSION:
        raise Refusal("version", f"v: this service speaks wire version {WIRE_VERSION}, not {version}")
    return validate(Envelope, message)


def salvage_labels(frame: bytes) -> tuple[str, str]:
    """The id and kind of a request that cannot be decoded, or empty strings, so that its sender can be told."""
    labels = {"id": "", "kind": ""}
    unpacker = msgpack.Unpacker(max_buffer_size=len(frame) + 1, max_array_len=0, max_map_len=0)
    with suppress(ValueError, TypeError, OverflowError, msgpack.UnpackException):
        unpacker.feed(frame)
        for _ in range(min(unpacker.read_map_header(), _MOST_KEYS_SALVAGED)):
            key = unpacker.unpack()
            if key not in labels:
                unpacker.skip()
                continue
            value = unpacker.unpack()
            if isinstance(value, str):
                labels[key] = value[:_MAX_LABEL]
    return labels["id"], labels["kind"]


def decode_reply(frame: bytes) -> tuple[str, Body | Refusal]:
    """A reply's id, and its body or refusal. Raises ValueError if the frame is neither."""
    try:
        message = msgpack.unpackb(frame)
        if "error" in message:
            return str(message["id"]), Refusal(str(message["error"]["code"]), str(message["error"]["message"]))
        return str(message["id"]), dict(message["body"])
    except (TypeError, KeyError, OverflowError, msgpack.UnpackException) as error:
        raise ValueError("not a reply") from error
