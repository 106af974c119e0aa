"""The way in for all data: series, new rows and future regressors, from any container."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np

from jaxts._core.batch import Batch
from jaxts._core.errors import DataError
from jaxts._core.types import Columns, Frequency
from jaxts._frames.arrays import (
    array_batch,
    array_exog,
    default_names,
    depth,
    host_floats,
    is_frame,
    is_list,
    is_pandas,
    shortened,
)
from jaxts._frames.labels import Labels


def to_panel(
    y: Any,
    exog: Any = None,
    *,
    vector: bool = False,
    lengths: Any = None,
    id: Columns = None,
    time: Columns = None,
    value: Columns = None,
    freq: Frequency = None,
) -> tuple[Batch, Labels]:
    """Series and their regressors as a float64 batch, and the labels to put on results."""
    container = "dict" if isinstance(y, dict) else "list" if is_list(y) else "array"
    ids = list(y) if isinstance(y, dict) else None
    y = _as_long(list(y.values()) if isinstance(y, dict) else y, ids)
    grid = None
    if is_frame(y):
        from jaxts._frames.framed import frame_panel

        if lengths is not None:
            raise ValueError("lengths is for padded arrays; give series of different lengths as a long frame")
        names = exog if _names_columns(exog) else None
        batch, labels, grid = frame_panel(y, names, vector, id, time, value, freq)
        if container != "array":
            labels = replace(labels, container=container, layout=None)
        exog, room = exog if names is None else None, batch.lengths
    else:
        for name, option in {"id": id, "time": time, "value": value, "freq": freq}.items():
            if option is not None:
                raise ValueError(f"{name}= is for frames, and y is an array or a list")
        batch, single = array_batch(y, vector)
        room = batch.lengths
        if lengths is not None:
            batch = shortened(batch, lengths)
        if not len(batch):
            raise DataError("there are no series")
        labels = Labels(
            np.arange(len(batch)) if ids is None else np.fromiter(ids, object),
            batch.lengths,
            np.zeros(len(batch), np.int64),
            single=single,
            container=container,
            output_names=default_names("y", batch.outputs or 0),
        )
        if single and ids is not None:
            raise ValueError("each value of a dict must be a series")
    if exog is None or (is_list(exog) and not len(exog)):
        return batch, labels
    flat, starts, names = _regressors(exog, replace(labels, lengths=room), grid)
    return replace(batch, exog=flat, exog_starts=starts), replace(labels, exog_names=names)


def to_update(labels: Labels, y: Any, exog: Any = None) -> tuple[Batch, Labels]:
    """The rows that follow those of `labels`, for each of its series in order, and their own labels."""
    if exog is not None and not labels.exog_names and (not is_list(exog) or len(exog)):
        raise ValueError("the fit has no regressors, so it takes no exog")
    ids = list(y) if isinstance(y, dict) else None
    if isinstance(y, dict):
        y = (
            _as_long(list(y.values()), ids, labels.id_names)
            if labels.library != "numpy"
            else list(y.values())
        )
    elif is_list(y) and len(y) == len(labels) and labels.library != "numpy":
        unnamed = all(getattr(one, "name", None) is None for one in y)
        y = _as_long(y, labels.ids.tolist() if unnamed else None, labels.id_names)
    grid = None
    if is_frame(y):
        from jaxts._frames.updates import frame_update

        inside = bool(labels.exog_names) and (exog is None or _names_columns(exog))
        batch, new, grid = frame_update(labels, y, list(labels.exog_names) if inside else None)
        if inside:
            return batch, new
    else:
        batch = _array_update(labels, y if ids is None else _in_order(labels, ids, y))
        new = replace(labels, first=labels.following, lengths=batch.lengths, layout=None)
    if not labels.exog_names:
        return batch, new
    flat, starts = _fitted_regressors(exog, new, grid, "the new rows")
    return replace(batch, exog=flat, exog_starts=starts), new


def future_exog(labels: Labels, exog: Any, horizon: int) -> np.ndarray:
    """The regressors of the next `horizon` rows, with axes (series or 1, horizon, regressors)."""
    if not labels.exog_names:
        if exog is not None:
            raise ValueError("the fit has no regressors, so it takes no exog")
        return np.empty((1, horizon, 0))
    future = replace(labels, first=labels.following, lengths=np.full(len(labels), horizon), layout=None)
    flat, starts = _fitted_regressors(exog, future, None, f"the next {horizon} rows")
    starts = starts if starts.any() else starts[:1]
    values = flat[starts[:, None] + np.arange(horizon)]
    if not np.isfinite(values).all():
        row, step, column = np.argwhere(~np.isfinite(values))[0]
        whose = "" if len(starts) == 1 else f" of series {labels.ids[row : row + 1].tolist()[0]!r}"
        raise DataError(
            f"the future regressor {labels.exog_names[column]!r}{whose} is missing or infinite at "
            f"{future.time_label(row, step)} (step {step + 1}); a horizon of {horizon} needs every value "
            f"from {future.time_label(row, 0)} to {future.time_label(row, horizon - 1)}"
        )
    return values


def _names_columns(exog: Any) -> bool:
    return isinstance(exog, str) or (is_list(exog) and all(isinstance(name, str) for name in exog))


def _as_long(y: Any, ids: Any, id_names: tuple[str, ...] = ("id",)) -> Any:
    """A list of dated pandas objects as one long frame; anything else as it is."""
    if not (is_list(y) and len(y) and all(map(is_pandas, y))):
        return y
    from jaxts._frames.table import is_dated, stacked

    return stacked(list(y), ids, id_names) if all(is_dated(one.index.dtype) for one in y) else y


def _in_order(labels: Labels, ids: list[Hashable], series: list[Any]) -> list[Hashable]:
    """A dict's new rows for each series of the fit, which are none if it is absent."""
    given = dict(zip(ids, series, strict=True))
    known = labels.ids.tolist()
    if unknown := given.keys() - set(known):
        raise DataError(f"the fit has no series {unknown.pop()!r}")
    shape = (-1, len(labels.output_names)) if labels.output_names else (-1,)
    return [host_floats(given.get(id, []), "y").reshape(shape) for id in known]


