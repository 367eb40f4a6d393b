"""Gravity fields in the ICGEM format, versions 1 and 2. One that varies with time is taken at one date."""

import math
import re
from collections.abc import Iterator
from datetime import date, datetime
from pathlib import Path
from typing import NamedTuple

from ground.files.documents import FileError, opening, read_text
from ground.files.sky.rows import number_in
from messages.codec import Body
from messages.errors import excerpt
from messages.sky import EARTH_GM, EARTH_RADII

# The keys of rows: a constant, a value at a reference epoch, a rate, and a periodic term.
_STATIC = "gfc"
_DATED = "gfct"
_TRENDS = ("trnd", "dot")
_PERIODIC = {"acos": math.cos, "asin": math.sin}
_TIDE_SYSTEMS = ("tide_free", "zero_tide", "mean_tide")
# Where the header does not say, C20 does: the permanent tide is 4e-9 of it, and fields differ by a tenth of that.
_ZERO_TIDE_C20 = (-4.841720e-4, -4.841674e-4)
_YEAR_DAYS = 365.25
# The Earth's normalised coefficients are within these sizes.
_LARGEST_C20 = 1e-3
_LARGEST_COEFFICIENT = 1e-4
_FEWEST_COLUMNS = 5  # the key, degree, order, C and S


class _Header:
    def __init__(self, lines: list[str]) -> None:
        self.lines = len(lines)
        rows = ((number, text.split(None, 1)) for number, text in enumerate(lines, start=1))
        # Prose may come first, so the last line that begins with a keyword counts.
        self._found = {words[0].lower(): (number, words[1].strip()) for number, words in rows if len(words) == 2}

    def text(self, keyword: str, default: str = "") -> str:
        return self._found[keyword][1] if keyword in self._found else default

    def fault(self, keyword: str, cause: str) -> ValueError:
        line = self._found[keyword][0] if keyword in self._found else self.lines
        return ValueError(f"line {line}: {keyword}: {cause}")

    def number(self, keyword: str, least: float, most: float, what: str) -> float:
        if keyword not in self._found:
            raise self.fault(keyword, "the header ends without it")
        word = self.text(keyword).split()[0]
        try:
            value = number_in(word, keyword)
        except ValueError:
            raise self.fault(keyword, f"{excerpt(word)!r} is not a number") from None
        if not least <= value <= most:
            raise self.fault(keyword, f"{excerpt(word)} is not {what}")
        return value

    def choice(self, keyword: str, known: tuple[str, ...]) -> str | None:
        """The one of `known` that a keyword's value names, or None if the header leaves it out."""
        given = re.sub(r"[\s-]+", "_", self.text(keyword, "unknown").lower())
        found = next((value for value in known if given.startswith(value)), None)
        if found is None and given != "unknown":
            raise self.fault(keyword, f"{excerpt(self.text(keyword))!r} is none of {', '.join(known)}")
        return found


class _Term(NamedTuple):
    line: int
    key: str
    n: int
    m: int
    c: float
    s: float
    rest: list[str]  # errors, then any times


def _years(word: str) -> float:
    """Convert a date, as yyyymmdd or yyyymmdd.hhmm, to years."""
    try:
        return datetime.strptime(word[:8], "%Y%m%d").toordinal() / _YEAR_DAYS
    except ValueError:
        raise ValueError(f"{excerpt(word)!r} is no date as yyyymmdd") from None


def _terms(lines: list[str], first_line: int, max_degree: int, degree: int) -> Iterator[_Term]:
    """Yield the terms up to `degree`. A file that stops short of `max_degree` is refused."""
    widths: dict[str, int] = {}  # the columns of each key's rows
    last_degree = -1
    for line, text in enumerate(lines, start=first_line):
        words = text.split()
        if not words or words[0].startswith("#"):
            continue
        key = words[0].lower()
        try:
            if key not in (_STATIC, _DATED, *_TRENDS, *_PERIODIC):
                raise ValueError(f"a coefficient's row should begin with gfc, not {excerpt(words[0])!r}")
            if len(words) < max(widths.get(key, 0), _FEWEST_COLUMNS):
                raise ValueError(f"the row is cut short, at {len(words)} columns")
            if not (words[1].isdecimal() and words[2].isdecimal() and int(words[2]) <= int(words[1]) <= max_degree):
                where = f"degree {excerpt(words[1])} and order {excerpt(words[2])}"
                raise ValueError(f"{where} are not within max_degree {max_degree}, with the order at most the degree")
            n = int(words[1])
            m = int(words[2])
            widths[key] = widths.get(key, len(words)) if n > 1 else 0
            if key in (_STATIC, _DATED):
                last_degree = n
            if n <= degree:
                yield _Term(line, key, n, m, number_in(words[3], "C"), number_in(words[4], "S"), words[5:])
        except ValueError as error:
            raise ValueError(f"line {line}: {error}") from None
    if last_degree < max_degree:
        raise ValueError(f"line {first_line + len(lines) - 1}: the file is cut short of its max_degree, {max_degree}")


def _normalising_factor(n: int, m: int) -> float:
    """The factor from an unnormalised coefficient to a fully normalised one."""
    log_square = math.lgamma(n + m + 1) - math.lgamma(n - m + 1) - math.log((2 if m else 1) * (2 * n + 1))
    return math.exp(log_square / 2)


