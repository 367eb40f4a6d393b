"""NMEA and NovAtel logs, separation vectors, and RINEX across several SP3 files."""

import zlib
from functools import reduce

import numpy as np
import pytest

from astro.time_frames.time import Epoch
from ground import FileError
from ground.files import reading
from ground.files.kinds import format_of, orbits_in
from ground.files.requests import with_files_read
from ground.files.tables.layout import Layout
from tests.cases import ROOT
from tests.processes import console, optional_module
from tests.telemetry import EPOCH, TIMES_S, WEEK, WEEK_S, cells, check, civil, fixed, geodetic, inertial, left_out, read


def sentence(text):
    return f"${text}*{reduce(lambda total, byte: total ^ byte, text.encode(), 0):02X}"


def gga(time_s, place, quality=1, kind="GNGGA"):
    angles = [
        f"{int(abs(angle)):0{width}}{abs(angle) % 1 * 60:010.7f}" for angle, width in zip(place, (2, 3), strict=False)
    ]
    where = (
        f"{civil(time_s, '%H%M%S.00')},{angles[0]},{'SN'[bool(place[0] > 0)]},{angles[1]},{'WE'[bool(place[1] > 0)]}"
    )
    if kind == "GNGNS":
        return sentence(f"{kind},{where},{'AAN' if quality else 'NNN'},11,0.8,{place[2] + 25:.3f},-25.0,,,V")
    return sentence(f"{kind},{where},{quality},11,0.8,{place[2] + 25:.3f},M,-25.0,M,,")


def rmc(time_s):
    return sentence(f"GPRMC,{civil(time_s, '%H%M%S.00')},A,,,,,,,{civil(time_s, '%d%m%y')},,,A")


@pytest.mark.parametrize("kind", ["GPGGA", "GNGNS"])
@pytest.mark.parametrize("dating", ["before", "after", "once"])
def test_nmea_across_midnight(tmp_path, kind, dating):
    log = [sentence(f"GPZDA,{civil(-5, '%H%M%S.00,%d,%m,%Y')},00,00")] if dating == "once" else []
    for row, (time_s, place) in enumerate(zip(TIMES_S, geodetic(), strict=True)):
        fix = gga(time_s, place, 0 if row == 7 else 1, kind)
        fix = {9: fix.replace(",11,", ",12,"), 11: fix[:30]}.get(row, fix)
        log += {"before": [rmc(time_s), fix], "after": [f"[{time_s}] {fix}", rmc(time_s)], "once": [fix]}[dating]
    (series,) = read(tmp_path, [*log, sentence("GPGSV,1,1,00")], "a.log")
    check(series, without=[7, 9, 11], width=3)
    assert {cause: len(runs) for cause, runs in left_out(series).items()} == {"damaged": 2, "flagged as no fix": 1}


def test_nmea_among_binary_messages_with_a_gap_and_a_clock_that_is_not_set(tmp_path):
    log = [sentence("GPRMC,234400.00,V,,,,,,,070625,,,N"), *map(gga, TIMES_S[:5], geodetic())]
    log += [rmc(150), *map(gga, TIMES_S[5:], geodetic()[5:]), gga(14 * 3600, geodetic()[0])]
    (series,) = read(tmp_path, b"\xb5\x62\x01\x07\x00\x81".join(f"{line}\r\n".encode() for line in log), "a.ubx")
    check(series, width=3)
    assert left_out(series).keys() == {"no clear time"}


def test_nmea_that_lacks_a_date_or_a_height(tmp_path):
    for log, cause in (([gga(0, geodetic()[0])] * 2, "no date"), ([rmc(0), rmc(1)], "no height")):
        with pytest.raises(FileError, match=f"is NMEA with no .*{cause}"):
            read(tmp_path, log)


def bestxyz(time_s, state, status="SOL_COMPUTED,SINGLE", latency_s=0.0):
    text = f"BESTXYZA,COM1,0,70.0,FINESTEERING,{WEEK},{WEEK_S + time_s:.3f},02000000,d821,16000;"
    text += f"{status},{cells(state[:3])},1.5,1.5,1.5,SOL_COMPUTED,DOPPLER_VELOCITY,{cells(state[3:])},"
    text += f'0.02,0.02,0.02,"",{latency_s},0,0,12,11,11,0,0,02,00,01'
    return f"#{text}*{zlib.crc32(text.encode(), 0xFFFFFFFF) ^ 0xFFFFFFFF:08x}"