def _array_update(labels: Labels, y: Any) -> Batch:
    vector = bool(labels.output_names)
    if depth(y) == vector + (not labels.single):
        y = np.expand_dims(host_floats(y, "y"), 0 if labels.single else 1)
    batch, _ = array_batch(y, vector)
    if len(batch) != len(labels):
        raise ValueError(
            f"the fit has {len(labels)} series, and the new rows are for {len(batch)}; "
            "give a value, or a row of values, for each series"
        )
    if vector and batch.outputs != len(labels.output_names):
        raise ValueError(f"the fit has {len(labels.output_names)} variables, not {batch.outputs}")
    return batch


def _regressors(exog: Any, labels: Labels, grid: Any) -> tuple[np.ndarray, np.ndarray, tuple[str, ...]]:
    if _names_columns(exog):
        raise ValueError(f"exog={exog!r} names columns, and there is no frame to take them from")
    if is_list(exog) and len(exog) == len(labels) and not labels.single and all(map(is_pandas, exog)):
        from jaxts._frames.table import stacked

        exog = stacked(
            [one.to_frame(one.name or "x1") if one.ndim == 1 else one for one in exog],
            labels.ids,
            labels.id_names,
        )
        exog = exog.rename_axis([*labels.id_names, labels.time_name])
    if is_frame(exog) or isinstance(exog, dict):
        from jaxts._frames.regressors import frame_exog

        return frame_exog(exog, labels, grid)
    per_series = is_list(exog) and not labels.single and len(exog) == len(labels) and depth(exog) > 1
    if grid is not None and not per_series and depth(exog) in (1, 2) and len(exog) == len(grid.series):
        from jaxts._frames.regressors import follow_rows

        flat, starts = follow_rows(host_floats(exog, "exog").reshape(len(exog), -1), grid, len(labels))
    elif (
        grid is not None and len(grid.lengths) == 1 and np.shape(exog)[:-1] == (len(labels), len(grid.series))
    ):
        values = host_floats(exog, "exog")
        placed = grid.scatter(values.swapaxes(0, 1).reshape(len(grid.series), -1))
        flat, starts = array_exog(
            placed.reshape(len(placed), len(labels), -1).swapaxes(0, 1), labels.lengths, False
        )
    else:
        flat, starts = array_exog(exog, labels.lengths, labels.single)
        if grid is not None and len(labels) > 1 and not starts.any() and len(set(labels.first)) > 1:
            raise ValueError("the series start at different times, so shared regressors need dates")
    return flat, starts, default_names("x", flat.shape[1])


def _fitted_regressors(exog: Any, labels: Labels, grid: Any, rows: str) -> tuple[np.ndarray, np.ndarray]:
    """Further rows of the regressors that a fit already has."""
    names = ", ".join(labels.exog_names)
    if exog is None:
        raise ValueError(f"the fit has regressors ({names}), so it needs exog with their values for {rows}")
    count = len(labels.exog_names)
    if labels.lengths.max() == 1 and not (is_frame(exog) or isinstance(exog, dict) or _names_columns(exog)):
        values = host_floats(exog, "exog") if depth(exog) < 2 or labels.lengths.min() else np.empty(0)
        if values.size == count:
            exog = values.reshape(1, count)
        elif values.shape == (len(labels), count) or (count == 1 and values.shape == (len(labels),)):
            exog = values.reshape(len(labels), 1, count)
    flat, starts, _ = _regressors(exog, labels, grid)
    if flat.shape[1] != count:
        raise ValueError(f"the fit has {count} regressors ({names}), and exog has {flat.shape[1]} columns")
    return flat, starts
