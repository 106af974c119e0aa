"""What VARMA coefficients imply: x[t] = sum(ar[j] x[t - j]) + z[t] + sum(ma[j] z[t - j]), Var z = sigma2."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Complex, Float

from jaxts._analysis.algebra.arma_moments import NOT_CAUSAL, arma_acvf_kernel
from jaxts._analysis.algebra.recursions import Innovations
from jaxts._analysis.algebra.vector_recursions import block_innovations, block_toeplitz
from jaxts._analysis.shared.arguments import as_arma, as_arrays, report_undefined
from jaxts._analysis.shared.batching import batched
from jaxts._analysis.shared.linear import check_dense
from jaxts._core.errors import whole_number
from jaxts._core.polynomials import shifted
from jaxts._core.precision import with_precision
from jaxts._core.types import Numbers

_UNDEFINED = "the AR matrices are missing or not causal"


def _monic(matrices: Float[Array, "n k k"]) -> Float[Array, "n+1 k k"]:
    return jnp.concatenate([jnp.eye(matrices.shape[1], dtype=matrices.dtype)[None], matrices])


def _companion(ar: Float[Array, "p k k"], blocks: int) -> Float[Array, "size size"]:
    """The transition whose first block of states is the series."""
    k = ar.shape[1]
    return jnp.eye(blocks * k, k=k, dtype=ar.dtype).at[:, :k].set(shifted(ar, 0, blocks).reshape(-1, k))


def _first_blocks(transition: Array, start: Array, lags: int) -> Array:
    return lax.scan(lambda state, _: (transition @ state, state[: start.shape[1]]), start, length=lags + 1)[1]


def _doubled(transition: Array, noise: Array) -> tuple[Array, Array]:
    """The stationary covariance of the states, and whether they have one."""
    precision = jnp.finfo(noise.dtype)

    def double(pair: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        power, total = pair
        # The powers of a repeated unit root grow until rounding error collapses them to zero.
        bounded = jnp.all(abs(jnp.diag(power)) < precision.eps ** (-1 / 3))
        return (power @ power, total + power @ total @ power.T), bounded

    # Any more doublings and the rounding error in a unit root could make its powers die out.
    (power, total), bounded = lax.scan(double, (transition, noise), length=precision.nmant - 5)
    return total, bounded.all() & jnp.all(abs(power) < 1e-4)


def _form(ar: Array, ma: Array) -> tuple[Array, Array]:
    blocks = max(len(ar), len(ma) + 1)
    return _companion(ar, blocks), shifted(_monic(ma), 0, blocks).reshape(-1, ar.shape[1])


@batched(3, 3)
def _weights(ar: Array, ma: Array, *, lags: int, inverse: bool) -> Array:
    return _first_blocks(*(_form(-ma, -ar) if inverse else _form(ar, ma)), lags)


@batched(3)
def _stable(matrices: Array, *, sign: int) -> Array:
    transition = _companion(sign * matrices, max(len(matrices), 1))
    return _doubled(transition, jnp.zeros_like(transition))[1]


@batched(3, 3, 2)
def _acvf(ar: Array, ma: Array, sigma2: Array, *, lags: int) -> Array:
    transition, loading = _form(ar, ma)
    states, causal = _doubled(transition, loading @ sigma2 @ loading.T)
    return jnp.where(causal, _first_blocks(transition, states[:, : len(sigma2)], lags), jnp.nan)


@batched(3, 3, 2, 1)
def _spectrum(ar: Array, ma: Array, sigma2: Array, frequencies: Array) -> Array:
    """psi sigma2 psi* / (2 pi), with psi = phi**-1 theta on the unit circle."""

    def on_circle(polynomial: Array) -> Array:
        angles = frequencies[:, None] * jnp.arange(len(polynomial), dtype=frequencies.dtype)
        return lax.complex(
            jnp.tensordot(jnp.cos(angles), polynomial, 1), -jnp.tensordot(jnp.sin(angles), polynomial, 1)
        )

    psi = jnp.linalg.solve(on_circle(_monic(-ar)), on_circle(_monic(ma)))
    return psi @ sigma2.astype(psi.dtype) @ psi.mT.conj() / (2 * jnp.pi)


def _transformed_innovations(ar: Array, acvf: Array, untouched: int) -> Innovations:
    """Innovations of the series that is x for its first rows and phi(B) x after them."""
    rows = jnp.arange(len(acvf))[:, None]
    lags = rows - jnp.arange(len(acvf))
    used = (lags == 0) | ((lags > 0) & (rows >= untouched))
    operator = jnp.where(used[:, :, None, None], shifted(_monic(-ar), 0, len(acvf))[abs(lags)], 0)
    return block_innovations(jnp.einsum("isab,stbc,jtdc->ijad", operator, block_toeplitz(acvf), operator))


@batched(3, 3, 2)
def _varma_innovations(ar: Array, ma: Array, sigma2: Array, *, steps: int) -> Innovations:
    width = max(len(ar), len(ma))
    coefficients, variances = _transformed_innovations(ar, _acvf(ar, ma, sigma2, lags=steps), width)
    return Innovations(shifted(coefficients.swapaxes(0, 1), 0, width).swapaxes(0, 1), variances)


@batched(1, 1)
def _arma_innovations(ar: Array, ma: Array, *, steps: int) -> Innovations:
    width = max(len(ar), len(ma))
    acvf = arma_acvf_kernel(ar, ma, jnp.ones((), ar.dtype), lags=steps)
    coefficients, variances = _transformed_innovations(ar[:, None, None], acvf[:, None, None], width)
    return Innovations(shifted(coefficients[:, :, 0, 0].T, 0, width).T, variances[:, 0, 0])


def _as_varma(
    ar: Numbers, ma: Numbers, sigma2: Numbers | None = None, **others: tuple[Any, int]
) -> list[Array]:
    given = {"ar": (ar, 3), "ma": (ma, 3), "sigma2": (sigma2, 2)}
    given = {name: pair for name, pair in given.items() if pair[0] is not None and np.shape(pair[0]) != (0,)}
    if not given:
        raise ValueError("give ar or ma, as matrices of shape (lags, k, k)")
    shapes = {name: array.shape for name, array in zip(given, as_arrays(**given), strict=True)}
    sides = {side for shape in shapes.values() for side in shape[-2:]}
    if len(sides) != 1:
        raise ValueError(f"all matrices must be square and of one size, but the shapes are {shapes}")
    (k,) = sides
    defaults = {"ar": (np.empty((0, k, k)), 3), "ma": (np.empty((0, k, k)), 3), "sigma2": (np.eye(k), 2)}
    return as_arrays(**(defaults | given), **others)


@with_precision
def varma_psi_weights(ar: Numbers = (), ma: Numbers = (), *, lags: int) -> Float[Array, "*batch lags+1 k k"]:
    """Impulse responses, from the identity at lag 0, of `ar` (..., p, k, k) and `ma` (..., q, k, k)."""
    return _weights(*_as_varma(ar, ma)[:2], lags=whole_number("lags", lags), inverse=False)


@with_precision
def varma_pi_weights(ar: Numbers = (), ma: Numbers = (), *, lags: int) -> Float[Array, "*batch lags+1 k k"]:
    """The matrices, from the identity at lag 0, for which noise[t] = sum(pi[j] x[t - j])."""
    return _weights(*_as_varma(ar, ma)[:2], lags=whole_number("lags", lags), inverse=True)


@with_precision
def varma_is_causal(ar: Numbers) -> Bool[Array, "*batch"]:
    """Whether det(I - sum(ar z**j)) has no zero on or inside the unit circle."""
    return _stable(_as_varma(ar, ())[0], sign=1)


@with_precision
def varma_is_invertible(ma: Numbers) -> Bool[Array, "*batch"]:
    """Whether det(I + sum(ma z**j)) has no zero on or inside the unit circle."""
    return _stable(_as_varma((), ma)[1], sign=-1)


@with_precision
def varma_acvf(
    ar: Numbers = (), ma: Numbers = (), sigma2: Numbers | None = None, *, lags: int
) -> Float[Array, "*batch lags+1 k k"]:
    """Cov(x[t + h], x[t]) of a causal model for h = 0 to `lags`. The noise's `sigma2` defaults to I."""
    result = _acvf(*_as_varma(ar, ma, sigma2), lags=whole_number("lags", lags))
    report_undefined(result, 3, _UNDEFINED)
    return result


