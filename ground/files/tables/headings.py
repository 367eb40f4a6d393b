"""What a table's heading means, as people, telemetry databases, STK and GMAT write it."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from ground.files.frames import is_frame
from ground.files.status import STATUS_KEY
from ground.files.tables.spreadsheet import UNNAMED
from ground.files.zones import SYSTEMS, ZONE_PATTERN

POSITION = ("x", "y", "z")
VELOCITY = ("vx", "vy", "vz")
RANGES = ("range", "range_rate")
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
INERTIAL = "ECI"  # any inertial frame, where a table does not say which


def _by_word(**synonyms: str) -> dict[str, str]:
    """Map each name, and each of its space-separated synonyms, to that name."""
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
_FILLERS = {"geodetic", "ellipsoid", "ellipsoidal", "coord", "coordinate", "axis", "value", "eng", "in"}
_QUALIFIERS = {*_KINDS, *_FILLERS, *_ABOVE_SEA}
_FRAME_WORDS = {"eci": INERTIAL, "inertial": INERTIAL, "wgs84": "ITRF", "ecf": "ITRF"}
# Words that make it another quantity.
_OTHER_QUANTITY = re.compile(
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
_RECEIVER_WORDS = {"gps", "gnss", "fix", "pvt", "nav", "sample", "measurement"}
# These say only how it is spelt, or that it is the time of the row.
_TIME_WORDS = re.compile(r"iso|(iso)?8601|ymd|yd|gregorian|z|[ymdhst]{2,}|of|number|num|no|stamp|packet|generation")
_ZONE = re.compile(rf"(?<![a-z])(?:{ZONE_PATTERN})(?![a-z])", re.IGNORECASE)
_FLAG_WORDS = _SOURCES | {"pos", "position", "is", "has", "sol", "data", "flag", "type", "mode", "quality", "status"}
_FLAGS = _by_word(invalid="stale", valid="validity ok lock locked", fix_type="fix", solution="sol status quality mode")
_GMAT = re.compile(r"(\w+)\.(?:(\w+)\.)?(V?[XYZ]|TotalMass|(UTC|TAI|TT|TDB|A1)(Gregorian|ModJulian))")
_VOCABULARY = {*_QUANTITIES, *_TIME_NOUNS, *_ABOVE_SEA, *_LABELS}
_LONGEST_HEADING = 200


class Heading(NamedTuple):
    quantity: str
    unit: str = ""
    frame: str = ""
    clock: str = ""
    source: str = ""  # the words before it, such as a parameter's path
    is_object: bool = False  # whether the source is a spacecraft's name
    from_receiver: bool = False  # whether a time or a flag is the receiver's own, and not the packet's


def _words(heading: str) -> list[str]:
    """Split a heading into lower-case words. Camel case is split too, except in a word that is known as it stands."""
    words = list[str]()
    for word in re.findall(r"[A-Za-z0-9]+|°", heading):
        known = word.lower() in _VOCABULARY or is_frame(word) or _TIME_WORDS.fullmatch(word.lower())
        words += [word] if known else re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", word).split()
    return [word.lower() for word in words]


def _frame(word: str) -> str:
    """The frame that a word names, or an empty string."""
    if word in _FRAME_WORDS:
        return _FRAME_WORDS[word]
    return word.upper() if is_frame(word) else ""


def _normalised(words: Sequence[str]) -> list[str]:
    """Normalise a heading's words: join two-word quantities, mark `hmsl` as a height, and give `pos_0` its axis."""
    joined = re.sub(r"\b(range|geoid) (rate|sep|separation|height)\b", r"\1_\2", " ".join(words))
    normalised: list[str] = []
    for word in joined.split():
        if word == "hmsl":
            normalised += ["height", word]
        elif normalised and normalised[-1] in _KINDS:
            normalised.append(_INDICES.get(word, word))
        else:
            normalised.append(word)
    return normalised


def _measured(words: Sequence[str]) -> Heading | None:
    """Parse a measurement's heading: its source, then its quantity and frame in any order, then its unit."""
    words = _normalised(words)
    kind = next((_KINDS[word] for word in reversed(words) if word in _KINDS), None)
    candidates = [index for index, word in enumerate(words) if word in _QUANTITIES]
    if not candidates:
        return None
    quantity_index = candidates[-1] if kind else candidates[0]
    quantity = _QUANTITIES[words[quantity_index]]

    source_end = quantity_index
    while source_end and (words[source_end - 1] in _QUALIFIERS or _frame(words[source_end - 1])):
        source_end -= 1
    source = words[:source_end]
    modifiers = [*words[source_end:quantity_index], *words[quantity_index + 1 :]]
    frame = next(filter(None, map(_frame, words)), "")

    is_orbit_data = kind or frame or quantity in (*VELOCITY, *GEODETIC) or not source or source[-1] in _SOURCES
    is_other_quantity = any(map(_OTHER_QUANTITY.fullmatch, source[-1:] + modifiers))
    if not is_orbit_data or is_other_quantity or (source and quantity in RANGES):
        return None
    if quantity in POSITION and kind == "velocity":
        quantity = f"v{quantity}"
    elif quantity == "height" and _ABOVE_SEA & set(modifiers):
        quantity = "sea_height"
    unit = "".join(word for word in modifiers if not (word in _QUALIFIERS or word in _SOURCES or _frame(word)))
    return Heading(quantity, unit, frame, source=" ".join(source))


