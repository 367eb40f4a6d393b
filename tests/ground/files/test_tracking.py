"""A TDM's keywords that bear on its values: each is honoured, or refused by name."""

import re

import numpy as np
import pytest

from ground import FileError
from ground.files.documents import read_document
from ground.files.requests import with_files_read
from tests.cases import ROOT
from tests.navigating import as_array, estimated

EXAMPLES = ROOT / "examples/navigation"
MISREAD = ROOT / "tests/data/misread"
C = 299792458.0
CLEAN = (EXAMPLES / "pass.tdm").read_text()
REQUEST = read_document(EXAMPLES / "navigate.yaml")
ENTRY = REQUEST["measurements"][-1]


def batches(path, **entry):
    """The ranges, rates and angles."""
    request = REQUEST | {"measurements": [ENTRY | {"tdm": str(path)} | entry]}
    return [batch["ground"] for batch in with_files_read(request, ROOT)["measurements"]]


def edited(folder, *meta, text=CLEAN, more=""):
    for line in meta:
        text = re.sub(rf"(?m)^{line.split()[0]} =.*\n", "", text).replace("META_STOP", f"{line}\nMETA_STOP")
    (folder / "a.tdm").write_text(text + more)
    return folder / "a.tdm"


def segment(second, *data):
    head = ["META_START", "TIME_SYSTEM = UTC", "PARTICIPANT_1 = SITE", *[f"PARTICIPANT_2 = {second}"] * bool(second)]
    return "\n".join([*head, "META_STOP", "DATA_START", *data, "DATA_STOP", ""])


def test_another_spacecrafts_ranges_are_not_this_modules(tmp_path):
    assert batches(MISREAD / "twosat.tdm") == batches(EXAMPLES / "pass.tdm")
    (wing,) = batches(MISREAD / "twosat.tdm", module="wing")
    assert wing["range_m"][0] == pytest.approx(1472786.0)
    assert batches(MISREAD / "twosat.tdm", module="third", object="WING") == [wing]
    with pytest.raises(FileError, match=r"it tracks lead, wing, and not third; .*`object`"):
        batches(MISREAD / "twosat.tdm", module="third")
    with pytest.raises(FileError, match="it tracks lead, and not wing"):
        batches(EXAMPLES / "pass.tdm", module="wing")
    assert batches(edited(tmp_path, "PARTICIPANT_2 = 2024-001A")) == batches(EXAMPLES / "pass.tdm")


def test_delays(tmp_path):
    clean = batches(EXAMPLES / "pass.tdm")
    delayed = batches(MISREAD / "delay.tdm")
    assert delayed[0]["range_m"] == pytest.approx(clean[0]["range_m"], abs=0.1)
    ranges, rates, _ = batches(edited(tmp_path, "TRANSMIT_DELAY_1 = 1e-3", "RECEIVE_DELAY_1 = 2e-3"))
    assert ranges["range_m"][0] == pytest.approx(1286531.7 - C * 1.5e-3)
    assert (ranges["times_s"][0], rates["times_s"][0]) == pytest.approx([2820 - 2e-3] * 2, abs=1e-9)
    one_way = batches(edited(tmp_path, "PATH = 2,1", "TRANSMIT_DELAY_2 = 1e-6", "TRANSMIT_DELAY_1 = 1"))
    assert one_way[0]["range_m"][0] == pytest.approx(1286531.7 - C * 1e-6)


def test_ambiguous_ranges_give_the_orbit_of_the_whole_ones():
    def solved(path):
        request = REQUEST | {"measurements": [*REQUEST["measurements"][:-1], ENTRY | {"tdm": str(path)}]}
        reply = estimated(with_files_read(request, ROOT))
        return as_array(reply.modules[0].states), next(
            residual for residual in reply.residuals if residual.kind == "ground_range"
        )

    whole, _ = solved(EXAMPLES / "pass.tdm")
    ambiguous, ranges = solved(MISREAD / "modulus.tdm")
    assert ambiguous == pytest.approx(whole, abs=1e-3) and ranges.used == 7
    alone = {"modules": [{"name": "lead"}], "measurements": [ENTRY | {"tdm": str(MISREAD / "modulus.tdm")}]}
    assert not estimated(with_files_read(REQUEST | alone, ROOT)).feasible


