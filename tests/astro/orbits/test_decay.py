"""No state beyond SGP4's first failure, which brute force with the sgp4 package finds."""

import numpy as np
import pytest

from astro.orbits.decay import has_decayed, reach_s
from astro.orbits.tle import sgp4_state
from tests.catalogues import START, dates, element_set, satellites_in
from tests.processes import console

DAY = 86400.0
# Each fails within so many days, and later gives numbers again.
REVIVING = {
    "falling": ({"revpday": 15.5, "e": 0.01, "bstar": 0.05}, 10),
    "backward": ({"revpday": 15.9, "bstar": 0.05}, -60),
    "negative drag": ({"revpday": 15.9, "bstar": -0.05}, 60),
    "eccentric": ({"revpday": 12.0, "e": 0.2, "bstar": 0.001, "anomaly_deg": 180}, 5),
    "pulled down by the Sun": ({"revpday": 2.0, "e": 0.7575, "raan_deg": 200, "argp_deg": 50, "anomaly_deg": 180}, -60),
}


@pytest.mark.parametrize("case", REVIVING)
def test_nothing_beyond_the_first_failure(case):
    elements, days = REVIVING[case]
    (satellite,) = satellites_in(element_set(1, **elements))
    ages_s = np.sign(days) * np.arange(0, abs(days) * DAY, 10.0)
    errors = satellite.sgp4_array(*dates(START, ages_s))[0]
    first = int(np.flatnonzero(errors)[0])
    revived_s = ages_s[first:][errors[first:] == 0]
    for age_s in revived_s[np.geomspace(1, len(revived_s), 25, dtype=int) - 1].tolist():
        with pytest.raises(ValueError, match="the orbit decays between"):
            sgp4_state(satellite, START + age_s)
    assert not any(has_decayed(satellite, age_s) for age_s in np.linspace(0, ages_s[first - 3], 10))
    assert reach_s(satellite, 1000 * days * DAY) == pytest.approx(ages_s[first], abs=25)


def test_a_quiet_orbit_holds_for_years():
    (satellite,) = satellites_in(element_set(1, bstar=1e-5))
    assert [reach_s(satellite, days * DAY) for days in (-3650, 3650)] == [-3650 * DAY, 3650 * DAY]


def test_the_console_gives_no_state_after_the_decay(tmp_path):
    (tmp_path / "old.tle").write_text(text := element_set(1, **REVIVING["negative drag"][0]))
    ages_s = DAY * np.arange(60.0)
    errors = satellites_in(text)[0].sgp4_array(*dates(START, ages_s))[0]
    assert errors.any() and not errors[-1]
    done = console("show", tmp_path / "old.tle", "--at", START + float(ages_s[-1]))
    assert "the orbit decays between" in " ".join((done.stdout + done.stderr).split())
