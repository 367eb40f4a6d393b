"""How a table or a receiver's log was read, so that a user can see a misreading."""

from collections.abc import Sequence

from ground.files.tables.data_editing import LeftOut
from ground.files.tables.series import Series
from ground.presentation.summaries import Facts, Rows
from messages.codec import Body
from messages.errors import excerpt

_MOST_LINE_RANGES = 1000  # listed for each cause of leaving rows out
_MOST_IGNORED_COLUMNS = 12


def _reading_of(series: Series) -> Body:
    account = series.account
    left_out = [
        {"cause": omission.cause.value, "rows": omission.rows, "lines": omission.lines[:_MOST_LINE_RANGES]}
        for omission in account.left_out
    ]
    return {
        "name": series.name,
        "columns": [use._asdict() for use in account.uses],
        "ignored": list(account.ignored),
        "frame": series.frame or None,
        "frame_source": account.frame and account.frame.source,
        "frame_remark": account.frame_reason or account.frame_doubt,
        "time_system": series.time_system,
        "time_source": account.clock and account.clock.source,
        "rows": account.rows,
        "used": len(series.times_s),
        "doubts": list(account.doubts),
        "positions_only": account.lost_velocities,
        "left_out": left_out,
    }


def how_read(all_series: Sequence[Series]) -> Body:
    """Describe how a table was read.

    `readings` has each object with a fix, and `without_fix` says why others have none.
    """
    body: Body = {"readings": list(map(_reading_of, all_series)), "without_fix": dict(all_series[0].without_fix)}
    for series in all_series:
        if series.account.frame_reason:
            return body | {"frame_taken": series.frame, "frame_reason": series.account.frame_reason}
    return body


def _frame_text(reading: Body) -> str:
    return reading["frame_remark"] or f"{reading['frame']}, by {reading['frame_source']}"


def _time_system_text(reading: Body) -> str:
    if reading["time_source"]:
        return f"{reading['time_system']}, by {reading['time_source']}"
    return "UTC, since it names none"


def _rows_text(readings: list[Body]) -> str:
    rows = sum(reading["rows"] for reading in readings)
    used = sum(reading["used"] for reading in readings)
    text = f"{used:,} of {rows:,} used"
    if readings[0]["positions_only"]:
        text += ", without velocities"
    return text


def _ignored_facts(readings: list[Body]) -> Facts:
    """The columns that no object's reading used."""
    ignored = [name for name in readings[0]["ignored"] if all(name in reading["ignored"] for reading in readings)]
    if not ignored:
        return []
    text = ", ".join(map(excerpt, ignored[:_MOST_IGNORED_COLUMNS]))
    if len(ignored) > _MOST_IGNORED_COLUMNS:
        text += ", …"
    return [("Ignored", text)]


def reading_facts(body: Body) -> Facts:
    """The facts of how a table was read. One that several objects share is given once."""
    readings = body.get("readings")
    if not readings:
        return []
    facts = [("Frame", _frame_text(reading)) for reading in readings if reading["frame"]]
    facts += [("Time", _time_system_text(reading)) for reading in readings]
    facts.append(("Rows", _rows_text(readings)))
    facts += [("Note", doubt) for reading in readings for doubt in reading["doubts"]]
    facts += [("Note", f"of {excerpt(name)!r}, {cause}") for name, cause in body["without_fix"].items()]
    facts += _ignored_facts(readings)
    return list(dict.fromkeys(facts))


def reading_tables(body: Body) -> dict[str, Rows]:
    readings = body.get("readings", [])
    uses = dict.fromkeys(tuple(use.values()) for reading in readings for use in reading["columns"])
    columns = [["heading", "read as", "in"]]
    columns += [[excerpt(heading), quantity, unit] for heading, quantity, unit in uses]
    left_out = [["name", "cause", "rows", "lines"]]
    for reading in readings:
        for omission in reading["left_out"]:
            lines = LeftOut(**omission).where()
            left_out.append([excerpt(reading["name"]), omission["cause"], f"{omission['rows']:,}", lines])
    return {"Columns": columns, "Left out": left_out}
