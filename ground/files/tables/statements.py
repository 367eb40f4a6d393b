"""What a table's titles, headings and columns, and its user, say of its frame and its clock. They must agree."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

from ground.files.documents import FileError
from ground.files.frames import frame_named, is_frame
from ground.files.tables.headings import INERTIAL
from ground.files.zones import SYSTEMS, ZONE_PATTERN, clock_named
from messages.errors import excerpt

_LONGEST_TITLE, _MOST_TITLES = 500, 200
_STK_TITLE = re.compile(r"\W*Satellite-([^\s:,]+): +(\w+) (?:EC[IF] )?Position")
_KEYED = re.compile(
    r"\W*(?:(?:ref|reference|coordinate)[ _])?(frame|time[ _]?(?:system|scale|zone))"
    r" *[:=][ \t,;]*([\w/+:-]+)[ \t,;\"]*$",
    re.IGNORECASE,
)
_CLOCK = rf"(?:{ZONE_PATTERN}|{'|'.join(SYSTEMS)})"
_OF_TIMES = re.compile(
    rf"\b(?i:times?|time ?stamps?|time ?tags?|epochs?)(?i:[ :=(,]+(?:are|is|all|in|given|system|scale|zone))*[ :=(]+"
    rf"(?P<after>{_CLOCK})(?![\w-])|(?<![\d:] )(?<![\w-])(?P<before>{_CLOCK}) (?i:time)\b(?! ?[:=]| of| at)"
)
# Not the zone of a time of day, such as that of the export, nor a difference, such as GPS-UTC.
_CLOCK_ALONE = re.compile(rf"(?<!:\d\d )(?<!\.\d\d\d )(?<![AP]M )(?<![\w-])(?<!- )(?P<name>{_CLOCK})(?![\w-]| -)")
_EARTH_FIXED = re.compile(r"\b(earth[ -]fixed|ecf)\b", re.IGNORECASE)
_PLAIN_WORDS = ("FIXED", "MOD", "TOD", "MEME", "TDR", "MOE", "TOE", "PEF", "EFG")


class Statement(NamedTuple):
    name: str
    source: str


class Said(NamedTuple):
    """A title in prose may mention several, as in `converted from ECEF to J2000`; one of those must be right."""

    stated: list[Statement]
    mentioned: list[Statement]


class Titles(NamedTuple):
    name: str | None
    frame: Said
    clock: Said


def _frames_in(text: str) -> Iterator[str]:
    text = re.sub(r"(?i)\b(since|after|past|from the epoch) J2000", "", _EARTH_FIXED.sub("ECEF", text))
    for word in re.findall(r"\w+", text):
        if word.upper() in (INERTIAL, "INERTIAL"):
            yield INERTIAL
        elif is_frame(word) and (word.isupper() or word.upper() not in _PLAIN_WORDS):
            yield word.upper()


def titles_of(lines: Sequence[tuple[int, str]]) -> Titles:
    name, frame, clock = None, Said([], []), Said([], [])
    for line, whole in lines[:_MOST_TITLES]:
        source, text = f"line {line}", whole[:_LONGEST_TITLE]
        if match := _KEYED.match(text):
            is_frame_key = match[1].lower() == "frame"
            known = next(_frames_in(match[2].upper().replace("WGS84", "ITRF")), match[2]) if is_frame_key else match[2]
            (frame if is_frame_key else clock).stated.append(Statement(known, source))
        elif match := _STK_TITLE.match(text):
            name = match[1]
            frame.stated.append(Statement("ICRF" if match[2] == "Inertial" else match[2], source))
        else:
            frame.mentioned.extend(Statement(word, source) for word in _frames_in(text))
            named = [own["after"] or own["before"] for own in _OF_TIMES.finditer(text)]
            # By itself, GPS is the receiver, and two letters could be anything.
            alone = [
                own["name"] for own in _CLOCK_ALONE.finditer(text) if own["name"] != "GPS" and len(own["name"]) > 2
            ]
            clock.mentioned.extend(Statement(word, source) for word in named or alone)
    return Titles(name, frame, clock)


def frames_agree(first: str, second: str) -> bool:
    """Raises ValueError."""
    named = {name if name == INERTIAL else frame_named(name) for name in (first, second)}
    return len(named) == 1 or (INERTIAL in named and not named & {"ITRF", "EFG"})


def clocks_agree(first: str, second: str) -> bool:
    """Raises ValueError."""
    return clock_named(first).agrees(clock_named(second))


def settled(path: Path, what: str, said: Said, agree: Callable[[str, str], bool]) -> Statement | None:
    """The most exact of them, or None if nothing is said."""
    stated, mentioned = ([*{own.name: own for own in reversed(part)}.values()][::-1] for part in said)
    for own in (*stated, *mentioned):
        try:
            agree(own.name, own.name)
        except ValueError as error:
            raise FileError(f"{path}: {own.source}: {error}") from None
    if stated:
        fitting = [own for own in mentioned if all(agree(own.name, other.name) for other in stated)]
        fitting.sort(key=lambda own: own.name == INERTIAL)
        mentioned = (fitting if fitting else mentioned)[:1]
    for first, second in combinations([*stated, *mentioned], 2):
        if not agree(first.name, second.name):
            both = f"{excerpt(first.name)} by {first.source}, and {excerpt(second.name)} by {second.source}"
            raise FileError(f"{path}: its {what} is {both}; " + ("mend one of them" if stated else "say which holds"))
    return min([*stated, *mentioned], key=lambda own: own.name == INERTIAL, default=None)
