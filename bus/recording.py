"""A recording of requests and replies: a stream of msgpack records, so that one cut short is readable up to the cut.

The first record is a map with `format` and `version`. Each later one is [2, CRC-32, bytes]; all the bytes are one
Zstandard stream, flushed after each message. A long text that a service made, such as a filter, stands as
{"$text": digest}: a replay makes it again. About once an hour a request holds such texts in full, so that a replay can
pick up from there.

In version 1 each is [0, digest, text] for a long text, or [1, zlib of a message] that refers to those.
The requests of versions 1 and 2 rest on other defaults, which a replay spells out.
"""

import hashlib
import math
import zlib
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO, NamedTuple

import msgpack
import zstandard

from messages.codec import Body

RECORDING_FORMAT = 3
REFERENCE = "$text"
STEP = "executive.step"  # the other messages are the calls that the step before them made

_NAME = "clusterflight recording"
_TEXT, _ZLIB_MESSAGE, _MESSAGE = range(3)
_LONG_TEXT = 1000  # characters, above which a text is replaced by its digest
_REMEMBERED = 32  # in version 1, a message may refer to this many of the latest texts
_CHECKPOINT_PERIOD_S = 3600.0


class Message(NamedTuple):
    time_s: float
    kind: str
    request: Body
    reply: Body


def digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _mapped(value: Any, change: Callable[[Any], Any]) -> Any:
    """Apply `change` to each long text and each reference to one."""
    if isinstance(value, dict):
        if REFERENCE in value:
            return change(value)
        return {key: _mapped(item, change) for key, item in value.items()}
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return [_mapped(item, change) for item in value]
    return change(value) if isinstance(value, str) and len(value) > _LONG_TEXT else value


def long_texts(value: Any) -> list[str]:
    found: list[str] = []
    _mapped(value, found.append)
    return [text for text in found if isinstance(text, str)]


def abridged(value: Any, known: list[str]) -> Any:
    """Replace each long text that the reader already has by a reference to it."""
    return _mapped(value, lambda text: {REFERENCE: digest(text)} if text in known else text)


def restored(value: Any, texts: dict[str, str]) -> Any:
    """Replace each reference by its text. Raises KeyError if a text is missing."""
    return _mapped(value, lambda item: item if isinstance(item, str) else texts[item[REFERENCE]])


class Recorder:
    def __init__(self, file: BinaryIO, header: Body) -> None:
        self._file = file
        self._stream = zstandard.ZstdCompressor(level=5).compressobj()
        self._last_step_texts: list[str] = []  # the long texts of the last step's reply
        self._next_checkpoint_s = -math.inf
        self._put({"format": _NAME, "version": RECORDING_FORMAT} | header)

    def _put(self, record: object) -> None:
        self._file.write(msgpack.packb(record))
        self._file.flush()

    def write(self, message: Message) -> None:
        request = message.request
        reply_texts = long_texts(message.reply)
        if message.kind == STEP:
            if message.time_s < self._next_checkpoint_s:
                request = abridged(request, self._last_step_texts)
            else:
                self._next_checkpoint_s = message.time_s + _CHECKPOINT_PERIOD_S
            # A step in which a service was down is not replayed, so its texts would not be made again.
            self._last_step_texts = [] if message.reply.get("unanswered") else reply_texts
        packed = msgpack.packb(message._replace(request=request, reply=abridged(message.reply, reply_texts))._asdict())
        data = self._stream.compress(packed) + self._stream.flush(zstandard.COMPRESSOBJ_FLUSH_BLOCK)
        self._put([_MESSAGE, zlib.crc32(data), data])


class Recording:
    """A recording that is being read. Raises ValueError if the file is no recording that this release can read."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._records = msgpack.Unpacker(file)
        self.cut_short = False
        try:
            self.header: Body = dict(next(self._records))
        except (StopIteration, TypeError, ValueError, msgpack.UnpackException):
            self.header = {}
        if self.header.get("format") != _NAME:
            raise ValueError("is not a recording")
        if self.header.get("version") not in range(1, RECORDING_FORMAT + 1):
            raise ValueError(f"this release reads recording formats 1 to {RECORDING_FORMAT}")

    def __iter__(self) -> Iterator[Message]:
        texts = deque[tuple[str, str]](maxlen=_REMEMBERED)
        intact_bytes = self._records.tell()
        stream = zstandard.ZstdDecompressor().decompressobj()
        try:
            for tag, *content in self._records:
                if tag == _TEXT:
                    text_digest, text, *_ = content
                    texts.append((text_digest, text))
                elif tag == _ZLIB_MESSAGE:
                    data, *_ = content
                    yield Message(**restored(msgpack.unpackb(zlib.decompress(data)), dict(texts)))
                elif tag == _MESSAGE:
                    checksum, data, *_ = content
                    if checksum != zlib.crc32(data):
                        raise ValueError
                    yield Message(**msgpack.unpackb(stream.decompress(data)))
                else:
                    raise ValueError
                intact_bytes = self._records.tell()
        except (LookupError, TypeError, ValueError, zlib.error, zstandard.ZstdError, msgpack.UnpackException):
            raise ValueError(f"is damaged after byte {intact_bytes}") from None
        self.cut_short = intact_bytes < self._file.tell()
