"""What a reply assumed, in one line."""

from collections.abc import Sequence

from messages.base import Assumed

_BASES = {"element_set": ", from element sets", "mass": ", at 0.01 m² a kg"}
_MOST_NAMED = 3


def _part(alike: Sequence[Assumed], everyone: set[str]) -> str:
    """Of one field and basis."""
    first = alike[0]
    if isinstance(first.value, str):
        return f"{first.field} {first.value}"
    values = [float(own.value) for own in alike]
    spread = " to ".join(dict.fromkeys(f"{value:.3g}" for value in (min(values), max(values))))
    names = [name for own in alike for name in own.modules]
    who = ", ".join(names) if len(names) <= _MOST_NAMED else f"{len(names)} modules"
    return f"{first.field} {spread}{f' for {who}' * (set(names) != everyone)}{_BASES.get(first.basis, '')}"


def assumed_facts(assumed: Sequence[Assumed]) -> list[tuple[str, str]]:
    groups: dict[tuple[str, str], list[Assumed]] = {}
    for own in assumed:
        groups.setdefault((own.field, own.basis), []).append(own)
    everyone = {name for own in assumed for name in own.modules}
    return [("Assumed", "; ".join(_part(alike, everyone) for alike in groups.values()))] if groups else []