class _Sums:
    """Adds up each coefficient's terms at one time."""

    def __init__(self, day: date, has_spans: bool) -> None:
        self._day = day
        self._has_spans = has_spans
        self._reference_years: dict[tuple[int, int], float] = {}
        self.values: dict[tuple[int, int], tuple[int, float, float]] = {}  # the line, C and S
        self._out_of_span: dict[tuple[int, int], int] = {}  # the line of one that holds at other times

    def _weight(self, term: _Term) -> float | None:
        """The factor on a term at the wanted date, or None if the term holds only at other times."""
        if term.key == _STATIC:
            return 1.0
        now = self._day.toordinal() / _YEAR_DAYS
        is_periodic = term.key in _PERIODIC
        times = term.rest[:-1] if is_periodic else term.rest  # a period comes last
        needed = 1 if is_periodic else 0
        if self._has_spans:
            needed += 2
        elif term.key == _DATED:
            needed += 1
        if len(term.rest) < needed:
            raise ValueError("the row is cut short of its dates")
        if self._has_spans and not _years(times[-2]) <= now < _years(times[-1]):
            self._out_of_span[term.n, term.m] = term.line
            return None
        if self._has_spans or term.key == _DATED:
            self._reference_years[term.n, term.m] = _years(times[-2 if self._has_spans else -1])
        if (term.n, term.m) not in self._reference_years:
            raise ValueError(f"{term.key} has no gfct row before it")
        years = now - self._reference_years[term.n, term.m]
        if not is_periodic:
            return 1.0 if term.key == _DATED else years
        period = number_in(term.rest[-1], "period")
        if period <= 0:
            raise ValueError("the period should be positive")
        return _PERIODIC[term.key](math.tau * years / period)

    def add(self, term: _Term) -> None:
        try:
            weight = self._weight(term)
            if weight is None:
                return
            line, c, s = self.values.get((term.n, term.m), (term.line, 0.0, 0.0))
            if term.key == _STATIC and line != term.line:
                raise ValueError(f"degree {term.n} and order {term.m} are on line {line} too")
        except ValueError as error:
            raise ValueError(f"line {term.line}: {error}") from None
        self.values[term.n, term.m] = line, c + weight * term.c, s + weight * term.s

    def triangles(self, degree: int, normalised: bool, last_line: int) -> tuple[list[list[float]], list[list[float]]]:
        """The normalised C and S, each by degree and then order."""
        for place, line in self._out_of_span.items():
            if place not in self.values:
                raise ValueError(f"line {line}: the coefficient's spans do not reach {self._day}")
        wanted = [(n, m) for n in range(2, degree + 1) for m in range(n + 1)]
        # A small field may list only what is not zero, but one that is nearly whole has lost rows.
        missing = [place for place in wanted if place not in self.values]
        if 0 < len(missing) < len(wanted) / 2 - 10:
            n, m = missing[0]
            raise ValueError(f"line {last_line}: the file ends without degree {n} and order {m}")
        c, s = ([[0.0] * (n + 1) for n in range(degree + 1)] for _ in range(2))
        c[0][0] = 1.0
        for (n, m), (line, given_c, given_s) in self.values.items():
            factor = 1.0 if normalised else _normalising_factor(n, m)
            c[n][m] = given_c * factor
            s[n][m] = given_s * factor
            expected_c = 1.0 if n == 0 else 0.0
            largest = _LARGEST_C20 if (n, m) == (2, 0) else _LARGEST_COEFFICIENT
            if max(abs(c[n][m] - expected_c), abs(s[n][m])) > largest:
                raise ValueError(f"line {line}: {given_c:g} and {given_s:g} are too large for the Earth's field")
        return c, s


def _field(lines: list[str], end: int, name: str, day: date, most: int, needed: int) -> Body:
    header = _Header(lines[: end + 1])
    header.choice("product_type", ("gravity_field",))
    gm_keyword = "gravity_constant" if header.text("gravity_constant") else "earth_gravity_constant"
    gm = header.number(gm_keyword, *EARTH_GM, "the Earth's GM in m³/s²")
    radius_m = header.number("radius", *EARTH_RADII, "the Earth's radius in metres")
    max_degree = int(header.number("max_degree", 0, 1e5, "a degree"))
    if needed > max_degree:
        raise header.fault("max_degree", f"the field ends at {max_degree}, but `dynamics` asks for {needed}")
    sums = _Sums(day, has_spans=header.text("format").lower().startswith("icgem2"))
    degree = min(most, max_degree)
    for term in _terms(lines[end + 1 :], end + 2, max_degree, degree):
        sums.add(term)
    normalised = header.choice("norm", ("fully_norm", "unnorm")) != "unnorm"
    c, s = sums.triangles(degree, normalised, len(lines))
    looks_zero_tide = degree >= 2 and _ZERO_TIDE_C20[0] < c[2][0] < _ZERO_TIDE_C20[1]
    tide_system = header.choice("tide_system", _TIDE_SYSTEMS) or ("zero_tide" if looks_zero_tide else "tide_free")
    name = " ".join(header.text("modelname", name).split())[:100]
    return {"name": name, "gm_m3ps2": gm, "radius_m": radius_m, "tide_system": tide_system, "c": c, "s": s}


def read_gravity(path: Path, day: date, most: int, needed: int = 0) -> Body:
    """Read a gravity field into a request's form, up to degree `most`. The file must reach degree `needed`."""
    text = read_text(path)
    lines = text.rstrip().split("\n")
    end = next((k for k, line in enumerate(lines) if line.lstrip().lower().startswith("end_of_head")), None)
    if end is None:
        raise FileError(f"{path}: line {len(lines)}: ends with no end_of_head, so it is no ICGEM file; {opening(text)}")
    try:
        return _field(lines, end, path.name, day, most, needed)
    except ValueError as error:
        raise FileError(f"{path}: {error}") from None
