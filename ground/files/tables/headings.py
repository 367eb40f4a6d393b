"""What a table's heading means, as people, telemetry databases, STK and GMAT write it."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from ground.files.frames import is_frame
from ground.files.status import STATUS_KEY
from ground.files.tables.spreadsheet import UNNAMED
from ground.files.zones import SYSTEMS, ZONE_PATTERN

POSITION, VELOCITY, RANGES = ("x", "y", "z"), ("vx", "vy", "vz"), ("range", "range_rate")
GEODETIC = ("latitude", "longitude", "height")
MEASURED = (*POSITION, *VELOCITY, *RANGES, *GEODETIC, "sea_height", "geoid")
HEMISPHERES = {"latitude": "north_south", "longitude": "east_west"}
CALENDAR = ("year", "month", "day", "hour", "minute", "seconds")
TIMES = (
    "week",
    "week_seconds",
    "mjd",
    "gmat_mjd",
    "seconds",
    "epoch",
    "date",
    "time",
    "unix",
    "jd",
    "fraction",
    *CALENDAR[:5],
)
FLAGS = ("valid", "invalid", "fix_type", "solution")
INERTIAL = "ECI"  # which is no one frame


def _by_word(**synonyms: str) -> dict[str, str]:
    return {word: name for name, words in synonyms.items() for word in (name, *words.split())}


_LABELS = _by_word(
    name="module object object_name satellite sat spacecraft satellite_name sat_name",
    frame="ref_frame reference_frame orbit_frame frame_id coord_frame coord_sys coordinate_system coordinate_frame",
    time_system="time_scale timescale time_zone timezone tz utc_offset time_ref time_reference time_type time_base",
    north_south="ns n_s lat_dir lat_ns lat_hem latitude_direction",
    east_west="ew e_w lon_dir lon_ew lon_hem longitude_direction",
    mass_kg="",
    **{STATUS_KEY: ""},
)
_QUANTITIES = _by_word(
    range="",
    range_rate="rate",
    latitude="lat",
    longitude="lon long lng",
    height="alt altitude hae",
    geoid="undulation geoid_sep geoid_separation geoid_height",
    **{axis: f"r{axis} p{axis} pos{axis} {axis}pos" for axis in POSITION},
    **{f"v{axis}": f"{axis}dot vel{axis} {axis}vel" for axis in POSITION},
)
_KINDS = _by_word(position="pos r", velocity="vel v dot")
_INDICES = dict(zip("012", POSITION, strict=True))
_ABOVE_SEA = {"msl", "amsl", "hmsl", "orthometric"}
# Words that say only whose value it is, or nothing.
_SOURCES = {"gps", "gnss", "nav", "pvt", "fix", "receiver", "sc", "sat", "satellite", "spacecraft", "orbit", "state"}
_IDLE = {"geodetic", "ellipsoid", "ellipsoidal", "coord", "coordinate", "axis", "value", "eng", "in"}
# Words that make it another quantity.
_FOREIGN = re.compile(
    r"sig(ma)?|std(dev)?|sd|err(or)?|unc\w*|acc\w*|cov|res\w*|delta|d|dv|rel\w*|ang\w*|sun|moon|wheel|min|max"
)

_TIME_NOUNS = _by_word(
    week="wn weeks",
    week_seconds="tow sow itow",
    mjd="modjdate",
    jd="jdate",
    unix="posix unixtime",
    fraction="subseconds subsecond subsec subsecs frac ftow",
    epoch="timestamp datetime timeformatted scet",
    date="",
    time="timeseconds",
    seconds="sec secs second",
    **dict.fromkeys(CALENDAR[:5], ""),
)
_TIME_UNITS = _by_word(
    s="sec secs second seconds",
    ms="millis millisecond milliseconds msec itow",
    us="micros microsecond microseconds usec",
    ns="nano nanos nanosec nanosecond nanoseconds nsec ftow",
)
_OF_THE_FIX = {"gps", "gnss", "fix", "pvt", "nav", "sample", "measurement"}
# These say only how it is spelt, or that it is the time of the row.
_TIME_WORDS = re.compile(r"iso|(iso)?8601|ymd|yd|gregorian|z|[ymdhst]{2,}|of|number|num|no|stamp|packet|generation")
_ZONE = re.compile(rf"(?<![a-z])(?:{ZONE_PATTERN})(?![a-z])", re.IGNORECASE)
_FLAG_WORDS = _SOURCES | {"pos", "position", "is", "has", "sol", "data", "flag", "type", "mode", "quality", "status"}
_FLAGS = _by_word(invalid="stale", valid="validity ok lock locked", fix_type="fix", solution="sol status quality mode")
_GMAT = re.compile(r"(\w+)\.(?:(\w+)\.)?(V?[XYZ]|TotalMass|(UTC|TAI|TT|TDB|A1)(Gregorian|ModJulian))")
_VOCABULARY = {*_QUANTITIES, *_TIME_NOUNS, *_ABOVE_SEA, *_LABELS}
_LONGEST = 200


class Heading(NamedTuple):
    quantity: str
    unit: str = ""
    frame: str = ""
    clock: str = ""
    source: str = ""  # the words before it, such as a parameter's path
    is_object: bool = False  # whether the source is a spacecraft's name
    of_the_fix: bool = False  # whether a time or a flag is the receiver's own, and not the packet's


def _words(heading: str) -> list[str]:
    """Those that are not known as they stand are split at their capitals."""
    words = list[str]()
    for word in re.findall(r"[A-Za-z0-9]+|°", heading):
        known = word.lower() in _VOCABULARY or is_frame(word) or _TIME_WORDS.fullmatch(word.lower())
        words += [word] if known else re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", word).split()
    return [word.lower() for word in words]


def _frame(word: str) -> str:
    return {"eci": INERTIAL, "inertial": INERTIAL, "wgs84": "ITRF", "ecf": "ITRF"}.get(
        word, word.upper() * is_frame(word)
    )


def _measured(words: Sequence[str]) -> Heading | None:
    """Whose it is, then in any order what it is and its frame, and its unit."""
    words = re.sub(r"\b(range|geoid) (rate|sep|separation|height)\b", r"\1_\2", " ".join(words)).split()
    words = [part for word in words for part in (["height", word] if word == "hmsl" else [word])]
    kind = next((_KINDS[word] for word in reversed(words) if word in _KINDS), None)
    words = [
        _INDICES.get(word, word) if kind and k and words[k - 1] in _KINDS else word for k, word in enumerate(words)
    ]
    if not (places := [k for k, word in enumerate(words) if word in _QUANTITIES]):
        return None
    first = at = places[-1] if kind else places[0]
    while first and (words[first - 1] in {*_KINDS, *_IDLE, *_ABOVE_SEA} or _frame(words[first - 1])):
        first -= 1
    quantity, source, own = _QUANTITIES[words[at]], words[:first], [*words[first:at], *words[at + 1 :]]
    frame = next(filter(None, map(_frame, words)), "")
    is_plain = kind or frame or quantity in (*VELOCITY, *GEODETIC) or set(source[-1:]) <= _SOURCES
    if not is_plain or any(map(_FOREIGN.fullmatch, source[-1:] + own)) or (source and quantity in RANGES):
        return None
    if quantity in POSITION and kind == "velocity":
        quantity = f"v{quantity}"
    elif quantity == "height" and _ABOVE_SEA & set(own):
        quantity = "sea_height"
    unit = "".join(word for word in own if not (word in {*_KINDS, *_IDLE, *_ABOVE_SEA, *_SOURCES} or _frame(word)))
    return Heading(quantity, unit, frame, source=" ".join(source))


def _time(heading: str) -> Heading | None:
    zone = _ZONE.search(heading)
    words = _words(_ZONE.sub(" ", heading))
    clocks = [SYSTEMS[word.upper()] for word in words if word.upper() in SYSTEMS]
    of_the_fix = bool(_OF_THE_FIX & {*words})
    words = [word for word in words if word.upper() not in SYSTEMS and word not in _OF_THE_FIX]
    if not all(word in _TIME_NOUNS or word in _TIME_UNITS or _TIME_WORDS.fullmatch(word) for word in words):
        return None
    nouns = {_TIME_NOUNS[word] for word in words if word in _TIME_NOUNS}
    unit = next((_TIME_UNITS[word] for word in reversed(words) if word in _TIME_UNITS), "")
    if "week" in nouns and (unit or "time" in nouns):
        quantity = "week_seconds"
    elif nouns >= {"date", "time"} or (clocks and not nouns and not unit and words != ["z"]):
        quantity = "epoch"
    elif unit and not nouns - {"seconds"}:
        quantity = "time" if clocks else "seconds" if unit == "s" else "fraction"
    else:
        quantity = next((name for name in dict.fromkeys(_TIME_NOUNS.values()) if name in nouns), "")
    # In `gps_time_utc`, GPS is the receiver.
    clock = zone[0] if zone else clocks[-1] if clocks else ""
    return Heading(quantity, unit, clock=clock, of_the_fix=of_the_fix) if quantity else None


def _week_of_source(words: Sequence[str]) -> Heading | None:
    """Such as `gps2_tow`."""
    for count in range(1, len(words)):
        if (found := _time(" ".join(words[count:]))) and found.quantity in ("week", "week_seconds"):
            return found._replace(source=" ".join(words[:count]))
    return None


def _flag(words: Sequence[str]) -> Heading | None:
    """The words before it name its source, unless they say only that it is the receiver's."""
    first = next((k for k, word in enumerate(words) if word in _FLAGS or word in _FLAG_WORDS - _SOURCES), len(words))
    if not all(word in _FLAG_WORDS or word in _FLAGS for word in words[first:]):
        return None
    found, source = {_FLAGS[word] for word in words[first:] if word in _FLAGS}, words[:first]
    whose = "" if set(source) <= _SOURCES else " ".join(source)
    of_the_fix = bool(whose or {*words} & {*_OF_THE_FIX, "sol", "solution", "pos", "position"})
    return next((Heading(name, source=whose, of_the_fix=of_the_fix) for name in _FLAGS.values() if name in found), None)


