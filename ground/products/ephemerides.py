"""An ephemeris in the formats that screening centres and other tools ask for."""

from collections.abc import Iterator

from astro.time_frames.time import Epoch
from ground.files.ccsds.writing import header, oem_covariances, oem_segment
from ground.files.documents import file_names
from ground.files.ephemerides.itc import itc_lines, itc_name
from ground.files.ephemerides.stk import stk_lines
from ground.files.ephemeris import Ephemeris
from ground.files.status import status_comments


def ephemeris_oem_lines(orbit: Ephemeris, made: Epoch | None = None) -> Iterator[str]:
    yield from header("OEM", "2.0", status_comments(orbit.status), made)
    for whole_segment in orbit.segments:
        segment = whole_segment.trimmed()
        yield from oem_segment(orbit.name, segment.start, segment.times_s, segment.states)
        if segment.covariances:
            yield from oem_covariances(segment.start, segment.covariances)


def ephemeris_file(orbit: Ephemeris, form: str, step_s: float, number: str | None) -> tuple[str, str]:
    """The name and text of an `oem`, `stk` or `itc` file; the last takes the step and number. Raises ValueError."""
    (stem,) = file_names([orbit.name])
    if form == "itc":
        name = itc_name(orbit, number)
        lines = itc_lines(orbit, step_s)
    elif form == "stk":
        name = f"{stem}.e"
        lines = stk_lines(orbit)
    else:
        name = f"{stem}.oem"
        lines = ephemeris_oem_lines(orbit)
    return name, "\n".join(lines) + "\n"
