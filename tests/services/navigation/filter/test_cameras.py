"""A swarm and its target in one filter."""

import pytest

from tests.flying import flown, scenario


@pytest.mark.long
def test_large_biases_and_a_wrong_size_are_estimated(rig):
    """Left alone, 0.02° would be 1.7 m at the stations' range."""
    document = scenario("triangulation", duration_s=30000)
    document["modules"][0]["area_m2"] *= 2
    document["sensors"]["cameras"] = [camera | {"bias_deg": 0.02} for camera in document["sensors"]["cameras"]]
    flight = flown(document, rig)
    checks = {check.name: check.measured for check in flight.summary().checks}
    assert flight.history.series["relative tracks"].arrays()[1][-100:, 0].mean() < 0.6
    assert checks["relative_inside_3_sigma"] >= 0.9 and checks["track_error_m"] < 10
