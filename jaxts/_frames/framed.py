"""Frames as batches."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxts._core.batch import Batch
from jaxts._core.errors import DataError
from jaxts._frames.arrays import host_floats
from jaxts._frames.columns import Roles, find_keys, find_roles, is_dated, listing, lookup, numbers
from jaxts._frames.labels import Labels, Layout
from jaxts._frames.regressors import follow_rows, match_ids
from jaxts._frames.table import Grid, Keys, find_row_keys, level_names, place, present, to_pandas


def frame_panel(
    y: Any, exog: Any, vector: bool, id: Any, time: Any, value: Any, freq: Any
) -> tuple[Batch, Labels, Grid]:
    """The series of a frame, with the regressors among its columns that `exog` names."""
    transposed = isinstance(y, pd.DataFrame) and is_dated(y.columns.dtype) and not is_dated(y.index.dtype)
    frame = to_pandas(y.T if transposed else y, (id, time))
    if not len(frame):
        raise DataError("the data has no rows")
    series = isinstance(y, pd.Series) and y.index.nlevels == 1
    if series and vector:
        raise ValueError("this model needs a frame with a column for each variable, not a Series")
    if series and value is None:
        value = [frame.columns[-1]]
    roles = find_roles(frame, *level_names(y, id, time, frame), value, exog, vector)
    keys = find_row_keys(frame, roles.id, roles.time)
    if freq is None and roles.time is None and isinstance(frame.index, pd.DatetimeIndex | pd.PeriodIndex):
        declared = frame.index.freq
        usable = declared is not None and declared.n > 0 and type(declared) is not pd.DateOffset
        freq = declared if usable else None
    grid = place(keys, 1 if keys.ids is None else len(keys.ids), freq)
    values = grid.scatter(numbers(frame, roles.values, keys.where))
    names = tuple(map(str, roles.values))
    if keys.ids is None and not vector:
        ids = (
            np.array([0])
            if series and y.name is None
            else pd.Index(roles.values, tupleize_cols=False).to_numpy()
        )
        batch = Batch.from_lengths(values.T.ravel(), np.repeat(grid.lengths, len(ids)))
    else:
        ids = np.array([0]) if keys.ids is None else keys.ids
        batch = Batch.from_lengths(values if vector else values[:, 0], grid.lengths)
    if roles.exog:
        flat, starts = follow_rows(numbers(frame, roles.exog, keys.where), grid, len(ids))
        batch = replace(batch, exog=flat, exog_starts=starts)
    key_columns = [name for name in (roles.id, roles.time) if name is not None]
    own_rows = bool(key_columns) or grid.clock.unit == "row"
    indexed = frame.index.name if keys.times is not None else None
    labels = Labels(
        ids,
        batch.lengths,
        np.broadcast_to(grid.first, len(ids)),
        single=keys.ids is None and len(ids) == 1,
        clock=grid.clock,
        container=_container(roles, series, transposed),
        library="pandas" if isinstance(y, pd.Series | pd.DataFrame) else "polars",
        id_name=_first_name(roles.id, frame.columns.name, "id"),
        time_name=_first_name(roles.time, indexed, "time"),
        value_name=names[0] if len(names) == 1 and not (series and y.name is None) else None,
        output_names=names if vector else (),
        exog_names=tuple(map(str, roles.exog)),
        layout=Layout(frame[key_columns], grid.series, grid.positions) if own_rows else None,
    )
    return batch, labels, grid


def _container(roles: Roles, series: bool, transposed: bool) -> str:
    return "long" if roles.id is not None else "series" if series else "transposed" if transposed else "wide"


def _first_name(*names: Any) -> str:
    return str(next(name for name in names if name is not None))


def stacked(series: list[Any], ids: Any = None) -> pd.DataFrame:
    """A long frame from dated Series, or from frames of variables."""
    if ids is None:
        names = [getattr(one, "name", None) if one.ndim == 1 else None for one in series]
        ids = names if None not in names and len(set(names)) == len(names) else range(len(series))
    for id, one in zip(ids, series, strict=True):
        if not len(one):
            raise DataError(f"series {id!r} has no rows")
        if one.ndim != series[0].ndim or (one.ndim == 2 and set(one.columns) != set(series[0].columns)):
            raise DataError(f"series {id!r} does not have the columns of the first")
    joined = pd.concat(series)
    frame = joined.to_frame("y") if joined.ndim == 1 else joined
    owners = pd.Index(list(ids), tupleize_cols=False).repeat([len(one) for one in series])
    return frame.set_axis(
        pd.MultiIndex.from_arrays([owners, frame.index], names=["id", frame.index.name or "time"])
    )


def frame_update(labels: Labels, y: Any, exog: Any) -> tuple[Batch, Labels, Grid | None]:
    """New rows from a frame, for every series of `labels`. `exog` names its regressors, or is None."""
    if isinstance(y, pd.Series) and y.index.nlevels == 1 and (not labels.single or labels.output_names):
        # One row of a wide frame.
        dated = isinstance(y.name, pd.Timestamp | pd.Period)
        y = pd.DataFrame([host_floats(y, "y")], [y.name] if dated else None, y.index)
    if isinstance(y, pd.DataFrame) and is_dated(y.columns.dtype) and not is_dated(y.index.dtype):
        y = y.T
    frame = to_pandas(y, (labels.id_name,))
    if not len(frame):
        raise DataError("there are no new rows")
    roles = _update_roles(labels, y, frame, exog)
    keys = find_row_keys(frame, roles.id, roles.time)
    if roles.time is None and frame.index.dtype.kind in "iu" and labels.clock.kind != "number":
        keys = replace(keys, times=None)
    values = numbers(frame, roles.values + roles.exog, keys.where)
    outputs = len(labels.output_names) or 1
    wide = roles.id is None and not labels.output_names and len(roles.values) > 0 and not labels.single
    shared = None
    if wide:
        owners = _owners(labels, np.array(roles.values, object))
        if len(set(labels.following)) == 1 and len(owners) == len(labels):
            shared = place(keys, 1, labels.clock, labels.following[:1])
        keys, values = _unpivot(keys, values, owners, labels.ids)
    elif keys.ids is not None:
        keys = replace(keys, series=_owners(labels, keys.ids)[keys.series], ids=labels.ids)
    elif not labels.single:
        raise DataError(f"the new rows need a column {labels.id_name!r} that says whose they are")
    grid = place(keys, len(labels), labels.clock, labels.following)
    flat = grid.scatter(values)
    batch = Batch.from_lengths(
        flat[:, :outputs] if labels.output_names else flat[:, 0], grid.lengths, flat[:, outputs:]
    )
    return (
        batch,
        replace(labels, first=grid.first, lengths=grid.lengths, layout=None),
        shared if wide else grid,
    )


def _update_roles(labels: Labels, y: Any, frame: pd.DataFrame, exog: Any) -> Roles:
    """The fit's own columns where the frame has them. It already left any others out, knowingly."""
    columns = list(frame.columns)
    id, time = level_names(y, lookup(columns, labels.id_name), lookup(columns, labels.time_name), frame)
    value: Any = list(labels.output_names) or labels.value_name
    if isinstance(y, pd.Series):
        value = [frame.columns[-1]]
    elif value is None or not present(frame, value):
        if labels.output_names and labels.library != "numpy":
            raise DataError(f"the new rows must have the columns {listing(value)}, not {listing(columns)}")
        value = None
    elif not labels.single and not labels.output_names and find_keys(frame, id, time)[0] is None:
        value = None
    roles = find_roles(
        frame, id, time, value, [] if exog is None and value is not None else exog, bool(labels.output_names)
    )
    expected = len(labels.output_names) or 1
    if (labels.single or labels.output_names) and len(roles.values) != expected:
        chosen = lookup(roles.values, labels.ids[0]) if expected == 1 else None
        if chosen is None:
            raise DataError(
                f"the new rows must have {expected} column(s) of values, not {listing(roles.values)}"
            )
        return roles._replace(values=[chosen])
    return roles


def _owners(labels: Labels, given: np.ndarray) -> np.ndarray:
    if labels.single and len(given) == 1 and labels.value_name in (None, labels.ids[0]):
        return np.zeros(1, np.intp)
    owners = match_ids(labels.ids, given)
    if (owners < 0).any():
        raise DataError(
            f"the fit has no series {listing(given[owners < 0])}; it has {listing(labels.ids, 4)}. "
            "New series need a fit of their own"
        )
    return owners


def _unpivot(keys: Keys, values: np.ndarray, owners: np.ndarray, ids: np.ndarray) -> tuple[Keys, np.ndarray]:
    """A wide frame's rows as those of a long one."""
    rows = np.tile(np.arange(len(values)), len(owners))
    times = None if keys.times is None else keys.times.take(rows)
    long = np.column_stack([values[:, : len(owners)].T.ravel(), values[rows, len(owners) :]])
    index = keys.index.take(rows) if keys.index.name == "line" else pd.Index(rows, name="row")
    return Keys(np.repeat(owners, len(values)), ids, times, index), long


def dated_list(series: list[Any]) -> bool:
    """Whether every entry is indexed by dates, which then matter."""
    return all(is_dated(one.index.dtype) for one in series)
