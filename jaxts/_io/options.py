"""What a user may say about a file, and messages that name the file."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from os import PathLike

from jaxts._core.errors import DataError, one_of, whole_number
from jaxts._core.types import Frequency
from jaxts._frames.wording import option

Names = str | Sequence[str] | None
FilePath = str | PathLike[str]


@dataclass(frozen=True)
class ReadOptions:
    """The keyword arguments of `jaxts.read`."""

    id: Names = None
    time: Names = None
    value: Names = None
    exog: Names = None
    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    header: bool | None = None
    blank_rows: str | None = None
    skip_rows: int | None = None
    na_values: str | float | Sequence[str | float] | None = None
    freq: Frequency = None

    def __post_init__(self) -> None:
        one_of("blank_rows", self.blank_rows, (None, "skip", "missing"))
        one_of("decimal", self.decimal, (None, ".", ","))
        if self.skip_rows is not None:
            whole_number("skip_rows", self.skip_rows)

    @property
    def marks(self) -> list[str]:
        """`na_values` as text."""
        given = self.na_values
        several = [] if given is None else [given] if isinstance(given, str | int | float) else given
        return [str(mark).strip() for mark in several]

    def refuse(self, kind: str, *names: str) -> None:
        for name in names:
            if getattr(self, name) is not None:
                raise DataError(f"this is {kind}, to which {option(name)} does not apply")


def file_name(path: FilePath) -> str:
    return "standard input" if str(path) == "-" else str(path)


@contextmanager
def naming(path: FilePath) -> Iterator[None]:
    """Say which file an error is about."""
    try:
        yield
    except DataError as error:
        raise DataError(f"{file_name(path)}: {error}") from None
