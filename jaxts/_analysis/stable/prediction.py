"""Linear prediction that minimises the dispersion of the error, where it has no variance."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

from jaxts._analysis.algebra.arma_moments import delays
from jaxts._analysis.shared.arguments import as_arma, report_undefined
from jaxts._analysis.shared.batching import batched
from jaxts._analysis.stable.noise import SLOW_DECAY, check_range, converged_weights, power_sum
from jaxts._core.errors import whole_number
from jaxts._core.precision import with_precision
from jaxts._core.types import Numbers

_REWEIGHTINGS = 200


class Predictor(NamedTuple):
    """A linear predictor from the last n values."""

    coefficients: Float[Array, "*batch n"]
    """On the latest value first."""
    dispersion_ratio: Float[Array, "*batch"]
    """The dispersion of the error over that of the noise."""


@batched(1, 1, 0)
def _predictor(ar: Array, ma: Array, alpha: Array, *, n: int, horizon: int, terms: int) -> Predictor:
    """Iteratively reweighted least squares on the psi weights, or the truncated predictor if better."""
    psi = converged_weights(ar, ma, alpha, terms + n + horizon)
    design, target = delays(psi[:-horizon], n), psi[horizon:]
    eps = float(jnp.finfo(ar.dtype).eps)

    def reweight(coefficients: Array, softening: Array) -> tuple[Array, None]:
        roots = ((target - design @ coefficients) ** 2 + softening**2) ** ((alpha - 2) / 4)
        triangle = jnp.linalg.qr(roots[:, None] * design)
        return solve_triangular(triangle.R, triangle.Q.T @ (roots * target)), None

    def ratio(coefficients: Array) -> Array:
        errors = target - design @ coefficients
        # A small power would blow up the rounding error left by a cancellation that is exact in theory.
        cancelled = abs(errors) < eps**0.6 * (abs(target) + abs(design) @ abs(coefficients))
        return power_sum(psi[:horizon], alpha) + power_sum(jnp.where(cancelled, 0, errors), alpha)

    # The softened objective starts out nearly quadratic and sharpens, which avoids most local minima.
    softenings = np.maximum(np.geomspace(1, eps, _REWEIGHTINGS), eps**0.75).astype(ar.dtype)
    truncated = solve_triangular(design[:n], target[:n], lower=True, unit_diagonal=True)
    candidates = jnp.stack([lax.scan(reweight, jnp.zeros_like(truncated), softenings)[0], truncated])
    ratios = jax.vmap(ratio)(candidates)
    best = (ratios[1] <= ratios[0]).astype(int)
    return Predictor(candidates[best], ratios[best])


@with_precision
def minimum_dispersion_predictor(
    ar: Numbers = (), ma: Numbers = (), *, alpha: Numbers, n: int, horizon: int = 1, terms: int = 512
) -> Predictor:
    """The linear predictor of x[t + horizon] from x[t], ..., x[t - n + 1] whose error has least dispersion.

    It minimises the sum of |weight|**alpha over the error's weights on the noise, by reweighted least
    squares on `terms` psi weights; alpha = 2 gives the best linear predictor. Below alpha = 1 the sum is
    not convex: the result is a local minimum, never worse than the truncated infinite-past predictor.
    """
    ar, ma, _, power = as_arma(ar, ma, alpha=(alpha, 0))
    check_range("alpha", alpha, 0, 2, "]")
    n, horizon = whole_number("n", n, 1), whole_number("horizon", horizon, 1)
    terms = whole_number("terms", terms, 2 * (ar.shape[-1] + ma.shape[-1]) + n // 3 + 4)
    result = _predictor(ar, ma, power, n=n, horizon=horizon, terms=terms)
    report_undefined(result.dispersion_ratio, 0, SLOW_DECAY)
    return result
