"""Arrays as text. The layouts are part of the stored filter format.

A plain text is base64 of little-endian bytes: a CRC-32 of the rest, two counts, and then doubles. A compact text has
the prefix `z:`, and after the counts a Zstandard frame. That holds the doubles, and then any whole numbers in zigzag
code: the lowest byte of each, the next byte of each, and so on for as long as some are not zero.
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

from astro.arrays import Floats, Ints
from messages.base import FieldError
from messages.limits import MAX_REPLY_BYTES

Shapes = Callable[[int, int], list[tuple[int, ...]]]

_HEAD = struct.Struct("<3I")
_COMPACT = "z:"


def is_compact(text: str) -> bool:
    return text.startswith(_COMPACT)


def _doubles(parts: Sequence[Floats]) -> bytes:
    return b"".join(part.astype("<f8", copy=False).tobytes() for part in parts)


def _sealed(counts: tuple[int, int], payload: bytes) -> str:
    body = struct.pack("<2I", *counts) + payload
    return base64.b64encode(struct.pack("<I", zlib.crc32(body)) + body).decode("ascii")


def plain_text(counts: tuple[int, int], parts: Sequence[Floats]) -> str:
    return _sealed(counts, _doubles(parts))


def compact_text(counts: tuple[int, int], parts: Sequence[Floats], wholes: Ints | None = None) -> str:
    blocks = [_doubles(parts)]
    if wholes is not None:
        zigzag = ((wholes << 1) ^ (wholes >> 63)).astype("<i8", copy=False)
        planes = zigzag.view(np.uint8).reshape(-1, 8).T
        blocks += [plane.tobytes() for plane in planes[: max(math.ceil(int(zigzag.max()).bit_length() / 8), 1)]]
    frame = zstandard.ZstdCompressor(level=1).compressobj(size=sum(map(len, blocks)))
    # Each block gets a code of its own, since the high bytes are mostly zero and the low ones are noise.
    pieces = [frame.compress(block) + frame.flush(zstandard.COMPRESSOBJ_FLUSH_BLOCK) for block in blocks]
    return _COMPACT + _sealed(counts, b"".join(pieces) + frame.flush())


def _payload(text: str) -> tuple[list[int], bytes]:
    data = binascii.a2b_base64(text.removeprefix(_COMPACT))
    checksum, *counts = _HEAD.unpack_from(data)
    payload = data[_HEAD.size :]
    if checksum != zlib.crc32(memoryview(data)[4:]):
        raise ValueError
    if not is_compact(text):
        return counts, payload
    if not 0 <= zstandard.frame_content_size(payload) <= MAX_REPLY_BYTES:
        raise ValueError
    return counts, zstandard.decompress(payload)


def _wholes(data: bytes, count: int) -> Ints:
    planes, zigzag = np.frombuffer(data, np.uint8).reshape(-1, count), np.zeros(count, "<i8")
    zigzag.view(np.uint8).reshape(count, 8).T[: len(planes)] = planes
    return (zigzag >> 1) ^ -(zigzag & 1)


def arrays_of(text: str, shapes_of: Shapes, field: str, *, last_is_whole: bool = False) -> list[Floats]:
    """`shapes_of` gives their shapes from the text's two counts."""
    try:
        counts, payload = _payload(text)
        shapes = shapes_of(*counts)
        edges = [0, *accumulate(map(math.prod, shapes))]
        end = 8 * edges[-2] if last_is_whole else len(payload)
        values = np.frombuffer(payload[:end], "<f8")
        if np.isnan(values).any() or edges[-1] > len(payload):
            raise ValueError
        values = np.concatenate([values, _wholes(payload[end:], edges[-1] - edges[-2]) if last_is_whole else []])
        if len(values) != edges[-1]:
            raise ValueError
        return [values[first:last].reshape(shape) for (first, last), shape in zip(pairwise(edges), shapes, strict=True)]
    except (ValueError, struct.error, zstandard.ZstdError):
        raise FieldError(field, "is damaged or cut short") from None
