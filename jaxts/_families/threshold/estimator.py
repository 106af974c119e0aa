"""Fitting a threshold autoregression: every split at once from running sums, then least squares."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxts._analysis.shared.missing import center
from jaxts._core.batch import Sample
from jaxts._core.control import scan
from jaxts._core.status import Status
from jaxts._families.estimator import Estimate, Estimator, Optimum, Prepared
from jaxts._families.fields import replaced
from jaxts._families.shared.regression import orthonormal_basis
from jaxts._families.threshold.model import ThresholdAR


def lag_matrix(y: Float[Array, " time"], earlier: Float[Array, " memory"]) -> Float[Array, "time+1 memory"]:
    """Row t holds y[t - 1], y[t - 2], ..., running on into the `earlier` values, whose latest is first."""
    memory = len(earlier)
    return jnp.concatenate([earlier[::-1], y])[jnp.arange(len(y) + 1)[:, None] + np.arange(memory)[::-1]]


def _running_sums_of_squares(columns: Float[Array, "time k"], reverse: bool) -> Float[Array, " time"]:
    """The residual sum of squares of the last column on the others, over the rows up to (or from) each."""
    grams = lax.cumsum(columns[:, :, None] * columns[:, None], reverse=reverse)
    floors = jnp.finfo(columns.dtype).eps ** 0.75 * jnp.diagonal(grams, axis1=1, axis2=2)

    def eliminate(grams: Array, index: Array) -> tuple[Array, None]:
        row = grams[:, index]
        pivot = jnp.where(row[:, index] > floors[:, index], row[:, index], jnp.inf)
        return grams - row[:, :, None] * (row / pivot[:, None])[:, None], None

    return scan(eliminate, grams, jnp.arange(columns.shape[1] - 1))[0][:, -1, -1]


def _best_split(
    model: ThresholdAR, designs: list[Array], switch: Array, used: Bool[Array, " time"]
) -> tuple[Array, Array]:
    """The least deviance over thresholds on `switch`, infinite if none is allowed, and that threshold."""
    keys = jnp.where(used, switch, jnp.inf)
    order = jnp.argsort(keys)
    keys, total = keys[order], used.sum().astype(switch.dtype)
    below = jnp.arange(1, len(keys), dtype=switch.dtype)
    counts = below, total - below
    sums = (
        _running_sums_of_squares(designs[0][order], False)[:-1],
        _running_sums_of_squares(designs[1][order], True)[1:],
    )
    allowed = keys[:-1] < keys[1:]
    if not model.searched:
        allowed &= (keys[:-1] <= model.threshold) & (model.threshold < keys[1:])
    deviance = jnp.zeros_like(below)
    for count, squares, lags in zip(counts, sums, model.orders, strict=True):
        allowed &= count >= jnp.maximum(model.searched * model.trim * total, lags + 2)
        deviance += count * jnp.log(jnp.maximum(squares / count, jnp.finfo(switch.dtype).eps))
    deviance = jnp.where(allowed, deviance, jnp.inf)
    return deviance.min(), keys[deviance.argmin()]


def _least_squares(design: Float[Array, "time k"], rows: Bool[Array, " time"]) -> tuple[Array, Array, Array]:
    """Coefficients of the last column on the others, the mean squared residual, and the rank."""
    design = jnp.where(rows[:, None], design, 0)
    basis = orthonormal_basis(design[:, :-1])
    coordinates = design[:, -1] @ basis.columns
    variance = jnp.sum((design[:, -1] - basis.columns @ coordinates) ** 2) / jnp.maximum(rows.sum(), 1)
    exact = variance <= (64 * jnp.finfo(design.dtype).eps) ** 2
    return (
        basis.weights @ coordinates,
        jnp.where(exact, 0, variance),
        jnp.sum(~basis.dropped, dtype=jnp.int32),
    )


class ThresholdSearch(Estimator[ThresholdAR]):
    """The likelihood is a step function of the threshold, so nothing is left to the optimiser."""

    def least_observations(self, model: ThresholdAR) -> int:
        return model.hold_back + sum(model.orders) + 4

    def prepare(self, model: ThresholdAR, sample: Sample) -> Prepared:
        nobs = jnp.maximum(sample.length - model.hold_back, 0)
        return Prepared(
            jnp.zeros((), sample.y.dtype),
            sample,
            nobs,
            jnp.where(sample.has_gaps(), jnp.int32(Status.INVALID_DATA), jnp.int32(Status.CONVERGED)),
        )

    def starts(self, model: ThresholdAR, prepared: Prepared) -> Array:
        return self.encode(model, prepared)[None]

    def encode(self, model: ThresholdAR, prepared: Prepared) -> Array:
        return jnp.zeros(0, prepared.data.dtype)

    def objective(self, free: Array, data: Array) -> tuple[Array, None]:
        return data, None

    def finish(self, model: ThresholdAR, prepared: Prepared, best: Optimum) -> Estimate:
        sample = prepared.context
        used = sample.inside & (jnp.arange(len(sample.y)) >= model.hold_back)
        offset, deviations = center(jnp.where(sample.inside, sample.y, jnp.nan))
        size = lax.stop_gradient(jnp.max(abs(deviations)))
        unit, blank = deviations / jnp.where(size > 0, size, 1), jnp.zeros(model._memory(), sample.y.dtype)
        lagged = lag_matrix(unit, blank)[:-1]
        designs = [
            jnp.where(used[:, None], jnp.column_stack([jnp.ones_like(unit), lagged[:, :lags], unit]), 0)
            for lags in model.orders
        ]
        # Regimes are told apart in the user's units, so that the fitted model splits the rows alike.
        switches = lax.stop_gradient(lag_matrix(sample.y, blank)[:-1, np.array(model.delays) - 1].T)
        fixed = lax.stop_gradient(designs)
        deviances, thresholds = lax.map(lambda switch: _best_split(model, fixed, switch, used), switches)
        chosen = deviances.argmin()
        threshold = thresholds[chosen] if model.searched else model.threshold
        below = switches[chosen] <= threshold
        (lower, upper), variances, ranks = zip(
            *map(_least_squares, designs, (used & below, used & ~below)), strict=True
        )
        sigma2 = jnp.stack(variances) * size**2
        fitted = replaced(
            model,
            intercept=jnp.stack([size * side[0] + offset * (1 - side[1:].sum()) for side in (lower, upper)]),
            lower_ar=lower[1:],
            upper_ar=upper[1:],
            sigma2=sigma2,
            threshold=threshold,
            delay=jnp.asarray(model.delays, sigma2.dtype)[chosen],
        )
        terms = jnp.log(2 * np.pi * np.e * jnp.where(below, sigma2[0], sigma2[1]))
        status = jnp.select(
            [(size > 0) & jnp.isinf(deviances[chosen]), sigma2.min() == 0],
            [jnp.int32(Status.NOT_IDENTIFIED), jnp.int32(Status.DEGENERATE)],
            jnp.int32(Status.CONVERGED),
        )
        count = ranks[0] + ranks[1] + 2 + model.searched + (len(model.delays) > 1)
        value = jnp.where(sigma2.min() == 0, jnp.nan, -jnp.sum(jnp.where(used, terms, 0)) / 2)
        return Estimate(fitted, value, count, status)
