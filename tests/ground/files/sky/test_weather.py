"""Space weather from a file to a reply. The tables here are invented, in CelesTrak's two layouts."""

import gzip
import json
import re
from datetime import date, timedelta

import numpy as np
import pytest

from astro.forces.air.weather import OBSERVED, shipped_weather
from astro.time_frames.time import day_of
from ground import read_request
from ground.files.documents import FileError
from ground.files.sky.weather import read_weather
from messages.base import FieldError
from messages.errors import Refusal
from tests import peer
from tests.cases import BARE
from tests.planning import propagated
from tests.sky import LOW, module

with peer.WEATHER_FILE.open() as _file:
    HEADER = _file.readline().strip()
SECTIONS = {"OBS": "OBSERVED", "PRD": "DAILY_PREDICTED", "PRM": "MONTHLY_PREDICTED"}


def table():
    """By date: the kind, observed flux, its centred mean, and eight Ap."""
    days = [date(2030, 1, 1) + timedelta(k) for k in range(70)]
    rows = {
        day: ["OBS" if k < 60 else "PRD", 100.0 + k, 120.0 + k / 10, [k + j for j in range(7)] + [k + 3]]
        for k, day in enumerate(days)
    }
    return rows | {date(2030, 4, 1): ["PRM", 180.0, 140.0, None], date(2030, 5, 1): ["PRM", 150.0, 170.0, None]}


def as_csv(rows):
    lines = [HEADER]
    for day, (kind, flux, mean, ap) in rows.items():
        cells = [*ap, round(np.mean(ap))] if ap else [""] * 9
        lines.append(f"{day},1,1,{'0,' * 9}{','.join(map(str, cells))},0,0,9,{flux},55.5,{kind},{mean},66.6,77.7,88.8")
    return "\n".join(lines) + "\n"


def as_text(rows):
    lines = ["DATATYPE CssiSpaceWeather", "VERSION 1.2", "# a comment"]
    for wanted, section in SECTIONS.items():
        lines.append(f"BEGIN {section}")
        for day, (kind, flux, mean, ap) in rows.items():
            cells = "".join(f"{index:4}" for index in [*ap, round(np.mean(ap))]) if ap else " " * 36
            row = f"{day:%Y %m %d} 2601 20{' ' * 28}{cells} 1.0 5   9  55.5 0  77.7  88.8{flux:>6}{mean:6}  66.6"
            if kind == wanted:
                lines.append(row)
        lines += [f"END {section}", ""]
    return "\n".join(lines)


def request_for(folder, text, epoch, span_s=600.0, **weather):
    (folder / "sw.dat").write_bytes(text if isinstance(text, bytes) else text.encode())
    dynamics = BARE | {"degree": 2, "drag": {"model": "nrlmsise00", "weather": {"file": "sw.dat"} | weather}}
    request = {"epoch": epoch, "modules": [module(LOW)], "times_s": [span_s], "dynamics": dynamics}
    (folder / "request.json").write_text(json.dumps(request))
    return read_request(folder / "request.json")


@pytest.fixture(params=[as_csv, as_text], ids=["csv", "text"])
def reply(request, tmp_path):
    return lambda rows, *when, **more: propagated(request_for(tmp_path, request.param(rows), *when, **more))


def used(reply):
    return [(day.date, day.kind, day.f107, day.f107a, day.ap) for day in reply.weather.days]


@pytest.mark.parametrize("clock", ["00:00:00", "00:00:00.25", "13:00:00.999999"])
def test_the_observed_flux_of_the_day_before_and_the_centred_mean(reply, clock):
    found = reply(table(), f"2030-01-21T{clock}Z")
    assert used(found) == [("2030-01-21", "observed", 119.0, 122.0, 23)]
    assert (found.weather.source, found.weather.kind) == ("sw.dat", "observed")
    assert not [warning for warning in found.warnings if "sw.dat" in warning]


def test_the_reply_tells_observed_from_predicted(reply):
    found = reply(table(), "2030-03-01T23:55:00Z")
    assert [day.kind for day in found.weather.days] == ["observed", "predicted"] and found.weather.kind == "predicted"


def test_a_start_among_the_monthly_predictions(reply):
    found = reply(table(), "2030-04-17T06:00:00Z")
    assert used(found) == [("2030-04-17", "monthly", 165.0, 156.0, 15)]
    assert "only monthly predictions for 2030-04-17" in found.warnings[-1] and "assumed to be 15" in found.warnings[-1]


def test_a_monthly_row_that_is_not_on_the_first_is_a_daily_prediction(reply):
    rows = dict(sorted((table() | {date(2030, 3, 12): ["PRM", 171.0, 130.0, [9] * 8]}).items()))
    assert used(reply(rows, "2030-03-12T06:00:00Z")) == [("2030-03-12", "predicted", 169.0, 130.0, 9)]


def test_past_the_end_the_last_indices_hold(reply):
    found = reply(table(), "2031-01-01T00:00:00Z")
    assert used(found) == [("2031-01-01", "held", 150.0, 170.0, 15)]
    assert "sw.dat ends on 2030-05-01" in found.warnings[-1]


@pytest.mark.parametrize("flux", ["", 0.0, -1.0, 707.6])
def test_a_missing_flux_or_a_flare_is_filled_from_its_neighbours(reply, flux):
    rows = table()
    epoch = "2030-01-21T01:00:00Z"
    rows[date(2030, 1, 20)][1] = flux
    found = reply(rows, epoch)
    assert found.modules == reply(table(), epoch).modules
    assert "the flux of 2030-01-20 is missing or a flare's spike" in found.warnings[-1]


