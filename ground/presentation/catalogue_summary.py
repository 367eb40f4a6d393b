"""A screening against a catalogue in words and rows."""

from astro.constants import DAY
from ground.catalogue.reply import CatalogueApproach, CatalogueReply, Reason, Unassessed
from ground.files.tables.writing import as_cell, csv_text
from ground.presentation.summaries import Facts, Rows, Summary
from ground.presentation.wording import counted, or_dash
from messages.errors import excerpt

_MOST_NAMED = 10
_WHOLE_SPEED_MPS = 100  # a lower speed is shown with a decimal
_CSV_HEADINGS = [
    "module", "object", "object_name", "tca", "distance_m", "speed_mps", "r_m", "t_m", "n_m", "pc", "at_edge",
]  # fmt: skip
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
    if approach.object_name == approach.object:
        return excerpt(approach.object)
    return excerpt(f"{approach.object} {approach.object_name}")


def _approach_count(reply: CatalogueReply) -> str:
    misses_m = [approach.distance_m for approach in reply.approaches if approach.distance_m <= reply.within_m]
    within = f"within {reply.within_m / 1000:g} km"
    text = f"No approach {within}"
    if misses_m:
        noun = "approaches" if len(misses_m) > 1 else "approach"
        text = f"{len(misses_m):,} {noun} {within}, the closest at {min(misses_m):,.0f} m"
    farther = len(reply.approaches) - len(misses_m)
    if farther:
        text += f", and {farther:,} farther within reach of the covariances"
    return text


def catalogue_outcome(reply: CatalogueReply) -> str:
    reasons = {entry.reason for entry in reply.unassessed}
    if "not_screened" in reasons:
        return "NOT SCREENED"
    outcome = _approach_count(reply)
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


def _approach_row(approach: CatalogueApproach) -> list[str]:
    tca = approach.tca[: len("YYYY-MM-DDThh:mm:ss")].rstrip("Z")
    if approach.at_edge:
        tca += " (edge)"
    radial_m = approach.position_rtn_m[0]
    speed_decimals = 1 if approach.speed_mps < _WHOLE_SPEED_MPS else 0
    age_days = None if approach.age_s is None else approach.age_s / DAY
    return [
        excerpt(approach.module),
        object_label(approach),
        tca,
        f"{approach.distance_m:,.0f}",
        f"{radial_m:+z,.0f}",
        f"{approach.speed_mps:,.{speed_decimals}f}",
        or_dash(age_days, ".1f"),
    ]


def approach_rows(reply: CatalogueReply) -> Rows:
    """The approaches as rows, the closest first. There is a column of probabilities only if some approach has one."""
    has_probabilities = any(approach.pc is not None for approach in reply.approaches)
    headings = ["module", "object", "closest at (UTC)", "miss m", "radial m", "speed m/s", "age days"]
    if has_probabilities:
        headings.append("pc")
    rows = [headings]
    for approach in sorted(reply.approaches, key=lambda approach: approach.distance_m):
        row = _approach_row(approach)
        if has_probabilities:
            row.append(or_dash(approach.pc, ".3g"))
        rows.append(row)
    return rows


def _omission_facts(reply: CatalogueReply) -> Facts:
    """What was skipped, left out or not assessed."""
    facts = []
    counts = {
        "decayed, from when SGP4 fails": reply.decayed,
        "unreadable": reply.unreadable,
        "superseded": reply.superseded,
    }
    skipped = [f"{count:,} {cause}" for cause, count in counts.items() if count]
    if skipped:
        facts.append(("Skipped", "; ".join(skipped)))
    if reply.left_out:
        names = ", ".join(map(excerpt, reply.left_out[:_MOST_NAMED]))
        if len(reply.left_out) > _MOST_NAMED:
            names += f" and {len(reply.left_out) - _MOST_NAMED} more"
        facts.append(("Left out, as modules or excluded", names))
    if reply.max_pc is not None:
        facts += [("Unassessed", _explained(entry)) for entry in reply.unassessed[:_MOST_NAMED]]
        if len(reply.unassessed) > _MOST_NAMED:
            facts.append(("Unassessed", f"{len(reply.unassessed) - _MOST_NAMED:,} more, which --json lists"))
    return facts


def of_catalogue(reply: CatalogueReply) -> Summary:
    modules = counted(len(reply.modules), "module")
    facts = [("Screened", f"{reply.screened:,} objects against {modules}, from {reply.epoch} to {reply.until}")]
    facts += _omission_facts(reply)
    return Summary(catalogue_outcome(reply), facts, {"Approaches, the closest first": approach_rows(reply)})


def _quoted(text: str) -> str:
    return '"' + as_cell(text).replace('"', '""') + '"'


def approaches_csv(reply: CatalogueReply) -> str:
    rows = []
    for approach in reply.approaches:
        label = approach.object if approach.object.isdigit() else _quoted(approach.object)
        numbers = [f"{value:z.3f}" for value in (approach.distance_m, approach.speed_mps, *approach.position_rtn_m)]
        pc = "" if approach.pc is None else f"{approach.pc:.6g}"
        cells = [label, _quoted(approach.object_name), approach.tca, *numbers, pc, str(approach.at_edge).lower()]
        rows.append((approach.module, cells))
    return csv_text(_CSV_HEADINGS, rows)