@with_precision
def varma_spectrum(
    ar: Numbers = (), ma: Numbers = (), sigma2: Numbers | None = None, *, frequencies: Numbers
) -> Complex[Array, "*batch frequencies k k"]:
    """The spectral density matrix at `frequencies` in radians: sum(acvf(h) exp(-i h frequency)) / (2 pi)."""
    return _spectrum(*_as_varma(ar, ma, sigma2, frequencies=(frequencies, 1)))


@with_precision
def arma_innovations(ar: Numbers = (), ma: Numbers = (), *, steps: int) -> Innovations:
    """The table of theta_nj and r_n, for n = 0 to `steps` and j up to m = max(p, q), behind ARMA prediction.

    From row m on the predictor adds sum(ar x[n - j]) to the weighted errors. `variances` are for unit
    noise variance. To predict a series use `arma_predict`.
    """
    check_dense(whole_number("steps", steps))
    result = _arma_innovations(*as_arma(ar, ma)[:2], steps=steps)
    report_undefined(result.variances, 1, NOT_CAUSAL)
    return result


@with_precision
def varma_innovations(
    ar: Numbers = (), ma: Numbers = (), sigma2: Numbers | None = None, *, steps: int
) -> Innovations:
    """`arma_innovations` for a vector model; here the coefficients depend on `sigma2`."""
    ar, ma, sigma2 = _as_varma(ar, ma, sigma2)
    check_dense(whole_number("steps", steps) * sigma2.shape[-1])
    result = _varma_innovations(ar, ma, sigma2, steps=steps)
    report_undefined(result.variances, 3, f"{_UNDEFINED}, or sigma2 is singular")
    return result
