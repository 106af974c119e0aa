"""Best linear prediction of a zero-mean series, from an ARMA model or from any covariance."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray, PyTree

from jaxts._analysis.algebra.arma_moments import (
    NOT_CAUSAL,
    arma_acvf_kernel,
    causal_kernel,
    delays,
    monic,
    psi_kernel,
)
from jaxts._analysis.algebra.recursions import NOT_POSITIVE_DEFINITE, as_acvf, check_square
from jaxts._analysis.shared.arguments import (
    as_arma,
    as_arrays,
    as_series,
    refuse,
    refuse_gaps,
    refuse_missing,
    report_undefined,
    series_function,
)
from jaxts._analysis.shared.batching import batched
from jaxts._analysis.shared.linear import check_dense, toeplitz, tolerance
from jaxts._analysis.shared.missing import advanced, span, zero_filled
from jaxts._core.errors import whole_number
from jaxts._core.limits import check_horizon
from jaxts._core.polynomials import divide, multiply, shifted
from jaxts._core.precision import is_traced, with_precision
from jaxts._core.types import Numbers


class Prediction(NamedTuple):
    """Predictors and their mean squared errors."""

    mean: Float[Array, "*batch rows"]
    variance: Float[Array, "*batch rows"]


def one_step(x: Float[Array, " time"], ar: Float[Array, " p"], ma: Float[Array, " q"]) -> Prediction:
    """Each row's exact predictor from the observed rows before it, under unit noise variance.

    The state is the next few values as predicted from the infinite past, so its covariance at the start
    follows from the autocovariances.
    """
    size = max(len(ar), len(ma) + 1)
    psi = psi_kernel(ar, ma, lags=size - 1)
    unseen = delays(shifted(psi, 1), size)
    start = toeplitz(arma_acvf_kernel(ar, ma, jnp.ones((), x.dtype), lags=size - 1)) - unseen @ unseen.T
    last_row = shifted(ar, 0, size)[::-1]

    def forward(rows: Array) -> Array:
        return jnp.concatenate([rows[1:], (last_row @ rows)[None]])

    def step(state: tuple[Array, Array], row: tuple[Array, Array]) -> tuple[PyTree, Prediction]:
        (mean, cov), (value, observed) = state, row
        gain = jnp.where(observed, cov[0] / cov[0, 0], 0)
        updated = forward(forward(cov - gain[:, None] * cov[0]).T) + psi[:, None] * psi
        return (forward(mean + gain * (value - mean[0])), (updated + updated.T) / 2), Prediction(
            mean[0], cov[0, 0]
        )

    return lax.scan(step, (jnp.zeros_like(psi), start), (zero_filled(x), ~jnp.isnan(x)))[1]


def whitened(x: Array, ar: Array, ma: Array) -> tuple[Float[Array, " time"], Float[Array, " time"]]:
    """One-step errors scaled to the noise variance, and their log relative variances; zeros in gaps."""
    mean, variance = one_step(x, ar, ma)
    errors = (zero_filled(x) - mean) * lax.rsqrt(variance)
    return jnp.where(jnp.isnan(x), 0, errors), jnp.where(jnp.isnan(x), 0, jnp.log(variance))


def _extended(x: Array, horizon: int) -> Array:
    return jnp.pad(x, (0, horizon), constant_values=jnp.nan)


@batched(1, 1, 0, 1)
def _arma_predict(ar: Array, ma: Array, sigma2: Array, x: Array, *, horizon: int) -> Prediction:
    mean, variance = one_step(_extended(x, horizon), ar, ma)
    return Prediction(mean, sigma2 * variance)


@batched(1, 2)
def _project(x: Array, covariance: Array) -> Prediction:
    """Gaussian conditioning on one value at a time, which is Cholesky's method with gaps skipped."""
    x = _extended(x, len(covariance) - len(x))
    floors = tolerance(x.dtype) * jnp.diag(covariance)

    def step(state: tuple[Array, Array], row: tuple[Array, ...]) -> tuple[PyTree, Prediction]:
        (mean, cov), (t, value, observed, floor) = state, row
        informs = observed & (cov[t, t] > floor)
        gain = jnp.where(informs, cov[t] / jnp.where(informs, cov[t, t], 1), 0)
        variance = jnp.where(cov[t, t] >= -floor, jnp.maximum(cov[t, t], 0), jnp.nan)
        return (mean + gain * (value - mean[t]), cov - gain[:, None] * cov[t]), Prediction(mean[t], variance)

    rows = jnp.arange(len(x)), zero_filled(x), ~jnp.isnan(x), floors
    mean, variance = lax.scan(step, (jnp.zeros_like(x), covariance), rows)[1]
    valid = ~jnp.isnan(variance).any()
    return Prediction(jnp.where(valid, mean, jnp.nan), jnp.where(valid, variance, jnp.nan))


