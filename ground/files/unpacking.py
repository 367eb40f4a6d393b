"""Compressed files, told by their contents. No layer may unpack to more than the limit on a file's size."""

import io
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import IO, NamedTuple

from messages.errors import excerpt

MOST_BYTES = 128 * 2**20  # ten days of fixes at 1 Hz
PACKED_ENDINGS = (".gz", ".z", ".bz2", ".xz", ".zip")

_MOST_LAYERS = 4
_TOO_LARGE = f"it unpacks to more than {MOST_BYTES} bytes"
_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype"}
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
_ZIP_ENCRYPTED = 1  # a bit of a member's flags
_SHOWN_MEMBERS = 5


def _gzip(data: bytes) -> bytes:
    import gzip

    return gzip.GzipFile(fileobj=io.BytesIO(data)).read(MOST_BYTES + 1)


def _bzip2(data: bytes) -> bytes:
    import bz2

    return bz2.BZ2File(io.BytesIO(data)).read(MOST_BYTES + 1)


def _xz(data: bytes) -> bytes:
    import lzma

    try:
        return lzma.LZMAFile(io.BytesIO(data)).read(MOST_BYTES + 1)
    except lzma.LZMAError as error:
        raise OSError(error) from None


def _contents(names: list[str]) -> list[str]:
    """An archive's names, without folders and the hidden files that macOS adds."""
    return [name for name in names if not re.search(r"/$|^__MACOSX/|(^|/)\.DS_Store$", name)]


def zip_names(archive: Path) -> list[str]:
    """The files in a ZIP archive. A damaged one gives none here, and its error when it is read."""
    import zipfile

    try:
        with zipfile.ZipFile(archive) as opened:
            return _contents(opened.namelist())
    except (zipfile.BadZipFile, OSError, ValueError):
        return []


def zip_member(archive: Path | IO[bytes], name: str | None = None) -> bytes:
    """The file of this name, or the archive's only one. Raises ValueError."""
    import lzma
    import zipfile

    try:
        with zipfile.ZipFile(archive) as opened:
            names = _contents(opened.namelist())
            if _WORKBOOK_PARTS & set(names):
                raise ValueError("is a workbook; save it as CSV")
            if name not in names and (name is not None or len(names) != 1):
                listed = ", ".join(map(excerpt, names[:_SHOWN_MEMBERS]))
                if len(names) > _SHOWN_MEMBERS:
                    listed += ", …"
                raise ValueError(f"the archive holds {len(names)} files ({listed}); name one, as in ARCHIVE.zip/NAME")
            if opened.getinfo(name or names[0]).flag_bits & _ZIP_ENCRYPTED:
                raise ValueError("the archive needs a password; unpack it first")
            with opened.open(name or names[0]) as member:
                return member.read(MOST_BYTES + 1)
    except (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, NotImplementedError) as error:
        raise ValueError(f"is a ZIP archive or a workbook that is damaged or cut short ({error})") from None


class _Bounded(io.BytesIO):
    def write(self, data: bytes) -> int:  # type: ignore[override]
        if self.tell() > MOST_BYTES:
            raise OverflowError
        return super().write(data)


def _unix_compress(data: bytes) -> bytes:
    import ncompress

    output = _Bounded()
    try:
        ncompress.decompress(data, output)
    except (ValueError, OverflowError) as error:
        if output.tell() <= MOST_BYTES:
            raise OSError(error) from None
    return output.getvalue()


def _hatanaka(data: bytes) -> bytes:
    """Undo Hatanaka compression by running the library's program directly.

    The library's own function would hold all that the program writes.
    """
    import subprocess
    import tempfile
    from importlib.resources import files

    try:
        program = str(files("hatanaka.bin") / "crx2rnx")
    except ImportError:
        raise ValueError("is Hatanaka RINEX, which on this processor needs `pip install hatanaka`") from None
    with tempfile.TemporaryFile() as source, tempfile.TemporaryFile() as errors:
        source.write(data)
        source.seek(0)
        with subprocess.Popen([program, "-"], stdin=source, stdout=subprocess.PIPE, stderr=errors) as process:
            assert process.stdout is not None
            output = process.stdout.read(MOST_BYTES + 1)
            if len(output) > MOST_BYTES:
                process.kill()
            elif process.wait():
                errors.seek(0)
                raise OSError(excerpt(" ".join(errors.read(500).decode(errors="replace").split())))
    return output


def _printable(data: bytes) -> bytes:
    """NMEA, without the binary messages between its sentences."""
    return b"\n".join([*re.findall(rb"[$#<][ -~]{6,}", data), b""])


def _novatel(data: bytes) -> bytes:
    from ground.files.gnss.novatel import as_ascii

    return as_ascii(data)


class _Packing(NamedTuple):
    name: str
    signature: bytes  # a pattern that matches from the first byte
    unpack: Callable[[bytes], bytes]


_PACKINGS = (
    _Packing("gzip", rb"\x1f\x8b", _gzip),
    _Packing("Unix compress", rb"\x1f\x9d", _unix_compress),
    _Packing("bzip2", rb"BZh[1-9]1AY&SY", _bzip2),
    _Packing("xz", rb"\xfd7zXZ\0", _xz),
    _Packing("ZIP", rb"PK(\x03\x04|\x05\x06)", lambda data: zip_member(io.BytesIO(data))),
    _Packing("Hatanaka", rb".{60}CRINEX VERS", _hatanaka),
    _Packing("NovAtel", rb"(?s)(.{0,4000}?|(?=.{0,4000}?#BESTXYZA).*?)\xaa\x44\x12\x1c", _novatel),
    _Packing("NMEA", rb"(?s)(?=.{0,4000}?\$G[A-Z](GGA|GNS|RMC),).*?[\0-\x08]", _printable),
)


def _is_tar(data: bytes) -> bool:
    """Whether the data begin with a tar header: a name that is padded with zeros, and later a magic word."""
    return data[257:263] in (b"ustar\0", b"ustar ") and b"\0" in data[:100]


def unpacked(data: bytes) -> bytes:
    """Remove every layer of compression, as in `.crx.gz`. Raises ValueError."""
    for _ in range(_MOST_LAYERS + 1):
        if len(data) > MOST_BYTES:
            raise ValueError(_TOO_LARGE)
        packing = next((packing for packing in _PACKINGS if re.match(packing.signature, data)), None)
        if packing is None:
            if _is_tar(data):
                raise ValueError("is a tar archive; unpack it, and name one of its files")
            if data.startswith(_OLD_WORKBOOK):
                raise ValueError("is a workbook; save it as CSV")
            return data
        try:
            data = packing.unpack(data)
        except (OSError, EOFError, zlib.error) as error:
            raise ValueError(f"its {packing.name} data are damaged or cut short ({error})") from None
    raise ValueError(f"is compressed more than {_MOST_LAYERS} times over")
