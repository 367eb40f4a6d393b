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

_MOST_DRAWN = 5000
_MOST_LISTED = 500
_MOST_UNFOLDED = 25
_MOST_OBJECTS = 12  # in the chart of those that come most often
_CROWDED_COUNT = 300  # from this many approaches on, the markers are smaller


def _hover_text(approach: CatalogueApproach) -> str:
    name = page.label(object_label(approach))
    return f"{name}<br>{approach.tca}<br>{approach.distance_m:,.0f} m at {approach.speed_mps:,.0f} m/s"


def _scatter_by_module(
    reply: CatalogueReply,
    drawn: Sequence[CatalogueApproach],
    coordinates: Callable[[CatalogueApproach], tuple[float, float]],
) -> go.Figure:
    figure = go.Figure()
    marker_size = 8 if len(drawn) < _CROWDED_COUNT else 5
    for index, module in enumerate(reply.modules):
        approaches = [approach for approach in drawn if approach.module == module]
        if not approaches:
            continue
        x, y = zip(*map(coordinates, approaches), strict=True)
        texts = list(map(_hover_text, approaches))
        marker = {"color": page.colour(index), "size": marker_size, "opacity": 0.8}
        figure.add_scatter(
            x=x, y=y, name=page.label(module), mode="markers", marker=marker, text=texts, hoverinfo="text+name"
        )
    return figure


def _miss_by_time_chart(reply: CatalogueReply, drawn: Sequence[CatalogueApproach]) -> page.Chart:
    figure = _scatter_by_module(reply, drawn, lambda approach: (approach.time_s / DAY, approach.distance_m / 1000))
    figure.update_layout(
        xaxis_title=f"days after {reply.epoch}", yaxis={"title": "miss (km)", "rangemode": "tozero"}, showlegend=True
    )
    days = (Epoch.parse(reply.until) - Epoch.parse(reply.epoch)) / DAY
    figure.update_xaxes(range=[-0.01 * days, 1.01 * days])
    subject = f"The closest {_MOST_DRAWN:,}" if len(reply.approaches) > _MOST_DRAWN else "Each approach"
    return "Approaches", f"{subject}, by module. Point at one to see its object.", figure


def _horizontal_and_radial_km(approach: CatalogueApproach) -> tuple[float, float]:
    radial_m, along_m, cross_m = approach.position_rtn_m
    return math.hypot(along_m, cross_m) / 1000, radial_m / 1000


def _geometry_chart(reply: CatalogueReply, drawn: Sequence[CatalogueApproach]) -> page.Chart:
    figure = _scatter_by_module(reply, drawn, _horizontal_and_radial_km)
    figure.update_layout(
        xaxis={"title": "horizontal miss (km)", "rangemode": "tozero"},
        yaxis_title="above the module (km)",
        showlegend=False,
    )
    figure.update_yaxes(rangemode="tozero")
    note = "An element set's height is its surest part, so a small radial miss matters most."
    return "Where they pass", note, figure


def _frequency_chart(reply: CatalogueReply) -> page.Chart:
    commonest = Counter(map(object_label, reply.approaches)).most_common(_MOST_OBJECTS)
    names, counts = zip(*commonest, strict=True)
    figure = go.Figure(go.Bar(x=counts, y=list(map(page.label, names)), orientation="h", marker_color=page.colour(0)))
    figure.update_layout(xaxis_title="approaches", yaxis={"type": "category", "range": [_MOST_OBJECTS - 0.5, -0.5]})
    return "Which come most often", "Counted over all the modules.", figure


def _charts(reply: CatalogueReply) -> str:
    if not reply.approaches:
        return ""
    drawn = sorted(reply.approaches, key=lambda approach: approach.distance_m)[:_MOST_DRAWN]
    abreast = [_geometry_chart(reply, drawn), _frequency_chart(reply)]
    return page.charts(abreast, wide=[_miss_by_time_chart(reply, drawn)], group="catalogue")


def catalogue_section(reply: CatalogueReply) -> list[str]:
    headings, *rows = approach_rows(reply)
    folded_title = "The others"
    if len(rows) > _MOST_LISTED:
        folded_title = f"The next {_MOST_LISTED - _MOST_UNFOLDED}; --out writes them all"
    return [
        page.facts(of_catalogue(reply).facts + page.warning_facts(reply.warnings)),
        _charts(reply),
        page.table("The closest approaches", [headings, *rows[:_MOST_UNFOLDED]]),
        page.table(folded_title, [headings, *rows[_MOST_UNFOLDED:_MOST_LISTED]], folded=True),
    ]


def catalogue_report(name: str, reply: CatalogueReply) -> str:
    is_clear = reply.feasible and not reply.approaches
    outcome = verdict(reply, catalogue_outcome(reply))
    return page.page(f"Catalogue screening: {name}", outcome, is_clear, catalogue_section(reply))
