"""The KPSS test of stationarity, and the Dickey-Fuller and Phillips-Perron tests of a unit root."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxts._analysis.checks.unit_root_laws import (
    KPSS_CRITICAL,
    dickey_fuller_critical,
    dickey_fuller_p,
    kpss_p,
)
from jaxts._analysis.moments.autocorrelation import lagged_products
from jaxts._analysis.moments.long_run import bartlett_weights, whole_part
from jaxts._analysis.shared.arguments import (
    as_series,
    largest_lag,
    report_undefined,
    series_function,
)
from jaxts._analysis.shared.batching import portable
from jaxts._analysis.shared.linear import tolerance
from jaxts._analysis.shared.missing import (
    center,
    closed_up,
    count,
    lagged,
    unit_scaled,
    zero_filled,
)
from jaxts._analysis.shared.portable import (
    as_matrices,
    down,
    frozen,
    row_numbers,
)
from jaxts._core.errors import one_of
from jaxts._core.precision import namespace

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
    xp = namespace(n)
    if rule != "auto":
        return _RULES[rule](n) if isinstance(rule, str) else xp.full_like(n, rule)
    # Newey and West's (1994) bandwidth, with the pilot lag of Hobijn, Franses and Ooms (2004).
    steps = row_numbers(products, n.dtype)
    pilot = xp.where(steps <= whole_part(n ** (2 / 9)), products, 0)
    ratio = 2 * (steps * pilot).sum(axis=0) / (2 * pilot.sum(axis=0) - pilot[0])
    return xp.minimum(xp.floor(1.1447 * (ratio**2 * n) ** (1 / 3)), n - 1)


def _long_run(residuals: Array, n: Array, rule: int | str) -> tuple[Array, Array]:
    products = lagged_products(residuals, len(residuals) - 1)
    lags = frozen(_lags(rule, n, products))
    variance = (2 * (bartlett_weights(lags, n, len(products)) * products).sum(axis=0) - products[0]) / n
    return namespace(n).where(lags < n, variance, np.nan), zero_filled(lags).astype(np.int32)


@portable(1)
def kpss_kernel(
    x: Float[Array, "time *lanes"], *, trend: str = "constant", lags: int | str = "short"
) -> UnitRootResult:
    """The statistic of Kwiatkowski, Phillips, Schmidt and Shin (1992): partial sums over their variance.

    NaN for a series that is constant (or a line, about a linear trend), or has under 3 observations.
    """
    xp = namespace(x)
    n, missing, residuals = count(x), xp.isnan(x), unit_scaled(center(x)[1])
    if trend == "linear":
        time = center(xp.where(missing, np.nan, row_numbers(x, x.dtype)))[1]
        residuals = residuals - time * (time * residuals).sum(axis=0) / (time**2).sum(axis=0)
    residuals = zero_filled(closed_up(xp.where(missing, np.nan, residuals)))
    variance, used = _long_run(residuals, n, lags)
    sums = xp.where(row_numbers(x) < n, residuals.cumsum(axis=0), 0)
    noisy = (n > _TERMS[trend] + 1) & (abs(residuals).max(axis=0) > tolerance(x.dtype))
    statistic = xp.where(noisy, ((sums / n) ** 2).sum(axis=0) / variance, np.nan)
    critical = xp.stack([xp.full_like(n, value) for value in KPSS_CRITICAL[trend]])
    return UnitRootResult(statistic, kpss_p(statistic, trend), used, critical)


def _columns(x: Float[Array, "time *lanes"], trend: str, lags: int) -> Float[Array, "*lanes time k"]:
    """Deterministic terms, the last level, lagged differences, and the difference to explain."""
    xp, size = namespace(x), center(x)[1] if trend != "none" else zero_filled(x)
    levels = lagged(xp.where(xp.isnan(x), np.nan, unit_scaled(size)), xp.arange(lags + 2))
    differences = levels[:, :-1] - levels[:, 1:]
    time = xp.broadcast_to(down(xp.linspace(-1, 1, len(x), dtype=x.dtype), x), x.shape)
    terms = xp.stack([xp.ones_like(x), time], axis=1)[:, : _TERMS[trend]]
    return as_matrices(xp.concatenate([terms, levels[:, 1:2], differences[:, 1:], differences[:, :1]], 1))


def _with_lags(columns: Array, terms: int, lags: Array) -> tuple[Array, Array, Array]:
    """The complete rows with later lags zeroed, the number of rows, and which columns were zeroed."""
    xp = namespace(columns)
    index = xp.arange(columns.shape[-1])
    unused = (index > terms + lags[..., None, None]) & (index < len(index) - 1)
    columns = xp.where(unused, 0, columns)
    complete = ~xp.isnan(columns).any(axis=-1, keepdims=True)
    return xp.where(complete, columns, 0), complete.sum(axis=(-2, -1)).astype(columns.dtype), unused


def _full_rank(r: Array, columns: Array) -> Array:
    """The R of the columns' QR factorisation if they are independent, else NaN."""
    xp = namespace(r)
    independent = abs(xp.linalg.diagonal(r)) > tolerance(r.dtype) * xp.linalg.norm(columns, axis=-2)
    return xp.where(independent.all(axis=-1)[..., None, None], r, np.nan)


