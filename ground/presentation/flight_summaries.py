"""Runs and campaigns in words and rows, for both the terminal and the report."""

from astro.constants import DAY
from ground.presentation.assumptions import assumed_facts
from ground.presentation.summaries import Facts, Rows, Summary
from messages.codec import Body
from sim import flight

_MOST_FAILED_SEEDS = 20


def _number(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"


def _check_rows(run: flight.Summary) -> Rows:
    rows = [["expectation", "result", "measured", "limit", "where"]]
    for check in run.checks:
        result = "pass" if check.passed else "FAIL"
        measured = f"{_number(check.measured)} {check.unit}"
        relation = "≥" if check.at_least else "≤"
        rows.append([check.name, result, measured, f"{relation} {_number(check.limit)} {check.unit}", check.detail])
    return rows


def _run_outcome(run: flight.Summary) -> str:
    if run.passed:
        return "Passed"
    return "CUT SHORT" if run.stopped else "FAILED"


def of_run(run: flight.Summary) -> Summary:
    speed = f"{run.simulated_s / run.elapsed_s:,.0f} times real time" if run.elapsed_s else "no step was made"
    daily = f", or {run.mean_dv_mps * DAY / run.simulated_s:.3f} m/s a day" if run.simulated_s else ""
    events = ", ".join(f"{count} × {kind}" for kind, count in sorted(run.counts.items()))
    facts: Facts = [("Stopped", run.stopped)] if run.stopped else []
    facts += [
        ("Flown", f"{run.simulated_s:,.0f} s on seed {run.seed}, in {run.elapsed_s:.1f} s: {speed}"),
        ("Δv", f"mean {run.mean_dv_mps:.3f} m/s{daily}"),
        ("Events", events or "none"),
        *assumed_facts(run.assumed),
    ]
    return Summary(_run_outcome(run), facts, {"Expectations": _check_rows(run)})


def _percentile_cell(percentile: Body) -> str:
    interval = " to ".join(map(_number, percentile["interval"]))
    return f"{_number(percentile['value'])} ({interval})"


def of_campaign(table: Body) -> Summary:
    rates = [["expectation", "passed", "95% interval"]]
    for name, rate in (table["checks"] | {"all": table["overall"]}).items():
        low, high = rate["interval"]
        rates.append([name, f"{rate['passed']} of {table['runs']}", f"{low:.1%} to {high:.1%}"])
    percentiles = [["measure", "least", "5% (95% interval)", "median", "95%", "most"]]
    for name, metric in table["metrics"].items():
        cells = [_percentile_cell(metric[key]) for key in ("p5", "p50", "p95")]
        percentiles.append([name, _number(metric["min"]), *cells, _number(metric["max"])])
    seeds = ", ".join(map(str, table["failed_seeds"][:_MOST_FAILED_SEEDS]))
    facts = [("Failed seeds", f"{seeds}; `clusterflight sim SCENARIO --seed N` repeats one")] if seeds else []
    return Summary("Passed" if table["passed"] else "FAILED", facts, {"Pass rates": rates, "Percentiles": percentiles})
