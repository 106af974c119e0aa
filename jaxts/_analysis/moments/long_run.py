"""The long-run variance, and inference on the mean of a dependent series."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxts._analysis.algebra.recursions import as_acvf
from jaxts._analysis.shared.arguments import (
    as_arrays,
    as_series,
    largest_lag,
    report_undefined,
    series_function,
)
from jaxts._analysis.shared.batching import batched
from jaxts._analysis.shared.linear import toeplitz_product
from jaxts._analysis.shared.missing import center, count
from jaxts._analysis.shared.quantiles import normal_bound
from jaxts._core.errors import probability, whole_number
from jaxts._core.precision import with_precision

_TOO_FEW = "the series has fewer than 2 observations"


class Interval(NamedTuple):
    """The ends of a confidence interval."""

    low: Float[Array, "..."]
    high: Float[Array, "..."]


def whole_part(value: Array) -> Array:
    """The floor of a value that may fall a rounding error short of a whole number."""
    return jnp.floor(value * (1 + 4 * jnp.finfo(value.dtype).eps))


def bartlett_weights(lags: Array | int | None, n: Float[Array, ""], size: int) -> Float[Array, " size"]:
    """1 - h / (lags + 1) from h = 0, then zeros. By default lags is Newey and West's 4 (n / 100)**(2 / 9)."""
    last = whole_part(4 * (n / 100) ** (2 / 9)) if lags is None else lags
    return jnp.maximum(1 - jnp.arange(size, dtype=n.dtype) / (last + 1), 0)


@batched(2, light=True)
def _long_run_covariance(x: Float[Array, "time k"], *, lags: int | None) -> Float[Array, "k k"]:
    deviations, counts = center(x)[1], count(x)
    sums = deviations.T @ toeplitz_product(bartlett_weights(lags, counts.max(), len(x)), deviations)
    counts = jnp.where(counts > 1, counts, jnp.nan)
    return (sums + sums.T) / (2 * jnp.sqrt(counts[:, None] * counts))


@batched(1, light=True)
def _long_run_variance(x: Float[Array, " time"], *, lags: int | None) -> Array:
    return _long_run_covariance(x[:, None], lags=lags)[0, 0]


@batched(2, light=True)
def _box(x: Float[Array, "time k"], *, lags: int | None, z: float) -> Interval:
    mean = center(x)[0]
    half = z * jnp.sqrt(jnp.diag(_long_run_covariance(x, lags=lags)) / count(x))
    return Interval(mean - half, mean + half)


@batched(1, light=True)
def _interval(x: Float[Array, " time"], *, lags: int | None, z: float) -> Interval:
    return Interval(*(end[0] for end in _box(x[:, None], lags=lags, z=z)))


@batched(1, 0, light=True)
def _mean_variance(acvf: Array, n: Array) -> Array:
    return (2 * jnp.sum(bartlett_weights(n - 1, n, len(acvf)) * acvf) - acvf[0]) / n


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


@with_precision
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


@with_precision
def vector_mean_interval(x: ArrayLike, lags: int | None = None, *, level: float = 0.95) -> Interval:
    """Bonferroni's box for the mean of a vector series (..., T, k): all k intervals hold together."""
    x = as_series(x, rank=2)
    z = normal_bound(1 - (1 - probability("level", level)) / x.shape[-1])
    result = _box(x, lags=optional_lags(lags, x.shape[-2]), z=z)
    report_undefined(result.low, 1, _TOO_FEW)
    return result


@with_precision
def mean_variance(acvf: ArrayLike, n: Any) -> Float[Array, "*batch"]:
    """The exact variance of the mean of `n` values with these autocovariances, zero beyond the last."""
    if isinstance(n, int):
        whole_number("n", n, 1)
    return _mean_variance(*as_arrays(acvf=(as_acvf(acvf), 1), n=(n, 0)))
