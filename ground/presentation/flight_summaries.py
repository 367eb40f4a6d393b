"""Runs and campaigns in words and rows, for both the terminal and the report."""

from astro.constants import DAY
from ground.presentation.assumptions import assumed_facts
from ground.presentation.summaries import Facts, Summary
from messages.codec import Body
from sim import flight


def _number(value: float | None) -> str:
    return "-" if value is None else f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def of_run(run: flight.Summary) -> Summary:
    checks = [["expectation", "result", "measured", "limit", "where"]]
    for own in run.checks:
        limit = f"{'≥' if own.at_least else '≤'} {_number(own.limit)} {own.unit}"
        checks.append(
            [own.name, "pass" if own.passed else "FAIL", f"{_number(own.measured)} {own.unit}", limit, own.detail]
        )
    speed = f"{run.simulated_s / run.elapsed_s:,.0f} times real time" if run.elapsed_s else "no step was made"
    daily = f", or {run.mean_dv_mps * DAY / run.simulated_s:.3f} m/s a day" if run.simulated_s else ""
    facts: Facts = [("Stopped", run.stopped)] if run.stopped else []
    facts += [
        ("Flown", f"{run.simulated_s:,.0f} s on seed {run.seed}, in {run.elapsed_s:.1f} s: {speed}"),
        ("Δv", f"mean {run.mean_dv_mps:.3f} m/s{daily}"),
        ("Events", ", ".join(f"{count} × {kind}" for kind, count in sorted(run.counts.items())) or "none"),
        *assumed_facts(run.assumed),
    ]
    return Summary(
        "Passed" if run.passed else "CUT SHORT" if run.stopped else "FAILED", facts, {"Expectations": checks}
    )


def of_campaign(table: Body) -> Summary:
    rates = [["expectation", "passed", "95% interval"]] + [
        [name, f"{own['passed']} of {table['runs']}", "{:.1%} to {:.1%}".format(*own["interval"])]
        for name, own in (table["checks"] | {"all": table["overall"]}).items()
    ]
    spreads = [["measure", "least", "5% (95% interval)", "median", "95%", "most"]]
    for name, own in table["metrics"].items():
        middle = [
            f"{_number(own[p]['value'])} ({' to '.join(map(_number, own[p]['interval']))})"
            for p in ("p5", "p50", "p95")
        ]
        spreads.append([name, _number(own["min"]), *middle, _number(own["max"])])
    seeds = ", ".join(map(str, table["failed_seeds"][:20]))
    facts = [("Failed seeds", f"{seeds}; `clusterflight sim SCENARIO --seed N` repeats one")] if seeds else []
    return Summary("Passed" if table["passed"] else "FAILED", facts, {"Pass rates": rates, "Percentiles": spreads})
