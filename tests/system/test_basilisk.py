"""The executive against a simulator that shares no dynamics with it."""

import pytest

from tests.cases import example
from tests.flying import flown, in_basilisk
from tests.processes import optional_module


@pytest.mark.long
def test_three_modules_reconfigure_in_basilisk_for_the_fuel_that_they_use_in_our_truth(rig):
    optional_module("Basilisk", "the `basilisk` extra")
    theirs, ours = in_basilisk(18000), flown(example("basilisk/cluster", stop_s=18000), rig).summary()
    assert theirs["min_distance_m"] >= 200 and theirs["mean_dv_mps"] == pytest.approx(ours.mean_dv_mps, rel=0.15)
