from pathlib import Path

import pytest

from bus.config import starting_config
from bus.host import Files, Host, SetupError
from messages.contracts import MANEUVER


class OneFile(Files):
    def __init__(self, text):
        self.text = text

    def read_text(self, path):
        return self.text


def config_from(text, **environment):
    return starting_config(MANEUVER, Path("services.toml"), Host(files=OneFile(text), environment=environment))


def test_the_environment_overrides_the_file_which_overrides_the_defaults():
    config = config_from(
        "settings = {queue_limit = 1, log_level = 'debug'}\n"
        "[maneuver]\nsettings.queue_limit = 2\ntuning.scatter.convex.gap = 0.5",
        CLUSTERFLIGHT_SETTINGS__IDENTITY="007",
        CLUSTERFLIGHT_SETTINGS__LOG_LEVEL="warning",
        CLUSTERFLIGHT_MANEUVER__SETTINGS__LOG_LEVEL="error",
        CLUSTERFLIGHT_MANEUVER__TUNING__PROPAGATOR__DEGREE="8",
    )
    assert (config.settings.queue_limit, config.settings.log_level, config.settings.identity) == (2, "error", "007")
    assert (config.tuning.propagator.degree, config.tuning.scatter.convex.gap, config.tuning.scatter.convex.rounds) == (
        8,
        0.5,
        4,
    )


@pytest.mark.parametrize(
    ("text", "environment", "message"),
    [
        ("[manoeuvre]", {}, "services.toml: manoeuvre: unknown field; the nearest is 'maneuver'"),
        ("version = 2", {}, "services.toml: version"),
        ("= 3", {}, "services.toml: Invalid"),
        ("maneuver.tuning.checks_per_orbit = 1", {}, "services.toml: tuning.checks_per_orbit: should be greater"),
        (
            "",
            {"CLUSTERFLIGHT_SETTINGS__QUEUE_LIMIT": "many"},
            "CLUSTERFLIGHT_SETTINGS__QUEUE_LIMIT: settings.queue_limit",
        ),
    ],
)
def test_a_fault_names_its_source(text, environment, message):
    with pytest.raises(SetupError, match=message):
        config_from(text, **environment)
