"""Regression on time and other known terms, when the errors are dependent."""

from collections.abc import Sequence
from math import comb
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, ArrayLike, Float

from jaxts._analysis.algebra.arma_moments import arma_acvf_kernel
from jaxts._analysis.algebra.prediction import whitened
from jaxts._analysis.estimators.autoregression import Estimate, standard_errors
from jaxts._analysis.moments.long_run import bartlett_weights, optional_lags
from jaxts._analysis.shared.arguments import (
    as_arrays,
    as_series,
    refuse,
    refuse_frame,
    report,
    series_function,
)
from jaxts._analysis.shared.batching import batched
from jaxts._analysis.shared.linear import check_dense, toeplitz, toeplitz_product, tolerance
from jaxts._analysis.shared.missing import count, zero_filled
from jaxts._analysis.trend.seasonal_terms import fourier
from jaxts._core.errors import DataError, one_of, whole_number
from jaxts._core.polynomials import shifted
from jaxts._core.precision import AnyArray, floats, is_traced, with_precision
from jaxts._core.types import Numbers


class Regression(NamedTuple):
    """A linear regression of each series."""

    coefficients: Float[Array, "*batch k"]
    covariance: Float[Array, "*batch k k"]
    fitted: Float[Array, "*batch time"]
    """Defined at every row, so NaN appended to a series extrapolates its trend."""
    residuals: Float[Array, "*batch time"]

    @property
    def stderr(self) -> Float[Array, "*batch k"]:
        """The coefficients' standard errors."""
        return standard_errors(self.covariance)


def _decorrelated(columns: Array, observed: Array, dependence: tuple[Array, ...], errors: str) -> Array:
    if errors == "arma":
        marked = jnp.where(observed[:, None], columns, jnp.nan)
        return jax.vmap(lambda column: whitened(column, *dependence[:2])[0], 1, 1)(marked)
    covariance = toeplitz(shifted(dependence[0], 0, len(columns)))
    covariance = jnp.where(
        observed[:, None] & observed, covariance, jnp.eye(len(columns), dtype=columns.dtype)
    )
    return solve_triangular(jnp.linalg.cholesky(covariance), columns, lower=True)


@batched(1, 2, 2, 1, 1, 0)
def _regress(
    x: Array, design: Array, units: Array, *dependence: Array, errors: str, method: str, lags: int | None
) -> tuple[Regression, Array]:
    """Least squares by QR, after whitening for GLS, with a sandwich covariance.

    `units` maps coefficients to those reported. `dependence` is (ar or acvf, ma, sigma2).
    """
    observed, n, k = ~jnp.isnan(x), count(x), design.shape[1]
    columns = jnp.where(observed[:, None], jnp.column_stack([design, zero_filled(x)]), 0)
    if method == "gls":
        columns = _decorrelated(columns, observed, dependence, errors)
    q, r = jnp.linalg.qr(columns[:, :k])
    aliased = abs(jnp.diag(r)) <= tolerance(x.dtype) * jnp.linalg.norm(columns[:, :k], axis=0)
    inverse = solve_triangular(r, jnp.eye(k, dtype=x.dtype))
    projection = q.T @ columns[:, k]
    rest = columns[:, k] - q @ projection

    if errors == "hac":
        scores = q * rest[:, None]
        middle = scores.T @ toeplitz_product(bartlett_weights(lags, n, len(x)), scores)
    elif errors == "iid" or method == "gls":
        middle = jnp.eye(k, dtype=x.dtype) * (1 if errors == "acvf" else jnp.sum(rest**2) / (n - k))
    else:
        acvf = arma_acvf_kernel(*dependence, lags=len(x) - 1) if errors == "arma" else dependence[0]
        middle = q.T @ toeplitz_product(shifted(acvf, 0, len(x)), q)
    outer = units @ inverse
    covariance = outer @ (middle + middle.T) @ outer.T / 2
    fitted = design @ (inverse @ projection)
    result = Regression(outer @ projection, covariance, fitted, x - fitted)
    valid = (
        (n > k)
        & ~aliased.any()
        & ~jnp.any(jnp.diag(covariance) < -tolerance(x.dtype) * abs(covariance).max())
    )
    return jax.tree.map(lambda leaf: jnp.where(valid, leaf, jnp.nan), result), aliased & (n > k)


