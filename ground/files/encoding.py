"""From a file's bytes to its text, however it was saved."""

import math
import os
import re

from charset_normalizer import from_bytes

from messages.errors import excerpt

CODE_PAGE_VARIABLE = "CLUSTERFLIGHT_ENCODING"

_UNICODE = ["ascii", "utf_8", "utf_16", "utf_32"]
# One code page only: a few letters among numbers cannot tell several apart.
_UNMARKED = ["utf_16_le", "utf_16_be", "cp1252"]
_SAMPLE_BYTES = 4096
_CONTROL = re.compile(r"[\0-\x08]")


def decoded(data: bytes) -> str:
    """Decode a file's bytes to text with Unix line ends. Raises ValueError."""
    named = os.environ.get(CODE_PAGE_VARIABLE)
    match = from_bytes(
        data,
        steps=1,
        chunk_size=_SAMPLE_BYTES,
        threshold=math.inf,  # a table of numbers is no less text for looking unlike prose
        cp_isolation=_UNICODE + ([named] if named else _UNMARKED),
        preemptive_behaviour=False,  # an editor leaves a declaration as it was, whatever it saves
    ).best()
    if match is None and named:
        raise ValueError(f"cannot be read in the encoding {excerpt(named)!r}")
    text = str(match).replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a\0")
    if match is None or _CONTROL.search(text[:100]):
        raise ValueError(
            "is not whole text; save it as UTF-8, or name its code page: `clusterflight --encoding NAME …`"
        )
    return text
