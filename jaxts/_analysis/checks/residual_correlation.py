"""How estimating a model narrows the autocorrelations of its residuals."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxts._analysis.algebra.arma_moments import arma_acvf_kernel, delays, monic, psi_kernel
from jaxts._analysis.shared.arguments import (
    as_arma,
    report_undefined,
)
from jaxts._analysis.shared.batching import batched
from jaxts._analysis.shared.linear import toeplitz
from jaxts._core.errors import whole_number
from jaxts._core.polynomials import multiply
from jaxts._core.precision import with_precision
from jaxts._core.types import Numbers


@batched(1, 1)
def _residual_covariance(ar: Array, ma: Array, *, lags: int) -> Array:
    """Box and Pierce's I - T G**-1 T', where T holds the responses of 1 / (phi theta)."""
    product, identity = -multiply(monic(-ar), monic(ma))[1:], jnp.eye(lags, dtype=ar.dtype)
    if not len(product):
        return identity
    responses = delays(psi_kernel(product, ar[:0], lags=lags - 1), len(product))
    gram = toeplitz(arma_acvf_kernel(product, ar[:0], jnp.ones((), ar.dtype), lags=len(product) - 1))
    return identity - responses @ jnp.linalg.solve(gram, responses.T)


@with_precision
def residual_acf_covariance(
    ar: Numbers = (), ma: Numbers = (), *, lags: int
) -> Float[Array, "*batch lags lags"]:
    """n times the covariance of the residual ACF at lags 1 to `lags`, when `ar` and `ma` are estimates."""
    result = _residual_covariance(*as_arma(ar, ma)[:2], lags=whole_number("lags", lags, 1))
    report_undefined(result, 2, "the model must be causal and invertible")
    return result
