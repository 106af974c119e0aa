"""The stationary distribution of a state, by doubling: products only, so it lowers everywhere."""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxts._core.control import varying_alike, while_loop
from jaxts._statespace.products import applied, product, sandwich, symmetric


def stationary_cov(transition: Float[Array, "m m"], noise_cov: Float[Array, "m m"]) -> Float[Array, "m m"]:
    """The solution of P = F P F' + Q; NaN unless every eigenvalue of F is inside the unit circle."""
    return symmetric(_geometric_sum(sandwich, transition, noise_cov))


def stationary_mean(transition: Float[Array, "m m"], offset: Float[Array, " m"]) -> Float[Array, " m"]:
    """The solution of a = F a + c; NaN unless F is stable."""
    return _geometric_sum(applied, transition, offset)


def _geometric_sum(act: Callable[[Array, Array], Array], transition: Array, term: Array) -> Array:
    """The sum over n of act(F**n, term). As a linear solve, its derivatives are sums of the same kind."""
    precision = jnp.finfo(term.dtype)
    transition, term = varying_alike((transition, term))

    def unfinished(power: Array) -> Array:
        return ~jnp.all(jnp.abs(power) < precision.eps**2)

    def solve(matrix: Array, term: Array) -> Array:
        _, power, total = while_loop(
            # Any more doublings and rounding alone could pull a unit root inside the circle.
            lambda loop: (loop[0] < precision.nmant + 2) & unfinished(loop[1]),
            lambda loop: (loop[0] + 1, product(loop[1], loop[1]), loop[2] + act(loop[1], loop[2])),
            (jnp.int32(0), matrix, term),
        )
        return jnp.where(unfinished(power), jnp.nan, total)

    return lax.custom_linear_solve(
        lambda x: x - act(transition, x),
        term,
        solve=lambda _, term: solve(transition, term),
        transpose_solve=lambda _, term: solve(transition.T, term),
    )


@eqx.filter_jit
def initial_moments(form: Any) -> tuple[Float[Array, " m"], Float[Array, "m m"]]:
    """The mean and the finite part of the covariance of a form's first state."""

    def first(name: str) -> Array:
        return getattr(form, name)[0] if name in form.time_varying else getattr(form, name)

    transition = jnp.asarray(first("transition"))
    mean, cov = form.initial_mean, form.initial_cov
    known = ~np.array(form.diffuse)
    block = known[:, None] & known
    if cov is None and known.any():
        stable = jnp.where(block, transition, 0)
        cov = stationary_cov(stable, jnp.where(block, first("state_cov"), 0))
        # A state that is driven by a diffuse one has no stationary distribution.
        cov += jnp.where(jnp.any((known[:, None] & ~known) & (transition != 0)), jnp.nan, 0)
        if mean is None and form.state_offset is not None:
            mean = stationary_mean(stable, jnp.where(known, first("state_offset"), 0))
    return (
        jnp.zeros_like(transition[0]) if mean is None else mean,
        jnp.zeros_like(transition) if cov is None else cov,
    )
