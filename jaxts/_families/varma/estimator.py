"""A vector ARMA likelihood as the optimiser sees it.

The free vector holds the AR and MA matrices in the causal parametrisation, the regression in an
orthonormal basis, and the noise's Cholesky factor relative to that of a least-squares fit.
"""

from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.typing import DTypeLike
from jaxtyping import Array, Bool, Float, Int

from jaxts._analysis.shared.linear import solve_normal_equations
from jaxts._core.batch import Sample
from jaxts._core.polynomials import shifted
from jaxts._core.status import Status
from jaxts._families.estimator import Estimate, Estimator, Optimum, Prepared
from jaxts._families.fields import replaced
from jaxts._families.shared.regression import Basis, orthonormal_basis
from jaxts._families.varma.constraints import (
    causal_from,
    free_from,
    largest_root,
    lower_inverse,
    whitening_filters,
)
from jaxts._families.varma.model import VARMA
from jaxts._statespace.likelihood import form_log_likelihood
from jaxts._statespace.products import covariance_root, diagonal, product

_HALF_LOG_2PI = float(np.log(2 * np.pi)) / 2
_BOUNDARY_ROOT = 0.999
_LARGEST_STARTING_ROOT = 0.99


class Data(NamedTuple):
    """Each variable less its least-squares regression, over its scale; zero where not observed."""

    series: Float[Array, "time k"]
    observed: Bool[Array, "time k"]
    basis: Float[Array, "time columns"]
    root: Float[Array, "k k"]
    nobs: Int[Array, ""]
    length: Int[Array, ""] | None
    """Given only for a pure autoregression without gaps, which needs no Kalman filter."""
    model: VARMA


class Context(NamedTuple):
    basis: Basis
    least_squares: Float[Array, "columns k"]
    shift: Float[Array, " k"]
    scales: Float[Array, " k"]
    guesses: Float[Array, "starts p+q k k"]


