"""Hostile frames, and what the shell does with a frame before any work starts."""

import copy

import msgpack
from hypothesis import strategies as st

from messages.codec import decode_request, encode_refusal, salvage_labels
from messages.contracts import find_kind
from messages.errors import Refusal, validate
from tests.cases import example

GOOD = {"v": 1, "id": "7", "kind": "service.status", "body": {}}
SEEDS = [
    GOOD,
    GOOD | {"kind": "service.config", "body": {"tuning": {"checks_per_orbit": 96}}},
    GOOD | {"kind": "maneuver.plan", "body": example("station-keep", time_limit_s=0.05)},
    GOOD | {"kind": "maneuver.plan", "body": example("element-sets", time_limit_s=0.05)},
    GOOD | {"kind": "maneuver.propagate", "body": example("propagate", time_limit_s=0.05)},
    GOOD | {"kind": "maneuver.design", "body": {"count": 3, "min_distance_m": 100}},
]


def nested(depth):
    return [nested(depth - 1)] if depth else []


def check_frame(frame):
    """None for a good request, or its refusal. Any exception is a fault."""
    try:
        envelope = decode_request(frame)
        validate(find_kind(envelope.kind).request, envelope.body)
    except Refusal as refusal:
        encode_refusal(*salvage_labels(frame), refusal)
        return refusal
    return None


_scalars = (
    st.none() | st.booleans() | st.integers(-(2**63), 2**63) | st.floats() | st.text(max_size=8) | st.binary(max_size=4)
)
_values = st.recursive(
    _scalars,
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=4), inner, max_size=3),
    max_leaves=5,
)


@st.composite
def _with_one_value_changed(draw):
    message = place = copy.deepcopy(draw(st.sampled_from(SEEDS)))
    key = draw(st.sampled_from(["body"] * 8 + list(message)))
    while isinstance(place[key], dict | list) and place[key] and draw(st.integers(0, 9)):
        place = place[key]
        key = draw(st.sampled_from(list(place) if isinstance(place, dict) else range(len(place))))
    place[key] = draw(_values)
    return msgpack.packb(message)


@st.composite
def _with_bytes_changed(draw):
    frame = msgpack.packb(draw(st.sampled_from(SEEDS)))
    start = draw(st.integers(0, len(frame)))
    return frame[:start] + draw(st.binary(max_size=3)) + frame[start + draw(st.integers(0, 3)) :]


frames = _with_one_value_changed() | _with_bytes_changed()
