"""`max_pc` against a catalogue: slow passes, far passes, and what cannot be assessed."""

import json
import math

import numpy as np
import pytest
from scipy.stats import ncx2

from astro.forces.model import Forces
from astro.orbits.elements import Keplerian
from astro.propagation.propagator import Propagator
from astro.propagation.spacecraft import Spacecraft
from astro.time_frames.frames import covariance_in_rtn
from ground.files.ccsds.writing import oem_covariances, oem_lines
from ground.files.documents import as_yaml
from tests.catalogues import START, dates, element_set, oem_of, satellites_in
from tests.ground.catalogue.test_screening import CROSSING, MODULE, screened
from tests.processes import console

BEFORE = START + -300
SPAN = {"span_s": 600.0, "start": BEFORE, "max_pc": 1e-4}
FAR = element_set(5, i_deg=98, anomaly_deg=90)
TIMES_S = np.arange(0.0, 3001.0, 30.0)
CIRCLE = Keplerian(7e6, 0.0, 0.9, 0.0, 0.0, 0.0).state()


def uncertain(text, name, sigma_m=100.0, start=BEFORE, span_s=600.0):
    covariances = dict.fromkeys((0.0, span_s), np.diag([sigma_m**2] * 3 + [1e-4] * 3))
    return oem_of(satellites_in(text)[0], name, start, span_s) + "\n".join([*oem_covariances(start, covariances), ""])


def two_body(states, times_s, from_s=0.0):
    paths = Propagator(START, Forces(0, 0)).fly(states, [Spacecraft(100.0, 0, 0)] * len(states), from_s, times_s[-1])
    return paths.sample(times_s)


def drifting(name, at_middle, sigmas, random, count):
    """An ephemeris with the covariances that its errors grow to, and the paths of samples of those errors."""
    first = two_body(at_middle[None], np.zeros(1), from_s=1500.0)[0, 0]
    path, *nudged = two_body(first + np.vstack([np.zeros(6), np.diag(sigmas)]), TIMES_S)
    factors = (np.array(nudged) - path).transpose(1, 2, 0)
    covariances = {t: covariance_in_rtn(state, f @ f.T) for t, state, f in zip(TIMES_S, path, factors, strict=True)}
    text = "\n".join([*oem_lines(name, START, [(TIMES_S, path)]), *oem_covariances(START, covariances), ""])
    return text, path[:, :3] + np.einsum("tik,sk->sti", factors[:, :3], random.standard_normal((count, 6)))


def test_a_slow_pass_agrees_with_monte_carlo(tmp_path):
    random = np.random.default_rng(0)
    sigmas = [5.0] * 3 + [0.005] * 3
    lead, lead_samples = drifting("lead", CIRCLE, sigmas, random, 40_000)
    other, other_samples = drifting("other", CIRCLE + np.array([25, 0, 0, 0, -0.04, 0.035]), sigmas, random, 40_000)
    sampled = (np.linalg.norm(other_samples - lead_samples, axis=2).min(axis=1) < 15).mean()
    reply = screened(tmp_path, other, lead, 3000.0, radius_m=15.0, max_pc=1e-4)
    worst = max(reply.approaches, key=lambda approach: approach.pc)
    assert worst.speed_mps < 0.1 and worst.method == "3d" and sampled > 0.02
    assert sum(approach.pc for approach in reply.approaches) == pytest.approx(sampled, rel=0.06)
    assert reply.over_limit and not reply.feasible and not reply.unassessed


def test_a_pass_beyond_the_screening_distance_is_listed_only_if_it_is_over_the_limit(tmp_path):
    files = uncertain(CROSSING, "other", 2000.0), uncertain(MODULE, "lead", 2000.0)
    over, under = (screened(tmp_path, *files, **SPAN | {"within_m": 10.0, "max_pc": pc}) for pc in (1e-7, 1e-4))
    (approach,) = over.approaches
    assert approach.pc == pytest.approx(ncx2.cdf(100 / 8e6, 2, approach.distance_m**2 / 8e6), rel=1e-3)
    assert approach.distance_m > 1000 and not over.feasible
    assert under.feasible and not under.approaches


UNASSESSED = {
    "no_covariance": lambda: (CROSSING, uncertain(MODULE, "lead")),
    "unusable_covariance": lambda: (
        uncertain(CROSSING, "other").replace("1.000000000000e-10", "-1.000000000000e-10"),
        uncertain(MODULE, "lead"),
    ),
    "module_path": lambda: (FAR, uncertain(MODULE, "lead", span_s=480.0)),
    "object_path": lambda: (uncertain(FAR, "other", span_s=480.0), uncertain(MODULE, "lead")),
    "unreadable": lambda: (FAR + CROSSING.replace("98.0000", "98.0001"), MODULE),
    "stale": lambda: (element_set(5, revpday=12, age_days=30), MODULE),
}


