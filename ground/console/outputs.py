"""`--out`, `--report` and `--overwrite`: a command's files are claimed before its work, and written together after."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from ground.console.common import say
from ground.products.writing import Products, check_apart, write_together
from messages.errors import excerpt

REPLY = "reply.json"

Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Write the reply, and any other products, here.")]
Report = Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write a self-contained HTML report.")]
Overwrite = Annotated[
    bool, typer.Option("--overwrite", help="Replace files in the way, even if they are not this command's products.")
]

_MOST_NAMED = 5


def _listed(paths: Iterable[Path]) -> str:
    names = list(map(str, paths))
    return ", ".join(names[:_MOST_NAMED]) + f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)


def warn_of_others(folder: Path, names: Iterable[str]) -> None:
    """A user's orbits are never removed, but could be taken for a part of the result."""
    ours = set(names)
    if others := sorted(path.name for path in folder.glob("*.o[pe]m") if path.name not in ours):
        say(f"warning: these files in {folder} are not of this result: {', '.join(map(excerpt, others[:10]))}")


class Outputs:
    """`names` are those in `out` that are known before the work."""

    def __init__(
        self, command: str, out: Path | None, report: Path | None, overwrite: bool, names: Iterable[str] = (REPLY,)
    ) -> None:
        self._folder = None if out is None else Products(out, command, overwrite=overwrite)
        self._batches: dict[Products, dict[str, bytes]] = {}
        self._page: tuple[Products, str] | None = None
        paths = []
        if self._folder is not None:
            self._folder.claim(names := list(names))
            paths += [self._folder.folder / name for name in names]
        if report is not None:
            # The user names each report, so one does not supersede another.
            self._page = Products(report.parent, f"{command} --report", overwrite=overwrite), report.name
            self._page[0].claim([report.name])
            check_apart([*paths, report])

    def add(self, name: str, text: str) -> None:
        """Without `--out` it is dropped."""
        if self._folder is not None:
            self._batches.setdefault(self._folder, {})[name] = text.encode()

    def add_report(self, text: str) -> None:
        if self._page is not None:
            products, name = self._page
            self._batches[products] = {name: text.encode()}

    def write(self) -> None:
        removed = write_together(self._batches, superseding=self._folder)
        for products, files in self._batches.items():
            say(f"wrote {_listed(products.folder / name for name in files)}")
        if removed:
            say(f"removed, since they were of an earlier result: {_listed(removed)}")
