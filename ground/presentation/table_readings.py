"""How a table or a receiver's log was read, so that a user can see a misreading."""

from collections.abc import Sequence

from ground.files.tables.judging import LeftOut
from ground.files.tables.series import Series
from ground.presentation.summaries import Rows
from messages.codec import Body
from messages.errors import excerpt

_MOST_RUNS, _MOST_IGNORED = 1000, 12


def _of_series(series: Series) -> Body:
    account = series.account
    return {
        "name": series.name,
        "columns": [own._asdict() for own in account.uses],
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
        "left_out": [
            {"cause": own.cause.value, "rows": own.rows, "lines": own.lines[:_MOST_RUNS]} for own in account.left_out
        ],
    }


def how_read(found: Sequence[Series]) -> Body:
    """`readings` has an entry for each object with a fix, and `without_fix` says why each other has none."""
    taken = [
        {"frame_taken": own.frame, "frame_reason": own.account.frame_reason}
        for own in found
        if own.account.frame_reason
    ]
    return {"readings": list(map(_of_series, found)), "without_fix": dict(found[0].without_fix)} | next(iter(taken), {})


def _frame(own: Body) -> str:
    return own["frame_remark"] or f"{own['frame']}, by {own['frame_source']}"


def _clock(own: Body) -> str:
    return f"{own['time_system']}, by {own['time_source']}" if own["time_source"] else "UTC, since it names none"


def reading_facts(body: Body) -> list[tuple[str, str]]:
    if not (readings := body.get("readings")):
        return []
    rows, used = (sum(own[key] for own in readings) for key in ("rows", "used"))
    ignored = [name for name in readings[0]["ignored"] if all(name in own["ignored"] for own in readings)]
    facts = [("Frame", _frame(own)) for own in readings if own["frame"]] + [("Time", _clock(own)) for own in readings]
    facts.append(("Rows", f"{used:,} of {rows:,} used" + ", without velocities" * readings[0]["positions_only"]))
    facts += [("Note", doubt) for own in readings for doubt in own["doubts"]]
    facts += [("Note", f"of {excerpt(name)!r}, {cause}") for name, cause in body["without_fix"].items()]
    shown = ", ".join(map(excerpt, ignored[:_MOST_IGNORED])) + ", …" * (len(ignored) > _MOST_IGNORED)
    return list(dict.fromkeys(facts + [("Ignored", shown)] * bool(ignored)))


def reading_tables(body: Body) -> dict[str, Rows]:
    readings = body.get("readings", [])
    columns = dict.fromkeys(tuple(use.values()) for own in readings for use in own["columns"])
    left_out = [
        [excerpt(own["name"]), one["cause"], f"{one['rows']:,}", LeftOut(**one).where()]
        for own in readings
        for one in own["left_out"]
    ]
    return {
        "Columns": [["heading", "read as", "in"], *([excerpt(heading), *rest] for heading, *rest in columns)],
        "Left out": [["name", "cause", "rows", "lines"], *left_out],
    }
