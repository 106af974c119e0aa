"""How a fit's times were written, so that later rows are read the same way."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from jaxts._core.errors import DataError
from jaxts._core.types import Frequency
from jaxts._frames.clock import Clock
from jaxts._frames.wording import option


@dataclass(frozen=True)
class Spelling:
    """Saved fits store these fields by name, and docs/saved-fits.md lists their values."""

    form: str = ""
    """The reading that was chosen where there were several, or a `strptime` pattern."""
    language: str = ""
    """That of the month names."""
    columns: tuple[str, ...] = ()
    """The columns that the time was joined from, if several."""
    units: tuple[str, ...] = ()
    """What each of those holds, such as "year"."""

    @classmethod
    def from_fields(cls, fields: Mapping[str, Any]) -> Self:
        lists: dict[str, Any] = {name: tuple(fields.get(name, ())) for name in ("columns", "units")}
        return cls(**{**fields, **lists})


@dataclass(frozen=True)
class Hints:
    """What is known about a column of times beyond its cells and its heading."""

    file: bool = False
    """Whether it comes from a file, where numbers may be a spreadsheet's days or Unix time."""
    date_format: str | None = None
    freq: Frequency = None
    epoch: int = 1900
    """The year that a workbook counts its days from."""
    spelling: Spelling = Spelling()
    clock: Clock | None = None
    """With `spelling`, that of the fit which the times continue."""

    def remedy(self, pattern: str, freq: str | None = None) -> str:
        """How to say that the times have this pattern. Frames have no `date_format`, but `freq` may do."""
        if self.file:
            return option("date_format", pattern)
        return option("freq", freq) if freq else f"pandas.to_datetime(column, format={pattern!r})"


class UnreadableTimes(DataError):
    """Times that cannot be read. The rows' own order may stand in for them, unless it looks `reversed`."""

    def __init__(self, message: str, reversed: bool = False) -> None:
        super().__init__(message)
        self.reversed = reversed
