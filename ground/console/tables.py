"""Replies as short tables on a terminal. Users' text is never read as markup."""

import math
from collections.abc import Callable, Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from ground.console.requests import AnswerT
from ground.presentation.summaries import Summary, burn_rows, model_facts, module_rows, plan_facts, verdict, when
from messages.maneuver.design import DesignReply
from messages.maneuver.plan_reply import PlanReply
from messages.maneuver.propagate import PropagateReply

_MOST_ROWS = 40
_MOST_VIOLATIONS, _MOST_FACTS, _FEWEST_MODULES = 6, 12, 4
_SCREEN_LINES = 36
_TABLE_LINES = 3  # the headings, their rule and a blank line


def make_console() -> Console:
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:  # a pipe or a file has no width to wrap at
        console.width = 200
    return console


def make_table(headings: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for number, heading in enumerate(headings):
        table.add_column(heading, justify="left" if number < text_columns else "right", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    return table


def show_summary(summary: Summary, outcome: str, good: bool, most_rows: int = _MOST_ROWS) -> None:
    console = make_console()
    for title, (headings, *rows) in summary.tables.items():
        if rows:
            console.print(Text(title, style="bold"), make_table(headings, rows[:most_rows]), sep="\n")
            console.print(f"and {len(rows) - most_rows} more: see --json\n" * (len(rows) > most_rows))
    console.print(Text(outcome, style="bold green" if good else "bold red"))
    for label, fact in summary.facts:
        console.print(f"{label}: {fact}")


def summarised(summarise: Callable[[AnswerT], Summary]) -> Callable[[AnswerT], None]:
    def show(reply: AnswerT) -> None:
        summary = summarise(reply)
        summary = summary._replace(facts=summary.facts + model_facts(reply))
        show_summary(summary, verdict(reply, summary.outcome), reply.feasible)

    return show


def _cut(lines: list[str], most: int) -> list[str]:
    return lines if len(lines) <= most else [*lines[: most - 1], f"and {len(lines) - most + 1} more: see --json"]


def show_plan(reply: PlanReply) -> None:
    """On one screen. The burns give way first, and then the modules that neither break a limit nor spend much."""
    console = make_console()
    lines = _cut([f"{label}: {fact}" for label, fact in plan_facts(reply)], _MOST_FACTS)
    broken = [f"violated, {own.constraint} at {when(own.time_s)}: {own.message}" for own in reply.violations]
    lines += _cut(broken, _MOST_VIOLATIONS)
    room = _SCREEN_LINES - 1 - sum(math.ceil(len(line) / console.width) for line in lines) - _TABLE_LINES
    count = sum(len(module.burns) for module in reply.modules)
    if 0 < count <= min(_MOST_ROWS // 2, room - len(reply.modules) - _TABLE_LINES):
        headings, *rows = burn_rows(reply)
        console.print(make_table(headings, rows), "")
    headings, *rows = module_rows(reply)
    if len(rows) > max(room, _FEWEST_MODULES):
        named = {name for violation in reply.violations for name in violation.modules}
        keys = [(module.name not in named, -module.total_dv_mps) for module in reply.modules]
        shown = sorted(range(len(rows)), key=keys.__getitem__)[: max(room, _FEWEST_MODULES) - 1]
        rest = [module for index, module in enumerate(reply.modules) if index not in shown]
        burns, dv_mps = sum(len(module.burns) for module in rest), sum(module.total_dv_mps for module in rest)
        rows = [
            *(rows[index] for index in sorted(shown)),
            [f"{len(rest)} others", str(burns), f"{dv_mps:.4f}", *[""] * (len(headings) - 3)],
        ]
    console.print(make_table(headings, rows), "")
    console.print(Text(verdict(reply), style="bold green" if reply.feasible else "bold red"))
    for line in lines:
        console.print(line)


def show_states(reply: PropagateReply) -> None:
    console, rows = make_console(), []
    shown = max(_MOST_ROWS // len(reply.modules), 1)
    for module in reply.modules:
        for time_s, state in list(zip(reply.times_s, module.states, strict=False))[-shown:]:
            numbers = [f"{x:.3f}" for x in state.position_m] + [f"{v:.6f}" for v in state.velocity_mps]
            rows.append([module.name, f"{time_s:.10g}", *numbers])
    console.print(make_table(["module", "t s", "x m", "y m", "z m", "vx m/s", "vy m/s", "vz m/s"], rows), "")
    left_out = f"; the last {shown} of {len(reply.times_s)} times are shown, --json has all" * (
        len(reply.times_s) > shown
    )
    outcome = f"in {reply.elapsed_s:.3f} s" if reply.feasible else f"INCOMPLETE ({reply.stop_reason})"
    for label, fact in model_facts(reply):
        console.print(f"{label}: {fact}")
    console.print(f"{reply.output_frame} states after {reply.epoch}, {outcome}{left_out}")


def show_design(reply: DesignReply) -> None:
    console, assigned = make_console(), reply.total_dv_mps is not None
    rows = [
        [str(number), *[slot.module or ""] * assigned]
        + [f"{value:.1f}" for _, value in slot.roe]
        + ["" if slot.dv_mps is None else f"{slot.dv_mps:.3f}"] * assigned
        for number, slot in enumerate(reply.slots, start=1)
    ]
    headings = ["slot", *["module"] * assigned, "ae m", "xd m", "yd m", "zmax m", "β°", "γ°", *["Δv m/s"] * assigned]
    console.print(make_table(headings, rows, text_columns=1 + assigned), "")
    console.print(Text(verdict(reply), style="bold green" if reply.feasible else "bold red"))
    if reply.min_distance_m is not None:
        source = "flown in the full model" if reply.flown else "about a circular orbit, not flown"
        console.print(
            f"At least {reply.min_distance_m:.0f} m apart across the track, "
            f"at most {reply.max_distance_m:.0f} m ({source})"
        )
    if assigned:
        console.print(f"Δv in the linear model: {reply.total_dv_mps:.3f} m/s; `plan` gives the burns")
    for label, fact in model_facts(reply):
        console.print(f"{label}: {fact}")
