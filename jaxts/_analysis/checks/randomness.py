"""Tests that values are independent draws from one distribution, and that it is normal.

Under either null the observed values are exchangeable, so gaps are simply closed up.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import ndtr, ndtri
from jaxtyping import Array, ArrayLike, Float

from jaxts._analysis.shared.arguments import as_series, report_undefined, series_function
from jaxts._analysis.shared.batching import batched
from jaxts._analysis.shared.missing import center, closed_up, count, unit_scaled
from jaxts._analysis.shared.quantiles import normal_two_sided
from jaxts._analysis.shared.results import TestResult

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
    varies = (count(x) >= _FEWEST) & (jnp.nanmax(x) > jnp.nanmin(x))
    total = jnp.where(varies, total.astype(x.dtype), jnp.nan)
    z = (total - mean) / jnp.sqrt(variance)
    return CountResult(z, normal_two_sided(z), total)


@batched(1, light=True)
def turning_point_kernel(x: Float[Array, " time"]) -> CountResult:
    n, moves = count(x), jnp.sign(jnp.diff(closed_up(x)))
    return _counted(x, jnp.sum(moves[1:] * moves[:-1] < 0), 2 * (n - 2) / 3, (16 * n - 29) / 90)


@batched(1, light=True)
def difference_sign_kernel(x: Float[Array, " time"]) -> CountResult:
    n = count(x)
    return _counted(x, jnp.sum(jnp.diff(closed_up(x)) > 0), (n - 1) / 2, (n + 1) / 12)


@batched(1, light=True)
def rank_kernel(x: Float[Array, " time"]) -> CountResult:
    values = closed_up(lax.stop_gradient(x))
    # Ties, and the missing values at the end, sort latest first, so that they never count as a rise.
    rows = lax.sort((jnp.where(jnp.isnan(values), -jnp.inf, values), -jnp.arange(len(x))), num_keys=2)[1] * -1

    def rises(total: Array, bit: Array) -> tuple[Array, None]:
        """Pairs whose rows first differ at this bit: one from each half of a block."""
        block, late = lax.sort((rows >> (bit + 1), (rows >> bit) & 1), num_keys=1, is_stable=True)
        lower = jnp.cumsum(1 - late) - (block << bit)
        return total + jnp.sum((late * lower).astype(x.dtype)), None

    n = count(x)
    total = lax.scan(rises, jnp.zeros((), x.dtype), jnp.arange((len(x) - 1).bit_length()))[0]
    return _counted(x, total, n * (n - 1) / 4, n * (n - 1) * (2 * n + 5) / 72)


@batched(1, light=True)
def normality_kernel(x: Float[Array, " time"]) -> TestResult:
    n, ranks = count(x), jnp.arange(1, len(x) + 1, dtype=x.dtype)
    ordered = unit_scaled(center(jnp.sort(x))[1])
    offsets = np.array([[1 / 2], [3 / 8]], x.dtype)
    scores = ndtri(jnp.where(ranks <= n, (ranks - offsets) / (n + 1 - 2 * offsets), 0.5))
    fits = (scores @ ordered) ** 2 / (jnp.sum(scores**2, axis=1) * jnp.sum(ordered**2))
    plain, blom = jnp.where(n >= _FEWEST_FOR_NORMALITY, jnp.where(fits > 1, 1, fits), jnp.nan)
    # Royston's (1993) normal approximation, which was fitted with Blom's scores.
    u = jnp.log(n)
    mean, sd = -1.2725 + 1.0521 * (jnp.log(u) - u), 1.0308 - 0.26758 * (jnp.log(u) + 2 / u)
    return TestResult(plain, ndtr((mean - jnp.log1p(-blom)) / sd))


@batched(1, light=True)
def jarque_bera_kernel(x: Float[Array, " time"]) -> TestResult:
    n, values = count(x), unit_scaled(center(x)[1])
    second, third, fourth = (jnp.sum(values**power) / n for power in (2, 3, 4))
    statistic = n * (third**2 / second**3 / 6 + (fourth / second**2 - 3) ** 2 / 24)
    statistic = jnp.where(n >= _FEWEST_FOR_NORMALITY, statistic, jnp.nan)
    return TestResult(statistic, jnp.exp(-statistic / 2))


def _run(kernel: Callable[[Any], Any], x: Any, fewest: int) -> Any:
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
