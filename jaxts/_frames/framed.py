"""Frames as batches. Each stage runs once, and hands its result to the next."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxts._core.batch import Batch
from jaxts._core.errors import DataError
from jaxts._core.types import Columns, Frequency
from jaxts._frames.clock import Clock
from jaxts._frames.columns import Roles, as_names, find_roles, numbers
from jaxts._frames.grid import Grid, place
from jaxts._frames.index import Layout
from jaxts._frames.keys import Keys, find_row_keys
from jaxts._frames.labels import Labels
from jaxts._frames.spelling import Hints
from jaxts._frames.table import Table, to_table
from jaxts._frames.times import remembered


def frame_panel(
    y: Any, exog: Any, vector: bool, id: Columns, time: Columns, value: Columns, freq: Frequency
) -> tuple[Batch, Labels, Grid]:
    """The series of a frame, with the regressors among its columns that `exog` names."""
    table = to_table(y, (*as_names(id), *as_names(time)))
    frame, lone = table.frame, table.series and not table.levels
    if not len(frame):
        raise DataError("the data has no rows")
    if lone and vector:
        raise ValueError("this model needs a frame with a column for each variable, not a Series")
    value = [frame.columns[-1]] if table.series and value is None else value
    roles = find_roles(frame, id, time, value, exog, vector, table.levels)
    hints = Hints(clock=freq) if isinstance(freq, Clock) and roles.time is not None else Hints(freq=freq)
    keys = find_row_keys(frame, roles.id, roles.time, hints, remembered(table.attrs))
    if freq is None and roles.time is None:
        freq = _declared_frequency(frame.index)
    grid = place(keys, 1 if keys.ids is None else len(keys.ids), freq)
    values = grid.scatter(numbers(frame, roles.values + roles.exog, keys.where))
    batch = _batch(values, grid, len(roles.values), vector, wide=keys.ids is None and not vector)
    return batch, _labels(table, roles, keys, grid, batch, vector), grid


def _declared_frequency(index: pd.Index) -> Any:
    freq = index.freq if isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) else None
    if freq is None or (len(index) > 1 and index[0] > index[1] and freq.n > 0):
        return None
    return freq if freq.n > 0 else -freq


def _batch(columns: np.ndarray, grid: Grid, count: int, vector: bool, wide: bool) -> Batch:
    """The first `count` columns are values and the rest regressors, which a wide frame's series share."""
    values, exog = columns[:, :count], columns[:, count:]
    if not wide:
        return Batch.from_lengths(values if vector else values[:, 0], grid.lengths, exog)
    batch = Batch.from_lengths(values.T.ravel(), np.repeat(grid.lengths, count))
    return replace(batch, exog=exog, exog_starts=np.zeros(count, np.int64)) if exog.size else batch


def _labels(table: Table, roles: Roles, keys: Keys, grid: Grid, batch: Batch, vector: bool) -> Labels:
    frame, names = table.frame, tuple(map(str, roles.values))
    unnamed = table.unnamed and not table.levels
    if keys.ids is not None:
        ids, container = keys.ids, "long"
    else:
        ids = np.array([0]) if vector or unnamed else pd.Index(roles.values, tupleize_cols=False).to_numpy()
        container = (
            "series" if table.series and not table.levels else "transposed" if table.transposed else "wide"
        )
    layout, own_keys = (
        None,
        frame[roles.key_columns] if table.polars is None else table.polars.select(roles.key_columns),
    )
    if roles.key_columns or grid.clock.unit == "row":
        layout = Layout(own_keys, grid.series, grid.positions)
    id_name = _first_name(roles.id, frame.columns.name, "id")
    return Labels(
        ids,
        batch.lengths,
        np.broadcast_to(grid.first, len(ids)),
        single=keys.ids is None and len(ids) == 1,
        clock=grid.clock,
        container=container,
        library="pandas" if table.polars is None else "polars",
        id_name=tuple(map(str, roles.id)) if isinstance(roles.id, tuple) else id_name,
        time_name=_first_name(roles.time_name, None if keys.times is None else frame.index.name, "time"),
        value_name=names[0] if len(names) == 1 and not unnamed else None,
        output_names=names if vector else (),
        exog_names=tuple(map(str, roles.exog)),
        layout=layout,
        spelling=keys.spelling,
        key_types=() if table.polars is None else tuple(own_keys.schema.items()),
    )


def _first_name(*names: Any) -> str:
    return str(next(name for name in names if name is not None))
