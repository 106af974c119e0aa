"""Checks of array functions' input and output. Traced values cannot be read, so only their shapes are."""

import warnings
from collections.abc import Callable
from functools import wraps
from inspect import signature
from math import log10
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxts._core.errors import DataError, whole_number
from jaxts._core.precision import caller_dtype, float64, floats, is_traced, to_host, with_precision
from jaxts._core.types import Numbers

P = ParamSpec("P")
R = TypeVar("R")

_NAMED_SERIES = 5


def array_function(function: Callable[P, R]) -> Callable[P, R]:
    """`with_precision` for a function that reads its data with `as_arrays`: host data stays on the host."""
    on_device = with_precision(function)

    @wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
        if caller_dtype((args, kwargs)) is not None:
            return on_device(*args, **kwargs)
        with float64():
            return to_host(function(*args, **kwargs))

    return wrapper


def series_function(function: Callable[P, R]) -> Callable[P, R]:
    """`array_function` for a function of scalar series `x` and `other`, which may not be data frames."""
    precise, names = array_function(function), list(signature(function).parameters)

    @wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
        given = dict(zip(names, args, strict=False)) | kwargs
        for name in "x", "other":
            refuse_frame(given.get(name), name)
        return precise(*args, **kwargs)

    return wrapper


def refuse_frame(value: object, name: str) -> None:
    """A frame has time down its rows, so as an array it would be read the wrong way round."""
    if hasattr(value, "columns"):
        raise TypeError(
            f"{name} is a data frame, but time must be the last axis: "
            "pass one column, or frame.to_numpy().T for a series per column"
        )


def as_arrays(**named: tuple[Any, int]) -> list[Array]:
    """Each `name=(value, rank)` as an array of at least that rank, all of one float dtype."""
    dtype = caller_dtype([value for value, _ in named.values()]) or jnp.result_type(float)
    arrays = []
    for name, (value, rank) in named.items():
        if not is_traced(value) and np.iscomplexobj(value):
            raise TypeError(f"{name} must be real, not complex")
        on_device = any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(value))
        array = jnp.asarray(value, dtype) if on_device else np.asarray(floats(value), dtype)
        if array.ndim < rank:
            axes = "one axis" if rank == 1 else f"{rank} axes"
            raise ValueError(f"{name} needs at least {axes}, but has shape {array.shape}")
        arrays.append(array)
    batches = [a.shape[: a.ndim - rank] for a, (_, rank) in zip(arrays, named.values(), strict=True)]
    try:
        np.broadcast_shapes(*batches)
    except ValueError:
        shapes = ", ".join(f"{name} {batch}" for name, batch in zip(named, batches, strict=True))
        raise ValueError(f"the batch shapes do not match: {shapes}") from None
    return arrays  # type: ignore[return-value]  # NumPy stands in for JAX on the host.


def as_series(x: Numbers, *, rank: int = 1, name: str = "x", minimum: int = 1) -> Array:
    """`x` as a series (`rank` 2: a vector series) with at least `minimum` rows and no infinite value."""
    (x,) = as_arrays(**{name: (x, rank)})
    if x.shape[-rank] < minimum:
        layout = "time is the last axis" if rank == 1 else "a vector series has shape (time, variables)"
        raise DataError(f"{name} needs at least {minimum} rows, but has shape {x.shape}; {layout}")
    if not is_traced(x):
        refuse(np.isinf(x), rank, f"{name} has infinite values; mark a missing value with NaN")
    return x


def as_arma(ar: Numbers, ma: Numbers, sigma2: Numbers = 1.0, **others: tuple[Any, int]) -> list[Array]:
    """`ar`, `ma`, `sigma2` and any `others` as arrays of one dtype."""
    arrays = as_arrays(ar=(ar, 1), ma=(ma, 1), sigma2=(sigma2, 0), **others)
    if not is_traced(arrays[2]):
        refuse(np.asarray(arrays[2]) < 0, 0, "sigma2 is negative")
    return arrays


def largest_lag(lags: int | None, length: int, minimum: int = 0) -> int:
    """`lags`, which must be below `length`; by default 10 log10(length), as in R."""
    if lags is None:
        lags = max(min(int(10 * log10(length)), length - 1), minimum)
    if whole_number("lags", lags, minimum) >= length:
        raise DataError(f"{lags} lags need at least {lags + 1} rows, but there are {length}")
    return int(lags)


def refuse(bad: Numbers, rank: int, cause: str) -> None:
    """Raise if `bad`, whose last `rank` axes belong to one series, is true anywhere."""
    series = _by_series(bad, rank)
    if series.any():
        raise DataError(cause + _which(series))


def refuse_missing(x: Numbers, name: str, rank: int = 1) -> None:
    """Refuse any NaN in `x`."""
    if not is_traced(x):
        refuse(np.isnan(x), rank, f"{name} cannot have missing values")


def refuse_gaps(x: Numbers, function: str, advice: str = "fill them, or fit a model with jaxts.fit") -> None:
    """Refuse NaN between observations. NaN before the first or after the last is padding."""
    if not is_traced(x):
        seen = ~np.isnan(x)
        begun = np.logical_or.accumulate(seen, -1)
        unfinished = np.logical_or.accumulate(seen[..., ::-1], -1)[..., ::-1]
        refuse(begun & unfinished & ~seen, 1, f"{function} cannot take gaps (NaN inside a series): {advice}")


def report_undefined(values: Numbers, rank: int, cause: str) -> None:
    """Explain NaN in a result: an error for a single series, one warning for a batch."""
    if not is_traced(values):
        report(np.isnan(values), rank, cause)


def report(bad: Numbers, rank: int, cause: str) -> None:
    """`report_undefined`, for a mask of the undefined values."""
    series = _by_series(bad, rank)
    if series.ndim == 0:
        refuse(series, 0, cause)
    elif series.any():
        warnings.warn(f"{cause}{_which(series)}; their results are NaN", RuntimeWarning, stacklevel=2)


def _by_series(bad: Numbers, rank: int) -> np.ndarray:
    return np.asarray(np.asarray(bad).any(axis=tuple(range(-rank, 0))))


def _which(series: np.ndarray) -> str:
    if series.ndim == 0:
        return ""
    places = np.argwhere(series).tolist()
    names = ", ".join(str(at[0] if len(at) == 1 else tuple(at)) for at in places[:_NAMED_SERIES])
    more = len(places) - _NAMED_SERIES
    return f" (series {names}{f' and {more} more' if more > 0 else ''})"
