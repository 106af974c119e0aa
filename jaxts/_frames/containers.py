"""Results in the kind of frame that the series came in."""

from collections.abc import Hashable
from importlib import import_module
from typing import Any

import numpy as np
import pandas as pd

from jaxts._frames.index import PanelIndex


def labelled(labels: PanelIndex, values: np.ndarray) -> Any:
    """Data indexed by time comes back sorted, with its gaps; any other frame keeps the user's rows."""
    if labels.container in ("list", "dict"):
        series = [_one_series(labels, row, values[row]) for row in range(len(labels))]
        return series if labels.container == "list" else dict(zip(labels.ids.tolist(), series, strict=True))
    if labels.container == "series" and labels.layout is None:
        return _one_series(labels, 0, values[0])
    if labels.library == "polars" and labels.layout:
        return _polars_rows(labels, values)
    frame = _user_rows(labels, values) if labels.layout else _grid_rows(labels, values)
    if labels.container == "series":
        return frame.iloc[:, 0].rename(labels.value_name)
    if labels.library == "polars":
        return _to_polars(
            frame if labels.container == "long" else frame.reset_index(), dict(labels.key_types)
        )
    return frame.T if labels.container == "transposed" else frame


def _index(labels: PanelIndex, ticks: np.ndarray) -> pd.Index:
    return pd.Index(labels.clock.times(ticks), name=labels.time_name)


def _one_series(labels: PanelIndex, row: int, values: np.ndarray) -> pd.Series | pd.DataFrame:
    length = labels.lengths[row]
    index = _index(labels, labels.first[row] + labels.clock.step * np.arange(length))
    if values.ndim == 2:
        return pd.DataFrame(values[:length], index, list(labels.output_names))
    unnamed = labels.single and labels.ids.dtype != object
    return pd.Series(values[:length], index, name=labels.value_name if unnamed else labels.ids[row])


def _names(labels: PanelIndex) -> list[Hashable]:
    return list(labels.output_names) or [labels.value_name or "y"]


def _user_rows(labels: PanelIndex, values: np.ndarray) -> pd.DataFrame:
    assert labels.layout is not None
    keys = labels.layout.keys
    body = _body(labels, values, keys.index)
    return pd.concat([keys, body], axis=1) if len(keys.columns) else body


def _body(labels: PanelIndex, values: np.ndarray, index: pd.Index | None) -> pd.DataFrame:
    assert labels.layout is not None
    _, series, positions = labels.layout
    if labels.container in ("wide", "transposed") and values.ndim == 2:
        return pd.DataFrame(values[:, positions].T, index, labels.ids)
    return pd.DataFrame(values[series, positions], index, _names(labels))


def _grid_rows(labels: PanelIndex, values: np.ndarray) -> pd.DataFrame:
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
    keys = pd.DataFrame(
        {name: ids[series] for name, ids in labels.id_columns().items()} | {labels.time_name: times}
    )
    return pd.concat([keys, pd.DataFrame(values[series, positions], columns=_names(labels))], axis=1)


def _polars_rows(labels: PanelIndex, values: np.ndarray) -> Any:
    """The user's own key columns, so that results join back on them."""
    assert labels.layout is not None
    polars = import_module("polars")
    body = _body(labels, values, None)
    columns = [polars.Series(str(name), column.to_numpy()) for name, column in body.items()]
    return polars.DataFrame(labels.layout.keys.get_columns() + columns)


def _to_polars(frame: pd.DataFrame, types: dict[str, Any]) -> Any:
    polars = import_module("polars")

    def convert(name: str, column: pd.Series) -> Any:
        dated = column.dtype.kind == "M"
        if dated and column.dt.tz is not None:
            stamps = polars.Series(
                name,
                column.dt.tz_convert(None)
                .to_numpy()
                .astype("M8[ns]" if column.dt.unit == "ns" else "M8[us]"),
            )
            zone = getattr(types.get(name), "time_zone", None) or str(column.dt.tz)
            series = stamps.dt.replace_time_zone("UTC").dt.convert_time_zone(zone)
        elif column.dtype.kind in "Mm" and column.dt.unit == "s":
            series = polars.Series(name, column.dt.as_unit("us").to_numpy())
        else:
            series = polars.Series(name, column.tolist() if column.dtype.kind in "OU" else column.to_numpy())
        # Times that were text or numbers, such as 202401, stay dates.
        return (
            series.cast(types[name]) if name in types and (not dated or types[name].is_temporal()) else series
        )

    return polars.DataFrame([convert(str(name), column) for name, column in frame.items()])