def _triangle(columns: Array, unused: Array) -> Array:
    """R alone. A unit row for each zeroed column keeps the rank full and changes nothing else."""
    xp, units = namespace(columns), unused & np.eye(columns.shape[-1], dtype=bool)
    padded = xp.concatenate([columns, units.astype(columns.dtype)], axis=-2)
    return _full_rank(xp.linalg.qr(padded, mode="r"), padded)


def _t_ratio(r: Array, freedom: Array) -> Array:
    """Of the last regressor, from the R of the regressors followed by the response."""
    xp = namespace(r)
    return xp.sign(r[..., -2, -2]) * r[..., -2, -1] / abs(r[..., -1, -1]) * xp.sqrt(freedom)


def _result(statistic: Array, lags: Array, n: Array, trend: str) -> UnitRootResult:
    return UnitRootResult(
        statistic, dickey_fuller_p(statistic, trend), lags, dickey_fuller_critical(n, trend)
    )


def _schwert(n: Array, terms: int) -> Array:
    xp = namespace(n)
    rule = xp.ceil(12 * (n / 100) ** 0.25 * (1 - 4 * float(np.finfo(n.dtype).eps)))
    return xp.maximum(xp.minimum(rule, n // 2 - max(terms, 1) - 1), 0)


@portable(1)
def _adf(
    x: Float[Array, "time *lanes"], *, trend: str, lags: int | None, criterion: str | None
) -> UnitRootResult:
    """Said and Dickey's regression. One QR factorisation gives the residual squares of every lag order."""
    xp, terms = namespace(x), _TERMS[trend]
    widest = int(12 * (len(x) / 100) ** 0.25) + 1 if lags is None else lags
    columns = _columns(x, trend, widest)
    chosen = (_schwert(count(x), terms) if lags is None else xp.full(x.shape[1:], lags)).astype(np.int32)
    if criterion is not None:
        common, n, unused = _with_lags(frozen(columns), terms, chosen)
        explained = xp.moveaxis(_triangle(common, unused)[..., -1], -1, 0) ** 2
        squares = explained[::-1].cumsum(axis=0)[::-1][terms + 1 :]
        orders = row_numbers(squares, x.dtype)
        scores = n * xp.log(squares) + orders * (2 if criterion == "aic" else xp.log(n))
        chosen = xp.where(orders <= chosen, scores, np.inf).argmin(axis=0).astype(np.int32)
    columns, n, unused = _with_lags(columns, terms, chosen)
    level_last = np.r_[:terms, terms + 1 : terms + widest + 1, terms, terms + widest + 1]
    r = _triangle(columns[..., level_last], unused[..., level_last])
    return _result(_t_ratio(r, n - terms - 1 - chosen.astype(x.dtype)), chosen, n, trend)


@portable(1)
def _phillips_perron(x: Float[Array, "time *lanes"], *, trend: str, lags: int | str) -> UnitRootResult:
    """The Dickey-Fuller t ratio, corrected by the residuals' long-run variance (Phillips and Perron)."""
    xp, terms = namespace(x), _TERMS[trend]
    columns, n, _ = _with_lags(_columns(x, trend, 0), terms, xp.zeros(x.shape[1:], np.int32))
    q, r = xp.linalg.qr(columns)
    r = _full_rank(r, columns)
    long_run, used = _long_run(xp.moveaxis(q[..., -1], -1, 0) * r[..., -1, -1], n, lags)
    variance = r[..., -1, -1] ** 2 / n
    correction = n * (long_run - variance) / (2 * abs(r[..., -2, -2]))
    statistic = (xp.sqrt(variance) * _t_ratio(r, n - terms - 1) - correction) / xp.sqrt(long_run)
    return _result(statistic, used, n, trend)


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
