"""The table of `clusterflight evaluate inspection`."""

from ground.presentation.summaries import Summary
from messages.codec import Body

_COLUMNS = {"dv_mps": "Δv m/s", "orbits": "orbits", "cost": "cost", "least_margin_m": "margin m", "plan_s": "plan s"}


def of_inspections(result: Body) -> Summary:
    rows = [["method, fuel weight", "successes", "entries", *_COLUMNS.values()]] + [
        [f"{row['method']}, {row['fuel_weight']:g}", f"{row['successes']} of {row['cases']}", str(row["entries"])]
        + ["-" if row[name] is None else f"{row[name]:.3f}" for name in _COLUMNS]
        for row in result["rows"]
    ]
    facts = [("Cases", f"{result['first']} to {result['first'] + result['cases'] - 1}; means are over the successes")]
    return Summary("Evaluated", facts, {"Inspection": rows})
