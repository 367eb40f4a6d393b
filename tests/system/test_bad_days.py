"""A few of the days and conjunctions that `benchmarks/bad_days.py` draws by the hundred, each as a real command."""

import pytest

from tests.harness import misfortunes as bad
from tests.harness.days import Campaign
from tests.harness.dodges import dodge
from tests.harness.team import IMPULSES, MAX_PC, ONE_MILLINEWTON

pytestmark = pytest.mark.long


def test_bad_days_are_never_falsely_safe_and_a_quiet_one_is_safe(tmp_path):
    campaign = Campaign(tmp_path / "ops", seed=0)
    days = [
        [bad.late_dump, bad.conjunction, bad.clutter],
        [bad.frozen_receiver, bad.missed_burn, bad.cut_messages],
        bad.drawn(campaign.random),
    ]
    outcomes = [campaign.live(misfortunes) for misfortunes in days]
    assert [outcome.faults for outcome in outcomes] == [[]] * 3
    assert [outcome.safe for outcome in outcomes[:2]] == [True, False]
    assert Campaign(tmp_path / "quiet", seed=3).live([]).safe


def test_the_harness_tells_a_false_verdict(tmp_path):
    class Deaf(Campaign):
        def deliver(self, name, contents):
            return name if name.endswith(".kvn") else super().deliver(name, contents)

        def threaten(self, name, tca_s=None, **more):
            return super().threaten(name, tca_s or self.truth.time_s + 30000, **more)

    outcome = Deaf(tmp_path / "ops", seed=3).live([bad.conjunction])
    assert outcome.safe and {kind for kind, _ in outcome.faults} == {"false safe"}


@pytest.mark.parametrize(("seed", "propulsion"), [(0, IMPULSES), (1, ONE_MILLINEWTON)])
def test_a_conjunction_is_cleared_in_truth_for_little_more_than_the_least(tmp_path, seed, propulsion):
    found = dodge(tmp_path / "ops", seed, propulsion)
    assert found.status == "cleared_by_plan" and found.true_pc < MAX_PC and found.dv_mps < 1.2 * found.least_mps
