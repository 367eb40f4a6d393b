"""The best path on a roadmap, as a mixed-integer linear program for HiGHS.

Its columns are the edges (binary), the turns from one edge into the next, and the points seen.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from astro.arrays import Floats, Ints
from bus.budget import Budget
from messages.base import FieldError
from services.swarm.inspection.roadmap.graph import Graph
from services.swarm.inspection.roadmap.labels import Objective

_MAX_TURNS = 100_000
_TIME_SHARE = 0.9  # of the time left; the rest is to fly what it has found


class _Turns(NamedTuple):
    edges_before: Ints
    edges_after: Ints
    burns_mps: Floats


class _Constraint(NamedTuple):
    blocks: list[Any]  # for the edges, the turns and the points; None for zeros
    lower: float
    upper: float

    @property
    def row_count(self) -> int:
        return int(next(block.shape[0] for block in self.blocks if block is not None))


def _turns(graph: Graph, objective: Objective) -> _Turns:
    """Each pair of consecutive edges that one burn can join."""
    successor_counts = np.diff(graph.offsets)[graph.heads]
    total = successor_counts.sum()
    if total > _MAX_TURNS:
        raise FieldError("roadmap", f"has {total} turns, and `exact` takes {_MAX_TURNS}; make it smaller")
    before = np.repeat(np.arange(len(successor_counts)), successor_counts)
    first_turns = np.cumsum(successor_counts) - successor_counts
    after = np.arange(total) + np.repeat(graph.offsets[graph.heads] - first_turns, successor_counts)
    burns_mps = np.linalg.norm(graph.velocities[after, :3] - graph.velocities[before, 3:], axis=1)
    allowed = burns_mps <= objective.max_burn_mps
    return _Turns(before[allowed], after[allowed], burns_mps[allowed])


def _incidence(edges: Ints, edge_count: int) -> Any:
    """The incidence matrix [edge, turn], given one edge for each turn."""
    return sparse.csr_matrix((np.ones(len(edges)), (edges, np.arange(len(edges)))), (edge_count, len(edges)))


def _solver(constraints: list[_Constraint], costs: Floats, binary_count: int) -> Any:
    """Set up HiGHS with these constraints. All variables lie from 0 to 1, and the first `binary_count` are binary."""
    import highspy

    matrix = sparse.bmat([constraint.blocks for constraint in constraints], format="csr")
    row_counts = [constraint.row_count for constraint in constraints]
    lower = np.repeat([float(constraint.lower) for constraint in constraints], row_counts)
    upper = np.repeat([float(constraint.upper) for constraint in constraints], row_counts)
    column_count = matrix.shape[1]
    highs = highspy.Highs()
    for option, value in (("output_flag", False), ("threads", 1), ("mip_rel_gap", 1e-7)):
        highs.setOptionValue(option, value)
    highs.addVars(column_count, np.zeros(column_count), np.ones(column_count))
    highs.changeColsCost(len(costs), np.arange(len(costs)), costs)
    integer = np.full(binary_count, highspy.HighsVarType.kInteger, np.uint8)
    highs.changeColsIntegrality(binary_count, np.arange(binary_count), integer)
    highs.addRows(len(lower), lower, upper, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)
    return highs


def _program(graph: Graph, objective: Objective, velocity: Floats, known_path: list[int]) -> Any:
    import highspy

    turns = _turns(graph, objective)
    edge_count = len(graph.heads)
    start_edge_count = int(graph.offsets[1])
    is_start_edge = np.arange(edge_count) < start_edge_count
    start_burns_mps = is_start_edge * np.linalg.norm(graph.velocities[:, :3] - velocity, axis=1)
    durations = graph.nodes[graph.heads, 0] - np.repeat(graph.nodes[:, 0], np.diff(graph.offsets))
    sees = np.unpackbits(graph.masks.view(np.uint8), axis=1, bitorder="little").T.astype(float)  # [point, edge]
    sees = sees[sees.any(axis=1)]
    flown = sparse.eye(edge_count, format="csr")
    turns_into = _incidence(turns.edges_after, edge_count)
    turns_out_of = _incidence(turns.edges_before, edge_count)
    constraints = [
        # One edge leaves the start.
        _Constraint([is_start_edge[None].astype(float), None, None], 1, 1),
        # A later edge that is flown is entered by one turn, and any edge is left by one at most.
        _Constraint([-flown[start_edge_count:], turns_into[start_edge_count:], None], 0, 0),
        _Constraint([-flown, turns_out_of, None], -np.inf, 0),
        # A point counts only if a flown edge sees it, and enough must count.
        _Constraint([-sparse.csr_matrix(sees), None, sparse.eye(len(sees))], -np.inf, 0),
        _Constraint([None, None, np.ones((1, len(sees)))], objective.missing, np.inf),
        _Constraint([start_burns_mps[None], turns.burns_mps[None], None], -np.inf, objective.fuel_mps),
    ]
    edge_costs = objective.per_mps * start_burns_mps + objective.per_tick * durations
    highs = _solver(constraints, np.concatenate([edge_costs, objective.per_mps * turns.burns_mps]), edge_count)
    if known_path:
        used = np.isin(np.arange(edge_count), known_path)
        turned = used[turns.edges_before] & used[turns.edges_after]
        warm_start = highspy.HighsSolution()
        warm_start.col_value = np.concatenate([used, turned, sees[:, used].any(axis=1)]).astype(float)
        highs.setSolution(warm_start)
    return highs


def optimal_path(
    graph: Graph, objective: Objective, velocity: Floats, known_path: list[int], budget: Budget
) -> tuple[list[int], bool]:
    """The best path found, starting from a complete one if one is known, and whether it is proven the best."""
    if not graph.offsets[1]:  # no edge leaves the start
        return [], False
    budget.check("solving the mixed-integer program")
    highs = _program(graph, objective, velocity, known_path)
    time_left_s = budget.deadline_s - budget.started_s - budget.elapsed_s()
    highs.setOptionValue("time_limit", max(_TIME_SHARE * time_left_s, 0.001))
    highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(budget.should_stop()))
    highs.run()
    status = highs.getModelStatus().name
    if status == "kTimeLimit":
        budget.stop("time_limit")
    if not highs.getSolution().value_valid:
        return [], False
    chosen = np.array(highs.getSolution().col_value[: len(graph.heads)]) > 0.5
    return np.flatnonzero(chosen).tolist(), status == "kOptimal"
