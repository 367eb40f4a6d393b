"""Where each field of a request came from, so that an error names the file or option that the user must change."""

from pathlib import Path

from ground.files.documents import FileError
from ground.files.requests import read_saved, with_files_read
from messages.codec import Body


class Origins:
    """Records the fields that options gave. Every other field is taken to come from `file`."""

    def __init__(self, file: Path | None = None) -> None:
        self.file = file
        self._options: dict[str, str] = {}  # by field path, the option that gave its value
        self._option_files: dict[str, str] = {}  # by field path, the option and the file that it named

    def for_file(self, file: Path) -> "Origins":
        """A copy with the same options, for a request from another file."""
        copy = Origins(file)
        copy._options = dict(self._options)
        copy._option_files = dict(self._option_files)
        return copy

    def add_option(self, field: str, option: str) -> None:
        self._options[field] = option

    def add_file(self, field: str, option: str, path: Path) -> None:
        self._option_files[field] = f"{option} {path}"

    def from_option(self, field: str, option: str, value: object) -> Body:
        """Record an option, and return it as a request's field. Returns nothing if the option was not given."""
        if value is None:
            return {}
        self.add_option(field, option)
        return {field: value}

    def from_file(self, field: str, option: str, path: Path | None) -> Body:
        """Like `from_option`, for an option that names a saved reply or policy. The file is read."""
        if path is None:
            return {}
        self.add_file(field, option, path)
        try:
            saved = read_saved(field, path)
        except FileError as error:
            raise FileError(f"{option} {error}") from None
        try:
            return with_files_read({field: saved}, path.parent)
        except FileError as error:
            raise FileError(f"{option} {path}: {error}") from None

    def _attributed_line(self, line: str) -> str:
        field, _, cause = line.partition(": ")
        for given, option in self._options.items():
            if _is_within(field, given):
                return f"{option}: {cause}"
        for given, option_file in self._option_files.items():
            if _is_within(field, given):
                return f"{option_file}: {line}"
        return line if self.file is None else f"{self.file}: {line}"

    def attributed(self, message: str) -> str:
        """Put its origin before each line of a refusal, whose lines have the form `FIELD: CAUSE`."""
        return "\n".join(map(self._attributed_line, message.splitlines()))


def _is_within(field: str, parent: str) -> bool:
    return field == parent or field.startswith((f"{parent}.", f"{parent}["))
