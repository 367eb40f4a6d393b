"""A recording of requests and replies: a stream of msgpack records, so that one cut short is readable up to the cut.

The first record is a map with `format` and `version`. Each later one is [0, digest, text] for a long text, or
[1, zlib of a msgpack map] for a message, in which such a text stands as {"$text": digest}.
"""

import hashlib
import zlib
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, BinaryIO, NamedTuple

import msgpack

from messages.codec import Body

RECORDING_FORMAT = 1

_NAME, _REFERENCE = "clusterflight recording", "$text"
_TEXT, _MESSAGE = 0, 1
_LONG = 1000
_REMEMBERED = 32  # a message may refer to this many of the latest texts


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
        return change(value) if _REFERENCE in value else {key: _mapped(item, change) for key, item in value.items()}
    if isinstance(value, list) and value and isinstance(value[0], dict):
        return [_mapped(item, change) for item in value]
    return change(value) if isinstance(value, str) and len(value) > _LONG else value


def long_texts(value: Any) -> list[str]:
    found: list[str] = []
    _mapped(value, found.append)
    return found


def abridged(value: Any, known: list[str]) -> Any:
    """With a reference in place of each long text that the reader already has."""
    return _mapped(value, lambda text: {_REFERENCE: digest(text)} if text in known else text)


class Recorder:
    def __init__(self, file: BinaryIO, header: Body) -> None:
        self._file, self._texts = file, deque[tuple[str, str]](maxlen=_REMEMBERED)
        self._put({"format": _NAME, "version": RECORDING_FORMAT} | header)

    def _put(self, record: object) -> None:
        self._file.write(msgpack.packb(record))
        self._file.flush()

    def _reference(self, text: Any) -> Any:
        if not isinstance(text, str):
            return text
        if (name := next((name for name, known in reversed(self._texts) if known == text), None)) is None:
            self._texts.append((name := digest(text), text))
            self._put([_TEXT, name, text])
        return {_REFERENCE: name}

    def write(self, message: Message) -> None:
        self._put([_MESSAGE, zlib.compress(msgpack.packb(_mapped(message._asdict(), self._reference)), 1)])


class Recording:
    """Raises ValueError if the file is no recording that this release can read."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._records = file, msgpack.Unpacker(file)
        self.cut_short = False
        try:
            self.header: Body = dict(next(self._records))
        except (StopIteration, TypeError, ValueError, msgpack.UnpackException):
            self.header = {}
        if self.header.get("format") != _NAME:
            raise ValueError("is not a recording")
        if self.header.get("version") != RECORDING_FORMAT:
            raise ValueError(f"this release reads recording format {RECORDING_FORMAT} only")

    def __iter__(self) -> Iterator[Message]:
        texts, whole = deque[tuple[str, str]](maxlen=_REMEMBERED), self._records.tell()
        try:
            for tag, *content in self._records:
                if tag == _TEXT:
                    texts.append((content[0], content[1]))
                else:
                    fields = msgpack.unpackb(zlib.decompress(content[0]))
                    yield Message(
                        **_mapped(fields, lambda it: it if isinstance(it, str) else dict(texts)[it[_REFERENCE]])
                    )
                whole = self._records.tell()
        except (KeyError, IndexError, TypeError, ValueError, zlib.error, msgpack.UnpackException):
            raise ValueError(f"is damaged after byte {whole}") from None
        self.cut_short = whole < self._file.tell()
