"""Identifying the filter from one series to another."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxts._analysis.algebra import prediction
from jaxts._analysis.algebra.arma_moments import causal_kernel, delays
from jaxts._analysis.shared.batching import batched
from jaxts._analysis.spectra.periodogram import centered
from jaxts._core.polynomials import divide


class Identification(NamedTuple):
    """A first look at the filter from input to output."""

    weights: Float[Array, "*batch lags+1"]
    """The estimated impulse response at lags 0, 1, ..."""
    bound: Float[Array, "*batch"]
    """Weights within plus or minus this are compatible with no effect at all."""
    delay: Int[Array, "*batch"]
    """The first lag outside the bound; -1 if there is none."""
    numerator: Float[Array, "*batch 1"]
    """The weight at the delay; 0 if there is none."""
    denominator: Float[Array, "*batch 1"]
    """The next weight over that one: the rate of a geometric decay."""
    whitened: Float[Array, "*batch time 2"]
    """Both series after the input's filter."""


@batched(2, 1, 1)
def identification_kernel(
    pair: Float[Array, "time 2"], ar: Array, ma: Array, *, lags: int, differences: int, quantile: float
) -> Identification:
    pair = centered(jnp.diff(pair, differences, axis=0))
    whitened = jax.vmap(lambda x: prediction.whitened(x, ar, ma)[0], 1, 1)(pair)
    whitened = jnp.where(jnp.isnan(pair) | ~causal_kernel(ar), jnp.nan, whitened)
    source, target = centered(whitened).T
    weights = target @ delays(source, lags + 2) / (source @ source)
    bound = quantile * jnp.sqrt((target @ target) / (source @ source) / len(pair))
    outside = abs(weights[:-1]) > bound
    delay, found = outside.argmax(), outside.any()
    first = jnp.where(found, weights[delay], 0)
    decay = jnp.where(found, weights[delay + 1], 0) / jnp.where(found, first, 1)
    return Identification(
        weights[:-1], bound, jnp.where(found, delay, -1), first[None], decay[None], whitened
    )


def filtered_from(x: Float[Array, " time"], numerator: Array, denominator: Array, start: int) -> Array:
    """numerator(B) x / denominator(B), taken to be zero before row `start`."""
    moving = delays(x, len(numerator)) @ numerator
    return divide(jnp.where(jnp.arange(len(x)) >= start, moving, 0), denominator, len(x))
