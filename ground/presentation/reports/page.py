"""The parts of a report page. Every function escapes the text that it is given."""

from collections.abc import Sequence
from html import escape
from pathlib import Path
from string import Template

import plotly.graph_objects as go
from plotly.colors import qualitative
from plotly.offline import get_plotlyjs

from ground.presentation.summaries import Summary, model_facts, verdict
from messages.base import Answer

MINUTE_S = 60
HOUR_S = 3600

LIMIT_COLOUR = "#b3261e"
GREEN = "#1b7a43"
BLUE = "#1f77b4"
PALE_BLUE = "#9dbbdb"
ORANGE = "#e8710a"
PURPLE = "#9467bd"
GREY = "#5a6877"
TEXT_COLOUR = "#1d2733"

_LONGEST_UNBROKEN_CELL = 30
_MOST_UNFOLDED_ROWS = 25
_COLOURS = qualitative.D3 + qualitative.Dark24
_LOG_TICKS = [digit * 10**power for power in range(-3, 8) for digit in (1, 3)]
DISTANCE_AXIS = {"title": "distance (m)", "type": "log", "tickvals": _LOG_TICKS}
LEGEND_BELOW = {"orientation": "h", "y": -0.2}  # above, it would lie under the toolbar

Chart = tuple[str, str, go.Figure]  # with its title, and a note on how to read it


def colour(index: int) -> str:
    """The colour of a chart's series, such as a module."""
    return str(_COLOURS[index % len(_COLOURS)])


def limit_line(width: float | None = None) -> dict[str, object]:
    """The style of a line that marks a limit."""
    return {"color": LIMIT_COLOUR, "dash": "dash", "width": width}


def label(text: str) -> str:
    """Escape users' text for a chart, where plotly would otherwise read tags and templates."""
    return escape(text, quote=False).replace("%{", "%&#123;").replace("$", "&#36;")


def facts(rows: Sequence[tuple[str, str]]) -> str:
    body = "".join(f"<tr><th>{escape(name)}</th><td>{escape(fact)}</td></tr>" for name, fact in rows)
    return f"<table>{body}</table>"


def warning_facts(warnings: Sequence[str]) -> list[tuple[str, str]]:
    return [("Warning", warning) for warning in warnings]


def _row(tag: str, cells: Sequence[str]) -> str:
    """A table's row. A long cell may break anywhere, or it would squeeze the short ones beside it."""
    parts = []
    for text in cells:
        attribute = " class=long" if len(text) > _LONGEST_UNBROKEN_CELL else ""
        parts.append(f"<{tag}{attribute}>{escape(text)}</{tag}>")
    return f"<tr>{''.join(parts)}</tr>"


def table(title: str, rows: Sequence[Sequence[str]], *, numbers: bool = True, folded: bool = False) -> str:
    """An HTML table, whose first row holds the headings. A table with no other row is left out."""
    if len(rows) < 2:
        return ""
    head = _row("th", rows[0])
    body = "".join(_row("td", row) for row in rows[1:])
    opening = "<details>" if folded else "<details open>"
    style = "numbers" if numbers else ""
    return (
        f"{opening}<summary>{escape(title)}</summary>"
        f"<table class='{style}'><thead>{head}</thead><tbody>{body}</tbody></table></details>"
    )


def charts(figures: Sequence[Chart], wide: Sequence[Chart] = (), group: str = "chart") -> str:
    """Lay out charts two abreast, after the `wide` ones. A second set on one page needs another `group`."""
    sections = []
    for number, (title, note, figure) in enumerate([*wide, *figures]):
        figure.update_layout(template="plotly_white", height=400, margin={"l": 10, "r": 10, "t": 24, "b": 10})
        config = {"displaylogo": False, "responsive": True, "showSendToCloud": False}
        drawn = figure.to_html(
            full_html=False, include_plotlyjs=False, config=config, div_id=f"{group}-{number}", auto_play=False
        )
        opening = "<section class='wide'>" if number < len(wide) else "<section>"
        sections.append(f"{opening}<h2>{escape(title)}</h2><p class='note'>{escape(note)}</p>{drawn}</section>")
    return f"<div class='charts'>{''.join(sections)}</div>"


def page(title: str, outcome: str, passed: bool, parts: Sequence[str], *, waiting: bool = False) -> str:
    """Assemble the page.

    A result that has passed may still be `waiting` for a person, which is shown in another style.
    """
    if not passed:
        style = "fail"
    elif waiting:
        style = "waiting"
    else:
        style = "pass"
    template = Template((Path(__file__).parent / "page.html").read_text(encoding="utf-8"))
    return template.substitute(
        title=escape(title), verdict=escape(outcome), outcome=style, body="\n".join(parts), plotly=get_plotlyjs()
    )


def summary_page(title: str, reply: Answer, summary: Summary, figures: Sequence[Chart]) -> str:
    notes = summary.facts + model_facts(reply) + warning_facts(reply.warnings)
    tables = [table(name, rows, folded=len(rows) > _MOST_UNFOLDED_ROWS) for name, rows in summary.tables.items()]
    return page(title, verdict(reply, summary.outcome), reply.feasible, [facts(notes), charts(figures), *tables])
