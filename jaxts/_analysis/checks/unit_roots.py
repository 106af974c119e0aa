"""The KPSS test of stationarity, and the Dickey-Fuller and Phillips-Perron tests of a unit root."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from jaxts._analysis.checks.unit_root_laws import (
    KPSS_CRITICAL,
    dickey_fuller_critical,
    dickey_fuller_p,
    kpss_p,
)
from jaxts._analysis.moments.autocorrelation import lagged_products
from jaxts._analysis.moments.long_run import bartlett_weights, whole_part
from jaxts._analysis.shared.arguments import as_series, largest_lag, report_undefined, series_function
from jaxts._analysis.shared.batching import batched
from jaxts._analysis.shared.linear import tolerance
from jaxts._analysis.shared.missing import center, closed_up, count, lagged, unit_scaled, zero_filled
from jaxts._core.errors import one_of

_TERMS = {"none": 0, "constant": 1, "linear": 2}
_RULES = {
    "short": lambda n: whole_part(4 * (n / 100) ** 0.25),
    "long": lambda n: whole_part(12 * (n / 100) ** 0.25),
    "ndiffs": lambda n: whole_part(3 * n**0.5 / 13),
}
_UNDEFINED = "the series is too short for the lags, or has no noise to test"


class UnitRootResult(NamedTuple):
    """A test's outcome for each series."""

    statistic: Float[Array, "*batch"]
    p_value: Float[Array, "*batch"]
    """From the large-sample law."""
    lags: Int[Array, "*batch"]
    """The lags used."""
    critical_values: Float[Array, "*batch 3"]
    """At 1%, 5% and 10%."""


def _lags(rule: int | str, n: Array, products: Array) -> Array:
    if rule != "auto":
        return _RULES[rule](n) if isinstance(rule, str) else jnp.full_like(n, rule)
    # Newey and West's (1994) bandwidth, with the pilot lag of Hobijn, Franses and Ooms (2004).
    steps = jnp.arange(len(products), dtype=n.dtype)
    pilot = jnp.where(steps <= whole_part(n ** (2 / 9)), products, 0)
    ratio = 2 * jnp.sum(steps * pilot) / (2 * pilot.sum() - pilot[0])
    return jnp.minimum(jnp.floor(1.1447 * (ratio**2 * n) ** (1 / 3)), n - 1)


def _long_run(residuals: Array, n: Array, rule: int | str) -> tuple[Array, Array]:
    products = lagged_products(residuals, len(residuals) - 1)
    lags = lax.stop_gradient(_lags(rule, n, products))
    variance = (2 * jnp.sum(bartlett_weights(lags, n, len(products)) * products) - products[0]) / n
    return jnp.where(lags < n, variance, jnp.nan), zero_filled(lags).astype(np.int32)


@batched(1, light=True)
def kpss_kernel(
    x: Float[Array, " time"], *, trend: str = "constant", lags: int | str = "short"
) -> UnitRootResult:
    """NaN for a series that is constant (or a line, about a linear trend), or has under 3 observations."""
    n, missing = count(x), jnp.isnan(x)
    residuals = unit_scaled(center(x)[1])
    if trend == "linear":
        time = center(jnp.where(missing, jnp.nan, jnp.arange(len(x), dtype=x.dtype)))[1]
        residuals = residuals - time * jnp.sum(time * residuals) / jnp.sum(time**2)
    residuals = zero_filled(closed_up(jnp.where(missing, jnp.nan, residuals)))
    variance, used = _long_run(residuals, n, lags)
    sums = jnp.where(jnp.arange(len(x)) < n, jnp.cumsum(residuals), 0)
    noisy = (n > _TERMS[trend] + 1) & (jnp.max(abs(residuals)) > tolerance(x.dtype))
    statistic = jnp.where(noisy, jnp.sum((sums / n) ** 2) / variance, jnp.nan)
    return UnitRootResult(
        statistic, kpss_p(statistic, trend), used, jnp.asarray(KPSS_CRITICAL[trend], x.dtype)
    )


def _columns(x: Array, trend: str, lags: int) -> Array:
    """Deterministic terms, the last level, lagged differences, and the difference to explain."""
    size = center(x)[1] if trend != "none" else zero_filled(x)
    levels = lagged(jnp.where(jnp.isnan(x), jnp.nan, unit_scaled(size)), jnp.arange(lags + 2))
    differences = levels[:, :-1] - levels[:, 1:]
    time = jnp.linspace(-1, 1, len(x), dtype=x.dtype)
    terms = jnp.stack([jnp.ones_like(x), time], axis=1)[:, : _TERMS[trend]]
    return jnp.hstack([terms, levels[:, 1:2], differences[:, 1:], differences[:, :1]])


def _with_lags(columns: Array, terms: int, lags: Array) -> tuple[Array, Array, Array]:
    """The complete rows with later lags zeroed, the number of rows, and which columns were zeroed."""
    index = jnp.arange(columns.shape[1])
    unused = (index > terms + lags) & (index < len(index) - 1)
    columns = jnp.where(unused, 0, columns)
    complete = ~jnp.isnan(columns).any(axis=1, keepdims=True)
    return jnp.where(complete, columns, 0), complete.sum().astype(columns.dtype), unused


def _factor(columns: Array, unused: Array) -> tuple[Array, Array]:
    """Q and R. A unit row for each zeroed column keeps the rank full and changes nothing else."""
    padded = jnp.vstack([columns, jnp.diag(unused.astype(columns.dtype))])
    q, r = jnp.linalg.qr(padded)
    independent = abs(jnp.diag(r)) > tolerance(r.dtype) * jnp.linalg.norm(padded, axis=0)
    return q[: len(columns)], jnp.where(independent.all(), r, jnp.nan)


