"""The frame and time system that a table's titles, headings and columns, and its user, declare. They must agree."""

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

# Bounds on the text that the patterns below search.
_LONGEST_TITLE = 500
_MOST_TITLES = 200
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


class Declaration(NamedTuple):
    """The name of a frame or a time system, and where it was found."""

    name: str
    source: str


class Declarations(NamedTuple):
    """What a table declares.

    Each that is `stated` must hold; of those that prose mentions, as in `from ECEF to J2000`, only one must.
    """

    stated: list[Declaration]
    mentioned: list[Declaration]


class Titles(NamedTuple):
    """What the lines above a table's headings, and its comments, say."""

    name: str | None
    frame: Declarations
    clock: Declarations
    unit: str  # of length, if it is one that sizes do not tell
    other_place: Declaration | None  # that a latitude or a height is not the ellipsoid's


def _abbreviated(text: str) -> str:
    for words, name in _SPELT_OUT.items():
        text = re.sub(rf"(?i)\b(?:{words})\b", name, text)
    return _DIFFERENCES.sub("", text)


def _frames_in(text: str) -> Iterator[str]:
    """The frames that a text names.

    A name that is also a plain word counts only in capitals, and where it stands as a frame's would.
    """
    text = _OF_ATTITUDE.sub("", text)
    for match in re.finditer(r"\w+", text):
        word = match[0]
        name = word.upper()
        if name in (INERTIAL, "INERTIAL"):
            yield INERTIAL
        elif name in _PLAIN_WORDS:
            if word.isupper() and _AS_A_FRAME.match(text, match.end()):
                yield name
        elif is_frame(word):
            yield name


def _clocks_in(text: str) -> list[str]:
    beside_time = [match["after"] or match["before"] for match in _OF_TIMES.finditer(text)]
    return beside_time + _CLOCK_ALONE.findall(text)


def titles_of(lines: Sequence[tuple[int, str]]) -> Titles:
    name = None
    frame = Declarations([], [])
    clock = Declarations([], [])
    unit = ""
    other_place = None
    for number, line in lines[:_MOST_TITLES]:
        source = f"line {number}"
        title = line[:_LONGEST_TITLE]
        text = _abbreviated(title)
        keyed = _KEYED.match(text)
        stk_title = _STK_TITLE.match(title)
        if keyed:
            key, value = keyed.groups()
            if key.lower() == "frame":
                frame_name = next(_frames_in(value.upper().replace("WGS84", "ITRF")), value)
                frame.stated.append(Declaration(frame_name, source))
            else:
                clock.stated.append(Declaration(value, source))
        elif stk_title:
            name, axes = stk_title.groups()
            frame.stated.append(Declaration("ICRF" if axes == "Inertial" else axes, source))
        else:
            frame.mentioned.extend(Declaration(word, source) for word in _frames_in(text))
            clock.mentioned.extend(Declaration(word, source) for word in _clocks_in(text))
        unit_match = _LENGTH_UNIT.search(text)
        if unit_match:
            unit = unit_match[1].lower().replace("feet", "ft")
        place_match = _OTHER_PLACES.search(text)
        if place_match:
            other_place = Declaration(place_match[0], source)
    return Titles(name, frame, clock, unit, other_place)


def frames_agree(first: str, second: str) -> bool:
    """Whether two names can mean the same frame. Raises ValueError if one is unknown."""
    named = {name if name == INERTIAL else frame_named(name) for name in (first, second)}
    return len(named) == 1 or (INERTIAL in named and not named & {"ITRF", "EFG"})


def clocks_agree(first: str, second: str) -> bool:
    """Whether two names can mean the same time system or zone. Raises ValueError if one is unknown."""
    return clock_named(first).agrees(clock_named(second))


def _distinct(declarations: list[Declaration]) -> list[Declaration]:
    """The first declaration of each name, in the order of the names' last occurrences."""
    by_name = {declaration.name: declaration for declaration in reversed(declarations)}
    return list(reversed(by_name.values()))


def _is_vague(declaration: Declaration) -> bool:
    return declaration.name == INERTIAL


def reconciled(
    path: Path, what: str, declarations: Declarations, agree: Callable[[str, str], bool]
) -> Declaration | None:
    """The most specific declaration, or None if there is none. Raises FileError if two conflict."""
    stated = _distinct(declarations.stated)
    mentioned = _distinct(declarations.mentioned)
    # Any other declaration says which zone "local time" is.
    if any(declaration.name != "LOCAL" for declaration in (*stated, *mentioned)):
        mentioned = [mention for mention in mentioned if mention.name != "LOCAL"]
    for declaration in (*stated, *mentioned):
        try:
            agree(declaration.name, declaration.name)  # raises if the name is unknown
        except ValueError as error:
            raise FileError(f"{path}: {declaration.source}: {error}") from None
    if stated:
        fitting = [mention for mention in mentioned if all(agree(mention.name, other.name) for other in stated)]
        fitting.sort(key=_is_vague)
        mentioned = (fitting or mentioned)[:1]
    for first, second in combinations([*stated, *mentioned], 2):
        if not agree(first.name, second.name):
            both = f"{excerpt(first.name)} by {first.source}, and {excerpt(second.name)} by {second.source}"
            raise FileError(f"{path}: its {what} is {both}; " + ("mend one of them" if stated else "say which holds"))
    return min([*stated, *mentioned], key=_is_vague, default=None)
