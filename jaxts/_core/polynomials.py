"""Lag polynomials, as coefficient arrays in rising powers along the first axis.

Further axes are independent lanes. Keeping them last is what lets XLA vectorise over a batch.
"""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxts._core.control import scan

# Up to this order, straight-line code compiles and runs faster than a loop.
_UNROLLED_ORDER = 6


def shifted(x: Float[Array, "n *lanes"], lag: int, size: int | None = None) -> Float[Array, "size *lanes"]:
    """`x` times z**lag, cut or zero-padded to `size` terms (by default its own). `lag` may be negative."""
    size = len(x) if size is None else size
    if lag >= size or -lag >= len(x):
        return jnp.zeros((size, *x.shape[1:]), x.dtype)
    padding = [(lag, size - len(x) - lag, 0)] + [(0, 0, 0)] * (x.ndim - 1)
    return lax.pad(x, np.zeros((), x.dtype), padding)


def times_lags(
    x: Float[Array, "n *lanes"], coefficients: Float[Array, "k *lanes"], lags: Sequence[int], size: int
) -> Float[Array, "size *lanes"]:
    """The first `size` terms of x(z) (1 + sum of coefficients[i] z**lags[i])."""
    product = shifted(x, 0, size)
    for index, lag in enumerate(lags):
        product = product + lax.slice_in_dim(coefficients, index, index + 1) * shifted(x, lag, size)
    return product


def multiply(a: Float[Array, "n *lanes"], b: Float[Array, "m *lanes"]) -> Float[Array, "n+m-1 *lanes"]:
    """The product, by Horner's rule over `b`. Under `vmap` a convolution is quadratic in the batch."""
    padded = shifted(a, 0, len(a) + len(b) - 1)

    def add(total: Array, coefficient: Array) -> tuple[Array, None]:
        return shifted(total, 1) + coefficient[None] * padded, None

    return scan(add, jnp.zeros_like(padded), b, reverse=True)[0]


def divide(
    numerator: Float[Array, " n"], denominator: Float[Array, " m"], size: int
) -> Float[Array, " size"]:
    """The first `size` terms of the power series numerator(z) / denominator(z); denominator[0] is 1.

    With a series as the numerator this is the recursive filter started from zeros.
    """
    terms = shifted(numerator, 0, size)
    if len(denominator) == 1:
        return terms

    def step(pending: Array, term: Array) -> tuple[Array, Array]:
        value = term + pending[0]
        return shifted(pending, -1) - denominator[1:] * value, value

    return scan(step, jnp.zeros_like(denominator[1:]), terms)[1]


def differencing(order: int, seasonal_order: int = 0, period: int = 1) -> Float[np.ndarray, " terms"]:
    """(1 - z)**order (1 - z**period)**seasonal_order."""
    polynomial = np.ones(1)
    for lag in [1] * order + [period] * seasonal_order:
        polynomial = np.pad(polynomial, (0, lag)) - np.pad(polynomial, (lag, 0))
    return polynomial


def from_partials(partials: Float[Array, "p *lanes"]) -> Float[Array, "p *lanes"]:
    """AR coefficients with these partial autocorrelations; causal if all lie inside (-1, 1)."""
    order = len(partials)
    if order <= 1:
        return partials
    if order <= _UNROLLED_ORDER:
        ar = partials[:1]
        for n in range(1, order):
            ar = jnp.concatenate([ar - partials[n : n + 1] * ar[::-1], partials[n : n + 1]])
        return ar

    def step(pair: tuple[Array, Array], reflection: Array) -> tuple[tuple[Array, Array], None]:
        forward, backward = pair[0], shifted(pair[1], 1)
        return (forward - reflection * backward, backward - reflection * forward), None

    one = shifted(jnp.ones_like(partials[:1]), 0, order + 1)
    return -scan(step, (one, one), partials)[0][0][1:]


def to_partials(ar: Float[Array, "p *lanes"]) -> Float[Array, "p *lanes"]:
    """Partial autocorrelations of AR coefficients: all inside (-1, 1) exactly when the model is causal."""
    order = len(ar)
    if order <= 1:
        return ar
    if order <= _UNROLLED_ORDER:
        last = ar[-1:]
        return jnp.concatenate([to_partials((ar[:-1] + last * ar[:-1][::-1]) / (1 - last**2)), last])

    def step(pair: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        forward, backward = pair
        reflection = -backward[0]
        shrink = 1 / (1 - reflection**2)
        lowered = (
            (forward + reflection * backward) * shrink,
            shifted((backward + reflection * forward) * shrink, -1),
        )
        return lowered, reflection

    polynomial = jnp.concatenate([jnp.ones_like(ar[:1]), -ar])
    return scan(step, (polynomial, polynomial[::-1]), length=order, reverse=True)[1]
