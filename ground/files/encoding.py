"""From a file's bytes to its text, however it was saved."""

import codecs
import os
import re

from messages.errors import excerpt

CODE_PAGE_VARIABLE = "CLUSTERFLIGHT_ENCODING"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_DECLARED = re.compile(rb"\s*<\?xml[^>]{0,80}encoding=[\"']([\w.-]+)")
_COMMENT = re.compile(r"[ \t]*(?:#[ #]|COMMENT\b|/\*)|[^\"'\ufffd,;\t]*? # |[^\"'\ufffd]*?[\]}] +# ")


def _legacy(data: bytes) -> str:
    """Which code page a file has cannot be told from it, and a wrong guess would rename a module."""
    declared = match[1].decode() if (match := _DECLARED.match(data)) and b"utf" not in match[1].lower() else None
    if encoding := declared or os.environ.get(CODE_PAGE_VARIABLE):
        try:
            return data.decode(encoding)
        except (LookupError, UnicodeError):
            raise ValueError(f"cannot be read in the encoding {excerpt(encoding)!r}") from None
    text = data.decode(errors="replace")
    for number, line in enumerate(re.split(r"\r\n?|\n", text), start=1):
        if "\ufffd" in line and not _COMMENT.match(line[:1000]):
            raise ValueError(
                f"line {number}: not UTF-8 text; save it as UTF-8, or name its code page, "
                "as in `clusterflight --encoding cp1252 …`"
            )
    return text


def decoded(data: bytes) -> str:
    """With Unix line ends. Raises ValueError."""
    if data.startswith(_OLD_WORKBOOK):
        raise ValueError("is a workbook; save it as CSV")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in data[:2]:  # UTF-16 with no mark
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeError:
        if encoding != "utf-8":
            raise ValueError(f"is not whole {encoding.upper()} text; save it as UTF-8") from None
        text = _legacy(data)
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a\0")
