"""Compressed files, pipes and failed downloads."""

import bz2
import gzip
import io
import json
import lzma
import tarfile
import zipfile

import ncompress
import pytest

from ground import FileError, read_request
from ground.files.documents import read_text
from ground.files.gnss.rinex import read_codes
from ground.files.tables.layout import Layout
from ground.files.unpacking import MOST_BYTES
from ground.presentation.file_summaries import contents
from tests.cases import ROOT, shipped

TEXT = (ROOT / "examples/navigation/true-lead.oem").read_bytes()


def zipped(data, names=("a.oem", "__MACOSX/._a.oem")):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name in names:
            archive.writestr(name, b"" if "MACOSX" in name else data)
    return stream.getvalue()


def lzw(data):
    return ncompress.compress(data)


def saved(folder, data, name="f"):
    (folder / name).write_bytes(data)
    return folder / name


def rinex(epochs):
    lines = [f"{'     3.04           OBSERVATION DATA    G':60}RINEX VERSION / TYPE"]
    lines += [f"{'G    2 C1C C2W':60}SYS / # / OBS TYPES", f"{'':60}END OF HEADER"]
    for k in range(epochs):
        lines += [f"> 2024 03 01 00 {k:02} 18.0000000  0  1", f"G07{2e7 + k * k:14.3f}  {2e7 + k:14.3f}"]
    return "\n".join([*lines, ""]).encode()


@pytest.mark.parametrize(
    "pack", [gzip.compress, bz2.compress, lzma.compress, lzw, zipped, lambda b: zipped(gzip.compress(b))]
)
def test_each_packing_whole_and_cut(tmp_path, pack):
    assert read_text(saved(tmp_path, pack(TEXT))) == TEXT.decode()
    if pack is not lzw:  # it has no mark of its end
        with pytest.raises(FileError, match=r"f: .*damaged or cut short"):
            read_text(saved(tmp_path, pack(TEXT)[:-30]))


@pytest.mark.parametrize("pack", [lambda data: gzip.compress(data, 1), lzw, zipped])
def test_the_size_limit_holds_on_what_is_unpacked(tmp_path, pack):
    with pytest.raises(FileError, match=f"unpacks to more than {MOST_BYTES} bytes"):
        read_text(saved(tmp_path, pack(bytes(MOST_BYTES + 100_000))))


def test_hatanaka(tmp_path, monkeypatch):
    compact = pytest.importorskip("hatanaka").rnx2crx(rinex(50))
    for data in (compact, gzip.compress(compact), lzw(compact)):
        assert [code.first_m for code in read_codes(saved(tmp_path, data))] == [2e7 + k * k for k in range(50)]
    with pytest.raises(FileError, match="Hatanaka data are damaged or cut short"):
        read_codes(saved(tmp_path, compact[:-3]))
    monkeypatch.setattr("ground.files.unpacking.MOST_BYTES", len(compact) + 1)
    with pytest.raises(FileError, match="unpacks to more than"):
        read_codes(saved(tmp_path, compact))


def test_archives_of_several_files(tmp_path):
    path = saved(tmp_path, zipped(TEXT, ("a.oem", "day/b.oem")), "all.zip")
    assert read_text(path / "day/b.oem") == TEXT.decode()
    for wrong in (path, path / "c.oem"):
        with pytest.raises(FileError, match=r"holds 2 files \(a.oem, day/b.oem\); name one"):
            read_text(wrong)
    with pytest.raises(FileError, match="is a workbook; save it as CSV"):
        read_text(saved(tmp_path, zipped(b"", ("[Content_Types].xml", "xl/workbook.xml"))))
    with tarfile.open(tmp_path / "t.tgz", "w:gz") as archive:
        archive.add(path, "all.zip")
    with pytest.raises(FileError, match="is a tar archive"):
        read_text(tmp_path / "t.tgz")


def test_a_request_compressed_or_piped(tmp_path, monkeypatch):
    request = shipped("ingress")
    text = (ROOT / "examples/ingress.yaml").read_bytes()
    assert read_request(saved(tmp_path, gzip.compress(json.dumps(request).encode()), "r.json.gz")) == request
    toml = b"# a request\nseed = 3\n[window]\nend_s = 5"
    for data, expected in ((text, request), (json.dumps(request).encode(), request), (toml, None)):
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(data)))
        assert read_request("-") == (expected or {"seed": 3, "window": {"end_s": 5}})


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.tle", "<!DOCTYPE html>\n<title>403 Forbidden</title>", "page titled '403 Forbidden'.*'<!DOCTYPE html>'"),
        ("a.json", "No GP data found\n", "it holds only 'No GP data found'"),
        ("a.json", "[]", r"it holds only '\[\]'"),
        ("a.json", '{"error":"You must be logged in"}', "a server's error.*You must be logged in"),
    ],
)
def test_a_failed_download_is_quoted(tmp_path, name, text, message):
    saved(tmp_path, text.encode(), name)
    with pytest.raises(FileError, match=f"{name}: .*{message}"):
        read_request(saved(tmp_path, f"state: {{file: {name}}}".encode(), "r.yaml"))
    with pytest.raises(FileError, match=f"{name}: .*{message}"):
        contents(tmp_path / name, Layout())
