"""The navigation service: its contract bound to its handlers."""

from typing import Any

import numpy as np

from astro.forces.model import Forces, densities
from astro.time_frames.time import Epoch
from bus.budget import Budget
from bus.shell import Service
from messages.codec import Body
from messages.contracts import NAVIGATION
from messages.navigation.tuning import NavigationTuning
from services.navigation.decide import pomcpow
from services.navigation.decide.benchmark import Setting
from services.navigation.decide.handler import decide
from services.navigation.dispersion import dispersion
from services.navigation.estimate import estimate
from services.navigation.filter.covariance import MOST_SMALL_STATES
from services.navigation.filter.layout import MODULE_STATES
from services.navigation.screen import screen


def _call(kind: str, body: Body, tuning: NavigationTuning) -> Any:
    name = f"navigation.{kind}"
    return SERVICE.handlers[name](NAVIGATION.kinds[name].request.model_validate(body), tuning, Budget(3600))


def _warm_up_large_filter(module: Body) -> None:
    """Run a filter large enough to be stored rounded and to continue in conventional form."""
    names = [str(number) for number in range(MOST_SMALL_STATES // MODULE_STATES + 1)]
    ranging = {"module": "0", "other": "1", "crosslink": {"times_s": [10], "range_m": [0], "sigma_m": 10}}
    cluster = {"epoch": "2024-01-01", "modules": [module | {"name": name} for name in names], "relative": False}
    stored = _call("estimate", cluster, NavigationTuning()).filter
    _call("estimate", cluster | {"filter": stored, "measurements": [ranging]}, NavigationTuning())


def _warm_up() -> None:
    """Small requests that between them call every kernel."""
    orbit = {"a_m": 7e6, "e": 0.001, "i_deg": 50, "raan_deg": 0, "argp_deg": 0, "mean_anomaly_deg": 0}
    sigma = {"position_m": [20, 20, 20], "velocity_mps": [0.01, 0.01, 0.01]}
    first = {"name": "a", "state": {"keplerian": orbit}, "sigma_rtn": sigma}
    second = first | {"name": "b", "state": {"keplerian": orbit | {"mean_anomaly_deg": 0.0003}}}
    cluster: dict[str, Any] = {"epoch": "2024-01-01", "modules": [first, second]}
    ranging = {"module": "a", "other": "b", "crosslink": {"times_s": [10], "range_m": [36]}}
    schedule = {"arrival_s": 4000, "clean_up_s": 2000, "burn_times_s": [0], "samples": 1000}
    benchmark = {"model": "benchmark", "belief": {"a_m": 7e6, "sigma_m": 5e4}, "episodes": 20}
    tuning = NavigationTuning.model_validate({"pomcpow": {"iterations": 10, "particles": 2}})
    relative = {"module": first | {"state": {"roe": {"yd_m": 36}}}, "reference": {"keplerian": orbit}}
    pomcpow.belief_after_burn(np.full((1, 2), 7e6), 1.0, Setting(1.0, 1.0, 1.0, 1.0), np.random.default_rng(0))
    _warm_up_large_filter(first)
    densities(Forces().tables(Epoch(0), 0.0, 0.0), np.zeros(1), np.full((1, 1, 3), 7e6))  # as an element set needs
    for kind, body in (
        ("estimate", cluster | {"measurements": [ranging]}),
        ("screen", cluster | {"window": {"start_s": -60, "end_s": 60}, "monte_carlo_samples": 1}),
        ("screen", cluster | {"conjunction": True, "window": {"start_s": 0, "end_s": 1}, "radius_m": 1}),
        ("dispersion", cluster | {"corrections_s": [60], "samples": 100}),
        ("decide", {"epoch": "2024-01-01"} | relative | schedule),
        ("decide", benchmark),
        ("decide", benchmark | {"policy": "transfer"}),
        ("decide", benchmark | {"policy": "pomcpow", "target": {"tolerance_m": 1}, "episodes": 2}),
    ):
        _call(kind, body, tuning)


SERVICE = Service(
    NAVIGATION,
    {
        "navigation.estimate": estimate,
        "navigation.screen": screen,
        "navigation.dispersion": dispersion,
        "navigation.decide": decide,
    },
    _warm_up,
)
