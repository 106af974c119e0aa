"""Tests that values are independent draws from one distribution, and that it is normal.

Under either null the observed values are exchangeable, so gaps are simply closed up. The counting tests
and their moments are those of Brockwell and Davis.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxts._analysis.shared.arguments import as_series, report_undefined, series_function
from jaxts._analysis.shared.batching import portable
from jaxts._analysis.shared.missing import center, closed_up, count, largest, unit_scaled
from jaxts._analysis.shared.portable import (
    frozen,
    row_numbers,
    scan,
    special,
    take_rows,
)
from jaxts._analysis.shared.quantiles import normal_two_sided
from jaxts._analysis.shared.results import TestResult
from jaxts._core.precision import namespace
from jaxts._core.types import Numbers

_FEWEST = 3
_FEWEST_FOR_NORMALITY = 5


class CountResult(NamedTuple):
    """The outcome of a two-sided normal test on a count, with no correction for ties or continuity."""

    statistic: Float[Array, "*batch"]
    """The count less its mean, over its standard deviation."""
    p_value: Float[Array, "*batch"]
    total: Float[Array, "*batch"]
    """The count itself."""


def _counted(x: Array, total: Array, mean: Array, variance: Array) -> CountResult:
    xp, varies = namespace(x), (count(x) >= _FEWEST) & (largest(x) > -largest(-x))
    total = xp.where(varies, total.astype(x.dtype), np.nan)
    z = (total - mean) / xp.sqrt(variance)
    return CountResult(z, normal_two_sided(z), total)


@portable(1)
def turning_point_kernel(x: Float[Array, "time *lanes"]) -> CountResult:
    xp = namespace(x)
    n, moves = count(x), xp.sign(xp.diff(closed_up(x), axis=0))
    return _counted(x, (moves[1:] * moves[:-1] < 0).sum(axis=0), 2 * (n - 2) / 3, (16 * n - 29) / 90)


@portable(1)
def difference_sign_kernel(x: Float[Array, "time *lanes"]) -> CountResult:
    n, rises = count(x), namespace(x).diff(closed_up(x), axis=0) > 0
    return _counted(x, rises.sum(axis=0), (n - 1) / 2, (n + 1) / 12)


@portable(1)
def rank_kernel(x: Float[Array, "time *lanes"]) -> CountResult:
    """Counts the rising pairs as a merge sort counts inversions, with a pass for each bit of a row number."""
    xp, values = namespace(x), closed_up(frozen(x))[::-1]
    # Ties, and the missing values at the end, sort latest first, so that they never count as a rise.
    rows = len(x) - 1 - xp.argsort(xp.where(xp.isnan(values), -np.inf, values), axis=0, stable=True)
    narrow = np.uint16 if len(x) <= 2**16 else rows.dtype  # NumPy sorts 16-bit keys in linear time.

    def rises(total: Array, bit: Array | int) -> tuple[Array, None]:
        """Pairs whose rows first differ at this bit: one from each half of a block."""
        by_block = xp.argsort((rows >> (bit + 1)).astype(narrow), axis=0, stable=True)
        late = (take_rows(rows, by_block) >> bit) & 1
        lower = (1 - late).cumsum(axis=0) - (row_numbers(x) >> (bit + 1) << bit)
        return total + (late * lower).astype(x.dtype).sum(axis=0), None

    n = count(x)
    total = scan(rises, xp.zeros_like(n), max(len(x) - 1, 1).bit_length())[0]
    return _counted(x, total, n * (n - 1) / 4, n * (n - 1) * (2 * n + 5) / 72)


@portable(1)
def normality_kernel(x: Float[Array, "time *lanes"]) -> TestResult:
    xp, n, ranks = namespace(x), count(x), row_numbers(x, x.dtype) + 1
    ordered = unit_scaled(center(xp.sort(x, axis=0))[1])

    def squared_correlation(offset: float) -> Array:
        scores = special(x).ndtri(xp.where(ranks <= n, (ranks - offset) / (n + 1 - 2 * offset), 0.5))
        fit = (scores * ordered).sum(axis=0) ** 2 / ((scores**2).sum(axis=0) * (ordered**2).sum(axis=0))
        return xp.where(n >= _FEWEST_FOR_NORMALITY, xp.where(fit > 1, 1, fit), np.nan)

    # Royston's (1993) normal approximation, which was fitted with Blom's scores.
    u, blom = xp.log(n), squared_correlation(3 / 8)
    mean, sd = -1.2725 + 1.0521 * (xp.log(u) - u), 1.0308 - 0.26758 * (xp.log(u) + 2 / u)
    return TestResult(squared_correlation(1 / 2), special(x).ndtr((mean - xp.log1p(-blom)) / sd))


@portable(1)
def jarque_bera_kernel(x: Float[Array, "time *lanes"]) -> TestResult:
    xp, n, values = namespace(x), count(x), unit_scaled(center(x)[1])
    squares = values**2
    second, third, fourth = (power.sum(axis=0) / n for power in (squares, squares * values, squares**2))
    statistic = n * (third**2 / second**3 / 6 + (fourth / second**2 - 3) ** 2 / 24)
    statistic = xp.where(n >= _FEWEST_FOR_NORMALITY, statistic, np.nan)
    return TestResult(statistic, xp.exp(-statistic / 2))


def _run(kernel: Callable[[Any], Any], x: Numbers, fewest: int) -> Any:
    result = kernel(as_series(x, minimum=fewest))
    report_undefined(result.statistic, 0, f"the series is constant or has fewer than {fewest} observations")
    return result


@series_function
def turning_points(x: ArrayLike) -> CountResult:
    """The test on the number of strict peaks and troughs. Too few mean positive autocorrelation."""
    return _run(turning_point_kernel, x, _FEWEST)


@series_function
def difference_sign(x: ArrayLike) -> CountResult:
    """The test on the number of rises from one value to the next. It finds trends, and is blind to cycles."""
    return _run(difference_sign_kernel, x, _FEWEST)


@series_function
def rank_test(x: ArrayLike) -> CountResult:
    """The test on the number of pairs in which the later value is larger, for a trend. O(T log(T)**2)."""
    return _run(rank_kernel, x, _FEWEST)


@series_function
def normality(x: ArrayLike) -> TestResult:
    """The squared correlation of the sorted values with the normal quantiles at (i - 1/2) / n.

    A small value rejects normality. The p-value is Royston's for the Shapiro-Francia test, which was
    fitted for 5 to 5,000 observations.
    """
    return _run(normality_kernel, x, _FEWEST_FOR_NORMALITY)


@series_function
def jarque_bera(x: ArrayLike) -> TestResult:
    """The large-sample test of normality from skewness and kurtosis."""
    return _run(jarque_bera_kernel, x, _FEWEST_FOR_NORMALITY)
