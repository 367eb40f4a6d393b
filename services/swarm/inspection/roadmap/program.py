"""The best path on a roadmap, as a mixed-integer linear program for HiGHS.

Its columns are the edges (binary), the turns from one edge into the next, and the points seen.
"""

from typing import Any

import numpy as np
from scipy import sparse

from astro.arrays import Floats, Ints
from bus.budget import Budget
from messages.base import FieldError
from services.swarm.inspection.roadmap.graph import Graph
from services.swarm.inspection.roadmap.labels import Prices

_MOST_TURNS = 100_000


def _turns(graph: Graph, prices: Prices) -> tuple[Ints, Ints, Floats]:
    """The edge before, the edge after, and the burn between them."""
    counts = np.diff(graph.offsets)[graph.heads]
    if counts.sum() > _MOST_TURNS:
        raise FieldError("roadmap", f"has {counts.sum()} turns, and `exact` takes {_MOST_TURNS}; make it smaller")
    before = np.repeat(np.arange(len(counts)), counts)
    after = np.arange(len(before)) + np.repeat(graph.offsets[graph.heads] - np.cumsum(counts) + counts, counts)
    burns = np.linalg.norm(graph.velocities[after, :3] - graph.velocities[before, 3:], axis=1)
    allowed = burns <= prices.burn_mps
    return before[allowed], after[allowed], burns[allowed]


def _model(graph: Graph, prices: Prices, velocity: Floats, known: list[int]) -> Any:
    import highspy

    (before, after, burns), edges, firsts = _turns(graph, prices), len(graph.heads), int(graph.offsets[1])
    sees = np.unpackbits(graph.masks.view(np.uint8), axis=1, bitorder="little").T.astype(float)
    sees, first = sees[sees.any(axis=1)], np.arange(edges) < firsts
    first_burns = first * np.linalg.norm(graph.velocities[:, :3] - velocity, axis=1)
    ticks = graph.nodes[graph.heads, 0] - np.repeat(graph.nodes[:, 0], np.diff(graph.offsets))
    into, out_of = (
        sparse.csr_matrix((np.ones(len(own)), (own, np.arange(len(own)))), (edges, len(own))) for own in (after, before)
    )
    flown = sparse.eye(edges, format="csr")
    constraints: list[tuple[list[Any], float, float]] = [
        ([first[None].astype(float), None, None], 1, 1),
        ([-flown[firsts:], into[firsts:], None], 0, 0),  # a later edge is entered by one turn
        ([-flown, out_of, None], -np.inf, 0),
        ([-sparse.csr_matrix(sees), None, sparse.eye(len(sees))], -np.inf, 0),
        ([None, None, np.ones((1, len(sees)))], prices.missing, np.inf),
        ([first_burns[None], burns[None], None], -np.inf, prices.fuel_mps),
    ]
    matrix = sparse.bmat([blocks for blocks, *_ in constraints], format="csr")
    heights = [next(block.shape[0] for block in blocks if block is not None) for blocks, *_ in constraints]
    lower, upper = (np.repeat([float(own[k]) for own in constraints], heights) for k in (1, 2))  # type: ignore[arg-type]
    costs = np.concatenate([prices.per_mps * first_burns + prices.per_tick * ticks, prices.per_mps * burns])
    highs, columns = highspy.Highs(), matrix.shape[1]
    for option, value in (("output_flag", False), ("threads", 1), ("mip_rel_gap", 1e-7)):
        highs.setOptionValue(option, value)
    highs.addVars(columns, np.zeros(columns), np.ones(columns))
    highs.changeColsCost(len(costs), np.arange(len(costs)), costs)
    highs.changeColsIntegrality(edges, np.arange(edges), np.full(edges, highspy.HighsVarType.kInteger, np.uint8))
    highs.addRows(len(lower), lower, upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
    if known:
        used, start = np.isin(np.arange(edges), known), highspy.HighsSolution()
        start.col_value = np.concatenate([used, used[before] & used[after], sees[:, used].any(axis=1)]).astype(float)
        highs.setSolution(start)
    return highs


def optimal_path(
    graph: Graph, prices: Prices, velocity: Floats, known: list[int], budget: Budget
) -> tuple[list[int], bool]:
    """The best path found, starting from a complete one if that is `known`, and whether it is proven the best."""
    if not graph.offsets[1]:
        return [], False
    budget.check("solving the mixed-integer program")
    highs = _model(graph, prices, velocity, known)
    # It stops a little early, to leave time to fly what it has found.
    highs.setOptionValue("time_limit", max(0.9 * (budget.deadline_s - budget.started_s - budget.elapsed_s()), 0.001))
    highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(budget.should_stop()))
    highs.run()
    if (status := highs.getModelStatus().name) == "kTimeLimit":
        budget.stop("time_limit")
    if not highs.getSolution().value_valid:
        return [], False
    chosen = np.array(highs.getSolution().col_value[: len(graph.heads)]) > 0.5
    return np.flatnonzero(chosen).tolist(), status == "kOptimal"
