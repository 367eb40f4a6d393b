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
_LINKS = "are|is|all|in|given|system|scale|zone|ref|reference|base|type|converted|from"
_OF_TIMES = re.compile(
    rf"\b(?i:times?|time ?stamps?|time ?tags?|epochs?|clock)(?i:[ _:=(,]+(?:{_LINKS}))*[ :=(]+"
    rf"(?P<after>{_CLOCK})(?![\w-])|(?<![\d:] )(?<![\w-])(?P<before>{_CLOCK}) (?i:time)\b(?! ?[:=]| of| at)"
)
# Not the zone of a time of day, such as that of the export. By itself, GPS is the receiver, and EST could be anything.
_CLOCK_ALONE = re.compile(r"(?<!:\d\d )(?<!\.\d\d\d )(?<![AP]M )\b(GPST|TAI|TDB|UT1|UTC(?:[+-][\d:]+)?|CES?T)\b")
_DIFFERENCES = re.compile(r"\b(GPST?|TAI|TT|UT1|UTC) ?[+-] ?((GPST?|TAI|TT|UT1|UTC)\b|\d+ ?s)|(ahead of|behind) \w+")
_SPELT_OUT = {
    r"earth[ -]fixed|ecf": "ECEF",
    r"true equator,? mean equinox": "TEME",
    r"true[ -]of[ -]date": "TrueOfDate",
    r"mean[ -]of[ -]date": "MeanOfDate",
    r"(since|after|past|from the epoch) J2000": "",
    r"international atomic time": "TAI",
    r"terrestrial time": "TT time",
    r"coordinated universal time": "UTC",
    r"since (1980-01-06|the gps epoch)": "GPST",
    r"(local|\w+ (standard|daylight|summer)|central european) time(?! of)": "LOCAL time",
}
_OF_ATTITUDE = re.compile(r"[^;]*\b(attitude|quaternions?|body)\b[^;]*", re.IGNORECASE)
_AS_A_FRAME = re.compile(r"\s*([,;.)]|$|(?i:frame|axes|coord|position|state))")  # what may follow its name
_PLAIN_WORDS = ("FIXED", "MOD", "TOD", "MEME", "TDR", "MOE", "TOE", "PEF", "EFG")
_LENGTH_UNIT = re.compile(r"(?i)\b(?:units?\W+(?:are\W+)?(?:in\W+)?|in )(ft|feet|cm|mm|dm)\b")
_OTHER_PLACES = re.compile(r"(?i)\bgeocentric lat|\bsea[ -]level\b|\ba?msl\b")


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
    unit: str  # of length, if it is one that sizes do not tell
    other_place: Statement | None  # that a latitude or a height is not the ellipsoid's


def _abbreviated(text: str) -> str:
    for words, name in _SPELT_OUT.items():
        text = re.sub(rf"(?i)\b(?:{words})\b", name, text)
    return _DIFFERENCES.sub("", text)


def _frames_in(text: str) -> Iterator[str]:
    """A name that is also a plain word counts only in capitals, and where it stands as a frame's would."""
    text = _OF_ATTITUDE.sub("", text)
    for match in re.finditer(r"\w+", text):
        if (word := match[0]).upper() in (INERTIAL, "INERTIAL"):
            yield INERTIAL
        elif is_frame(word) and (
            word.upper() not in _PLAIN_WORDS or (word.isupper() and _AS_A_FRAME.match(text, match.end()))
        ):
            yield word.upper()


def titles_of(lines: Sequence[tuple[int, str]]) -> Titles:
    name, frame, clock, unit, other_place = None, Said([], []), Said([], []), "", None
    for line, whole in lines[:_MOST_TITLES]:
        source, text = f"line {line}", _abbreviated(whole[:_LONGEST_TITLE])
        if match := _KEYED.match(text):
            is_frame_key = match[1].lower() == "frame"
            known = next(_frames_in(match[2].upper().replace("WGS84", "ITRF")), match[2]) if is_frame_key else match[2]
            (frame if is_frame_key else clock).stated.append(Statement(known, source))
        elif match := _STK_TITLE.match(whole[:_LONGEST_TITLE]):
            name = match[1]
            frame.stated.append(Statement("ICRF" if match[2] == "Inertial" else match[2], source))
        else:
            frame.mentioned.extend(Statement(word, source) for word in _frames_in(text))
            named = [own["after"] or own["before"] for own in _OF_TIMES.finditer(text)]
            clock.mentioned.extend(Statement(word, source) for word in named + _CLOCK_ALONE.findall(text))
        if match := _LENGTH_UNIT.search(text):
            unit = match[1].lower().replace("feet", "ft")
        if match := _OTHER_PLACES.search(text):
            other_place = Statement(match[0], source)
    return Titles(name, frame, clock, unit, other_place)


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
    if any(own.name != "LOCAL" for own in (*stated, *mentioned)):  # which says what is local
        mentioned = [own for own in mentioned if own.name != "LOCAL"]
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