def _time(heading: str) -> Heading | None:
    zone = _ZONE.search(heading)
    words = _words(_ZONE.sub(" ", heading))
    clocks = [SYSTEMS[word.upper()] for word in words if word.upper() in SYSTEMS]
    from_receiver = bool(_RECEIVER_WORDS & {*words})
    words = [word for word in words if word.upper() not in SYSTEMS and word not in _RECEIVER_WORDS]
    if not all(word in _TIME_NOUNS or word in _TIME_UNITS or _TIME_WORDS.fullmatch(word) for word in words):
        return None
    nouns = {_TIME_NOUNS[word] for word in words if word in _TIME_NOUNS}
    unit = next((_TIME_UNITS[word] for word in reversed(words) if word in _TIME_UNITS), "")
    is_unit_alone = unit and nouns <= {"seconds"}
    if "week" in nouns and (unit or "time" in nouns):
        quantity = "week_seconds"
    elif nouns >= {"date", "time"} or (clocks and not nouns and not unit and words != ["z"]):
        quantity = "epoch"
    elif is_unit_alone and clocks:
        quantity = "time"
    elif is_unit_alone:
        quantity = "seconds" if unit == "s" else "fraction"
    else:
        quantity = next((name for name in dict.fromkeys(_TIME_NOUNS.values()) if name in nouns), "")
    if not quantity:
        return None
    clock = ""
    if zone:
        clock = zone[0]
    elif clocks:
        clock = clocks[-1]  # in `gps_time_utc`, GPS names the receiver
    return Heading(quantity, unit, clock=clock, from_receiver=from_receiver)


def _week_of_source(words: Sequence[str]) -> Heading | None:
    """A GPS week or its seconds after the name of a source, such as `gps2_tow`."""
    for count in range(1, len(words)):
        heading = _time(" ".join(words[count:]))
        if heading and heading.quantity in ("week", "week_seconds"):
            return heading._replace(source=" ".join(words[:count]))
    return None


def _flag(words: Sequence[str]) -> Heading | None:
    """Parse a validity flag's heading. Leading words name its source, unless they are generic, such as `gps`."""
    starters = _FLAGS.keys() | (_FLAG_WORDS - _SOURCES)
    start = next((index for index, word in enumerate(words) if word in starters), len(words))
    source_words = words[:start]
    flag_words = words[start:]
    if not all(word in _FLAG_WORDS or word in _FLAGS for word in flag_words):
        return None
    kinds = {_FLAGS[word] for word in flag_words if word in _FLAGS}
    source = "" if set(source_words) <= _SOURCES else " ".join(source_words)
    from_receiver = bool(source or {*words} & {*_RECEIVER_WORDS, "sol", "solution", "pos", "position"})
    for kind in _FLAGS.values():
        if kind in kinds:
            return Heading(kind, source=source, from_receiver=from_receiver)
    return None


def _gmat_heading(heading: str) -> Heading | None:
    match = _GMAT.fullmatch(heading)
    if match is None:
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


def _time_or_flag(heading: str) -> Heading | None:
    """Parse the heading of a time or a flag.

    It may be a path, such as `/sat/gps/week`, whose folders join its source.
    """
    folder, _, leaf = heading.rpartition("/") if heading.startswith("/") else ("", "", heading)
    parsed = _time(leaf) or _flag(_words(leaf)) or _week_of_source(_words(leaf))
    if parsed is None:
        return None
    folder_words = _words(folder)
    return parsed._replace(
        source=" ".join([*folder_words, parsed.source]).strip(),
        from_receiver=parsed.from_receiver or bool(_RECEIVER_WORDS & {*folder_words}),
    )


@lru_cache(maxsize=1024)
def meaning(heading: str) -> Heading | None:
    """What a heading means, or None for a column that is not used."""
    if len(heading) > _LONGEST_HEADING:
        return None
    heading = re.sub(r"\{.*\}", "", heading)  # a dashboard's tags
    words = _words(heading)
    if not words:
        return None
    label = "_".join(words)
    if label in _LABELS:
        return Heading(_LABELS[label])
    if heading == UNNAMED:  # the last resort
        return Heading("epoch", source=heading)
    return _gmat_heading(heading) or _time_or_flag(heading) or _measured(words)


def missing_from(headings: Sequence[str]) -> list[str]:
    """What these headings lack for a table of states or ranges."""
    found = {heading.quantity.removeprefix("sea_") for heading in map(meaning, headings) if heading}
    missing = []
    whole_times = set(TIMES) - {"week", "fraction", *CALENDAR}
    if not (found >= set(CALENDAR) or found & whole_times):
        missing.append("a time")
    if not found & set(RANGES):
        coordinates = GEODETIC if len(found & set(GEODETIC)) > len(found & set(POSITION)) else POSITION
        missing += [name for name in coordinates if name not in found]
    return missing
