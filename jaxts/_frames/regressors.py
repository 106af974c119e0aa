"""Regressors given apart from the series, matched to them by identifier, time and name."""

import warnings
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxts._core.errors import DataError
from jaxts._frames.arrays import array_exog, default_names
from jaxts._frames.columns import as_names, find_keys, numbers, own_keys
from jaxts._frames.grid import check_kind, place
from jaxts._frames.headings import COUNT_NAMES, DATE_NAMES, ID_NAMES, lookup, plain_name
from jaxts._frames.keys import Keys, find_row_keys
from jaxts._frames.labels import Labels
from jaxts._frames.spelling import Hints
from jaxts._frames.table import Table, is_dated, to_table
from jaxts._frames.times import remembered
from jaxts._frames.wording import listing


class Regressors(NamedTuple):
    values: np.ndarray
    starts: np.ndarray
    names: tuple[str, ...]


def frame_exog(exog: Any, labels: Labels, rows: Any = None) -> Regressors:
    """A frame's regressors for the rows that `labels` describes, with NaN where it has none.

    If `labels` names regressors, those are the columns. `rows` is the grid of the frame that the series
    came in, whose rows an undated frame of the same length follows.
    """
    table = to_table(pd.DataFrame(exog) if isinstance(exog, dict) else exog, labels.id_names)
    frame, unnamed = table.frame, table.unnamed
    id, time = _key_columns(table, labels)
    columns = [name for name in frame.columns if name not in (*as_names(id), *as_names(time))]
    names = _choose(columns, labels, unnamed)
    keys = find_row_keys(
        frame, id, time, Hints(spelling=labels.spelling, clock=labels.clock), remembered(table.attrs)
    )
    values = numbers(frame, names, keys.where)
    named = labels.exog_names or (("x1",) if unnamed else tuple(map(str, names)))
    dated = keys.times is not None and labels.clock.unit != "row"
    if dated or id is not None:
        return Regressors(*_by_keys(keys, values, labels, dated), named)
    if rows is not None and len(values) == len(rows.series):
        return Regressors(*follow_rows(values, rows, len(labels)), named)
    return Regressors(*array_exog(values, labels.lengths, labels.single), named)


def _key_columns(table: Table, labels: Labels) -> tuple[Hashable, Hashable]:
    """A column of numbers called "time" or "year" is a regressor, unless the series' times are numbers."""
    frame, columns = table.frame, list(table.frame.columns)
    taken = [lookup(columns, name) for name in labels.exog_names]
    numeric = [name for name in columns if frame[name].dtype.kind in "iuf"]
    counted = labels.clock.unit == "number" or (labels.clock.unit == "row" and bool(taken))
    if table.series:
        taken.append(columns[-1])
    free = [name for name in columns if name not in taken]
    id, time = own_keys(free, labels)
    spelt = labels.spelling.form != "" or plain_name(time) == "ds" or time in table.levels
    if time in numeric and not (counted or spelt) or is_dated(frame.index.dtype):
        time = None
    if labels.clock.unit == "row" and labels.library == "numpy" and labels.single and not table.levels:
        return id, time
    if labels.clock.unit == "number":
        numeric = [name for name in numeric if plain_name(name) not in (*ID_NAMES, *DATE_NAMES, *COUNT_NAMES)]
    taken += [name for name in numeric if name not in table.levels]
    return find_keys(frame, id, time, taken, table.levels)


def follow_rows(values: np.ndarray, grid: Any, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Regressors with a row for each row of the series' own frame. A wide frame's series share them."""
    starts = np.cumsum(grid.lengths) - grid.lengths
    return grid.scatter(values), np.broadcast_to(starts, count)


def _choose(columns: list[Hashable], labels: Labels, unnamed: bool) -> list[Hashable]:
    """The columns that hold the fit's regressors, in its order."""
    expected = labels.exog_names
    found = [lookup(columns, name) for name in expected]
    if not expected:
        return columns
    if None in found:
        if len(columns) == len(expected) and (unnamed or expected == default_names("x", len(expected))):
            return columns
        absent = [name for name, column in zip(expected, found, strict=True) if column is None]
        raise DataError(
            f"the regressors must include {listing(absent)}: the fit has {listing(expected)}, "
            f"and the columns given are {listing(columns) or 'none'}"
        )
    known = {*found, labels.value_name, *labels.output_names}
    if extra := [name for name in columns if name not in known]:
        warnings.warn(
            f"{listing(extra)} left out: the fit's regressors are {listing(expected)}", stacklevel=2
        )
    return found


def _by_keys(keys: Keys, values: np.ndarray, labels: Labels, dated: bool) -> tuple[np.ndarray, np.ndarray]:
    first, lengths, clock = labels.first, labels.lengths, labels.clock
    shared = keys.ids is None and len(set(first)) == 1
    if shared:
        first, lengths = first[:1], lengths.max(keepdims=True)
    starts = np.cumsum(lengths) - lengths
    flat = np.full((lengths.sum(), values.shape[1]), np.nan)
    if not len(values):
        return flat, np.broadcast_to(starts, len(labels))
    if keys.ids is None:
        owners = np.zeros(len(values), np.intp)
    elif labels.single and len(keys.ids) == 1 and labels.value_name in (None, labels.ids[0]):
        owners = keys.series
    else:
        owners = labels.positions(keys.ids)[keys.series]
    series = np.repeat(np.arange(len(lengths)), lengths)
    positions = np.arange(len(flat)) - starts[series]
    if dated and keys.times is not None:
        check_kind(clock, keys.times)
        ticks, exact = clock.ticks(keys.times)
        wanted = first[series] + clock.step * positions
    else:
        grid = place(keys, int(keys.series.max()) + 1, "rows")
        ticks, exact, wanted = grid.positions, np.ones(len(values), bool), positions
        odd = (owners >= 0) & (grid.lengths[keys.series] != lengths[owners])
        if odd.any():
            row = int(np.argmax(odd))
            raise DataError(
                f"the regressors{keys.of_series(keys.series[row])} have no times to match, so they need "
                f"{lengths[owners[row]]} rows, not {grid.lengths[keys.series[row]]}"
            )
    usable = np.flatnonzero(exact & (owners >= 0))
    given = pd.MultiIndex.from_arrays([owners[usable], ticks[usable]])
    if not given.is_unique:
        row = usable[given.duplicated().argmax()]
        raise DataError(
            f"duplicate time in the regressors{keys.of_series(keys.series[row])} at {keys.where(row)}"
        )
    found = given.get_indexer(pd.MultiIndex.from_arrays([series * (keys.ids is not None), wanted]))
    flat[found >= 0] = values[usable[found[found >= 0]]]
    return flat, np.broadcast_to(starts, len(labels))
