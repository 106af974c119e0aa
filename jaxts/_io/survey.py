"""What a file was found to hold, in a line or in full. Nothing here imports JAX."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxts._core.types import Frequency
from jaxts._frames.clock import Clock
from jaxts._frames.columns import Roles
from jaxts._frames.grid import Grid, place
from jaxts._frames.keys import find_row_keys
from jaxts._frames.labels import Labels
from jaxts._frames.wording import listing, show
from jaxts._io.reading import Reading

_SHOWN = 10


class Census(NamedTuple):
    """The extent of some data."""

    clock: Clock
    first: Any
    last: Any
    series: int
    rows: int
    skipped: int
    """The times within a series that have no row."""
    missing: int
    """The values that are missing from the rows."""

    def gaps(self) -> str:
        found = {"skipped time": self.skipped, "missing value": self.missing}
        return ", ".join(counted(count, word) for word, count in found.items() if count) or "no gaps"

    def line(self, name: str, roles: Roles) -> str:
        span = "" if self.clock.unit == "row" else f" from {show(self.first)} to {show(self.last)}"
        size = f"{self.series:,} series, {counted(self.rows, 'row')}"
        return f"read {name}: {_named(roles)}; {_frequency(self.clock)}{span}; {size}, {self.gaps()}"


def counted(count: int, word: str) -> str:
    return f"{count:,} {word}{'s' * (count != 1)}"


def _columns(roles: Roles) -> dict[str, list[Any]]:
    return {"id": roles.id_columns, "time": roles.time_columns, "value": roles.values, "exog": roles.exog}


def _named(roles: Roles) -> str:
    return "; ".join(f"{role} {listing(names, 4)}" for role, names in _columns(roles).items() if names)


def _frequency(clock: Clock) -> str:
    words = {"row": "rows in order", "number": f"steps of {clock.describe()}"}
    return words.get(clock.unit, f"every {clock.describe().removeprefix('1 ')}")


class Survey:
    """A file's rows on their clock, with every refusal of their times that fitting would give."""

    def __init__(self, reading: Reading, freq: Frequency, vector: bool) -> None:
        self.reading = reading
        frame, roles = reading.frame, reading.roles
        keys = find_row_keys(frame, roles.id, roles.time)
        self._grid = grid = place(keys, 1 if keys.ids is None else len(keys.ids), freq)
        self._wide = keys.ids is None and not vector
        ids = np.array(roles.values if self._wide else [0], object) if keys.ids is None else keys.ids
        first, lengths = (np.broadcast_to(each, len(ids)) for each in (grid.first, grid.lengths))
        single = keys.ids is None and len(ids) == 1
        id_name: Any = roles.id or "id"
        self.labels = Labels(ids, lengths, first, single, grid.clock, id_name=id_name)
        self.census = census_of(self.labels, reading)

    def report(self, name: str) -> str:
        reading, census = self.reading, self.census
        facts = {"file": f"{name}: {reading.format}"}
        facts |= {role: listing(names, 20) for role, names in _columns(reading.written).items() if names}
        period = census.clock.period
        facts["frequency"] = _frequency(census.clock) + (
            f", so a seasonal period of {period}" if period else ""
        )
        if census.clock.unit != "row":
            facts["range"] = f"{show(census.first)} to {show(census.last)}"
        facts["series"] = f"{census.series:,}, in {counted(census.rows, 'row')}"
        facts["gaps"] = census.gaps() + self._first_gap()
        lines = [f"{word:<10} {text}" for word, text in facts.items()]
        lines += [f"{'notes' if not i else '':<10} {note}" for i, note in enumerate(reading.notes)]
        more = [f"and {census.series - _SHOWN:,} more"] * (census.series > _SHOWN)
        return "\n".join([*lines, "", self._series_table().to_string(index=False), *more])

    def _first_gap(self) -> str:
        grid: Grid = self._grid
        rows = np.bincount(grid.series, minlength=len(grid.lengths))
        for series in np.flatnonzero(rows < grid.lengths)[:1]:
            held = np.sort(grid.positions[grid.series == series])
            time = self.labels.time_label(series, int(np.argmax(held != np.arange(len(held)))))
            whose = "" if self.reading.roles.id is None else f" in series {self.labels.series_name(series)}"
            return f"; the first skipped is {time}{whose}"
        return ""

    def _series_table(self) -> pd.DataFrame:
        frame, roles = self.reading.frame, self.reading.roles
        grid, labels, rows = self._grid, self.labels, []
        for series in range(min(len(labels), _SHOWN)):
            own = np.flatnonzero(grid.series == (0 if self._wide else series))
            own, length = own[np.argsort(grid.positions[own])], int(labels.lengths[series])
            for name in roles.values[series : series + 1] if self._wide else roles.values[:_SHOWN]:
                values = frame[name].iloc[own].dropna()
                row: dict[str, Any] = {} if roles.id is None else {"series": labels.series_name(series)}
                row |= {"column": name} if roles.id is None or len(roles.values) > 1 else {}
                row |= {
                    "from": show(labels.times_at(series, 0)[0]),
                    "to": show(labels.times_at(series, length - 1)[0]),
                }
                row |= {"values": len(values), "missing": length - len(values)}
                ends = (
                    [values.iloc[0], values.iloc[-1], values.min(), values.max()]
                    if len(values)
                    else [np.nan] * 4
                )
                rows.append(
                    row
                    | {
                        word: f"{end:.10g}"
                        for word, end in zip(("first", "last", "min", "max"), ends, strict=True)
                    }
                )
        return pd.DataFrame(rows)


def census_of(labels: Labels, reading: Reading) -> Census:
    """The extent of the series of `labels`, whose rows came from `reading`."""
    frame, roles, held = reading.frame, reading.roles, labels.lengths > 0
    first, last = _span(labels.clock, labels.first[held], labels.following[held] - labels.clock.step)
    steps = int(labels.lengths.max() if roles.id is None else labels.lengths.sum())
    missing = int(frame[roles.values].isna().to_numpy().sum())
    return Census(labels.clock, first, last, int(held.sum()), len(frame), steps - len(frame), missing)


def saved_line(name: str, labels: Labels) -> str:
    """A saved fit holds no history, so this says where its forecasts start."""
    ids = None if labels.single else labels.id_name
    values: list[Any] = list(labels.output_names) or [labels.value_name] * (labels.value_name is not None)
    roles = Roles(
        ids, None if labels.clock.unit == "row" else labels.time_name, values, list(labels.exog_names)
    )
    starts = " to ".join(dict.fromkeys(map(show, _span(labels.clock, labels.following, labels.following))))
    parts = [f"a fit of {len(labels):,} series", _named(roles), _frequency(labels.clock), f"next at {starts}"]
    return f"{name}: {'; '.join(filter(None, parts))}"


def _span(clock: Clock, first: np.ndarray, last: np.ndarray) -> Any:
    return clock.times(np.array([first.min(), last.max()]))
