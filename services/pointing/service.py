"""The pointing service: its contract bound to its handler."""

from typing import Any

from bus.budget import Budget
from bus.shell import Service
from messages.contracts import POINTING
from messages.pointing.schedule import PointingTuning, ScheduleRequest
from services.pointing.schedule import schedule


def _warm_up() -> None:
    """Small requests that between them call every kernel."""
    orbit = {"a_m": 7e6, "e": 0.001, "i_deg": 50, "raan_deg": 0, "argp_deg": 0, "mean_anomaly_deg": 0}
    common: dict[str, Any] = {
        "chief": {"keplerian": orbit},
        "targets": [{"name": "a", "state": {"roe": {"yd_m": 900}}}],
    }
    policies = ("optimal", "greedy_rate", "look_ahead", "forward_search")
    variants: list[dict[str, Any]] = [{"model": "benchmark", "policy": name} for name in policies]
    body = {"keep_out": [{"name": "tracker", "axis": [-1, 0, 0], "angle_deg": 30}]}
    for variant in [{"epoch": "2024-01-01", "profile": True, "body": body}, *variants]:
        schedule(ScheduleRequest.model_validate(common | variant), PointingTuning(), Budget(3600))


SERVICE = Service(POINTING, {"pointing.schedule": schedule}, _warm_up)
