"""The report of a screening against a catalogue, alone or as a part of a plan's."""

import math
from collections import Counter
from collections.abc import Callable, Sequence

import plotly.graph_objects as go

from astro.constants import DAY
from astro.time_frames.time import Epoch
from ground.catalogue.reply import CatalogueApproach, CatalogueReply
from ground.presentation.catalogue_summary import approach_rows, catalogue_outcome, object_label, of_catalogue
from ground.presentation.reports import page
from ground.presentation.summaries import verdict

_MOST_DRAWN, _MOST_LISTED, _MOST_OPEN, _MOST_OBJECTS = 5000, 500, 25, 12


def _points(
    reply: CatalogueReply, drawn: Sequence[CatalogueApproach], place: Callable[[CatalogueApproach], tuple[float, float]]
) -> go.Figure:
    figure = go.Figure()
    for index, module in enumerate(reply.modules):
        if own := [approach for approach in drawn if approach.module == module]:
            x, y = zip(*map(place, own), strict=True)
            texts = [
                f"{page.label(object_label(one))}<br>{one.tca}<br>{one.distance_m:,.0f} m at {one.speed_mps:,.0f} m/s"
                for one in own
            ]
            marker = {"color": page.colour(index), "size": 8 if len(drawn) < 300 else 5, "opacity": 0.8}
            figure.add_scatter(
                x=x, y=y, name=page.label(module), mode="markers", marker=marker, text=texts, hoverinfo="text+name"
            )
    return figure


def _charts(reply: CatalogueReply) -> str:
    if not (drawn := sorted(reply.approaches, key=lambda own: own.distance_m)[:_MOST_DRAWN]):
        return ""
    when = _points(reply, drawn, lambda own: (own.time_s / DAY, own.distance_m / 1000))
    when.update_layout(
        xaxis_title=f"days after {reply.epoch}", yaxis={"title": "miss (km)", "rangemode": "tozero"}, showlegend=True
    )
    days = (Epoch.parse(reply.until) - Epoch.parse(reply.epoch)) / DAY
    when.update_xaxes(range=[-0.01 * days, 1.01 * days])
    where = _points(
        reply, drawn, lambda own: (math.hypot(*own.position_rtn_m[1:]) / 1000, own.position_rtn_m[0] / 1000)
    )
    where.update_layout(
        xaxis={"title": "horizontal miss (km)", "rangemode": "tozero"},
        yaxis_title="above the module (km)",
        showlegend=False,
    )
    where.update_yaxes(rangemode="tozero")
    names, counts = zip(*Counter(map(object_label, reply.approaches)).most_common(_MOST_OBJECTS), strict=True)
    often = go.Figure(go.Bar(x=counts, y=list(map(page.label, names)), orientation="h", marker_color=page.colour(0)))
    often.update_layout(xaxis_title="approaches", yaxis={"type": "category", "range": [_MOST_OBJECTS - 0.5, -0.5]})
    which = f"The closest {_MOST_DRAWN:,}" if len(reply.approaches) > _MOST_DRAWN else "Each approach"
    abreast = [
        ("Where they pass", "An element set's height is its surest part, so a small radial miss matters most.", where),
        ("Which come most often", "Counted over all the modules.", often),
    ]
    return page.charts(
        abreast, [("Approaches", f"{which}, by module. Point at one to see its object.", when)], "catalogue"
    )


def catalogue_section(reply: CatalogueReply) -> list[str]:
    headings, *rows = approach_rows(reply)
    title = (
        "The others" if len(rows) <= _MOST_LISTED else f"The next {_MOST_LISTED - _MOST_OPEN}; --out writes them all"
    )
    tables = [page.table("The closest approaches", [headings, *rows[:_MOST_OPEN]])]
    tables.append(page.table(title, [headings, *rows[_MOST_OPEN:_MOST_LISTED]], folded=True))
    facts = page.facts(of_catalogue(reply).facts + [("Warning", warning) for warning in reply.warnings])
    return [facts, _charts(reply), *tables]


def catalogue_report(name: str, reply: CatalogueReply) -> str:
    clear = reply.feasible and not reply.approaches
    return page.page(
        f"Catalogue screening: {name}", verdict(reply, catalogue_outcome(reply)), clear, catalogue_section(reply)
    )