@pytest.mark.parametrize("reason", UNASSESSED)
def test_what_cannot_be_assessed_fails_the_limit(tmp_path, reason):
    limited, free = (screened(tmp_path, *UNASSESSED[reason](), **SPAN | {"max_pc": pc}) for pc in (1e-4, None))
    assert [entry.reason for entry in limited.unassessed] == [reason]
    assert not limited.feasible and not limited.over_limit and free.feasible


def test_two_files_may_share_an_objects_path(tmp_path):
    halves = "".join(uncertain(FAR, "other", start=start, span_s=300.0) for start in (BEFORE, START))
    assert screened(tmp_path, halves, uncertain(MODULE, "lead"), **SPAN).feasible


def test_an_element_set_is_screened_only_while_it_holds(tmp_path):
    """The second copy's epoch is so late that SGP4, going back, fails within the span."""
    elements = {"revpday": 15.9, "bstar": 0.05}
    (satellite,) = satellites_in(element_set(6, **elements))
    ages_s = np.arange(0, 60 * 86400, 10.0)
    after_s, before_s = (ages_s[satellite.sgp4_array(*dates(START, side * ages_s))[0] > 0][0] for side in (1, -1))
    catalogue = element_set(6, **elements, age_days=(after_s - 40e3) / 86400)
    catalogue += element_set(7, **elements, age_days=-(before_s + 40e3) / 86400)
    reply = screened(tmp_path, catalogue, MODULE, 80e3, 15_000e3)
    falling_s, coming_s = (
        [approach.time_s for approach in reply.approaches if approach.object == name] for name in "67"
    )
    assert max(falling_s) < 40e3 < min(coming_s) + 10 and reply.decayed == 1
    (gap,) = [entry for entry in reply.unassessed if entry.reason == "object_path"]
    assert (gap.object, gap.missing_s) == ("7", pytest.approx(40e3, abs=25))


def test_the_console_fails_a_slow_hit_and_an_element_set(tmp_path):
    random = np.random.default_rng(0)
    sigmas = [10.0] * 3 + [0.001] * 3
    apart = np.array([3, 0, 0, 0, -8 * math.sin(0.9), 8 * math.cos(0.9)])
    files = {"lead.oem": drifting("lead", CIRCLE, sigmas, random, 1)[0], "a.tle": MODULE, "b.tle": CROSSING}
    files["slow.oem"] = drifting("slow", CIRCLE + apart, sigmas, random, 1)[0]
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    for catalogue, against, words in (("slow.oem", "lead.oem", "OVER THE LIMIT"), ("b.tle", "a.tle", "UNASSESSED")):
        arguments = "--catalogue", catalogue, "--against", against, "--days", 0.03, "--max-pc", 1e-4
        done = console("screen", *arguments, cwd=tmp_path)
        assert done.returncode == 1 and words in " ".join(done.stdout.split()), done.stderr


def test_a_plan_fails_with_its_screening(service, tmp_path):
    craft = {"mass_kg": 12, "area_m2": 0.1}
    cube = {"name": "cube", "state": {"roe": {"yd_m": 3000}}, "maneuver": "ingress", "target": {"roe": {"yd_m": 2000}}}
    request = {"epoch": str(BEFORE), "dynamics": {"preset": "leo"}, "reference": {"module": "host"}}
    request |= {"window": {"start_s": 600, "end_s": 9000}, "constraints": {"min_distance_m": 200}, "time_limit_s": 100}
    errors = {"sigma_rtn": {"position_m": [1] * 3, "velocity_mps": [0.001] * 3}}
    host = {"name": "host", "state": {"tle": MODULE.splitlines()[1:]}}
    (tmp_path / "plan.yaml").write_text(as_yaml(request | {"modules": [host | craft | errors, cube | craft | errors]}))
    (tmp_path / "c.tle").write_text(CROSSING)

    def planned(*options):
        arguments = "plan.yaml", "--catalogue", "c.tle", "--json", "--connect", service.address
        done = console("plan", *arguments, *options, cwd=tmp_path)
        body = json.loads(done.stdout)
        assert body["feasible"]
        return done.returncode, {entry["reason"] for entry in body["catalogue"]["unassessed"]}

    assert planned("--days", 0.02) == (0, {"no_covariance"})
    assert planned("--days", 0.02, "--max-pc", 1e-4) == (0, {"no_covariance"})  # that limit is for its own pairs
    assert planned("--days", 1e-6) == (1, {"not_screened"})