@pytest.mark.parametrize("form", ["to_ascii", "to_abbrev_ascii", "to_binary"])
def test_novatel(tmp_path, form):
    parser = optional_module("novatel_edie.oem", "test").Parser()
    messages = []
    states = fixed().copy()
    states[:, 3:] -= 0.25 * np.gradient(states[:, 3:], TIMES_S, axis=0, edge_order=2)
    for row, (time_s, state) in enumerate(zip(TIMES_S, states, strict=True)):
        status = {7: "INSUFFICIENT_OBS,NONE", 8: "SOL_COMPUTED,PROPAGATED"}.get(row, "SOL_COMPUTED,SINGLE")
        parser.write(f"{bestxyz(time_s, state, status, 0.25)}\r\n".encode())
        messages.append(getattr(next(parser), form)().message)
    messages[30] = messages[30][:100] + messages[30][120:]
    (series,) = read(tmp_path, b"<OK\r\n[COM1]" + b"".join(messages), "a.gps")
    check(series, without=[7, 8, 30])
    assert np.abs(series.in_gcrf()[:7, 3:] - inertial()[:7, 3:]).max() < 0.005
    assert left_out(series).keys() == {"damaged", "flagged as no fix"}


def test_reading_a_novatel_log_prints_nothing_else():
    assert console("show", ROOT / "tests/data/telemetry/bestxyz/bestxyz.log").stderr == ""


def separated(folder, text, name="a.txt"):
    path = folder / name
    path.write_text(text)
    return orbits_in(path, format_of(path), Layout())


def test_the_separation_vectors_of_a_rideshare(tmp_path):
    text = "# OPM output\nheader:\n  generation_date: 2025-06-11-Wed-01-00-00\ndeployments:\n"
    for name, row in (("a", 0), ("'007'", 20)):
        position, velocity = (", ".join(f"{value:+.3f}" for value in part) for part in fixed()[row].reshape(2, 3))
        text += f"- name: {name}\n  date: {civil(TIMES_S[row], '%Y-%m-%d-%a-%H-%M-%S')}.000\n"
        text += f"  r_ecef_m: [{position}]\n  v_ecef_m_per_s: [{velocity}]\n"
    for name in ("opm.yaml", "opm.txt"):
        first, second = separated(tmp_path, text, name)
        assert (second.name, second.epoch - Epoch.parse(EPOCH)) == ("007", 600)
        assert [first.vector, second.vector] == pytest.approx(inertial()[[0, 20]], abs=0.1)


def test_the_year_of_a_separation_vector_and_its_faults(tmp_path):
    text = (ROOT / "tests/data/telemetry/deployer/deployer.txt").read_text()
    (orbit,) = separated(tmp_path, text.replace("2025-06-10-Tue", "2026-01-01-Thu").replace("161:08", "365:23"))
    assert str(orbit.epoch) == "2025-12-31T23:00:00Z"
    for spoilt, cause in (
        (text.partition("\n")[2], "has no year"),
        (text.replace("Earth relative", "inertial"), "is said to be inertial"),
        (text[: text.index("80\n\n*")], "cut short"),
        (text + text, "is repeated"),
    ):
        with pytest.raises(FileError, match=cause):
            separated(tmp_path, spoilt)


def test_ranges_across_two_files_of_orbits(shared, tmp_path):
    folder = shared / "data/grace_2010"
    head, *epochs = (folder / "COD15942.EPH").read_text().removesuffix("EOF\n").split("\n*")

    def ranges(sp3):
        entry = {"module": "a", "rinex": str(folder / "GRCB2080.10O"), "sp3": sp3}
        notes = []
        with reading.watched(reading.Reading(notes.append)):
            request = with_files_read({"epoch": "2010-07-27T00:00:00Z", "measurements": [entry]}, tmp_path)
        return request["measurements"][0]["pseudoranges"], notes

    whole, _ = ranges(str(folder / "COD15942.EPH"))
    split = int(np.quantile(whole["times_s"], 0.75) // 900) + 1
    for name, part in (("a.sp3", epochs[:split]), ("b.sp3", epochs[split:])):
        (tmp_path / name).write_text("\n*".join([head, *part]).rstrip() + "\nEOF\n")
    joined, silence = ranges(["b.sp3", "a.sp3"])
    (first, (note,)) = ranges("a.sp3")
    assert joined["times_s"] == whole["times_s"] and not silence
    for column in ("transmitter_position_m", "transmitter_clock_m"):
        assert np.array(joined[column]) == pytest.approx(np.array(whole[column]), abs=1e-3)
    for short in (epochs[:12], epochs[2:14]):  # within the whole day's
        (tmp_path / "short.sp3").write_text("\n*".join([head, *short]).rstrip() + "\nEOF\n")
        assert ranges([str(folder / "COD15942.EPH"), "short.sp3"])[0]["times_s"] == whole["times_s"]
    (tmp_path / "c.sp3").write_text("\n*".join([head, *epochs[split + 4 :]]).rstrip() + "\nEOF\n")
    assert "ranges left out" in ranges(["a.sp3", "c.sp3"])[1][0]
    assert len(first["times_s"]) < 0.9 * len(whole["times_s"]) and "ranges left out, since the orbits" in note
