import erfa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from astro.time_frames.time import Epoch


def test_a_leap_second_is_counted():
    assert Epoch.parse("2017-01-01T00:00:00Z") - Epoch.parse("2016-12-31T23:59:59Z") == 2
    assert str(Epoch.parse("2016-12-31T23:59:59Z") + 1.5) == "2016-12-31T23:59:60.5Z"
    assert Epoch.parse("2017-01-01T00:59:60+01:00") == Epoch.parse("2016-12-31T23:59:60Z")


@pytest.mark.parametrize(
    "text",
    [
        "2017-12-31T23:59:60Z",
        "2016-12-31T12:00:60Z",
        "2024-02-30",
        "2024-03-01T24:00",
        "01/02/2024",
        "1960-01-01",
        "2023-366",
    ],
)
def test_impossible_times_are_refused(text):
    with pytest.raises(ValueError, match=r"leap second|range|ISO|year|no day"):
        Epoch.parse(text)


@pytest.mark.parametrize(
    "text", ["2024-03-01", "2024-061T00:00:00", "2024-03-01 02:00+02:00", "2024-02-29T19:00:00.000-0500"]
)
def test_spellings_of_one_instant(text):
    assert str(Epoch.parse(text)) == "2024-03-01T00:00:00Z"


@given(st.integers(-8 * 10**14, 8 * 10**14))
def test_utc_agrees_with_erfa(microseconds):
    epoch = Epoch(microseconds // 10**6, microseconds % 10**6 / 1e6)
    days, seconds = divmod(epoch.whole_s, 86400)
    year, month, day, clock = erfa.d2dtf("UTC", 6, *erfa.taiutc(2451544.5 + days, (seconds + epoch.fraction_s) / 86400))
    text = f"{year}-{month:02}-{day:02}T{clock['h']:02}:{clock['m']:02}:{clock['s']:02}.{clock['f']:06}"
    assert abs(Epoch.parse(text) - epoch) < 1e-9
    assert Epoch.parse(str(epoch)) == Epoch.parse(text)
