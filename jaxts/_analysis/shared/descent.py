"""The toolkit's optimiser, for small problems of known curvature: Levenberg (1944), Marquardt (1963)."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

_LEAST_DAMPING = 0.01


class Quadratic(NamedTuple):
    """An objective near a point."""

    point: Float[Array, " free"]
    value: Float[Array, ""]
    slope: Float[Array, " free"]
    curvature: Float[Array, "free free"]


def descend(
    expand: Callable[[Array], Quadratic],
    propose: Callable[[Quadratic, Array], tuple[Array, Bool[Array, ""]]],
    start: Float[Array, " free"],
    max_steps: int,
) -> tuple[Float[Array, " free"], Float[Array, ""], Bool[Array, ""]]:
    """The best point, its value, and whether the search came to rest there.

    `propose(best, damping)` gives the next point to try, and whether it promises too little to bother.
    """

    def step(state: tuple) -> tuple:
        best, trial, damping, _, steps = state
        tried = expand(trial)
        better = tried.value < best.value
        best = jax.tree.map(lambda new, old: jnp.where(better, new, old), tried, best)
        damping = jnp.where(better, damping / 3, jnp.maximum(4 * damping, _LEAST_DAMPING))
        trial, at_rest = propose(best, damping)
        return best, trial, damping, at_rest, steps + 1

    zeros = jnp.zeros_like(start)
    nothing = Quadratic(start, jnp.asarray(jnp.inf, start.dtype), zeros, jnp.diag(zeros))
    first = nothing, start, jnp.asarray(_LEAST_DAMPING, start.dtype), jnp.asarray(False), 0
    best, _, _, at_rest, _ = lax.while_loop(lambda state: ~state[3] & (state[4] < max_steps), step, first)
    return best.point, best.value, at_rest & jnp.isfinite(best.value)
