"""Fitting a transfer function by the joint likelihood or by conditional least squares."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxts._analysis.algebra.arma_moments import delays, monic
from jaxts._analysis.estimators.hannan_rissanen import hannan_rissanen_kernel
from jaxts._analysis.shared.linear import solve_normal_equations
from jaxts._analysis.shared.missing import center, count, zero_filled
from jaxts._core.batch import Sample
from jaxts._core.polynomials import divide, from_partials, shifted, to_partials
from jaxts._core.status import Status
from jaxts._families.estimator import Estimate, Estimator, Optimum, Prepared
from jaxts._families.fields import replaced
from jaxts._families.shared.vectors import OptionalMean
from jaxts._families.transfer.filter import FILTER, differenced
from jaxts._families.transfer.identification import filtered_from
from jaxts._families.transfer.model import TransferFunction

_DECAYS = (0.0, -0.6, 0.4, 0.7, 0.85, 0.95)
_POLYNOMIALS = {"denominator": 1, "input_ar": 1, "input_ma": -1, "noise_ar": 1, "noise_ma": -1}
_LONG_ORDER = 8
_EDGE = 0.999
_PARAMETERS = OptionalMean[TransferFunction]()


class Data(NamedTuple):
    model: TransferFunction
    """The template, without its differences if the sample has had them."""
    sample: Sample
    nobs: Int[Array, ""]


class Units(NamedTuple):
    """The differences are offset + scale * standardised. The output's scale is that of the noise."""

    offset: Float[Array, "2"]
    scale: Float[Array, "2"]
    standardized: Float[Array, "time 2"]
    numerator: Float[Array, " s+1"]
    decay: Float[Array, ""]
    noise: Float[Array, " time"]


def _first_filter(model: TransferFunction, pair: Float[Array, "time 2"]) -> tuple[Array, Array, Array]:
    """The least-squares numerator for the best of a few rates of decay, that rate, and what is left."""
    source, target = zero_filled(pair).T
    seen = ~jnp.isnan(pair[:, 1])

    def regress(decay: Array) -> tuple[Array, Array]:
        driven = shifted(divide(source, monic(-decay[None]), len(source)), model.delay)
        design = jnp.where(seen[:, None], delays(driven, len(model.numerator)), 0)
        numerator = solve_normal_equations(design.T @ design, target @ design)
        return numerator, target - design @ numerator

    decays = jnp.asarray(_DECAYS if model.order[1] else _DECAYS[:1], pair.dtype)
    numerators, residuals = jax.vmap(regress)(decays)
    best = jnp.argmin(jnp.sum(residuals**2, axis=1))
    return numerators[best], decays[best], jnp.where(seen, residuals[best], jnp.nan)


def _root_mean_square(x: Array) -> Array:
    size = jnp.max(abs(zero_filled(x)), axis=0)
    return size * jnp.sqrt(jnp.sum((zero_filled(x) / size) ** 2, axis=0) / count(x))


def _arma_start(x: Float[Array, " time"], order: tuple[int, int]) -> list[Array]:
    """Hannan and Rissanen's estimates, or zeros where these are not causal or invertible."""
    ar_lags, ma_lags = (tuple(range(1, size + 1)) for size in order)
    ar, ma = hannan_rissanen_kernel(zero_filled(x), ~jnp.isnan(x), ar_lags, ma_lags, _LONG_ORDER + sum(order))
    partials = to_partials(ar), to_partials(-ma)
    return [
        sign * from_partials(jnp.where(jnp.all(abs(each) < 1), jnp.clip(each, -0.9, 0.9), 0))
        for sign, each in zip((1, -1), partials, strict=True)
    ]


def _rescaled(model: TransferFunction, scale: Array, offset: Array | float) -> TransferFunction:
    return replaced(
        model,
        numerator=model.numerator * scale[1] / scale[0],
        mean=offset + scale * model.mean,
        input_sigma2=model.input_sigma2 * scale[0] ** 2,
        noise_sigma2=model.noise_sigma2 * scale[1] ** 2,
    )