def _result(statistic: Array, lags: Array, n: Array, trend: str) -> UnitRootResult:
    return UnitRootResult(
        statistic, dickey_fuller_p(statistic, trend), lags, dickey_fuller_critical(n, trend)
    )


def _schwert(n: Array, terms: int) -> Array:
    rule = -jnp.floor(-12 * (n / 100) ** 0.25 * (1 - 4 * jnp.finfo(n.dtype).eps))
    return jnp.maximum(jnp.minimum(rule, n // 2 - max(terms, 1) - 1), 0)


@batched(1, light=True)
def _adf(x: Float[Array, " time"], *, trend: str, lags: int | None, criterion: str | None) -> UnitRootResult:
    terms = _TERMS[trend]
    widest = int(12 * (len(x) / 100) ** 0.25) + 1 if lags is None else lags
    columns = _columns(x, trend, widest)
    chosen = (_schwert(count(x), terms) if lags is None else jnp.asarray(lags)).astype(np.int32)
    if criterion is not None:
        common, n, unused = _with_lags(lax.stop_gradient(columns), terms, chosen)
        explained = _factor(common, unused)[1][:, -1] ** 2
        squares = lax.cumsum(explained, reverse=True)[terms + 1 :]
        orders = jnp.arange(widest + 1, dtype=x.dtype)
        scores = n * jnp.log(squares) + orders * (2 if criterion == "aic" else jnp.log(n))
        chosen = jnp.argmin(jnp.where(orders <= chosen, scores, jnp.inf)).astype(np.int32)
    columns, n, unused = _with_lags(columns, terms, chosen)
    level_last = np.r_[:terms, terms + 1 : terms + widest + 1, terms, terms + widest + 1]
    r = _factor(columns[:, level_last], unused[level_last])[1]
    freedom = n - terms - 1 - chosen.astype(x.dtype)
    statistic = jnp.sign(r[-2, -2]) * r[-2, -1] / abs(r[-1, -1]) * jnp.sqrt(freedom)
    return _result(statistic, chosen, n, trend)


@batched(1, light=True)
def _phillips_perron(x: Float[Array, " time"], *, trend: str, lags: int | str) -> UnitRootResult:
    terms = _TERMS[trend]
    columns, n, unused = _with_lags(_columns(x, trend, 0), terms, jnp.zeros((), np.int32))
    q, r = _factor(columns, unused)
    long_run, used = _long_run(q[:, -1] * r[-1, -1], n, lags)
    variance = r[-1, -1] ** 2 / n
    t = jnp.sign(r[-2, -2]) * r[-2, -1] / abs(r[-1, -1]) * jnp.sqrt(n - terms - 1)
    correction = n * (long_run - variance) / (2 * abs(r[-2, -2]))
    return _result((jnp.sqrt(variance) * t - correction) / jnp.sqrt(long_run), used, n, trend)


def _rule(lags: int | str, length: int) -> int | str:
    return one_of("lags", lags, [*_RULES, "auto"]) if isinstance(lags, str) else largest_lag(lags, length)


def _reported(result: UnitRootResult) -> UnitRootResult:
    report_undefined(result.statistic, 0, _UNDEFINED)
    return result


@series_function
def kpss(x: ArrayLike, lags: int | str = "short", *, trend: str = "constant") -> UnitRootResult:
    """The KPSS test. The null is stationarity about a "constant" or "linear" trend: a small p rejects it.

    `lags` of the long-run variance is a number, or a rule applied to each series' own n and rounded down:
    "short", 4 (n / 100)**0.25; "long", three times that; "ndiffs", 3 sqrt(n) / 13 as in R's
    `forecast::ndiffs`; or "auto", chosen from the data as in statsmodels. Gaps are closed up after the
    trend is removed. The p-value is that of the limiting law, not clipped to a table's 1% to 10%.
    """
    x = as_series(x, minimum=3)
    return _reported(
        kpss_kernel(x, trend=one_of("trend", trend, KPSS_CRITICAL), lags=_rule(lags, x.shape[-1]))
    )


@series_function
def adf(
    x: ArrayLike, lags: int | None = None, *, trend: str = "constant", criterion: str | None = "aic"
) -> UnitRootResult:
    """The augmented Dickey-Fuller test. The null is a unit root: a small p points to stationarity.

    `trend` is "none", "constant" or "linear". Each series takes the number of lagged differences, up to
    `lags` (default 12 (n / 100)**0.25, rounded up), that minimises `criterion`, "aic" or "bic"; with None
    it takes `lags`. Rows that involve a gap are left out; if too few remain to compare the lags, none is
    used. P-values are MacKinnon's (1994).
    """
    x = as_series(x, minimum=4)
    lags = None if lags is None else largest_lag(lags, x.shape[-1])
    one_of("criterion", criterion, ["aic", "bic", None])
    return _reported(_adf(x, trend=one_of("trend", trend, _TERMS), lags=lags, criterion=criterion))


@series_function
def phillips_perron(x: ArrayLike, lags: int | str = "short", *, trend: str = "constant") -> UnitRootResult:
    """The Phillips-Perron Z-tau test. The null is a unit root.

    `lags` is as in `kpss`; `trend`, gaps and p-values are as in `adf`.
    """
    x = as_series(x, minimum=4)
    return _reported(_phillips_perron(x, trend=one_of("trend", trend, _TERMS), lags=_rule(lags, x.shape[-1])))
