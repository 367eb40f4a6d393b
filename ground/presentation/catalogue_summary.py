"""A screening against a catalogue in words and rows."""

from astro.constants import DAY
from ground.catalogue.reply import CatalogueApproach, CatalogueReply, Reason, Unassessed
from ground.files.tables.writing import as_cell, csv_text
from ground.presentation.summaries import Rows, Summary
from messages.errors import excerpt

_MOST_NAMED = 10
_REASONS: dict[Reason, str] = {
    "no_covariance": "{module} and {object} do not both have a covariance; approaches: {count:,}",
    "unusable_covariance": "{module} or {object} has a covariance that cannot be used; approaches: {count:,}",
    "module_path": "{module} has no path for {days:.4g} days of the span",
    "object_path": "{object} has no path for {days:.4g} days of the span",
    "unreadable": "entries of the catalogue that cannot be read: {count:,}",
    "stale": "the catalogue's epochs are too far from the span",
    "not_screened": "the screening could not be run",
}


def object_label(approach: CatalogueApproach) -> str:
    return excerpt(approach.object + f" {approach.object_name}" * (approach.object_name != approach.object))


def catalogue_outcome(reply: CatalogueReply) -> str:
    reasons = {own.reason for own in reply.unassessed}
    if "not_screened" in reasons:
        return "NOT SCREENED"
    near_m = [own.distance_m for own in reply.approaches if own.distance_m <= reply.within_m]
    count, reach = len(near_m), f"within {reply.within_m / 1000:g} km"
    outcome = f"No approach {reach}"
    if count:
        outcome = f"{count:,} approach{'es' * (count > 1)} {reach}, the closest at {min(near_m):,.0f} m"
    if farther := len(reply.approaches) - count:
        outcome += f", and {farther:,} farther within reach of the covariances"
    if reply.over_limit:
        outcome += ", OVER THE LIMIT"
    if reply.max_pc is not None and reasons:
        outcome += ", THE LIMIT IS UNASSESSED"
    elif "module_path" in reasons:
        outcome += ", IN PART OF THE SPAN ONLY"
    if reply.stop_reason != "converged":
        return f"INCOMPLETE, screened only until {reply.until}. {outcome}"
    return outcome if reply.screened else "NO OBJECT WAS SCREENED"


def _explained(entry: Unassessed) -> str:
    names = {"module": excerpt(entry.module or ""), "object": excerpt(entry.object or "")}
    return _REASONS[entry.reason].format(**names, count=entry.count, days=(entry.missing_s or 0.0) / DAY)


def approach_rows(reply: CatalogueReply) -> Rows:
    """The closest first."""
    odds = any(own.pc is not None for own in reply.approaches)
    rows = [["module", "object", "closest at (UTC)", "miss m", "radial m", "speed m/s", "age days", *["pc"] * odds]]
    for own in sorted(reply.approaches, key=lambda own: own.distance_m):
        row = [excerpt(own.module), object_label(own), own.tca[:19].rstrip("Z") + " (edge)" * own.at_edge]
        row += [
            f"{own.distance_m:,.0f}",
            f"{own.position_rtn_m[0]:+z,.0f}",
            f"{own.speed_mps:,.{int(own.speed_mps < 100)}f}",
        ]
        rows.append(
            [
                *row,
                "-" if own.age_s is None else f"{own.age_s / DAY:.1f}",
                *["-" if own.pc is None else f"{own.pc:.3g}"] * odds,
            ]
        )
    return rows


def of_catalogue(reply: CatalogueReply) -> Summary:
    modules = f"{len(reply.modules)} module{'s' * (len(reply.modules) > 1)}"
    facts = [("Screened", f"{reply.screened:,} objects against {modules}, from {reply.epoch} to {reply.until}")]
    counts = {
        "decayed, from when SGP4 fails": reply.decayed,
        "unreadable": reply.unreadable,
        "superseded": reply.superseded,
    }
    if skipped := "; ".join(f"{count:,} {what}" for what, count in counts.items() if count):
        facts.append(("Skipped", skipped))
    if reply.left_out:
        named = ", ".join(map(excerpt, reply.left_out[:_MOST_NAMED]))
        more = f" and {len(reply.left_out) - _MOST_NAMED} more" * (len(reply.left_out) > _MOST_NAMED)
        facts.append(("Left out, as modules or excluded", named + more))
    if reply.max_pc is not None:
        facts += [("Unassessed", _explained(own)) for own in reply.unassessed[:_MOST_NAMED]]
        if len(reply.unassessed) > _MOST_NAMED:
            facts.append(("Unassessed", f"{len(reply.unassessed) - _MOST_NAMED:,} more, which --json lists"))
    return Summary(catalogue_outcome(reply), facts, {"Approaches, the closest first": approach_rows(reply)})


def approaches_csv(reply: CatalogueReply) -> str:
    def quoted(text: str) -> str:
        return '"' + as_cell(text).replace('"', '""') + '"'

    headings = [
        "module",
        "object",
        "object_name",
        "tca",
        "distance_m",
        "speed_mps",
        "r_m",
        "t_m",
        "n_m",
        "pc",
        "at_edge",
    ]
    rows = []
    for own in reply.approaches:
        names = [own.object if own.object.isdigit() else quoted(own.object), quoted(own.object_name)]
        numbers = [f"{value:z.3f}" for value in (own.distance_m, own.speed_mps, *own.position_rtn_m)]
        rows.append(
            (
                own.module,
                [*names, own.tca, *numbers, "" if own.pc is None else f"{own.pc:.6g}", str(own.at_edge).lower()],
            )
        )
    return csv_text(headings, rows)
