"""Arrays as text. The layouts are part of the stored filter format.

A plain text is base64 of little-endian bytes: a CRC-32 of the rest, two counts, and then doubles. A compact text has
the prefix `z:`, and after the counts a Zstandard frame. That holds the doubles, and then any integers in zigzag code,
as byte planes: the lowest byte of each, the next byte of each, and so on for as long as some are not zero.
"""

import base64
import binascii
import math
import struct
import zlib
from collections.abc import Callable, Sequence
from itertools import accumulate, pairwise

import numpy as np
import zstandard
from numpy.typing import NDArray

from astro.arrays import Floats, Ints
from astro.compiled import kernel
from messages.base import FieldError
from messages.limits import MAX_REPLY_BYTES

Shapes = Callable[[int, int], list[tuple[int, ...]]]

_CHECKSUM = struct.Struct("<I")
_COUNTS = struct.Struct("<2I")
_COMPACT_PREFIX = "z:"


def is_compact(text: str) -> bool:
    return text.startswith(_COMPACT_PREFIX)


def _double_bytes(arrays: Sequence[Floats]) -> bytes:
    return b"".join(array.astype("<f8", copy=False).tobytes() for array in arrays)


@kernel
def _byte_planes(integers: Ints) -> NDArray[np.uint8]:
    bits = 0
    for k in range(len(integers)):
        bits |= (integers[k] << 1) ^ (integers[k] >> 63)
    plane_count = 1
    while plane_count < 8 and bits >> (8 * plane_count):
        plane_count += 1
    planes = np.empty((plane_count, len(integers)), np.uint8)
    for plane in range(plane_count):
        for k in range(len(integers)):
            zigzag = (integers[k] << 1) ^ (integers[k] >> 63)
            planes[plane, k] = (zigzag >> (8 * plane)) & 0xFF
    return planes


@kernel
def _from_byte_planes(planes: NDArray[np.uint8]) -> Ints:
    integers = np.zeros(planes.shape[1], np.int64)
    for plane in range(len(planes)):
        for k in range(len(integers)):
            integers[k] |= np.int64(planes[plane, k]) << (8 * plane)
    for k in range(len(integers)):
        integers[k] = (integers[k] >> 1) ^ -(integers[k] & 1)
    return integers


def _integers(data: bytes, count: int) -> Ints:
    planes = np.frombuffer(data, np.uint8).reshape(-1, count)
    if len(planes) > 8:
        raise ValueError
    return _from_byte_planes(planes)


def _with_header(counts: tuple[int, int], payload: bytes) -> str:
    body = _COUNTS.pack(*counts) + payload
    return base64.b64encode(_CHECKSUM.pack(zlib.crc32(body)) + body).decode("ascii")


def plain_text(counts: tuple[int, int], doubles: Sequence[Floats]) -> str:
    return _with_header(counts, _double_bytes(doubles))


def compact_text(counts: tuple[int, int], doubles: Sequence[Floats], integers: Ints | None = None) -> str:
    blocks = [_double_bytes(doubles)]
    if integers is not None:
        blocks += [plane.tobytes() for plane in _byte_planes(integers)]
    frame = zstandard.ZstdCompressor(level=1).compressobj(size=sum(map(len, blocks)))
    # Each block gets an entropy code of its own, since the high bytes are mostly zero and the low ones are noise.
    pieces = [frame.compress(block) + frame.flush(zstandard.COMPRESSOBJ_FLUSH_BLOCK) for block in blocks]
    return _COMPACT_PREFIX + _with_header(counts, b"".join(pieces) + frame.flush())


def _counts_and_payload(text: str) -> tuple[tuple[int, ...], bytes]:
    data = binascii.a2b_base64(text.removeprefix(_COMPACT_PREFIX))
    (checksum,) = _CHECKSUM.unpack_from(data)
    body = data[_CHECKSUM.size :]
    if checksum != zlib.crc32(body):
        raise ValueError
    counts = _COUNTS.unpack_from(body)
    payload = body[_COUNTS.size :]
    if not is_compact(text):
        return counts, payload
    if not 0 <= zstandard.frame_content_size(payload) <= MAX_REPLY_BYTES:
        raise ValueError
    return counts, zstandard.decompress(payload)


def _decode(text: str, shapes_of: Shapes, ends_in_integers: bool) -> tuple[list[Floats], Ints | None]:
    counts, payload = _counts_and_payload(text)
    shapes = shapes_of(*counts)
    integer_count = math.prod(shapes.pop()) if ends_in_integers else 0
    edges = [0, *accumulate(map(math.prod, shapes))]
    doubles_end = 8 * edges[-1]
    if len(payload) < doubles_end + integer_count or (len(payload) > doubles_end and not ends_in_integers):
        raise ValueError
    values = np.frombuffer(payload, "<f8", edges[-1]).astype(float)
    if np.isnan(values).any():
        raise ValueError
    doubles = [values[first:last].reshape(shape) for (first, last), shape in zip(pairwise(edges), shapes, strict=True)]
    return doubles, _integers(payload[doubles_end:], integer_count) if ends_in_integers else None


def decode_arrays(
    text: str, shapes_of: Shapes, field: str, *, ends_in_integers: bool = False
) -> tuple[list[Floats], Ints | None]:
    """The arrays of doubles, and any integers. `shapes_of` gives the shapes of all from the text's two counts."""
    try:
        return _decode(text, shapes_of, ends_in_integers)
    except (ValueError, struct.error, zstandard.ZstdError):
        raise FieldError(field, "is damaged or cut short") from None
