"""Engle's Lagrange multiplier test for a variance that depends on past values."""

import numpy as np
from jaxtyping import Array, Float

from jaxts._analysis.shared.arguments import as_series, report_undefined, series_function
from jaxts._analysis.shared.batching import portable
from jaxts._analysis.shared.linear import solve_normal_equations
from jaxts._analysis.shared.missing import center, count, lagged, unit_scaled, zero_filled
from jaxts._analysis.shared.quantiles import chi2_tail
from jaxts._analysis.shared.results import TestResult
from jaxts._core.errors import whole_number
from jaxts._core.precision import namespace


@series_function
def arch_lm(x: Float[Array, "*batch time"], lags: int = 10) -> TestResult:
    """Engle's test of residuals for ARCH effects: n R² from regressing x² on its last `lags` values.

    It is χ²(`lags`) if the variance is constant. `x` is not centred. Rows that touch a missing value are
    left out, and n counts the others.
    """
    lags = whole_number("lags", lags, 1)
    statistic = _statistic(as_series(x, minimum=2 * lags + 2), lags=lags)
    report_undefined(
        statistic, 0, "the ARCH-LM test needs more complete rows than coefficients, and squares that vary"
    )
    return TestResult(statistic, chi2_tail(statistic, lags))


@portable(1)
def _statistic(x: Float[Array, "time *lanes"], *, lags: int) -> Float[Array, "*lanes"]:
    xp = namespace(x)
    squares = xp.where(xp.isnan(x), np.nan, unit_scaled(zero_filled(x)) ** 2)
    table = lagged(squares, xp.arange(lags + 1))
    table = xp.where(xp.isnan(table).any(axis=1, keepdims=True), np.nan, table)
    deviations, rows = center(table)[1], count(table[:, 0])
    gram = xp.einsum("ti...,tj...->ij...", deviations, deviations)
    explained = (gram[0, 1:] * solve_normal_equations(gram[1:, 1:], gram[0, 1:])).sum(axis=0)
    return xp.where(rows > lags + 1, rows * explained / gram[0, 0], np.nan)
