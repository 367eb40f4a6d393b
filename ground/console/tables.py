"""Replies as short tables on a terminal. Users' text is never read as markup."""

import math
from collections.abc import Callable, Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ground.console.common import print_json
from ground.console.requests import AnswerT
from ground.presentation.summaries import Rows, Summary, burn_rows, model_facts, module_rows, plan_facts, verdict, when
from messages.maneuver.design import DesignReply
from messages.maneuver.plan_reply import PlanReply
from messages.maneuver.propagate import PropagateReply

_MOST_ROWS = 40
_PIPED_WIDTH = 200

# What keeps a plan on one screen.
_SCREEN_LINES = 36
_MOST_BURNS = 20
_MOST_VIOLATIONS = 6
_MOST_FACTS = 12
_FEWEST_MODULE_ROWS = 4
_TABLE_LINES = 3  # the headings, their rule and a blank line


def make_console() -> Console:
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:  # a pipe or a file has no width to wrap at
        console.width = _PIPED_WIDTH
    return console


def make_table(headings: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for number, heading in enumerate(headings):
        table.add_column(heading, justify="left" if number < text_columns else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    return table


def _outcome_text(outcome: str, good: bool) -> Text:
    return Text(outcome, style="bold green" if good else "bold red")


def show_summary(summary: Summary, outcome: str, good: bool, most_rows: int = _MOST_ROWS) -> None:
    console = make_console()
    for title, (headings, *rows) in summary.tables.items():
        if not rows:
            continue
        console.print(Text(title, style="bold"), make_table(headings, rows[:most_rows]), sep="\n")
        if len(rows) > most_rows:
            console.print(f"and {len(rows) - most_rows} more: see --json")
        console.print()
    console.print(_outcome_text(outcome, good))
    for label, fact in summary.facts:
        console.print(f"{label}: {fact}")


def show_result(summary: Summary, body: object, *, json: bool, good: bool, most_rows: int = _MOST_ROWS) -> None:
    """Print a result: its body with `--json`, and otherwise its summary."""
    if json:
        print_json(body)
    else:
        show_summary(summary, summary.outcome, good, most_rows)


def summary_printer(summarise: Callable[[AnswerT], Summary]) -> Callable[[AnswerT], None]:
    """A function that shows a reply's summary, with its assumptions and its verdict."""

    def show(reply: AnswerT) -> None:
        summary = summarise(reply)
        summary = summary._replace(facts=summary.facts + model_facts(reply))
        show_summary(summary, verdict(reply, summary.outcome), reply.feasible)

    return show


def _truncated(lines: list[str], most: int) -> list[str]:
    if len(lines) <= most:
        return lines
    kept = lines[: most - 1]
    return [*kept, f"and {len(lines) - len(kept)} more: see --json"]


def _condensed_module_rows(reply: PlanReply, rows: Rows, most: int) -> Rows:
    """Keep the modules that violate a constraint, and then those that spend most. The last row sums the others."""
    violators = {name for violation in reply.violations for name in violation.modules}

    def rank(index: int) -> tuple[bool, float]:
        module = reply.modules[index]
        return module.name not in violators, -module.total_dv_mps

    shown = sorted(range(len(rows)), key=rank)[: most - 1]
    others = [module for index, module in enumerate(reply.modules) if index not in shown]
    burn_count = sum(len(module.burns) for module in others)
    dv_mps = sum(module.total_dv_mps for module in others)
    totals = [f"{len(others)} others", str(burn_count), f"{dv_mps:.4f}"]
    totals += [""] * (len(rows[0]) - len(totals))
    return [*(rows[index] for index in sorted(shown)), totals]


def show_plan(reply: PlanReply) -> None:
    """Print a plan on one screen.

    To fit, the table of burns is dropped first, and then that of modules is condensed.
    """
    console = make_console()
    facts = [f"{label}: {fact}" for label, fact in plan_facts(reply)]
    violations = [
        f"violated, {violation.constraint} at {when(violation.time_s)}: {violation.message}"
        for violation in reply.violations
    ]
    footer = _truncated(facts, _MOST_FACTS) + _truncated(violations, _MOST_VIOLATIONS)
    footer_height = 1 + sum(math.ceil(len(line) / console.width) for line in footer)  # with the verdict
    free_rows = _SCREEN_LINES - footer_height - _TABLE_LINES

    burn_count = sum(len(module.burns) for module in reply.modules)
    if 0 < burn_count <= min(_MOST_BURNS, free_rows - len(reply.modules) - _TABLE_LINES):
        headings, *rows = burn_rows(reply)
        console.print(make_table(headings, rows), "")

    headings, *rows = module_rows(reply)
    most_modules = max(free_rows, _FEWEST_MODULE_ROWS)
    if len(rows) > most_modules:
        rows = _condensed_module_rows(reply, rows, most_modules)
    console.print(make_table(headings, rows), "")
    console.print(_outcome_text(verdict(reply), reply.feasible))
    for line in footer:
        console.print(line)


def show_states(reply: PropagateReply) -> None:
    console = make_console()
    times_shown = max(_MOST_ROWS // len(reply.modules), 1)
    rows = []
    for module in reply.modules:
        samples = list(zip(reply.times_s, module.states, strict=False))
        for time_s, state in samples[-times_shown:]:
            position = [f"{x:.3f}" for x in state.position_m]
            velocity = [f"{v:.6f}" for v in state.velocity_mps]
            rows.append([module.name, f"{time_s:.10g}", *position, *velocity])
    console.print(make_table(["module", "t s", "x m", "y m", "z m", "vx m/s", "vy m/s", "vz m/s"], rows), "")
    for label, fact in model_facts(reply):
        console.print(f"{label}: {fact}")
    outcome = f"in {reply.elapsed_s:.3f} s" if reply.feasible else f"INCOMPLETE ({reply.stop_reason})"
    if len(reply.times_s) > times_shown:
        outcome += f"; the last {times_shown} of {len(reply.times_s)} times are shown, --json has all"
    console.print(f"{reply.output_frame} states after {reply.epoch}, {outcome}")


def _slot_table(reply: DesignReply) -> Table:
    is_assigned = reply.total_dv_mps is not None
    rows = []
    for number, slot in enumerate(reply.slots, start=1):
        cells = [f"{value:.1f}" for _, value in slot.roe]
        if is_assigned:
            dv = "" if slot.dv_mps is None else f"{slot.dv_mps:.3f}"
            cells = [slot.module or "", *cells, dv]
        rows.append([str(number), *cells])
    elements = ["ae m", "xd m", "yd m", "zmax m", "β°", "γ°"]
    if is_assigned:
        return make_table(["slot", "module", *elements, "Δv m/s"], rows, text_columns=2)
    return make_table(["slot", *elements], rows)


def show_design(reply: DesignReply) -> None:
    console = make_console()
    console.print(_slot_table(reply), "")
    console.print(_outcome_text(verdict(reply), reply.feasible))
    if reply.min_distance_m is not None:
        source = "flown in the full model" if reply.flown else "about a circular orbit, not flown"
        console.print(
            f"At least {reply.min_distance_m:.0f} m apart across the track, "
            f"at most {reply.max_distance_m:.0f} m ({source})"
        )
    if reply.total_dv_mps is not None:
        console.print(f"Δv in the linear model: {reply.total_dv_mps:.3f} m/s; `plan` gives the burns")
    for label, fact in model_facts(reply):
        console.print(f"{label}: {fact}")