@batched(1, 1, 0, 1, 1)
def _large_sample(
    ar: Array, ma: Array, sigma2: Array, x: Array, errors: Array, *, horizon: int, given: bool
) -> Prediction:
    """Brockwell and Davis's truncated predictor: the past before the first row is taken as zero."""
    first, length = span(x)
    past = zero_filled(advanced(x, first + length - len(x)))
    if not given:
        errors = divide(multiply(past, monic(-ar)), monic(ma), len(x))

    def carried(values: Array, coefficients: Array) -> Array:
        """What the past adds to each of the next rows' equations."""
        return shifted(
            multiply(shifted(values, 1, len(values) + 1), monic(coefficients)), -len(values) - 1, horizon
        )

    mean = divide(carried(past, ar) + carried(errors, ma), monic(-ar), horizon)
    variance = sigma2 * jnp.cumsum(psi_kernel(ar, ma, lags=horizon - 1) ** 2)
    return Prediction(jnp.where(length > 0, mean, jnp.nan), variance)


@batched(1, 1, 0)
def _error_covariance(ar: Array, ma: Array, sigma2: Array, *, horizon: int) -> Array:
    responses = delays(psi_kernel(ar, ma, lags=horizon - 1), horizon)
    return sigma2 * responses @ responses.T


@batched(1)
def _kolmogorov(density: Array) -> Array:
    return 2 * jnp.pi * jnp.exp(jnp.log(density).mean())


@batched(1)
def banded_kernel(acvf: Array, *, size: int) -> Array:
    return toeplitz(shifted(acvf, 0, size))


@batched(2, 1)
def _colored(covariance: Array, noise: Array) -> Array:
    return jnp.linalg.cholesky(covariance) @ noise


def _covariance(acvf: Numbers | None, covariance: Numbers | None, size: int) -> Array:
    if (acvf is None) == (covariance is None):
        raise ValueError("give either acvf or covariance")
    check_dense(size)
    if covariance is None:
        return banded_kernel(as_acvf(acvf), size=size)
    (covariance,) = as_arrays(covariance=(covariance, 2))
    check_square("covariance", covariance)
    if covariance.shape[-1] != size:
        raise ValueError(f"covariance must be {size} by {size}, but has shape {covariance.shape}")
    return covariance


def _horizon(horizon: int, minimum: int = 0) -> int:
    check_horizon(whole_number("horizon", horizon, minimum))
    return int(horizon)


@series_function
def arma_predict(
    x: ArrayLike, ar: Numbers = (), ma: Numbers = (), sigma2: Numbers = 1.0, *, horizon: int = 1
) -> Prediction:
    """Exact predictors of rows 0 to T + horizon - 1 of a zero-mean causal ARMA series, in O(T).

    Each row is predicted from the observed rows before it, so the first T are one-step predictors, gaps
    included, and the rest are forecasts. The model need not be invertible.
    """
    result = _arma_predict(*as_arma(ar, ma, sigma2, x=(as_series(x), 1)), horizon=_horizon(horizon))
    report_undefined(result.variance, 1, NOT_CAUSAL)
    return result


