"""However a file is damaged, it is read or refused with its name, and nothing else is raised."""

import json
import re

import numpy as np
import pytest

from ground import FileError
from ground.files.requests import with_files_read
from ground.files.tables.layout import Layout
from ground.presentation.file_summaries import contents, summary
from tests.cases import ROOT
from tests.conjunctions import KVN, record, table

OCM = """CCSDS_OCM_VERS = 3.0
META_START\nEPOCH_TZERO = 2024-03-01T00:00:00\nMETA_STOP
TRAJ_START\nTRAJ_UNITS = [km,km,km,km/s,km/s,km/s]\n0 7000 0 0 0 7.5 0\n10 6999.6 75 0 -0.08 7.5 0\nTRAJ_STOP
PHYS_START\nWET_MASS = 100\nPHYS_STOP
COV_START\nCOV_TYPE = CARTP\n0 1 0 1 0 0 1\nCOV_STOP
MAN_START\nMAN_REF_FRAME = GCRF\nMAN_COMPOSITION = TIME_RELATIVE, MAN_DURA, THR_X, THR_ISP\n20 10 1 200\nMAN_STOP
"""
NAMES = ("files/*.txt", "files/*.e", "files/stk*", "misread/man.sp3", "misread/scale.rnx", "misread/delay.tdm")
TEXTS = {path.name: path.read_text() for name in NAMES for path in sorted((ROOT / "tests/data").glob(name))}
TEXTS |= {"a.ocm": OCM, "cdm.json": json.dumps([record(KVN)]), "cdm.csv": table([record(KVN)])}
TRACKING = {"module": "lead", "stations": [{"name": "SITE"}]}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", TEXTS)
def test_any_damage(tmp_path, name):
    random, path, refused = np.random.default_rng(0), tmp_path / name, 0
    for _ in range(30):
        words = re.split(r"(\s+|[,\"])", TEXTS[name])
        for place in (len(words) * random.random(2) ** 2).astype(int):
            words[place] = str(random.choice(["", "0", "-1", "1e300", "NaN", "=", "\n", "x", words[place][:-1]]))
        path.write_text("".join(words)[: random.integers(3 * len(TEXTS[name]))])
        try:
            assert summary(contents(path, Layout())).outcome
            if name.endswith("tdm"):
                with_files_read({"epoch": "2024-03-01", "measurements": [TRACKING | {"tdm": name}]}, tmp_path)
        except FileError as error:
            refused += 1
            assert name in str(error)
    assert refused > 5