def _of_gmat(heading: str) -> Heading | None:
    if (match := _GMAT.fullmatch(heading)) is None:
        return None
    owner, axes, quantity, system, form = match.groups("")
    if {*_words(owner), *_words(axes)} & {*_KINDS, "gps", "gnss", "ecef", "eci"}:
        return None
    if system:
        return Heading("epoch" if form == "Gregorian" else "gmat_mjd", clock=system, source=owner, is_object=True)
    if quantity == "TotalMass":
        return Heading("mass_kg", source=owner, is_object=True)
    frame = (axes or "EarthMJ2000Eq").removeprefix("Earth")
    return Heading(quantity.lower(), "km", frame if is_frame(frame) else axes, source=owner, is_object=True)


@lru_cache(maxsize=1024)
def meaning(heading: str) -> Heading | None:
    """None for a column that means nothing here."""
    if len(heading) > _LONGEST:
        return None
    if not (words := _words(heading := re.sub(r"\{.*\}", "", heading))):  # a dashboard's tags
        return None
    if (label := "_".join(words)) in _LABELS:
        return Heading(_LABELS[label])
    if heading == UNNAMED:  # the last resort
        return Heading("epoch", source=heading)
    folder, _, leaf = heading.rpartition("/") if heading.startswith("/") else ("", "", heading)
    if found := _of_gmat(heading):
        return found
    if found := _time(leaf) or _flag(_words(leaf)) or _week_of_source(_words(leaf)):
        path = _words(folder)
        return found._replace(
            source=" ".join([*path, found.source]).strip(), of_the_fix=found.of_the_fix or bool(_OF_THE_FIX & {*path})
        )
    return _measured(words)


def missing_from(headings: Sequence[str]) -> list[str]:
    """What these lack to be a table's."""
    found = {own.quantity.removeprefix("sea_") for own in map(meaning, headings) if own}
    wanted = GEODETIC if len(found & set(GEODETIC)) > len(found & set(POSITION)) else POSITION
    place = [] if found & set(RANGES) else [name for name in wanted if name not in found]
    has_time = found >= set(CALENDAR) or found & set(TIMES) - {"week", "fraction", *CALENDAR}
    return ["a time"] * (not has_time) + place
