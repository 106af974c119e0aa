"""Every kind of frame as one plain pandas table, whose identifiers are in columns."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxts._core.errors import DataError


class Table(NamedTuple):
    frame: pd.DataFrame
    levels: list[Hashable]
    """The columns that were levels of a MultiIndex."""
    series: bool
    """Whether it was a Series, whose values are the last column."""
    unnamed: bool
    """Whether that Series had no name."""
    transposed: bool
    """Whether the times ran across."""
    polars: Any
    """The polars frame that it was, or None."""
    attrs: dict[Any, Any]


def is_dated(dtype: Any) -> bool:
    if isinstance(dtype, pd.CategoricalDtype):
        return is_dated(dtype.categories.dtype)
    return dtype.kind in "Mm" or isinstance(dtype, pd.PeriodDtype)


def to_table(data: Any, keys: tuple[Hashable, ...] = ()) -> Table:
    """An index that is named in `keys` becomes a column, as do all levels of a MultiIndex."""
    if not isinstance(data, pd.Series | pd.DataFrame):
        data = data.collect() if hasattr(data, "collect") else data
        frame = pd.DataFrame({column.name: _from_polars(column) for column in data.get_columns()})
        return Table(frame, [], False, False, False, data, {})
    series = isinstance(data, pd.Series)
    unnamed = series and data.name is None
    transposed = not series and is_dated(data.columns.dtype) and not is_dated(data.index.dtype)
    frame = data.to_frame("y" if unnamed else data.name) if series else data.T if transposed else data
    if isinstance(frame.columns, pd.MultiIndex):
        frame = frame.set_axis(["_".join(map(str, name)) for name in frame.columns], axis=1)
    levels, name = [], frame.index.name
    if frame.index.nlevels > 1:
        levels = _level_names(frame.index)
        frame = frame.rename_axis(levels)
        kept = [name for name in levels if name in frame.columns and _repeats_level(frame, name)]
        frame = frame.drop(columns=kept).reset_index(allow_duplicates=True)
    elif name is not None and name not in frame.columns and name in (*keys, "unique_id"):
        frame = frame.reset_index()
    return Table(frame, levels, series, unnamed, transposed, None, data.attrs)


def to_pandas(data: Any) -> pd.DataFrame:
    return to_table(data).frame


def _repeats_level(frame: pd.DataFrame, name: Hashable) -> bool:
    return np.array_equal(frame[name], frame.index.get_level_values(name))


def _level_names(index: pd.MultiIndex) -> list[Hashable]:
    dated = [is_dated(level.dtype) for level in index.levels]
    time = max(range(len(dated)), key=lambda level: (dated[level], level))
    defaults = ["id"] if len(dated) == 2 else [f"id{i}" for i in range(1, len(dated))]
    defaults.insert(time, "time")
    return [default if name is None else name for name, default in zip(index.names, defaults, strict=True)]


def _from_polars(column: Any) -> Any:
    zone = getattr(column.dtype, "time_zone", None)
    values = column.to_numpy()
    return values if zone is None else pd.DatetimeIndex(values).tz_localize("UTC").tz_convert(zone)


def stacked(series: list[Any], ids: Any = None, id_names: tuple[str, ...] = ("id",)) -> pd.DataFrame:
    """A long frame from Series, or from frames of variables."""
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
    owners = np.repeat(np.arange(len(series)), [len(one) for one in series])
    parts = [list(ids)] if len(id_names) == 1 else zip(*ids, strict=True)
    levels = [pd.Index(list(part), tupleize_cols=False).take(owners) for part in parts]
    names = [*id_names, frame.index.name or "time"]
    return frame.set_axis(pd.MultiIndex.from_arrays([*levels, frame.index], names=names))
