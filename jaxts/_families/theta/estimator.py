"""Fitting a Theta model: the season and any fixed line first, then maximum likelihood for the rest."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxts._analysis.shared.missing import center, zero_filled
from jaxts._core.batch import Sample
from jaxts._core.status import Status
from jaxts._families.estimator import Estimate, Estimator, Optimum, Prepared
from jaxts._families.fields import replaced
from jaxts._families.theta.filter import first_state, predictions
from jaxts._families.theta.model import Theta
from jaxts._families.theta.seasons import seasonal_terms

# Of alpha and of 1 / theta. The first are those of Fiorucci et al.
_LOW, _HIGH = (0.1, 1e-6), (0.99, 1.0)
_EDGE = 1e-4
# The likelihood often has a mode towards each end of alpha.
_STARTS = ((0.2, 0.5), (0.85, 0.5))


class Data(NamedTuple):
    model: Theta
    """Without its season, in the units of `sample`."""
    sample: Sample
    """The adjusted series from its first value on, less that value, over the size of its changes."""
    nobs: Float[Array, ""]


class Units(NamedTuple):
    factors: Float[Array, " period"]
    offsets: Float[Array, " period"]
    scale: Float[Array, ""]
    noise_floor: Float[Array, ""]


def weights_of(model: Theta) -> Float[Array, "2"]:
    return jnp.stack([model.alpha, 1 / model.theta])


def with_weights(model: Theta, weights: Float[Array, "2"]) -> Theta:
    return replaced(model, alpha=weights[0], theta=1 / weights[1] if model.optimized else model.theta)


def at_edge(model: Theta) -> Bool[Array, "2"]:
    """Whether alpha, and an estimated theta, is at a limit of the search."""
    shares = _shares(weights_of(model))
    return (jnp.minimum(abs(shares), abs(1 - shares)) < _EDGE) & jnp.array([True, model.optimized])


class ThetaEstimator(Estimator[Theta]):
    """The free vector has an angle for alpha and one for any theta, which reach both limits."""

    def least_observations(self, model: Theta) -> int:
        return 4

    def prepare(self, model: Theta, sample: Sample) -> Prepared:
        y = jnp.roll(sample.y, -jnp.argmax(~jnp.isnan(sample.y)))
        seen, rows = ~jnp.isnan(y), jnp.arange(len(y), dtype=jnp.int32)
        span, count = jnp.max(jnp.where(seen, rows + 1, 0)), jnp.sum(seen[1:], dtype=jnp.int32)
        size = jnp.max(abs(zero_filled(y)))
        factors, offsets = jnp.ones(1, y.dtype), jnp.zeros(1, y.dtype)
        if model.period > 1:
            factors, offsets = seasonal_terms(y, span, model.period, sample.gaps)
            adjusted = (zero_filled(y) - jnp.resize(offsets, y.shape)) / jnp.resize(factors, y.shape)
            y = jnp.where(seen, adjusted, jnp.nan)

        spread = jnp.max(abs(center(y)[1]))
        flat = spread <= 16 * jnp.finfo(y.dtype).eps * size
        change = jnp.sqrt(center((jnp.diff(y) / spread) ** 2)[0])
        scale = jnp.where(flat, 1, spread * jnp.where(change > 0, change, 1))
        floor = 16 * jnp.finfo(y.dtype).eps * size / scale
        scale, floor = lax.stop_gradient((scale, floor))
        x = (y - y[0]) / scale

        bare = replaced(model, seasonal_factors=None, seasonal_offsets=None)
        if not model.dynamic:
            time = center(jnp.where(seen, rows.astype(y.dtype), jnp.nan))[1]
            bare = replaced(bare, slope=jnp.sum(time * center(x)[1]) / jnp.maximum(jnp.sum(time**2), 0.5))
        data = Data(bare, Sample(x, sample.exog, span, sample.gaps), jnp.maximum(count, 1).astype(y.dtype))
        status = jnp.where(flat, jnp.int32(Status.DEGENERATE), jnp.int32(Status.CONVERGED))
        return Prepared(data, Units(factors, offsets, scale, floor), count, status)

    def starts(self, model: Theta, prepared: Prepared) -> Array:
        return jnp.stack([_free(model, jnp.array(weights, prepared.data.nobs.dtype)) for weights in _STARTS])

    def encode(self, model: Theta, prepared: Prepared) -> Array:
        return _free(model, weights_of(model))

    def objective(self, free: Array, data: Data) -> tuple[Array, Array]:
        model, x = _standard_model(free, data), data.sample.y
        mean, variance = predictions(model, first_state(model, data.sample.gaps), x)[1]
        counted = ~jnp.isnan(x) & (jnp.arange(len(x)) > 0)
        squares, log_variances = jnp.where(counted, x - mean, 0) ** 2, jnp.zeros_like(data.nobs)
        if data.sample.gaps:
            variance = jnp.where(counted, variance, 1)
            squares, log_variances = squares / variance, jnp.sum(jnp.log(variance))
        sigma2 = squares.sum() / data.nobs + jnp.finfo(free.dtype).eps ** 2
        return (jnp.log(sigma2) + log_variances / data.nobs) / 2, sigma2

    def finish(self, model: Theta, prepared: Prepared, best: Optimum) -> Estimate:
        data, units = prepared.data, prepared.context
        exact = (prepared.status == Status.DEGENERATE) | (best.aux <= units.noise_floor**2)
        standard = _standard_model(best.free, data)
        fitted = replaced(
            standard,
            slope=None if standard.slope is None else units.scale * standard.slope,
            seasonal_factors=units.factors,
            seasonal_offsets=units.offsets,
            sigma2=jnp.where(exact, 0, best.aux * units.scale**2),
        )
        x = data.sample.y
        stretch = jnp.where(jnp.isnan(x), 0, jnp.resize(jnp.log(units.factors), x.shape))[1:].sum()
        value = data.nobs * (best.value + jnp.log(units.scale) + (math.log(2 * math.pi) + 1) / 2) + stretch
        seasonal = jnp.any((units.factors != 1) | (units.offsets != 0))
        count = len(best.free) + 1 + (not model.dynamic) + jnp.where(seasonal, model.period - 1, 0)
        status = jnp.where(at_edge(fitted).any(), Status.BOUNDARY, Status.CONVERGED)
        return Estimate(
            fitted, jnp.where(exact, jnp.inf, -value), count, jnp.where(exact, Status.DEGENERATE, status)
        )


def _shares(weights: Float[Array, "2"]) -> Array:
    low, high = jnp.array((_LOW, _HIGH), weights.dtype)
    return (weights - low) / (high - low)


def _free(model: Theta, weights: Float[Array, "2"]) -> Array:
    # On a limit an angle has no slope to follow.
    angles = jnp.arcsin(jnp.sqrt(jnp.clip(_shares(weights), _EDGE, 1 - _EDGE)))
    return angles[: 1 + model.optimized]


def _standard_model(free: Array, data: Data) -> Theta:
    low, high = jnp.array((_LOW, _HIGH), free.dtype)
    return with_weights(data.model, low + (high - low) * jnp.sin(jnp.resize(free, (2,))) ** 2)
