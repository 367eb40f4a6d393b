"""Planning speed against HiGHS, warm starts, size and memory."""

import math

import highspy
import numpy as np
from scipy import sparse

from benchmarks.measuring import medians, seconds
from tests.cases import PERIOD_S, example, nudged, trading_rings
from tests.processes import memory_mb

CANDIDATES = 240
SOLVES = 600


def _linear_state(roe):
    """Elements in which circular relative motion is linear, with the phases as they are at that state's own time."""
    beta = math.radians(roe["beta_deg"])
    psi = math.radians(roe["beta_deg"] + roe["gamma_deg"])
    ae = roe["ae_m"] / 2
    z = roe["zmax_m"]
    return np.array(
        [roe["xd_m"], roe["yd_m"], ae * math.cos(beta), ae * math.sin(beta), z * math.cos(psi), z * math.sin(psi)]
    )


def one_norm_programs(request):
    """The published solver's linear program for each module: every axis of every candidate burn is paid for alone."""
    rate = math.tau / PERIOD_S
    end_s = request["window"]["end_s"]
    left = rate * (end_s - np.linspace(request["window"]["start_s"], end_s, CANDIDATES))
    c = np.cos(left)
    s = np.sin(left)
    o = np.zeros(CANDIDATES)
    rows = np.block([[o, o + 2, o], [o - 2, -3 * left, o], [-s, 2 * c, o], [c, 2 * s, o], [o, o, c], [o, o, s]])
    matrix = sparse.csc_matrix(np.hstack([rows, -rows]))
    for module in request["modules"]:
        coasted = _linear_state(module["state"]["roe"])  # the window is a whole number of orbits
        coasted[1] -= 1.5 * rate * end_s * coasted[0]
        program = highspy.HighsLp()
        program.num_row_, program.num_col_ = matrix.shape
        program.col_cost_, program.col_lower_, program.col_upper_ = (
            np.full(matrix.shape[1], x) for x in (1.0, 0.0, math.inf)
        )
        program.row_lower_ = program.row_upper_ = rate * (_linear_state(module["target"]["roe"]) - coasted)
        program.a_matrix_.start_ = matrix.indptr
        program.a_matrix_.index_ = matrix.indices
        program.a_matrix_.value_ = matrix.data
        yield program


def highs_baseline(programs):
    """HiGHS at its best: called directly, on ready-made programs, with no presolve. Returns the mean objective."""
    solver = highspy.Highs()
    objectives = []
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("presolve", "off")
    for number in range(SOLVES):
        solver.passModel(programs[number % len(programs)])
        solver.run()
        objectives.append(solver.getObjectiveValue())
    return np.mean(objectives)


def run(bench):
    def planning(request):
        def plan():
            assert bench.client.plan(request).feasible

        return plan

    programs = list(one_norm_programs(example("reconfigure")))
    cases = {"reconfigure": 100, "swap-20": 15}
    baseline_s, *ours_s = medians(
        lambda: highs_baseline(programs), *(planning(example(name)) for name in cases), repeats=7
    )
    bench.figure(
        f"Baseline: {SOLVES} HiGHS solves",
        f"{baseline_s:.2f} s; its mean Δv on `reconfigure` is {highs_baseline(programs):.2f} m/s",
    )
    for (name, times), took_s in zip(cases.items(), ours_s, strict=True):
        bench.figure(
            f"`{name}`",
            f"{baseline_s / took_s:.0f}× the baseline ({took_s * 1e3:.0f} ms)",
            f"≥ {times}×",
            baseline_s >= times * took_s,
        )

    in_default_model = planning(example("swap-20", dynamics={"preset": "auto"}))
    default_s, bare_s = medians(in_default_model, planning(example("swap-20")), repeats=7)
    measured = f"{default_s / bare_s:.2f}× the time ({default_s * 1e3:.0f} ms against {bare_s * 1e3:.0f} ms)"
    bench.figure("`swap-20` in the default model, against `gravity_only`", measured, "≤ 2×", default_s <= 2 * bare_s)

    changed = nudged(example("scatter-20"))
    earlier = bench.client.request_body("maneuver.plan", example("scatter-20"))
    cold_s, warm_s = medians(planning(changed), planning(changed | {"warm_start": earlier}), repeats=5)
    speed = f"{cold_s / warm_s:.1f}× a cold one ({warm_s * 1e3:.0f} ms against {cold_s * 1e3:.0f} ms)"
    bench.figure("Warm start of `scatter-20`", speed, "≥ 3×", cold_s >= 3 * warm_s)
    peak_mb = memory_mb(bench.service.process.pid, "VmHWM")
    bench.figure("Peak memory so far", f"{peak_mb:.0f} MB", "< 500 MB", peak_mb < 500)

    counts = (20, 100, 200)
    times_s = dict(zip(counts, medians(*(planning(trading_rings(count)) for count in counts), repeats=3), strict=True))
    times_s[1000] = seconds(planning(trading_rings(1000)))
    for count in (200, 1000):
        growth = times_s[count] / times_s[count // 10]
        measured = f"{growth:.0f}× the time of {count // 10} ({times_s[count]:.2f} s)"
        bench.figure(f"{count:,} modules trading slots", measured, "≤ 15×", growth <= 15)
    peak_mb = memory_mb(bench.service.process.pid, "VmHWM")
    measured = f"{times_s[1000]:.0f} s, {peak_mb:.0f} MB"
    bench.figure("1,000, planned and verified", measured, "< 60 s, 2,000 MB", times_s[1000] < 60 and peak_mb < 2000)
