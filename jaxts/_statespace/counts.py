"""A conjugate filter for counts."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from jaxts._core.control import scan
from jaxts._core.errors import DataError
from jaxts._core.precision import is_traced, with_precision


class GammaFiltered(NamedTuple):
    """The gamma distribution of each row's intensity, given that row and the earlier ones."""

    log_likelihood: Float[Array, ""]
    shape: Float[Array, " time"]
    rate: Float[Array, " time"]
    mean: Float[Array, " time"]
    variance: Float[Array, " time"]


@with_precision
def poisson_gamma_filter(
    y: Float[Array, " time"],
    *,
    shape: float | Array,
    rate: float | Array,
    growth: float | Array = 1.0,
    exposure: float | Float[Array, " time"] = 1.0,
) -> GammaFiltered:
    """Filter counts y[t] ~ Poisson(exposure * x[t]), where x[t + 1] = growth * x[t].

    The first intensity is gamma with `shape` and `rate`. NaN is a missing count.
    """
    if jnp.ndim(y) != 1 or jnp.shape(exposure) not in ((), y.shape):
        raise ValueError("y must have shape (time,), and exposure must be one number or one for each count")
    for name, value in {"shape": shape, "rate": rate, "growth": growth, "exposure": exposure}.items():
        if not is_traced(value) and not np.all(np.asarray(value) > 0):
            raise ValueError(f"{name} must be positive")
    if not is_traced(y):
        counts = np.asarray(y)
        wrong = np.isinf(counts) | (counts < 0) | (np.floor(counts) < counts)
        if wrong.any():
            raise DataError(f"y must hold counts, but row {wrong.argmax()} is {counts[wrong.argmax()]}")
    return _filtered(y, *(jnp.asarray(value, y.dtype) for value in (shape, rate, growth, exposure)))


@jax.jit
def _filtered(y: Array, shape: Array, rate: Array, growth: Array, exposure: Array) -> GammaFiltered:
    counts, exposures = jnp.where(jnp.isnan(y), 0, y), jnp.where(jnp.isnan(y), 0, exposure)
    before = scan(lambda rate, added: ((rate + added) / growth, rate), rate, exposures)[1]
    shapes, rates = shape + jnp.cumsum(counts), before + exposures
    # Each count is negative binomial given the earlier ones.
    terms = gammaln(shapes) - gammaln(shapes - counts) - gammaln(counts + 1)
    terms += counts * jnp.log(exposure / rates) - (shapes - counts) * jnp.log1p(exposures / before)
    return GammaFiltered(terms.sum(), shapes, rates, shapes / rates, shapes / rates**2)
