"""Results in the kind of frame that the series came in."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from jaxts._frames.labels import Labels


def labelled(labels: "Labels", values: np.ndarray) -> Any:
    """Data indexed by time comes back sorted, with its gaps; any other frame keeps the user's rows."""
    if labels.container in ("list", "dict"):
        series = [_one_series(labels, row, values[row]) for row in range(len(labels))]
        return series if labels.container == "list" else dict(zip(labels.ids.tolist(), series, strict=True))
    if labels.container == "series" and labels.layout is None:
        return _one_series(labels, 0, values[0])
    frame = _user_rows(labels, values) if labels.layout else _grid_rows(labels, values)
    if labels.container == "series":
        return frame.iloc[:, 0].rename(labels.value_name)
    if labels.library == "polars":
        return _to_polars(frame if labels.layout or labels.container == "long" else frame.reset_index())
    return frame.T if labels.container == "transposed" else frame


def _index(labels: "Labels", ticks: np.ndarray) -> pd.Index:
    return pd.Index(labels.clock.times(ticks), name=labels.time_name)


def _one_series(labels: "Labels", row: int, values: np.ndarray) -> pd.Series | pd.DataFrame:
    length = labels.lengths[row]
    index = _index(labels, labels.first[row] + labels.clock.step * np.arange(length))
    if values.ndim == 2:
        return pd.DataFrame(values[:length], index, list(labels.output_names))
    unnamed = labels.single and labels.ids.dtype != object
    return pd.Series(values[:length], index, name=labels.value_name if unnamed else labels.ids[row])


def _names(labels: "Labels") -> list[Any]:
    return list(labels.output_names) or [labels.value_name or "y"]


def _user_rows(labels: "Labels", values: np.ndarray) -> pd.DataFrame:
    assert labels.layout is not None
    keys, series, positions = labels.layout
    if labels.container in ("wide", "transposed") and values.ndim == 2:
        body = pd.DataFrame(values[:, positions].T, keys.index, labels.ids)
    else:
        body = pd.DataFrame(values[series, positions], keys.index, _names(labels))
    return pd.concat([keys, body], axis=1) if len(keys.columns) else body


def _grid_rows(labels: "Labels", values: np.ndarray) -> pd.DataFrame:
    if labels.container != "long" and values.ndim == 3:
        return _one_series(labels, 0, values[0])
    aligned = len(set(labels.first)) == 1 and len(set(labels.lengths)) == 1
    if labels.container != "long" and aligned:
        index = _index(labels, labels.first[0] + labels.clock.step * np.arange(labels.lengths[0]))
        return pd.DataFrame(values[:, : len(index)].T, index, labels.ids)
    series, positions = np.nonzero(np.arange(values.shape[1]) < labels.lengths[:, None])
    times = labels.times_at(series, positions)
    if labels.container != "long":
        index = pd.MultiIndex.from_arrays([times, series], names=[labels.time_name, None])
        wide = pd.Series(values[series, positions], index).unstack()
        return wide.reindex(columns=range(len(labels))).set_axis(labels.ids, axis=1)
    keys = pd.DataFrame({labels.id_name: labels.ids[series], labels.time_name: times})
    return pd.concat([keys, pd.DataFrame(values[series, positions], columns=_names(labels))], axis=1)


def _to_polars(frame: pd.DataFrame) -> Any:
    polars = import_module("polars")

    def convert(name: Any, column: pd.Series) -> Any:
        if column.dtype.kind != "M":
            return polars.Series(
                str(name), column.tolist() if column.dtype.kind == "O" else column.to_numpy()
            )
        zone = column.dt.tz
        stamps = polars.Series(
            str(name), (column if zone is None else column.dt.tz_convert(None)).to_numpy("M8[us]")
        )
        return stamps if zone is None else stamps.dt.replace_time_zone("UTC").dt.convert_time_zone(str(zone))

    return polars.DataFrame([convert(name, column) for name, column in frame.items()])