def test_whether_two_way_values_are_halved(tmp_path):
    ranges, rates, _ = batches(EXAMPLES / "pass.tdm", two_way="whole")
    assert (ranges["range_m"][0], rates["range_rate_mps"][0]) == pytest.approx((1286531.7 / 2, -6092.78 / 2))
    timed = edited(tmp_path, "RANGE_UNITS = s", text=CLEAN.replace("1286.5317", "0.01"))
    assert [batches(timed, **options)[0]["range_m"][0] for options in ({}, {"two_way": "halved"})] == [
        C * 0.005,
        C * 0.01,
    ]
    with pytest.raises(FileError, match="two_way: should be 'halved' or 'whole'"):
        batches(timed, two_way=True)


def test_time_tags_at_transmission_and_by_a_biased_clock(tmp_path):
    found = batches(edited(tmp_path, "TIMETAG_REF = TRANSMIT"))
    assert [batch["times_s"][0] for batch in found] == pytest.approx([2820 + 2 * 1286531.7 / C] * 3, abs=1e-9)
    clock = segment("UTC", "CLOCK_BIAS = 2024-03-01T00:46:00 0.25", "CLOCK_DRIFT = 2024-03-01T00:46:00 1e-4")
    assert batches(edited(tmp_path, more=clock))[0]["times_s"][:2] == pytest.approx([2820.256, 2880.262], abs=1e-9)


def test_a_tag_at_transmission_needs_a_range_near_it(tmp_path):
    early = re.sub(r"(?m)^RANGE = \S+T00:5.*\n", "", CLEAN)
    path = edited(tmp_path, "TIMETAG_REF = TRANSMIT", text=early)
    with pytest.raises(FileError, match=r"has a time with no range within 60 s.*`ignore: \[DOPPLER_INSTANTANEOUS\]`"):
        batches(path)
    (ranges,) = batches(path, ignore=["DOPPLER_INSTANTANEOUS", "ANGLE_1", "ANGLE_2"])
    assert len(ranges["range_m"]) == 3


def test_a_mean_range_rate_becomes_that_at_the_middle(tmp_path):
    ends_s = np.arange(-100, 101, 10.0)
    means = np.diff(np.hypot(700, 7.5 * ends_s)) / 10
    data = [
        f"DOPPLER_INTEGRATED = 2024-03-01T00:{(k + 1) // 6:02}:{(k + 1) % 6}0 {mean}" for k, mean in enumerate(means)
    ]
    text = CLEAN[: CLEAN.index("META_START")] + segment("lead", *data)
    (rates,) = batches(edited(tmp_path, "INTEGRATION_INTERVAL = 10", "INTEGRATION_REF = END", text=text))
    middles_s = np.array(rates["times_s"]) - 100
    true = 1000 * 7.5**2 * middles_s / np.hypot(700, 7.5 * middles_s)
    assert np.abs(1000 * means - true).max() > 3 and rates["range_rate_mps"] == pytest.approx(true, abs=0.2)


@pytest.mark.parametrize(
    ("meta", "more", "message", "ignore"),
    [
        (["PARTICIPANT_3 = FAR", "PATH = 3,2,1"], "", "RANGE: its PATH is FAR to lead to SITE", None),
        (["PATH = 2,1,2"], "", "RANGE: its PATH is lead to SITE to lead", None),
        (["PATH = 1,4,1"], "", "PATH: should be the numbers", None),
        (["MODE = SINGLE_DIFF"], "", "MODE: differenced", None),
        (["CORRECTION_RANGE = 0.1"], "", "CORRECTION_RANGE: needs CORRECTIONS_APPLIED", "CORRECTION_RANGE"),
        (
            ["CORRECTION_ABERRATION_YEARLY = 0.0056", "CORRECTIONS_APPLIED = NO"],
            "",
            "_YEARLY: is not",
            "CORRECTION_ABERRATION_YEARLY",
        ),
        (["DATA_QUALITY = DEGRADED"], "", "DATA_QUALITY: .*DEGRADED", "DATA_QUALITY"),
        ([], segment("", "TROPO_DRY = 2024-03-01T00:46:00 2.3"), "TROPO_DRY: is not applied", "TROPO_DRY"),
        ([], segment("FAR", "CLOCK_BIAS = 2024-03-01T00:46:00 1"), "CLOCK_BIAS: should be between", "CLOCK_BIAS"),
    ],
    ids=range(9),
)
def test_what_cannot_be_honoured_is_refused_by_name(tmp_path, meta, more, message, ignore):
    path = edited(tmp_path, *meta, more=more)
    with pytest.raises(FileError, match=rf"a\.tdm: line \d+: .*{message}"):
        batches(path)
    assert ignore is None or batches(path, ignore=[ignore]) == batches(EXAMPLES / "pass.tdm")
