"""The table of `clusterflight evaluate inspection`."""

from ground.presentation.summaries import Summary
from ground.presentation.wording import or_dash
from messages.codec import Body

_COLUMNS = {"dv_mps": "Δv m/s", "orbits": "orbits", "cost": "cost", "least_margin_m": "margin m", "plan_s": "plan s"}


def of_inspections(result: Body) -> Summary:
    rows = [["method, fuel weight", "successes", "entries", *_COLUMNS.values()]]
    for row in result["rows"]:
        method = f"{row['method']}, {row['fuel_weight']:g}"
        successes = f"{row['successes']} of {row['cases']}"
        figures = [or_dash(row[name], ".3f") for name in _COLUMNS]
        rows.append([method, successes, str(row["entries"]), *figures])
    last_case = result["first"] + result["cases"] - 1
    facts = [("Cases", f"{result['first']} to {last_case}; means are over the successes")]
    return Summary("Evaluated", facts, {"Inspection": rows})