class VarmaEstimator(Estimator[VARMA]):
    tolerance: ClassVar[float] = 1e-5

    def least_observations(self, model: VARMA) -> int:
        regressors, k = model.exog_coef.shape[-2:]
        return model.order[0] + (sum(model.order) + 1) * k + regressors + model.constant

    def prepare(self, model: VARMA, sample: Sample) -> Prepared:
        observed, eps = ~jnp.isnan(sample.y), float(jnp.finfo(sample.y.dtype).eps)
        rows, counts = observed.any(axis=1), observed.sum(axis=0, dtype=jnp.int32)
        y = jnp.where(observed, sample.y, 0)
        sizes = lax.stop_gradient(jnp.where(y.any(axis=0), abs(y).max(axis=0), 1))
        shift = lax.stop_gradient(y[jnp.argmax(observed, axis=0), np.arange(y.shape[1])]) * model.constant
        y = jnp.where(observed, y - shift, 0)
        regressors = jnp.concatenate([jnp.ones_like(y[:, : int(model.constant)]), sample.exog], axis=1)
        basis = orthonormal_basis(jnp.where(rows[:, None], regressors, 0))
        least_squares = jax.vmap(_regression, (None, 1, 1), 1)(basis.columns, y, observed)
        residual = jnp.where(observed, y - product(basis.columns, least_squares), 0)
        relative = jnp.sqrt(
            lax.stop_gradient(jnp.sum((residual / sizes) ** 2, axis=0)) / jnp.maximum(counts, 1)
        )
        flat = relative <= 16 * eps
        scales = jnp.where(flat, 1, relative * sizes)
        series = residual / scales

        guesses, cov = _least_squares(model.order, lax.stop_gradient(series), observed, sample.inside)
        root = covariance_root(cov)
        collinear = ~jnp.all(diagonal(root) ** 2 > eps**0.75) | flat.any()
        root = jnp.where(collinear, jnp.eye(len(root), dtype=root.dtype), root)
        scarce = jnp.any(counts <= sum(model.order) * len(root) + regressors.shape[1])
        status = jnp.where(collinear, Status.NOT_IDENTIFIED, Status.CONVERGED)
        status = jnp.where(flat.all(), Status.DEGENERATE, status)
        status = jnp.where(scarce, Status.NOT_IDENTIFIED, status)

        length = None if sample.gaps or model.order[1] else sample.length
        blank = replaced(model, mean=jnp.zeros_like(model.mean), exog_coef=model.exog_coef[:0])
        columns = basis.columns * _root_rows(observed, y.dtype)
        data = Data(series, observed, columns, root, counts.sum(), length, blank)
        return Prepared(data, Context(basis, least_squares, shift, scales, guesses), data.nobs, status)

    def starts(self, model: VARMA, prepared: Prepared) -> Float[Array, "starts free"]:
        root, p = prepared.data.root, model.order[0]

        def causal(matrices: Array) -> Array:
            shrink = jnp.minimum(1, _LARGEST_STARTING_ROOT / largest_root(matrices))
            powers = shrink ** jnp.arange(1, len(matrices) + 1, dtype=root.dtype)
            free = free_from(matrices * powers[:, None, None], root).ravel()
            return jnp.where(jnp.isfinite(free).all(), free, 0)

        heads = jax.vmap(lambda guess: jnp.concatenate([causal(guess[:p]), causal(-guess[p:])]))(
            prepared.context.guesses
        )
        rest = prepared.context.least_squares.size + len(root) * (len(root) + 1) // 2
        return jnp.pad(heads, [(0, 0), (0, rest)])

    def encode(self, model: VARMA, prepared: Prepared) -> Float[Array, " free"]:
        data, context, scales = prepared.data, prepared.context, prepared.context.scales
        root = covariance_root(model.sigma2 / scales / scales[:, None])
        heads = [free_from(matrices * scales / scales[:, None], root) for matrices in (model.ar, -model.ma)]
        wanted = jnp.concatenate([(model.mean - context.shift)[None][: int(model.constant)], model.exog_coef])
        if len(wanted):
            weights = context.basis.weights + jnp.diag(context.basis.dropped.astype(scales.dtype))
            wanted = product(lower_inverse(weights.T).T, wanted)
        inverse = lower_inverse(data.root)
        regression = (wanted - context.least_squares) / (scales * _root_rows(data.observed, scales.dtype))
        relative = product(inverse, root)
        tails = (
            product(regression, inverse.T),
            jnp.log(diagonal(relative)),
            relative[np.tril_indices(len(root), -1)],
        )
        return jnp.concatenate([part.ravel() for part in (*heads, *tails)])

    def objective(self, free: Array, data: Data) -> tuple[Array, None]:
        ar, ma, regression, root = _split(free, data)
        series = jnp.where(data.observed, data.series - product(data.basis, regression), 0)
        if data.length is None:
            form = _standardized(data.model, ar, ma, root)._build(series[:, :0])
            return -form_log_likelihood(form, jnp.where(data.observed, series, jnp.nan)) / data.nobs, None
        filters, p = whitening_filters(ar, root), len(ar)
        rows, weights = (
            jnp.concatenate([series, _lagged(series, p)], axis=1),
            filters.mT.reshape(p + 1, -1, len(root)),
        )
        white = jnp.concatenate(
            [jnp.sum(rows[:p, :, None] * weights[:p], axis=1), product(rows[p:], weights[p])]
        )
        squares = jnp.sum(jnp.where(jnp.arange(len(series))[:, None] < data.length, white, 0) ** 2)
        logs = jnp.log(diagonal(filters[:, 0])).sum(axis=1)
        return (squares / 2 - logs[:p].sum() - (data.length - p) * logs[p]) / data.nobs + _HALF_LOG_2PI, None

    def finish(self, model: VARMA, prepared: Prepared, best: Optimum) -> Estimate:
        data, context, scales = prepared.data, prepared.context, prepared.context.scales
        degenerate, means = prepared.status == Status.DEGENERATE, int(model.constant)
        ar, ma, regression, root = _split(jnp.where(degenerate, 0, best.free), data)
        found = _standardized(model, ar, ma, root)
        coordinates = context.least_squares + regression * scales * _root_rows(data.observed, scales.dtype)
        coefficients = product(context.basis.weights, coordinates)
        fitted = replaced(
            model,
            ar=found.ar * scales[:, None] / scales,
            ma=found.ma * scales[:, None] / scales,
            mean=context.shift + coefficients[0] if means else model.mean,
            exog_coef=coefficients[means:],
            sigma2=jnp.where(degenerate, 0, found.sigma2 * (scales[:, None] * scales)),
        )
        at_edge = jnp.maximum(largest_root(found.ar), largest_root(-found.ma)) > _BOUNDARY_ROOT
        singular = jnp.any(diagonal(root) ** 2 < jnp.finfo(root.dtype).eps ** 0.75)
        log_likelihood = -best.value * data.nobs - jnp.sum(jnp.where(data.observed, jnp.log(scales), 0))
        return Estimate(
            fitted,
            jnp.where(degenerate, jnp.nan, log_likelihood),
            len(best.free) - len(root) * context.basis.dropped.sum(dtype=jnp.int32),
            jnp.where(singular, Status.NOT_IDENTIFIED, jnp.where(at_edge, Status.BOUNDARY, Status.CONVERGED)),
            context.basis.dropped[means:],
        )