class JointEstimator(Estimator[TransferFunction]):
    """The exact likelihood of both series together."""

    def least_observations(self, model: TransferFunction) -> int:
        terms = max(
            sum(model.order) + sum(model.noise_order) + model.noise_order[0] + 1, 2 * sum(model.input_order)
        )
        return model.differences + model._reach() + terms + model.constant + 1

    def prepare(self, model: TransferFunction, sample: Sample) -> Prepared:
        order = model.differences
        changes = differenced(sample, order)
        differences = changes.y
        offset, spread = lax.stop_gradient(center(differences))
        flat = ~(
            jnp.max(abs(spread), axis=0) > 8 * jnp.finfo(spread.dtype).eps * abs(zero_filled(sample.y)).max(0)
        )
        offset = offset if model.constant else jnp.zeros_like(offset)
        deviations = lax.stop_gradient(differences) - offset
        scale = _root_mean_square(deviations)
        numerator, decay, noise = _first_filter(model, deviations / scale)
        left = jnp.maximum(_root_mean_square(noise), jnp.finfo(noise.dtype).eps ** 0.5)
        left = jnp.where(jnp.isnan(left), 1, left)
        scale = scale.at[1].multiply(left)
        units = Units(offset, scale, deviations / scale, numerator / left, decay, noise / left)
        nobs = jnp.sum(~jnp.isnan(sample.y), dtype=jnp.int32) - 2 * order
        template = replaced(model, mean=jnp.zeros_like(offset))
        if sample.gaps and order:  # A gap spoils two differences, so the filter must take the levels.
            trend = jnp.ones(len(sample.y), offset.dtype)
            for _ in range(order):
                trend = jnp.cumsum(trend)
            levels = sample.y - lax.stop_gradient(center(sample.y)[0]) - trend[:, None] * offset
            data = Data(template, Sample(levels / scale, sample.exog, sample.length, True), nobs)
        else:
            stationary = replaced(changes, y=(differences - offset) / scale)
            data = Data(replaced(template, differences=0), stationary, nobs)
        return Prepared(
            data, units, nobs, jnp.where(flat.any(), jnp.int32(Status.NOT_IDENTIFIED), jnp.int32(0))
        )

    def starts(self, model: TransferFunction, prepared: Prepared) -> Array:
        units, template = prepared.context, prepared.data.model
        input_ar, input_ma = _arma_start(units.standardized[:, 0], model.input_order)
        noise_ar, noise_ma = _arma_start(units.noise, model.noise_order)
        guess = replaced(
            template,
            numerator=units.numerator,
            denominator=shifted(units.decay[None], 0, model.order[1]),
            input_ar=input_ar,
            input_ma=input_ma,
            noise_ar=noise_ar,
            noise_ma=noise_ma,
            input_sigma2=jnp.ones_like(units.decay),
            noise_sigma2=jnp.ones_like(units.decay),
        )
        plain = replaced(guess, **{name: jnp.zeros_like(getattr(guess, name)) for name in _POLYNOMIALS})
        return jnp.stack([_PARAMETERS.unconstrain(guess), _PARAMETERS.unconstrain(plain)])

    def encode(self, model: TransferFunction, prepared: Prepared) -> Array:
        units = prepared.context
        return _PARAMETERS.unconstrain(_rescaled(model, 1 / units.scale, -units.offset / units.scale))

    def objective(self, free: Array, data: Data) -> tuple[Array, Any]:
        return -2 * FILTER.log_likelihood(
            _PARAMETERS.constrain(data.model, free), data.sample
        ) / data.nobs, None

    def _standardized_fit(self, data: Data, best: Optimum) -> tuple[TransferFunction, Array]:
        return _PARAMETERS.constrain(data.model, best.free), -best.value * data.nobs / 2

    def finish(self, model: TransferFunction, prepared: Prepared, best: Optimum) -> Estimate:
        units, data = prepared.context, prepared.data
        fitted, value = self._standardized_fit(data, best)
        rows = count(data.sample.y) - data.model.differences
        partials = jnp.concatenate(
            [to_partials(sign * getattr(fitted, name)) for name, sign in _POLYNOMIALS.items()]
        )
        status = jnp.where(jnp.any(abs(partials) > _EDGE), Status.BOUNDARY, Status.CONVERGED)
        share = fitted.noise_sigma2 / _root_mean_square(units.standardized[:, 1]) ** 2
        status = jnp.where(share < jnp.finfo(share.dtype).eps ** 0.8, Status.DEGENERATE, status)
        fitted = replaced(_rescaled(fitted, units.scale, units.offset), differences=model.differences)
        return Estimate(fitted, value - rows @ jnp.log(units.scale), len(best.free), status)


class ConditionalEstimator(JointEstimator):
    """Least squares with the first errors taken as zero. It reports the exact likelihood at its estimates."""

    def prepare(self, model: TransferFunction, sample: Sample) -> Prepared:
        prepared = super().prepare(model, Sample(sample.y, sample.exog, sample.length, False))
        gaps = jnp.any(jnp.isnan(sample.y) & sample.inside[:, None])
        return prepared._replace(status=jnp.where(gaps, jnp.int32(Status.INVALID_DATA), prepared.status))

    def objective(self, free: Array, data: Data) -> tuple[Array, Array]:
        model, inside = _PARAMETERS.constrain(data.model, free), data.sample.inside
        source, target = jnp.where(inside[:, None], data.sample.y - model.mean, 0).T
        phi, theta, v = monic(-model.noise_ar), monic(model.noise_ma), monic(-model.denominator)
        moving = delays(target, len(v)) @ v - delays(source, len(model._delayed())) @ model._delayed()
        starts = len(model.input_ar), len(model.noise_ar) + model._reach()
        errors = jnp.stack(
            [
                filtered_from(source, monic(-model.input_ar), monic(model.input_ma), starts[0]),
                filtered_from(
                    moving, phi, delays(shifted(theta, 0, len(theta) + len(v) - 1), len(v)) @ v, starts[1]
                ),
            ]
        )
        variances = jnp.sum(jnp.where(inside, errors, 0) ** 2, axis=1) / (
            data.sample.length - jnp.asarray(starts, jnp.int32)
        )
        return jnp.log(variances).sum() / 2, variances

    def _standardized_fit(self, data: Data, best: Optimum) -> tuple[TransferFunction, Array]:
        fitted = replaced(
            _PARAMETERS.constrain(data.model, best.free), input_sigma2=best.aux[0], noise_sigma2=best.aux[1]
        )
        return fitted, FILTER.log_likelihood(fitted, data.sample)