def test_a_missing_day_is_filled(reply):
    rows = table()
    del rows[date(2030, 1, 21)]
    found = reply(rows, "2030-01-21T01:00:00Z")
    assert (
        used(found) == [("2030-01-21", "observed", 119.0, 122.0, 15)] and "no Ap for 2030-01-21" in found.warnings[-2]
    )


def test_only_what_had_been_observed_bears_on_a_forecast(reply):
    rows = table()
    epoch = "2030-02-10T12:00:00Z"
    known = "2030-02-10T12:00:00Z"
    calm = reply(rows, epoch, 86400.0, as_of=known)
    rows[date(2030, 2, 10)][1:] = 160.0, 200.0, rows[date(2030, 2, 10)][3][:4] + [400] * 4
    rows[date(2030, 2, 9)][2] = 200.0  # the centred mean of an earlier day looks ahead too
    rows[date(2030, 2, 11)][1:] = 165.0, 200.0, [300] * 8
    assert reply(rows, epoch, 86400.0, as_of=known).modules == calm.modules != reply(rows, epoch, 86400.0).modules
    assert calm.weather.kind == "predicted" and calm.weather.days[0].f107 == 139.0


def test_only_the_span_is_sent(tmp_path):
    days = request_for(tmp_path, peer.WEATHER_FILE.read_text(), "2024-05-10", 30 * 86400.0)["dynamics"]["drag"]
    assert [days["weather"]["days"][k]["date"] for k in (0, -1)] == ["2024-04-30", "2024-06-19"]


def spreadsheet(text):
    text = re.sub(r"(\d{4})-(\d\d)-(\d\d)", r"\3.\2.\1", text.replace(",", ";"))
    return re.sub(r";(\d+)\.(\d)(?=;|\n)", r";\1,\2", text).replace("\n", "\r\n").encode("utf-8-sig")


@pytest.mark.parametrize(
    "saved", [spreadsheet, lambda text: gzip.compress(text.encode()), lambda text: f"Title\n\n{text}"]
)
def test_as_people_save_it(tmp_path, saved):
    clean = request_for(tmp_path, as_csv(table()), "2030-01-05")
    assert request_for(tmp_path, saved(as_csv(table())), "2030-01-05") == clean


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (as_csv(table()).replace(",104.0,", ",1o4,"), "line 6: F10.7_OBS: '1o4' is not a number"),
        (as_csv(table()).replace(",104.0,", ",nan,"), "line 6: F10.7_OBS: 'nan' is not a number"),
        (as_csv(table()).replace(",104.0,", ",10400,"), "line 6: F10.7_OBS: 10400 is outside 40 to 2000"),
        (as_csv(table()).replace(",0,4,5,", ",0,999,5,"), "line 6: AP1: 999 is outside 0 to 400"),
        (as_csv(table()).replace("2030-01-05", "2030-13-05"), "line 6: DATE: '2030-13-05' is no date"),
        (as_csv(table()).replace("2030-01-05", "2030-01-04"), "line 6: 2030-01-04 is on line 5 too"),
        (as_csv(table()).replace("F10.7_OBS,", "FLUX,"), "line 1: the header has no column F10.7_OBS"),
        (as_csv(table())[:-30], "line 73: has 26 fields, where the header has 31"),
        (HEADER, "line 1: the file ends with no row that has an observed flux"),
        (as_text(table())[:1000], r"line 12: has \d+ characters"),
        (as_text(table()).partition("END")[0], "line 64: the file ends before END OBSERVED"),
        ("name,x\n1,2", "line 1: is not CelesTrak's space weather"),
        (as_csv(dict(list(table().items())[30:])), "line 2: the table begins on 2030-01-31, after the request's epoch"),
    ],
    ids=range(13),
)
def test_a_bad_file_is_refused_by_name_line_and_cause(tmp_path, text, words):
    with pytest.raises(FileError, match=rf"dynamics.drag.weather.file: .*sw.dat: {words}"):
        request_for(tmp_path, text, "2030-01-21")


def test_a_span_that_reaches_back_before_the_table_is_refused(reply):
    with pytest.raises(FieldError, match=r"sw.dat begins on 2030-01-01, but 2029-12-31 is needed"):
        reply(table(), "2030-01-01T01:00:00Z", -7200.0)


def test_a_service_opens_no_file():
    dynamics = {"preset": "leo", "drag": {"weather": {"file": "SW-All.csv"}}}
    with pytest.raises(Refusal, match=r"dynamics.drag.weather.file: unknown field"):
        propagated({"epoch": "2024-01-01", "modules": [module(LOW)], "times_s": [1.0], "dynamics": dynamics})


def test_celestraks_two_forms_and_the_shipped_table_agree(shared):
    csv, text = (read_weather(shared / f"data/weather/SW-All.{form}.gz") for form in ("csv", "txt"))
    settled = slice(10_000, 24_000)  # from 1985 to 2023
    assert [row[::2] + row[3:] for row in csv[settled]] == [row[::2] + row[3:] for row in text[settled]]
    weather = shipped_weather()
    rows = weather.rows[day_of(csv[10_000].day) - weather.first_day :][:14_000]
    differing = rows[(rows[:, 2:] != [row.values for row in csv[settled]]).any(axis=1)]
    assert (rows[:, 1] == OBSERVED).all() and set(differing[:, 0]) <= set(weather.flux_filled) and len(differing) < 30
    assert day_of(date(2011, 3, 7)) in weather.flux_filled
