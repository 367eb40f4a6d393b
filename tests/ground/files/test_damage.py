"""A seeded fuzz of our readers: any file gives finite numbers or a refusal with its name, with no warning.

`FUZZ_ROUNDS` in the environment sets the number of damaged copies of each sample.
"""

import faulthandler
import json
import os
import re
from pathlib import Path

import numpy as np
import pytest

from astro.time_frames.time import Epoch
from ground import FileError
from ground.files.requests import with_files_read
from ground.files.sky.orientation import read_orientation
from ground.files.tables.layout import Layout
from ground.presentation.file_summaries import contents, summary
from tests.cases import ROOT
from tests.conjunctions import KVN, record, table

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "20"))
HANG_S = 120
OCM = """CCSDS_OCM_VERS = 3.0
META_START\nEPOCH_TZERO = 2024-03-01T00:00:00\nMETA_STOP
TRAJ_START\nTRAJ_UNITS = [km,km,km,km/s,km/s,km/s]\n0 7000 0 0 0 7.5 0\n10 6999.6 75 0 -0.08 7.5 0\nTRAJ_STOP
PHYS_START\nWET_MASS = 100\nPHYS_STOP
COV_START\nCOV_TYPE = CARTP\n0 1 0 1 0 0 1\nCOV_STOP
MAN_START\nMAN_REF_FRAME = GCRF\nMAN_COMPOSITION = TIME_RELATIVE, MAN_DURA, THR_X, THR_ISP\n20 10 1 200\nMAN_STOP
"""
OPM = """CCSDS_OPM_VERS = 2.0\nOBJECT_NAME = A\nCENTER_NAME = EARTH\nREF_FRAME = TOD\nTIME_SYSTEM = TDB
EPOCH = 2024-03-01T00:00:00\nX = 7000 [km]\nY = 0\nZ = 10\nX_DOT = 0\nY_DOT = 7.5\nZ_DOT = 0.1\nMASS = 100
MAN_EPOCH_IGNITION = 2024-03-01T01:00:00\nMAN_DURATION = 10\nMAN_REF_FRAME = RTN
MAN_DV_1 = 0\nMAN_DV_2 = 1e-3\nMAN_DV_3 = 0
"""
NAMES = ("files/*.txt", "files/*.e", "files/stk*", "misread/man.sp3", "misread/scale.rnx", "misread/delay.tdm")
TEXTS = {path.name: path.read_text() for name in NAMES for path in sorted((ROOT / "tests/data").glob(name))}
for path in sorted((ROOT / "tests/data/telemetry").glob("*/*")):
    if path.suffix not in (".yaml", ".stl"):
        TEXTS[f"{path.parent.name}{path.suffix}"] = "".join(path.read_text().splitlines(keepends=True)[:70])
TEXTS |= {"a.ocm": OCM, "a.opm": OPM, "cdm.json": json.dumps([record(KVN)]), "cdm.csv": table([record(KVN)])}
TEXTS |= {"a.cdm": KVN, "omm.csv": (ROOT / "examples/invented-omm.csv").read_text()}
TEXTS["positions.sp3"] = re.sub(r"(?m)^V.*\n", "", TEXTS["man.sp3"])
WORDS = [
    "",
    "0",
    "-1",
    "1e300",
    "1e-300",
    "1e25",
    "9" * 30,
    "NaN",
    "inf",
    "=",
    "\n",
    "x",
    '"',
    ",",
    "\0",
    "٣",
    "²",
    "km",
    "GPS",
]
TRACKING = {"module": "lead", "stations": [{"name": "SITE"}]}


def damaged(random, text):
    """In its words, a whole column, its characters, its lines or its length."""
    words = re.split(r"(\s+|[,;\"])", text)
    lines = text.split("\n")
    first, second = sorted(random.integers(len(lines), size=2))
    match random.integers(6):
        case 0 | 1:
            for place in (len(words) * random.random(2) ** 2).astype(int):
                words[place] = str(random.choice([*WORDS, words[place][:-1], words[place] * 2]))
            return "".join(words)
        case 2:
            column = 2 * int(random.integers(8))
            word = str(random.choice(WORDS))
            rows = [re.split(r"([,;\t]| +)", line) for line in lines[first:]]
            return "\n".join([*lines[:first], *("".join([*row[:column], word, *row[column + 1 :]]) for row in rows)])
        case 3:
            letters = list(text)
            for place in random.integers(len(text), size=3):
                letters[place] = str(random.choice(list("0123456789.-e: ")))
            return "".join(letters)
        case 4:
            return "\n".join(lines[:first] + lines[first:second] * int(random.choice([0, 2])) + lines[second:])
    return text[: random.integers(len(text))]


def readings(path):
    if path.name.startswith("iers"):
        yield [row.values for row in read_orientation(path)]
        return
    shown = contents(path, Layout())
    yield shown
    assert summary(shown).outcome
    for described in shown.get("objects", [])[:1]:
        first = Epoch.parse(described["start"])
        last = Epoch.parse(described["stop"])
        yield contents(path, Layout(), at=first + round(0.37 * (last - first)))
        entry = {"module": "a", "file": path.name, "object": described["name"]}
        yield with_files_read({"epoch": described["start"], "measurements": [entry]}, path.parent)
    if path.suffix == ".tdm":
        yield with_files_read({"epoch": "2024-03-01", "measurements": [TRACKING | {"tdm": path.name}]}, path.parent)


@pytest.fixture
def _watchdog():
    with Path(os.devnull).open("w") as sink:
        faulthandler.dump_traceback_later(HANG_S * (1 + ROUNDS // 100), exit=True, file=sink)
        yield
        faulthandler.cancel_dump_traceback_later()


@pytest.mark.filterwarnings("error")
@pytest.mark.usefixtures("_watchdog")
@pytest.mark.parametrize("name", TEXTS)
def test_any_damage(tmp_path, name):
    path = tmp_path / name
    refused = 0
    for seed in range(ROUNDS):
        path.write_text(damaged(np.random.default_rng([seed, len(TEXTS[name])]), TEXTS[name]))
        try:
            for found in readings(path):
                assert json.dumps(found, allow_nan=False)
        except FileError as error:
            refused += 1
            assert name in str(error), seed
    assert refused or name.endswith(".log")  # of which a damaged line is left out
