"""What a reply assumed, in one line."""

from collections.abc import Sequence

from ground.presentation.wording import value_range
from messages.base import Assumed

_BASES = {"element_set": ", from element sets", "mass": ", at 0.01 m² a kg"}
_MOST_NAMED = 3


def _described(group: Sequence[Assumed], all_modules: set[str]) -> str:
    """The assumptions of one field and basis. Their modules are named unless they are all of them."""
    first = group[0]
    if isinstance(first.value, str):
        return f"{first.field} {first.value}"
    values = [float(assumption.value) for assumption in group]
    text = f"{first.field} {value_range(values, '.3g')}"
    names = [name for assumption in group for name in assumption.modules]
    if set(names) != all_modules:
        modules = ", ".join(names) if len(names) <= _MOST_NAMED else f"{len(names)} modules"
        text += f" for {modules}"
    return text + _BASES.get(first.basis, "")


def assumed_facts(assumed: Sequence[Assumed]) -> list[tuple[str, str]]:
    if not assumed:
        return []
    groups: dict[tuple[str, str], list[Assumed]] = {}
    for assumption in assumed:
        groups.setdefault((assumption.field, assumption.basis), []).append(assumption)
    all_modules = {name for assumption in assumed for name in assumption.modules}
    return [("Assumed", "; ".join(_described(group, all_modules) for group in groups.values()))]
