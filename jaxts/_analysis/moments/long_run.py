"""The long-run variance, and inference on the mean of a dependent series."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxts._analysis.algebra.recursions import as_acvf
from jaxts._analysis.shared.arguments import (
    array_function,
    as_arrays,
    as_series,
    largest_lag,
    report_undefined,
    series_function,
)
from jaxts._analysis.shared.batching import portable
from jaxts._analysis.shared.linear import toeplitz_product
from jaxts._analysis.shared.missing import center, count
from jaxts._analysis.shared.portable import (
    down,
)
from jaxts._analysis.shared.quantiles import normal_bound
from jaxts._core.errors import probability, whole_number
from jaxts._core.precision import namespace
from jaxts._core.types import Numbers

_TOO_FEW = "the series has fewer than 2 observations"


class Interval(NamedTuple):
    """The ends of a confidence interval."""

    low: Float[Array, "..."]
    high: Float[Array, "..."]


def whole_part(value: Array) -> Array:
    """The floor of a value that may fall a rounding error short of a whole number."""
    return namespace(value).floor(value * (1 + 4 * float(np.finfo(value.dtype).eps)))


def bartlett_weights(
    lags: Array | int | None, n: Float[Array, "*lanes"], size: int
) -> Float[Array, "size *#lanes"]:
    """1 - h / (lags + 1) from h = 0, then zeros. By default lags is Newey and West's 4 (n / 100)**(2 / 9)."""
    xp, last = namespace(lags, n), whole_part(4 * (n / 100) ** (2 / 9)) if lags is None else lags
    return xp.maximum(1 - down(xp.arange(size, dtype=n.dtype), n[None]) / (last + 1), 0)


def _newey_west(x: Float[Array, "time k *lanes"], *, lags: int | None) -> Float[Array, "k k *lanes"]:
    """Newey and West's sum of covariances under Bartlett's weights, as a Toeplitz quadratic form."""
    xp, deviations, counts = namespace(x), center(x)[1], count(x)
    smoothed = toeplitz_product(bartlett_weights(lags, counts.max(axis=0), len(x)), deviations)
    sums = xp.einsum("ti...,tj...->ij...", deviations, smoothed)
    counts = xp.where(counts > 1, counts, np.nan)
    return (sums + sums.swapaxes(0, 1)) / (2 * xp.sqrt(counts[:, None] * counts))


_long_run_covariance = portable(2)(_newey_west)


@portable(1)
def _long_run_variance(x: Float[Array, "time *lanes"], *, lags: int | None) -> Array:
    return _newey_west(x[:, None], lags=lags)[0, 0]


def _about_means(x: Float[Array, "time k *lanes"], *, lags: int | None, z: float) -> Interval:
    xp, mean = namespace(x), center(x)[0]
    half = z * xp.sqrt(xp.moveaxis(xp.diagonal(_newey_west(x, lags=lags)), -1, 0) / count(x))
    return Interval(mean - half, mean + half)


_box = portable(2)(_about_means)


@portable(1)
def _interval(x: Float[Array, "time *lanes"], *, lags: int | None, z: float) -> Interval:
    return Interval(*(end[0] for end in _about_means(x[:, None], lags=lags, z=z)))


@portable(1, 0)
def _mean_variance(acvf: Array, n: Array) -> Array:
    return (2 * (bartlett_weights(n - 1, n, len(acvf)) * acvf).sum(axis=0) - acvf[0]) / n


def optional_lags(lags: int | None, length: int) -> int | None:
    return None if lags is None else largest_lag(lags, length)


@series_function
def long_run_variance(x: ArrayLike, lags: int | None = None) -> Float[Array, "*batch"]:
    """The Newey-West estimate of the sum of all autocovariances, 2 pi f(0).

    Lag h has weight 1 - h / (lags + 1). By default `lags` is 4 (n / 100)**(2 / 9), rounded down, for each
    series' own n. Products with a missing value are left out.
    """
    x = as_series(x)
    result = _long_run_variance(x, lags=optional_lags(lags, x.shape[-1]))
    report_undefined(result, 0, _TOO_FEW)
    return result


@array_function
def long_run_covariance(x: ArrayLike, lags: int | None = None) -> Float[Array, "*batch k k"]:
    """`long_run_variance` for a vector series of shape (..., T, k)."""
    x = as_series(x, rank=2)
    result = _long_run_covariance(x, lags=optional_lags(lags, x.shape[-2]))
    report_undefined(result, 2, _TOO_FEW)
    return result


@series_function
def mean_interval(x: ArrayLike, lags: int | None = None, *, level: float = 0.95) -> Interval:
    """The large-sample interval for the mean: sample mean +- z sqrt(`long_run_variance` / n)."""
    x = as_series(x)
    result = _interval(x, lags=optional_lags(lags, x.shape[-1]), z=normal_bound(level))
    report_undefined(result.low, 0, _TOO_FEW)
    return result


@array_function
def vector_mean_interval(x: ArrayLike, lags: int | None = None, *, level: float = 0.95) -> Interval:
    """Bonferroni's box for the mean of a vector series (..., T, k): all k intervals hold together."""
    x = as_series(x, rank=2)
    z = normal_bound(1 - (1 - probability("level", level)) / x.shape[-1])
    result = _box(x, lags=optional_lags(lags, x.shape[-2]), z=z)
    report_undefined(result.low, 1, _TOO_FEW)
    return result


@array_function
def mean_variance(acvf: ArrayLike, n: Numbers) -> Float[Array, "*batch"]:
    """The exact variance of the mean of `n` values with these autocovariances, zero beyond the last."""
    if isinstance(n, int):
        whole_number("n", n, 1)
    return _mean_variance(*as_arrays(acvf=(as_acvf(acvf), 1), n=(n, 0)))
