"""Tests that a series, or a model's residuals, has no autocorrelation."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxts._analysis.moments.autocorrelation import autocorrelations, pair_counts
from jaxts._analysis.moments.cross_correlation import cross_moments
from jaxts._analysis.shared.arguments import (
    array_function,
    as_arrays,
    as_series,
    largest_lag,
    refuse,
    report_undefined,
    series_function,
)
from jaxts._analysis.shared.batching import portable
from jaxts._analysis.shared.linear import tolerance
from jaxts._analysis.shared.missing import count, unit_scaled, zero_filled
from jaxts._analysis.shared.portable import (
    cholesky,
    row_numbers,
)
from jaxts._analysis.shared.quantiles import chi2_tail, normal_two_sided
from jaxts._analysis.shared.results import TestResult
from jaxts._core.precision import is_traced, namespace
from jaxts._core.types import Numbers

_UNDEFINED = "the series is constant, or has too few observations for the lags"


class PortmanteauResult(NamedTuple):
    """A chi-square test's outcome for each series."""

    statistic: Float[Array, "*batch"]
    p_value: Float[Array, "*batch"]
    df: Int[Array, "*batch"]
    """The lags used, less the fitted coefficients."""


def _pairs(x: Array, lags: Array, fitted: Array | int) -> tuple[Array, Array]:
    """The number of observed pairs at every lag, 1 at those that do not count, and which lags do.

    `lags` of 0 asks for the default. The lags are data, so that one compilation serves any choice.
    """
    xp, n, steps = namespace(x), count(x), row_numbers(x, x.dtype)
    default = xp.maximum(xp.minimum(10, n // 5), xp.where(fitted > 0, fitted + 3, 1))
    lags, pairs = xp.where(lags > 0, lags, default), pair_counts(x, len(x) - 1)
    used = (steps > 0) & (steps <= lags) & (pairs > 0) & (lags < n)
    return xp.where(used, pairs, 1), used


def _correlations(x: Array, lags: Array, fitted: Array | int) -> tuple[Array, Array, Array]:
    pairs, used = _pairs(x, lags, fitted)
    return namespace(x).where(used, autocorrelations(x, lags=len(x) - 1) ** 2, 0), pairs, used


@portable(2, 0, 0)
def vector_portmanteau_kernel(
    x: Float[Array, "time k *lanes"], lags: Array, fitted: Array
) -> tuple[Array, Array]:
    """Hosking's statistic, from the correlations of the whitened variables, and its degrees of freedom."""
    xp = namespace(x)
    x = xp.where(xp.isnan(x).any(axis=1, keepdims=True), np.nan, x)
    n, (pairs, used) = count(x[:, 0]), _pairs(x[:, 0], lags, fitted)
    correlations = xp.moveaxis(cross_moments(x, lags=len(x) - 1, scaled=True), (1, 2), (-2, -1))
    factor = cholesky(correlations[0])
    inverse = xp.linalg.inv(factor)
    squares = ((inverse @ correlations @ inverse.mT) ** 2).sum(axis=(-2, -1))
    df = x.shape[1] ** 2 * (used.sum(axis=0).astype(np.int32) - fitted.astype(np.int32))
    valid = (df > 0) & (xp.linalg.diagonal(factor) ** 2 > tolerance(x.dtype)).all(axis=-1)
    return xp.where(valid, n**2 * xp.where(used, squares / pairs, 0).sum(axis=0), np.nan), xp.maximum(df, 0)


@portable(1, 0, 0)
def portmanteau_kernel(
    x: Float[Array, "time *lanes"], lags: Array, fitted: Array, *, kind: str
) -> tuple[Array, Array]:
    """The statistic of "ljung_box", "box_pierce" or "mcleod_li", and its degrees of freedom."""
    xp = namespace(x)
    if kind == "mcleod_li":
        x = xp.where(xp.isnan(x), np.nan, unit_scaled(zero_filled(x)) ** 2)
    n = count(x)
    squares, pairs, used = _correlations(x, lags, fitted)
    # With gaps a correlation's variance is in proportion to its pairs, of which there are otherwise n - h.
    factor = n - row_numbers(x, x.dtype) if kind == "box_pierce" else n + 2
    df = used.sum(axis=0).astype(np.int32) - fitted.astype(np.int32)
    return xp.where(df > 0, n * (factor * squares / pairs).sum(axis=0), np.nan), xp.maximum(df, 0)


@portable(1, 0)
def max_correlation_kernel(x: Float[Array, "time *lanes"], lags: Array) -> TestResult:
    """The p-value is Sidak's, since the correlations of white noise are nearly independent."""
    xp, n = namespace(x), count(x)
    squares, pairs, used = _correlations(x, lags, 0)
    size = xp.sqrt((squares * xp.maximum(n - row_numbers(x, x.dtype), 0) / pairs).max(axis=0))
    # XLA's maximum over a large batch can skip NaN.
    size = xp.where(used.any(axis=0) & ~xp.isnan(squares).any(axis=0), size, np.nan)
    single = normal_two_sided(xp.sqrt(n) * size)
    return TestResult(size, -xp.expm1(used.sum(axis=0).astype(x.dtype) * xp.log1p(-single)))


def _arguments(x: Numbers, lags: int | None, fitted: Numbers = 0, rank: int = 1) -> list[Array]:
    x = as_series(x, rank=rank, minimum=2)
    last = 0 if lags is None else largest_lag(lags, x.shape[-rank], 1)
    arrays = as_arrays(x=(x, rank), lags=(last, 0), fitted=(fitted, 0))
    if not is_traced(arrays[2]):
        counts = np.asarray(arrays[2])
        refuse((counts < 0) | (counts % 1 != 0), 0, "fitted must be a whole number of coefficients")
        refuse((counts >= last) & (last > 0), 0, "lags must exceed the number of fitted coefficients")
    return arrays


def _portmanteau(kind: str, x: Numbers, lags: int | None, fitted: Numbers = 0) -> PortmanteauResult:
    statistic, df = portmanteau_kernel(*_arguments(x, lags, fitted), kind=kind)
    report_undefined(statistic, 0, _UNDEFINED)
    return PortmanteauResult(statistic, chi2_tail(statistic, df), df)


@series_function
def ljung_box(x: ArrayLike, lags: int | None = None, *, fitted: ArrayLike = 0) -> PortmanteauResult:
    """The Ljung-Box test that the autocorrelations at lags 1 to `lags` are zero.

    `fitted` is the number of ARMA coefficients behind residuals, one number or one per series. By default
    `lags` is min(10, n / 5) for each series' own n, and for residuals at least `fitted` + 3. NaN at either
    end is ignored; with gaps each lag is weighted by its number of observed pairs.
    """
    return _portmanteau("ljung_box", x, lags, fitted)


@series_function
def box_pierce(x: ArrayLike, lags: int | None = None, *, fitted: ArrayLike = 0) -> PortmanteauResult:
    """The Box-Pierce test, n times the sum of squared autocorrelations. Arguments are as in `ljung_box`."""
    return _portmanteau("box_pierce", x, lags, fitted)


@series_function
def mcleod_li(x: ArrayLike, lags: int | None = None) -> PortmanteauResult:
    """The McLeod-Li test for dependence in the variance: `ljung_box` of the squares, nothing subtracted."""
    return _portmanteau("mcleod_li", x, lags)


@series_function
def max_correlation(x: ArrayLike, lags: int | None = None) -> TestResult:
    """The largest absolute autocorrelation at lags 1 to `lags`, as a test of independence.

    `jaxts.moments.acf_bound` gives its critical value. The default and gaps are as in `ljung_box`.
    """
    result = max_correlation_kernel(*_arguments(x, lags)[:2])
    report_undefined(result.statistic, 0, _UNDEFINED)
    return result


@array_function
def vector_ljung_box(x: ArrayLike, lags: int | None = None, *, fitted: ArrayLike = 0) -> PortmanteauResult:
    """Hosking's test that a vector series (..., T, k) has no correlation, own or cross, at lags 1 to `lags`.

    `fitted` is p + q, and there are k**2 (lags - fitted) degrees of freedom. Only complete rows count;
    the default and gaps are as in `ljung_box`.
    """
    statistic, df = vector_portmanteau_kernel(*_arguments(x, lags, fitted, rank=2))
    report_undefined(statistic, 0, "the variables are constant or collinear, or too short for the lags")
    return PortmanteauResult(statistic, chi2_tail(statistic, df), df)
