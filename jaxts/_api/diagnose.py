"""Residual checks of a fit, as a table."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxts._analysis.checks import randomness, whiteness
from jaxts._analysis.shared.quantiles import chi2_tail
from jaxts._api.result import Fit
from jaxts._api.verdict import verdicts
from jaxts._core.errors import whole_number
from jaxts._core.status import Status
from jaxts._families.registry import family_of, traits_of
from jaxts._fitting.record import Record

if TYPE_CHECKING:
    import pandas as pd

_KERNELS = {
    "turning_points": randomness.turning_point_kernel,
    "difference_sign": randomness.difference_sign_kernel,
    "rank": randomness.rank_kernel,
    "normality": randomness.normality_kernel,
    "jarque_bera": randomness.jarque_bera_kernel,
}


def diagnose(fit: Fit, lags: int | None = None, *, fitted: int | None = None) -> "pd.DataFrame":
    """The tests of `jaxts.checks` on the standardised residuals, a row per series (and variable).

    Each test has a column for its statistic and one, ending in `_p`, for its p-value. Start-up rows and
    gaps are left out; `n` residuals remain. `lags` defaults to 10, or two seasons if that is more, but is
    at most n / 5 and at least `fitted` + 3. Ljung-Box and Box-Pierce have `df` degrees of freedom: the
    lags less the number of estimated coefficients that shape the autocorrelations, which `fitted`
    overrides. After `Fit.update` the new rows are tested, and nothing is subtracted.

    A VARMA fit also gets `vector_ljung_box`, for all variables together. Where a test is undefined it is
    NaN, and `message` says why.

    `verdict` names what the tests find: "autocorrelation", "changing variance", "trend" or "not normal".
    It allows for their number, so that a right model gets "no fault found" about 95% of the time.
    """
    if not isinstance(fit, Fit):
        raise TypeError(f"diagnose takes a Fit, not {type(fit).__name__}; jaxts.checks tests arrays")
    ensemble, labels = fit._ensemble, fit._labels
    status = ensemble.gather(lambda record: np.asarray(record.fitted.status), 0)
    rows = np.asarray(fit._rows.standardized, np.float64)
    vector = rows.ndim == 3
    rows = rows if vector else rows[..., None]
    # An exact fit leaves only rounding error, which is nothing to test.
    rows = np.where(np.isfinite(rows) & (status != Status.DEGENERATE)[:, None, None], rows, np.nan)
    rows = rows if rows.shape[1] else np.full((len(rows), 1, rows.shape[2]), np.nan)
    series, time, variables = rows.shape

    used = ensemble.gather(lambda record: np.broadcast_to(_coefficients(record), (len(record), variables)), 0)
    used = used if fitted is None else np.full_like(used, whole_number("fitted", fitted))
    n = np.sum(~np.isnan(rows), axis=1)
    if lags is None:
        periods = ensemble.gather(
            lambda record: np.full(len(record), traits_of(record.fitted.model).period or 1), 0
        )
        last = np.maximum(np.minimum(np.maximum(10, 2 * periods[:, None]), n // 5), used + 3)
    else:
        last = np.full_like(n, whole_number("lags", lags, 1))

    columns: dict[str, Any] = {"n": n.ravel(), "lags": last.ravel()}
    columns |= _tests(rows.swapaxes(1, 2).reshape(series * variables, time), last.ravel(), used.ravel())
    if all(family_of(part.record.fitted.model).diagnostics.joint for part in ensemble.chosen):
        statistic, df = whiteness.vector_portmanteau_kernel(rows, last.max(axis=1), used.max(axis=1))
        joint = {
            "vector_ljung_box": statistic,
            "vector_ljung_box_p": chi2_tail(statistic, df),
            "vector_df": df,
        }
        columns |= {name: np.repeat(values, variables) for name, values in joint.items()}
    undefined = np.isnan([values for name, values in columns.items() if name.endswith("_p")]).any(axis=0)
    columns["message"] = _messages(np.repeat(status, variables), undefined, last.ravel() <= used.ravel())
    columns["verdict"] = verdicts(columns)

    frame = labels.take(np.repeat(np.arange(series), variables)).series_frame(columns)
    if not vector:
        return frame
    names = np.tile(np.array(labels.output_names or range(variables), object), series)
    return frame.assign(variable=names).set_index("variable", append=True)


def _coefficients(record: Record) -> Any:
    """Degrees of freedom that estimation took from the residual ACF; broadcasts to (series, variables)."""
    fitted, rule = record.fitted, family_of(record.fitted.model).diagnostics
    if record.latest is not None:
        return 0
    if rule.coefficients is not None:
        return rule.coefficients(fitted.model)
    regressors = rule.regression(fitted.model)
    kept = regressors - fitted.dropped.sum(axis=1) * bool(regressors)
    return np.maximum(fitted.n_params - kept - 1, 0)[:, None].astype(int)


def _tests(x: np.ndarray, lags: np.ndarray, fitted: np.ndarray) -> dict[str, np.ndarray]:
    columns: dict[str, Any] = {}
    results: dict[str, Any] = {}
    for kind, taken in ("ljung_box", fitted), ("box_pierce", fitted), ("mcleod_li", 0 * fitted):
        statistic, df = whiteness.portmanteau_kernel(x, lags, taken, kind=kind)
        results[kind] = statistic, chi2_tail(statistic, df)
        columns.setdefault("df", df)
    results["max_correlation"] = whiteness.max_correlation_kernel(x, lags)
    results |= {name: kernel(x)[:2] for name, kernel in _KERNELS.items()}
    for name, (statistic, p_value) in results.items():
        columns |= {name: statistic, f"{name}_p": p_value}
    return columns


def _messages(status: np.ndarray, undefined: Any, no_freedom: np.ndarray) -> np.ndarray:
    texts = np.where(
        no_freedom, "lags must exceed the fitted coefficients", "too few residuals, or they do not vary"
    )
    texts = np.where(undefined, texts, "").astype(object)
    for row in np.flatnonzero(undefined & (status >= Status.DEGENERATE) & (status != Status.FALLBACK)):
        texts[row] = f"no residuals to test: the status is {Status(status[row]).name}"
    return texts
