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

LIMIT_COLOUR = "#b3261e"
_SHORT_CELL = 30
_COLOURS = qualitative.D3 + qualitative.Dark24
_LOG_TICKS = [digit * 10**power for power in range(-3, 8) for digit in (1, 3)]
DISTANCE_AXIS = {"title": "distance (m)", "type": "log", "tickvals": _LOG_TICKS}
LEGEND_BELOW = {"orientation": "h", "y": -0.2}  # above, it would lie under the toolbar

Chart = tuple[str, str, go.Figure]  # with its title, and a note on how to read it


def colour(index: int) -> str:
    return str(_COLOURS[index % len(_COLOURS)])


def label(text: str) -> str:
    """Users' text inside a chart, where plotly would otherwise read tags and templates."""
    return escape(text, quote=False).replace("%{", "%&#123;").replace("$", "&#36;")


def facts(rows: Sequence[tuple[str, str]]) -> str:
    return (
        f"<table>{''.join(f'<tr><th>{escape(name)}</th><td>{escape(fact)}</td></tr>' for name, fact in rows)}</table>"
    )


def _cell(tag: str, text: str) -> str:
    """A long one may break anywhere, and would otherwise squeeze the short ones beside it."""
    return f"<{tag}{' class=long' * (len(text) > _SHORT_CELL)}>{escape(text)}</{tag}>"


def table(title: str, rows: Sequence[Sequence[str]], *, numbers: bool = True, folded: bool = False) -> str:
    """The first row holds the headings. A table with no other row is left out."""
    if len(rows) < 2:
        return ""
    head = "".join(_cell("th", cell) for cell in rows[0])
    body = "".join(f"<tr>{''.join(_cell('td', cell) for cell in row)}</tr>" for row in rows[1:])
    return (
        f"<details{'' if folded else ' open'}><summary>{escape(title)}</summary>"
        f"<table class='{'numbers' * numbers}'><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table></details>"
    )


def charts(figures: Sequence[Chart], wide: Sequence[Chart] = (), group: str = "chart") -> str:
    """Two abreast, after the `wide` ones. A second set on one page needs another `group`."""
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
    """One that has passed may still be `waiting` for a person."""
    return Template((Path(__file__).parent / "page.html").read_text(encoding="utf-8")).substitute(
        title=escape(title),
        verdict=escape(outcome),
        outcome=("waiting" if waiting else "pass") if passed else "fail",
        body="\n".join(parts),
        plotly=get_plotlyjs(),
    )


def summary_page(title: str, reply: Answer, summary: Summary, figures: Sequence[Chart]) -> str:
    notes = summary.facts + model_facts(reply) + [("Warning", warning) for warning in reply.warnings]
    tables = [table(name, rows, folded=len(rows) > 25) for name, rows in summary.tables.items()]
    return page(title, verdict(reply, summary.outcome), reply.feasible, [facts(notes), charts(figures), *tables])
