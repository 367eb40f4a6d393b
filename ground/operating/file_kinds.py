"""What a file of the inbox is, and what one that cannot be used may have been."""

import re
from contextlib import suppress
from pathlib import Path

from ground.files.documents import FileError, read_text
from ground.files.kinds import CDMS, DOCUMENT, ELEMENT_SETS, EPHEMERIDES, SEPARATION, TABLE, TELEMETRY, format_of
from ground.files.sky.weather import is_weather
from ground.files.sources import bare_name
from ground.files.tables.state_table import has_headings

WEATHER = "space weather"
BURN_TABLE = "burn table"
NOTE = "note"  # it holds no data
USEFUL = (
    WEATHER,
    BURN_TABLE,
    NOTE,
    DOCUMENT,
    *TELEMETRY,
    SEPARATION,
    "OPM",
    "RINEX",
    "TDM",
    *EPHEMERIDES,
    *ELEMENT_SETS,
    *CDMS,
)

_HEAD_LENGTH = 20_000  # characters, which tell a file's kind
_DOCUMENT_ENDINGS = (".yaml", ".yml", ".toml")
_NOTE_ENDINGS = ("", ".txt", ".md", ".rst", ".log", ".eml", ".text")
_CDM_KEYWORDS = re.compile(
    r"CCSDS_C|<cdm\b|\b(TCA|MISS_DISTANCE)[\"']?\s*[=,>]|\"(TCA|SAT1_\w+)\"|tracssCdms|Encoding: base64"
)
_REPORT_KEYWORDS = re.compile(r"\b(reports|module|can_thrust|burns)\b")
_NO_RESULTS = re.compile(r'\s*(\[\s*\]|\{\s*"tracssCdms"\s*:\s*\[\s*\]\s*\}|"?NO RESULTS RETURNED"?)\s*')
_ORDER_OR_REPORT_FIELD = re.compile(
    r"""(?m)(^\s*\{?\s*["']?(reports|orders|command)|^[^#\n]*\b(can_thrust|maneuvered|mass_kg))["']?\s*:"""
)
_BURNS_CSV_HEADINGS = "module,epoch,start_s,duration_s,dv_mps,"
_CDM_NAME = re.compile(r"cdm|conjunction", re.IGNORECASE)
_CELL = re.compile(r"[^\s,;|\"]+")
_NUMBER = re.compile(r"[-+−]?[\d.]*\d[\d.]*([eED][-+]?\d+)?")
_LONGEST_NUMBER = 40  # characters of a cell that are matched, which bounds the pattern's backtracking
# A line with a separator, a column `id`, and the word `status`.
_BURN_HEADINGS = re.compile(r"^(?=.*[,;\t|])(?=.*(?<![\w ])\W*id\W*([,;\t|]|$))(?=.*\bstatus\b)", re.I | re.MULTILINE)


def _has_row_of_numbers(text: str) -> bool:
    for cells in map(_CELL.findall, text.split("\n")):
        if sum(bool(_NUMBER.fullmatch(cell[:_LONGEST_NUMBER])) for cell in cells) >= max(3, len(cells) / 2):
            return True
    return False


def _is_named_as_note(name: str) -> bool:
    return bare_name(Path(name)).suffix.lower() in _NOTE_ENDINGS and not _CDM_NAME.search(name)


def is_named_as_document(name: str) -> bool:
    return bare_name(Path(name)).suffix.lower() in _DOCUMENT_ENDINGS


def kind_of(path: Path, name: str, text: str) -> str:
    head = text[:_HEAD_LENGTH]
    if (not text.strip() and _is_named_as_note(name)) or _NO_RESULTS.fullmatch(head):
        return NOTE
    kind = format_of(path)
    if kind != TABLE:
        return kind
    if has_headings(path, head) and not head.startswith(_BURNS_CSV_HEADINGS):
        return TABLE
    if is_weather(text) and _has_row_of_numbers(head):
        return WEATHER
    if _BURN_HEADINGS.search(head):
        return BURN_TABLE
    if _ORDER_OR_REPORT_FIELD.search(head):
        return DOCUMENT
    if head.startswith(_BURNS_CSV_HEADINGS):
        return NOTE
    is_prose = not (_has_row_of_numbers(head) or _CDM_KEYWORDS.search(head))
    return NOTE if is_prose and bare_name(path).suffix.lower() in _NOTE_ENDINGS else TABLE


def could_be_cdm(path: Path, name: str, kind: str | None) -> bool:
    """True unless the file is plainly something else. `kind` is None if not even its kind can be told."""
    if kind not in (None, TABLE, DOCUMENT):
        return kind in CDMS
    try:
        head = read_text(path)[:_HEAD_LENGTH]
    except FileError:
        return not (_is_named_as_note(name) and path.suffix)
    if _CDM_KEYWORDS.search(head) or _CDM_NAME.search(name):
        return True
    if is_named_as_document(name):
        return False
    if kind == DOCUMENT:
        return not re.search(r'"(orders|reports|command|module)"', head)
    return not (_has_row_of_numbers(head) or has_headings(path, head))


def could_be_report(path: Path) -> bool:
    """Whether a refused document may be a report. One that is cut very short no longer says what it was."""
    with suppress(FileError):
        text = read_text(path)
        return len(text.strip()) < len("reports:") or bool(_REPORT_KEYWORDS.search(text))
    return True