def _standardized(model: VARMA, ar: Array, ma: Array, root: Array) -> VARMA:
    return replaced(model, ar=causal_from(ar, root), ma=-causal_from(ma, root), sigma2=product(root, root.T))


def _split(free: Array, data: Data) -> tuple[Array, Array, Float[Array, "columns k"], Float[Array, "k k"]]:
    """The free AR and MA matrices, the regression coordinates and the noise's Cholesky factor."""
    model, k = data.model, len(data.root)
    sizes = model.ar.size, model.ma.size, data.basis.shape[1] * k, k
    ar, ma, regression, logs, below = jnp.split(free, np.cumsum(sizes))
    rows = [
        jnp.concatenate([below[i * (i - 1) // 2 : i * (i + 1) // 2], jnp.exp(logs[i : i + 1])])
        for i in range(k)
    ]
    root = product(data.root, jnp.stack([shifted(row, 0, k) for row in rows]))
    return (
        ar.reshape(model.ar.shape),
        ma.reshape(model.ma.shape),
        product(regression.reshape(-1, k), data.root.T),
        root,
    )


def _root_rows(observed: Array, dtype: DTypeLike) -> Array:
    return jnp.sqrt(jnp.maximum(observed.any(axis=1).sum(), 1).astype(dtype))


def _lagged(series: Float[Array, "time k"], lags: int) -> Float[Array, "time lags*k"]:
    return jnp.concatenate([series[:, :0], *(shifted(series, lag + 1) for lag in range(lags))], axis=1)


def _regression(
    columns: Float[Array, "time n"], target: Float[Array, " time"], used: Bool[Array, " time"]
) -> Array:
    if not columns.shape[1]:
        return target[:0]
    columns = jnp.where(used[:, None], columns, 0)
    return solve_normal_equations(product(columns.T, columns), jnp.sum(columns * target[:, None], axis=0))


def _least_squares(
    order: tuple[int, int], series: Array, observed: Array, inside: Array
) -> tuple[Array, Array]:
    """Guesses at the AR and MA matrices, and the residual covariance of the AR part alone.

    Mixed models also get Hannan and Rissanen's regression on the residuals of a long autoregression.
    """
    (p, q), (time, k) = order, series.shape
    later = inside & (jnp.arange(time) >= p)
    complete = later & observed.all(axis=1)
    # Complete rows keep any collinearity exact; with too few, zeros stand in for what is missing.
    used = jnp.where(complete.sum() > (p + 2) * k + 2, complete, later)

    def fitted(columns: Array) -> tuple[Array, Array]:
        coefficients = jax.vmap(_regression, (None, 1, None), 1)(columns, series, used)
        return coefficients.reshape(-1, k, k).mT, jnp.where(
            used[:, None], series - product(columns, coefficients), 0
        )

    ar, errors = fitted(_lagged(series, p))
    guesses = [shifted(ar, 0, p + q) if p else jnp.zeros((q, k, k), series.dtype)]
    if q:
        long = p + q + 3
        affordable = np.repeat(np.arange(long), k) * (3 * k) < used.sum()
        shocks = fitted(jnp.where(affordable, _lagged(series, long), 0))[1]
        guesses.append(fitted(jnp.concatenate([_lagged(series, p), _lagged(shocks, q)], axis=1))[0])
    return jnp.stack(guesses), product(errors.T, errors) / jnp.maximum(used.sum(), 1).astype(series.dtype)
