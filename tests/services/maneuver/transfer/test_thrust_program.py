"""The capped program against Clarabel, and arcs against the rules that they are to keep."""

from dataclasses import replace

import clarabel
import numpy as np
import pytest
from scipy import sparse

from services.maneuver.transfer.arc_placement import ArcRules, Cells, add_spare_arcs, arcs_at_peaks, arcs_in_step
from services.maneuver.transfer.goal import Goal
from services.maneuver.transfer.thrust_program import ThrustProgram


def clarabel_optimum(rows, demands, caps, groups, budgets):
    """The variables are each burn's size and its three parts. The first six rows are equalities."""
    count = len(caps)
    each, effects = np.eye(4 * count), np.pad(rows, ((0, 0), (0, 0), (1, 0))).reshape(len(rows), -1)
    totals = (groups == np.arange(len(budgets))[:, None]) @ each[::4]
    matrix = sparse.csc_matrix(np.vstack([effects[:6], -effects[6:], each[::4], totals, -each]))
    bounds = np.concatenate([demands[:6], -demands[6:], caps, budgets, np.zeros(4 * count)])
    cones = [clarabel.ZeroConeT(6), clarabel.NonnegativeConeT(len(rows) - 6 + count + len(budgets))]
    cones += [clarabel.SecondOrderConeT(4)] * count
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    solver = clarabel.DefaultSolver(
        sparse.csc_matrix(each.shape), each[::4].sum(axis=0), matrix, bounds, cones, settings
    )
    return solver.solve().obj_val


@pytest.mark.parametrize("seed", range(16))
def test_random_programs_match_clarabel(seed):
    random = np.random.default_rng(seed)
    count, cuts = int(random.integers(60, 320)), seed % 5
    times_s = np.linspace(0, 20, count)
    waves = np.cos(times_s[:, None] * random.uniform(0, 2, 6) + random.uniform(0, 6, 6))
    inputs = np.tensordot(waves, random.normal(size=(6, 3, 6)), 1)
    # A plan that meets everything with little to spare.
    known = inputs @ random.normal(size=6)
    known *= 0.01 / np.linalg.norm(known, axis=1, keepdims=True)
    gradients, until_s = (
        np.vstack([np.eye(6), random.normal(size=(cuts, 6))]),
        np.append([99] * 6, random.uniform(5, 20, cuts)),
    )
    rows = np.einsum("kae,re,rk->rka", inputs, gradients, times_s < until_s[:, None])
    demands, caps = np.einsum("rka,ka->r", rows, known), np.full(count, 0.01 * [1.5, 4, 1e3][seed % 3])
    groups = np.arange(count) // 20
    budgets = 0.013 * np.bincount(groups)[: 99 * (seed % 2)]
    goal = Goal(demands[:6]).adding(gradients[6:], until_s[6:], demands[6:])
    program = replace(ThrustProgram.of(goal, times_s, inputs, np.ones(count), caps), groups=groups, budgets_mps=budgets)
    solution = program.solve(keep_residue=True)
    delivered = np.einsum("rka,ka->r", rows, solution.dv_mps)
    assert solution.met
    assert delivered[:6] == pytest.approx(demands[:6], abs=2e-3)
    assert (delivered[6:] > demands[6:] - 2e-3).all()
    assert (solution.sizes_mps <= caps).all()
    assert solution.merit_mps == pytest.approx(clarabel_optimum(rows, demands, caps, groups, budgets), rel=5e-4)
    assert not replace(program, caps_mps=np.full(count, 0.002)).solve().met


@pytest.mark.parametrize("seed", range(30))
def test_arcs_keep_every_rule_even_if_all_are_used(seed):
    random, period_s = np.random.default_rng(seed), 6000.0
    spans_s = 100 * np.sort(random.choice(600, 12, replace=False)).reshape(-1, 2).astype(float)
    centres_s = np.arange(50, 10 * period_s, 100)
    place = np.searchsorted(spans_s.ravel(), centres_s)
    cells = Cells(centres_s[place % 2 == 1], np.full((place % 2).sum(), 100.0), spans_s[place[place % 2 == 1] // 2])
    committed, duty_s = np.array([[-900.0, -400.0]]), random.uniform(0.2, 0.9) * period_s
    rules = ArcRules(random.uniform(50, 1200), 20.0, random.choice([1e-3, 300]), period_s, duty_s, committed)
    sizes = 100 * np.cos(cells.centres_s / random.uniform(300, 2000)).clip(1e-3, 1)
    if seed % 2:
        arcs = arcs_at_peaks(cells, rules, sizes, random.normal(size=(len(sizes), 5)), sizes, rules.length_s)
    else:
        edges_s = (cells.centres_s[:, None] + np.array([-50, 50])).ravel()
        arcs = arcs_in_step(cells, rules, edges_s, np.repeat(np.append(0, sizes.cumsum()), 2)[1:-1])
    add_spare_arcs(cells, rules, arcs, np.argsort(-sizes))
    used = np.isfinite(arcs[:, 0])
    assert used.sum() > 3
    assert (arcs[used, 0] >= cells.spans_s[used, 0] - 1e-9).all()
    assert (arcs[used, 1] <= cells.spans_s[used, 1] + 1e-9).all()
    starts_s, ends_s = np.sort(np.vstack([arcs[used], committed]), axis=0).T
    assert (ends_s - starts_s)[1:].max() <= rules.length_s + 1e-9
    assert (starts_s[1:] - ends_s[:-1]).min() >= rules.wait_s - 1e-9
    firsts_s = np.arange(-period_s, 10 * period_s, 10)[:, None]
    inside_s = np.minimum(ends_s, firsts_s + period_s) - np.maximum(starts_s, firsts_s)
    assert inside_s.clip(0).sum(axis=1).max() <= duty_s + 1e-5