@series_function
def linear_predict(
    x: ArrayLike, acvf: ArrayLike | None = None, *, covariance: ArrayLike | None = None, horizon: int = 1
) -> Prediction:
    """As `arma_predict`, from `acvf` (zero beyond its last lag) or the `covariance` of all T + horizon rows.

    The covariance may be singular and need not be stationary. The cost is cubic in its size.
    """
    x = as_series(x)
    matrix = _covariance(acvf, covariance, x.shape[-1] + _horizon(horizon))
    result = _project(*as_arrays(x=(x, 1), covariance=(matrix, 2)))
    report_undefined(result.variance, 1, "the covariances are missing or not positive semidefinite")
    return result


@series_function
def large_sample_forecast(
    x: ArrayLike,
    ar: Numbers = (),
    ma: Numbers = (),
    sigma2: Numbers = 1.0,
    *,
    horizon: int,
    errors: ArrayLike | None = None,
) -> Prediction:
    """The `horizon` forecasts that follow the last observation, with variances sigma2 sum(psi**2).

    `ar` may hold unit roots (see `expand_arima`). `errors` are the latest one-step errors, oldest first;
    by default they come from the model's recursion with zeros before the sample, which makes this the
    truncated predictor and needs an invertible model. Gaps are refused.
    """
    given = errors is not None
    ar, ma, sigma2, x, errors = as_arma(
        ar, ma, sigma2, x=(as_series(x), 1), errors=(errors if given else (), 1)
    )
    refuse_gaps(x, "large_sample_forecast", "use arma_predict")
    refuse_missing(errors, "errors")
    if given and errors.shape[-1] < ma.shape[-1]:
        raise ValueError(f"errors must hold the last {ma.shape[-1]} one-step errors, not {errors.shape[-1]}")
    if not given and not is_traced(ma):
        # Shrinking the roots a little lets a unit root, whose errors stay bounded, pass.
        inside = -np.asarray(ma) * (1 - 1e-3) ** np.arange(1, ma.shape[-1] + 1)
        refuse(
            ~np.asarray(causal_kernel(inside.astype(ma.dtype))),
            0,
            "the truncated predictor needs an invertible model",
        )
    result = _large_sample(ar, ma, sigma2, x, errors, horizon=_horizon(horizon, 1), given=given)
    report_undefined(result.mean, 1, "the series has no observations, or a coefficient is missing")
    return result


@with_precision
def forecast_error_covariance(
    ar: Numbers = (), ma: Numbers = (), sigma2: Numbers = 1.0, *, horizon: int
) -> Float[Array, "*batch horizon horizon"]:
    """The large-sample covariance of the errors 1 to `horizon` steps ahead, for an invertible model."""
    check_dense(_horizon(horizon, 1))
    return _error_covariance(*as_arma(ar, ma, sigma2), horizon=horizon)


@with_precision
def innovation_variance(density: ArrayLike) -> Float[Array, "*batch"]:
    """Kolmogorov's one-step mean squared error, 2 pi exp(mean of log density).

    `density` is a spectral density on an even grid round the circle, or at the midpoints of one on (0, pi).
    """
    result = _kolmogorov(as_series(density, name="density"))
    report_undefined(result, 0, "density has negative or missing values")
    return result


@with_precision
def simulate_gaussian(
    key: PRNGKeyArray,
    length: int,
    acvf: ArrayLike | None = None,
    *,
    covariance: ArrayLike | None = None,
    paths: int | None = None,
) -> Float[Array, "*batch length"]:
    """An exact zero-mean Gaussian series from `acvf` (zero beyond its last lag) or a `covariance` matrix.

    `paths` adds a leading axis of independent draws. The cost is cubic in `length`.
    """
    matrix = _covariance(acvf, covariance, whole_number("length", length, 1))
    draws = () if paths is None else (whole_number("paths", paths, 1),)
    result = _colored(matrix, jax.random.normal(key, draws + matrix.shape[:-1], matrix.dtype))
    report_undefined(result[0] if draws else result, 1, NOT_POSITIVE_DEFINITE)
    return result