@with_precision
def _fit(
    x: Numbers, design: AnyArray, units: Numbers, errors: Any, method: str, lags: int | None
) -> Regression:
    one_of("method", method, ["ols", "gls"])
    parts: tuple[Any, ...] = ((), (), 1.0)
    if isinstance(errors, str):
        kind = one_of("errors", errors, ["hac", "iid"])
        if method == "gls":
            raise ValueError("GLS needs errors to be autocovariances, or an Estimate from jaxts.estimators")
    elif isinstance(errors, Estimate):
        kind, parts = "arma", (errors.ar, errors.ma, errors.sigma2)
    else:
        kind, parts = "acvf", (errors, (), 1.0)
        if method == "gls":
            check_dense(np.shape(x)[-1])
    if lags is not None and kind != "hac":
        raise ValueError('lags applies only to errors="hac"')
    x = as_series(x, minimum=design.shape[-1] + 1)
    arrays = as_arrays(
        x=(x, 1),
        exog=(design, 2),
        units=(units, 2),
        errors=(parts[0], 1),
        ma=(parts[1], 1),
        sigma2=(parts[2], 0),
    )
    result, aliased = _regress(*arrays, errors=kind, method=method, lags=optional_lags(lags, x.shape[-1]))
    if not is_traced(result):
        columns = np.flatnonzero(np.asarray(aliased).reshape(-1, design.shape[-1]).any(axis=0))
        cause = (
            f"the series needs more than {design.shape[-1]} observations, and its errors a valid covariance"
        )
        if len(columns):
            cause = f"regressor {columns[0]} is zero, or collinear with earlier ones, on the observed rows"
        report(np.isnan(result.covariance), 2, cause)
    return result


def _length(x: Numbers) -> int:
    refuse_frame(x, "x")
    return as_series(floats(x)).shape[-1]


def _powers(time: np.ndarray, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Powers of time moved to [-1, 1], and the matrix from their coefficients to those of its own powers."""
    middle, half = (time.max() + time.min()) / 2, np.ptp(time) / 2 or 1.0
    powers = range(whole_number("degree", degree) + 1)
    units = [[comb(j, i) * (-middle) ** max(j - i, 0) / half**j for j in powers] for i in powers]
    return ((time - middle) / half)[:, None] ** np.array(powers), np.array(units)


@series_function
def regression(
    x: ArrayLike, exog: ArrayLike, *, errors: Any = "hac", method: str = "ols", lags: int | None = None
) -> Regression:
    """Regression of `x` on the columns of `exog`, shape (..., T, k); no intercept is added.

    `errors` says what is known of the noise, and so how the covariance is found:

    - "hac": nothing. Newey-West with `lags` as in `long_run_variance`, and no small-sample factor.
    - "iid": it is uncorrelated.
    - An array: its autocovariances from lag 0, zero beyond the last.
    - An `Estimate`: its ARMA model, such as `yule_walker` of the residuals.

    The last two allow `method="gls"`, which is O(T) for an `Estimate`, whose variance it estimates anew.
    Missing rows of `x` are left out. For joint maximum likelihood use `jaxts.fit` with `exog`.
    """
    x, design = as_series(x), as_arrays(exog=(exog, 1))[0]
    design = design[:, None] if design.ndim == 1 else design
    if design.shape[-2] != x.shape[-1] or not design.shape[-1]:
        raise ValueError(f"exog must have shape (..., {x.shape[-1]}, regressors), not {design.shape}")
    if not is_traced(design) and not np.isfinite(design).all():
        row, column = np.argwhere(~np.isfinite(design))[0, -2:]
        raise DataError(f"regressor {column} is missing or infinite at row {row}")
    return _fit(x, design, np.eye(design.shape[-1]), errors, method, lags)


def polynomial_trend(
    x: ArrayLike,
    degree: int = 1,
    *,
    time: ArrayLike | None = None,
    errors: Any = "hac",
    method: str = "ols",
    lags: int | None = None,
) -> Regression:
    """`regression` on 1, t, ..., t**degree, where t is `time` (one value a row, not traced) or 1, ..., T.

    Time is rescaled for the fit, so calendar years lose no accuracy; coefficients are those of t itself.
    """
    length = _length(x)
    points = np.arange(1.0, length + 1) if time is None else np.asarray(time, np.float64)
    if points.shape != (length,):
        raise ValueError(f"time must have shape {(length,)}, not {points.shape}")
    refuse(~np.isfinite(points), 1, "time has missing or infinite values")
    return _fit(x, *_powers(points, degree), errors, method, lags)


def harmonic_regression(
    x: ArrayLike,
    period: float | Sequence[float],
    harmonics: int | Sequence[int] = 1,
    *,
    degree: int = 0,
    errors: Any = "hac",
    method: str = "ols",
    lags: int | None = None,
) -> Regression:
    """`regression` on 1, t, ..., t**degree and then the columns of `fourier`, with t = 1, ..., T."""
    length = _length(x)
    powers, block = _powers(np.arange(1.0, length + 1), degree)
    design = np.hstack([powers, fourier(length, period, harmonics)])
    units = np.eye(design.shape[1])
    units[: degree + 1, : degree + 1] = block
    return _fit(x, design, units, errors, method, lags)


class MeanEstimate(NamedTuple):
    """An estimate of each series' mean."""

    mean: Float[Array, "*batch"]
    variance: Float[Array, "*batch"]


def best_linear_mean(x: ArrayLike, acvf: ArrayLike) -> MeanEstimate:
    """The best linear unbiased estimate of the mean, given `acvf` from lag 0, zero beyond its last lag."""
    fit = polynomial_trend(x, 0, errors=acvf, method="gls")
    return MeanEstimate(fit.coefficients[..., 0][()], fit.covariance[..., 0, 0][()])
