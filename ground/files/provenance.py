"""When a file says that it was made, and by whom."""

import re
from pathlib import Path
from typing import NamedTuple

from astro.time_frames.time import Epoch
from ground.files.documents import HEAD_CHARACTERS, read_text

ORIGINATOR = "CLUSTERFLIGHT"

# As KVN, XML and Modified ITC have it.
_MADE = re.compile(r"(?:CREATION_DATE\s*[=>]|\Acreated:)\s*([\d-]+[T ][\d:.]+)")
_OURS = re.compile(rf"ORIGINATOR\s*[=>]\s*{ORIGINATOR}\b")


class Provenance(NamedTuple):
    made: Epoch | None
    is_ours: bool


def provenance_of(path: Path) -> Provenance:
    head = read_text(path)[:HEAD_CHARACTERS]
    match = _MADE.search(head)
    try:
        made = Epoch.parse(match[1]) if match else None
    except ValueError:
        made = None
    return Provenance(made, bool(_OURS.search(head)))
