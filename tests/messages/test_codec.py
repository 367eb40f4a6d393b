import msgpack
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from messages.codec import decode_reply, decode_request, encode_reply, encode_request, salvage_labels
from messages.errors import Refusal
from messages.limits import MAX_REPLY_BYTES, MAX_REQUEST_BYTES
from tests.frames import GOOD, check_frame, frames, nested


def refusal_of(frame):
    with pytest.raises(Refusal) as caught:
        decode_request(frame)
    return caught.value


def test_the_frames_are_plain_msgpack():
    assert msgpack.unpackb(encode_request("7", "k", {"x": np.arange(2), "y": np.True_})) == {
        "v": 1,
        "id": "7",
        "kind": "k",
        "body": {"x": [0, 1], "y": True},
    }
    assert decode_reply(msgpack.packb(GOOD | {"new": 1})) == ("7", {})


@pytest.mark.parametrize(
    ("message", "code", "words"),
    [
        (GOOD | {"v": 2}, "version", "version 1"),
        (GOOD | {"priorty": 1}, "invalid", "priorty: unknown field; the nearest is 'priority'"),
        (GOOD | {"body": []}, "invalid", "body"),
        (GOOD | {"body": {"x": msgpack.ExtType(5, b"")}}, "invalid", "extension"),
        (GOOD | {"body": {"x": nested(40)}}, "too_large", "nested"),
        (GOOD | {"body": {"x": [[{}] * 1000] * 1000}}, "too_large", "values"),
        (GOOD | {"body": {"x": bytes(MAX_REQUEST_BYTES)}}, "too_large", "bytes"),
    ],
    ids=range(7),
)
def test_a_refusal_still_finds_its_way_back(message, code, words):
    frame = msgpack.packb(message)
    assert refusal_of(frame).code == code
    assert words in refusal_of(frame).message
    assert salvage_labels(frame) == ("7", "service.status")


def test_a_repeated_key_is_refused():
    assert (
        "id: the key is repeated" in refusal_of(msgpack.Packer().pack_map_pairs([*GOOD.items(), ("id", "8")])).message
    )


def test_sizes_are_checked_before_sending():
    for encode, size in ((encode_request, MAX_REQUEST_BYTES), (encode_reply, MAX_REPLY_BYTES)):
        with pytest.raises(Refusal, match="the limit is"):
            encode("1", "k", {"x": bytes(size)})
    with pytest.raises(Refusal, match="cannot be encoded"):
        encode_request("1", "k", {"x": 2**64})


@settings(max_examples=500)
@given(frames | st.binary())
def test_any_frame_is_taken_or_refused(frame):
    outcome = check_frame(frame)
    assert outcome is None or len(outcome.message) < 2000
