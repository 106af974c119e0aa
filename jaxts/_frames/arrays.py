"""Arrays and lists as batches. Nothing here needs pandas."""

import sys
from dataclasses import replace
from typing import Any

import numpy as np

from jaxts._core.batch import Batch
from jaxts._core.errors import DataError
from jaxts._core.limits import check_length
from jaxts._core.precision import floats


def is_pandas(data: object) -> bool:
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(data, pandas.Series | pandas.DataFrame)


def is_frame(data: object) -> bool:
    """Whether `data` is a pandas object or a polars frame."""
    polars = sys.modules.get("polars")
    return is_pandas(data) or (polars is not None and isinstance(data, polars.DataFrame | polars.LazyFrame))


def is_list(data: object) -> bool:
    return isinstance(data, list | tuple) or (
        isinstance(data, np.ndarray) and data.dtype == object and data.ndim > 0
    )


def host_floats(data: object, name: str) -> np.ndarray:
    if isinstance(data, str) or hasattr(data, "__fspath__"):
        raise TypeError(f"{name} must hold numbers, not {data!r}; jaxts.read reads a file")
    kind = getattr(getattr(data, "dtype", None), "kind", "f")
    if data is None or kind in "Mmc":
        raise TypeError(f"{name} must hold real numbers, not {getattr(data, 'dtype', None)}")
    try:
        plain = is_pandas(data) or isinstance(data, np.ma.MaskedArray)
        return floats(data if plain else np.asarray(data))
    except ValueError as error:
        raise DataError(f"{name} is not an array of numbers: {error}") from None


def depth(data: Any) -> int:
    """The number of axes, judged in a list by its first entry that is not empty."""
    if not is_list(data):
        return np.ndim(data)
    return 1 + next((depth(entry) for entry in data if not is_list(entry) or len(entry)), min(len(data), 1))


def array_batch(y: Any, vector: bool) -> tuple[Batch, bool]:
    """The series in an array or list, and whether there is just the one with no batch axis."""
    axes = depth(y)
    if axes not in (1 + vector, 2 + vector):
        expected = "(time, outputs) or (series, time, outputs)" if vector else "(time,) or (series, time)"
        host_floats(y, "y")
        raise ValueError(f"y must have shape {expected} for this model, but it has {axes} axes")
    single = axes == 1 + vector
    if is_list(y) and not single:
        batch = _ragged([host_floats(series, f"series {i}") for i, series in enumerate(y)], vector)
    else:
        values = host_floats(y, "y")[None] if single else host_floats(y, "y")
        count, time = values.shape[:2]
        batch = Batch.from_lengths(values.reshape(count * time, *values.shape[2:]), np.full(count, time))
    check_length(int(batch.lengths.max(initial=0)))
    return batch, single


def _ragged(series: list[np.ndarray], vector: bool) -> Batch:
    if not series:
        return Batch.from_lengths(np.empty(0), np.empty(0))
    outputs = next((one.shape[1:] for one in series if one.size), series[0].shape[1:])
    for i, one in enumerate(series):
        if one.size and (one.ndim != 1 + vector or one.shape[1:] != outputs):
            expected = f"(time, {outputs[0]})" if vector and outputs else "(time,)"
            raise ValueError(f"each series must have shape {expected}, but series {i} has {one.shape}")
    values = np.concatenate([one.reshape(len(one), *outputs) for one in series])
    return Batch.from_lengths(values, np.array([len(one) for one in series]))


def shortened(batch: Batch, lengths: Any) -> Batch:
    """The batch without the padding that begins at `lengths`."""
    lengths, room = np.atleast_1d(np.asarray(lengths)), batch.lengths
    if (
        lengths.shape != room.shape
        or lengths.dtype.kind not in "iu"
        or ((lengths < 0) | (lengths > room)).any()
    ):
        raise ValueError(f"lengths must be {len(room)} whole numbers from 0 to {room.max(initial=0)}")
    return replace(batch, lengths=lengths.astype(np.int64))


def array_exog(exog: Any, rows: np.ndarray, single: bool) -> tuple[np.ndarray, np.ndarray]:
    """Regressors as flat rows and each series' first row in them, for series with `rows` rows."""
    count, time = len(rows), int(rows.max(initial=0))
    if is_list(exog) and not single and len(exog) == count and depth(exog) > 1:
        sizes = np.array([len(one) if np.ndim(one) else -1 for one in exog])
        if (sizes == rows).all():
            parts = [host_floats(one, "exog") for one in exog]
            batch = _ragged([one[:, None] if one.ndim == 1 else one for one in parts], True)
            return batch.values, batch.starts
        if len(set(sizes)) > 1:
            odd = int(np.argmax(sizes != rows))
            raise ValueError(f"series {odd} needs {rows[odd]} rows of regressors, not {sizes[odd]}")
    values = host_floats(exog, "exog")
    if values.ndim in (1, 2) and len(values) == time:
        return values[:, None] if values.ndim == 1 else values, np.zeros(count, np.int64)
    if values.ndim == 3 and values.shape[:2] == (count, time):
        return values.reshape(count * time, values.shape[2]), time * np.arange(count)
    each = "" if single else f" if the series share them, or else ({count}, {time}, regressors)"
    raise ValueError(f"exog must have shape ({time},) or ({time}, regressors){each}, not {values.shape}")


def default_names(prefix: str, count: int) -> tuple[str, ...]:
    return tuple(f"{prefix}{i + 1}" for i in range(count))
