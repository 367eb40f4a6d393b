"""`--out`, `--report` and `--overwrite`: a command's files are claimed before its work, and written together after."""

from collections.abc import Iterable
from pathlib import Path

from ground.console.common import say
from ground.console.options import OutputOptions
from ground.products.writing import Products, check_distinct, write_together
from messages.errors import excerpt

REPLY = "reply.json"

_MOST_PATHS_LISTED = 5
_MOST_UNRELATED_LISTED = 10


def _listed(paths: Iterable[Path]) -> str:
    names = list(map(str, paths))
    text = ", ".join(names[:_MOST_PATHS_LISTED])
    if len(names) > _MOST_PATHS_LISTED:
        text += f" and {len(names) - _MOST_PATHS_LISTED} more"
    return text


def warn_of_unrelated_orbits(folder: Path, product_names: Iterable[str]) -> None:
    """Warn of a user's orbit files in the folder. They are never removed, but could be taken for part of the result."""
    present = {path.name for path in folder.glob("*.o[pe]m")}
    unrelated = sorted(present.difference(product_names))
    if unrelated:
        listed = ", ".join(map(excerpt, unrelated[:_MOST_UNRELATED_LISTED]))
        say(f"warning: these files in {folder} are not of this result: {listed}")


class Outputs:
    """The files of one command. `names` are those in `--out` that are known before the work."""

    def __init__(self, command: str, options: OutputOptions, names: Iterable[str] = (REPLY,)) -> None:
        self.options = options
        self._out_folder: Products | None = None
        self._report_folder: Products | None = None
        self._batches: dict[Products, dict[str, bytes]] = {}
        paths = []
        if options.out is not None:
            names = list(names)
            self._out_folder = Products(options.out, command, overwrite=options.overwrite)
            self._out_folder.claim(names)
            paths = [options.out / name for name in names]
        if options.report is not None:
            # The user names each report, so one does not supersede another.
            self._report_folder = Products(options.report.parent, f"{command} --report", overwrite=options.overwrite)
            self._report_folder.claim([options.report.name])
            check_distinct([*paths, options.report])

    def add(self, name: str, text: str) -> None:
        """Add a file to be written in `--out`. Without that option it is dropped."""
        if self._out_folder is not None:
            self._batches.setdefault(self._out_folder, {})[name] = text.encode()

    def add_report(self, text: str) -> None:
        """Add the report to be written. Without `--report` it is dropped."""
        if self._report_folder is not None and self.options.report is not None:
            self._batches[self._report_folder] = {self.options.report.name: text.encode()}

    def write(self) -> None:
        removed = write_together(self._batches, superseding=self._out_folder)
        for products, files in self._batches.items():
            say(f"wrote {_listed(products.folder / name for name in files)}")
        if removed:
            say(f"removed, since they were of an earlier result: {_listed(removed)}")
