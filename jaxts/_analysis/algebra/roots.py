"""The zeros of ARMA polynomials, and the models that moving or cancelling them gives."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Complex, Float

from jaxts._analysis.algebra.arma_moments import causal_kernel, monic
from jaxts._analysis.shared.arguments import array_function, as_arma, as_arrays, refuse_missing
from jaxts._analysis.shared.batching import batched, portable
from jaxts._analysis.shared.portable import (
    as_matrices,
    row_numbers,
    take_rows,
)
from jaxts._core.precision import namespace, with_precision
from jaxts._core.types import Numbers

_MAX_SWEEPS = 500


class ArmaCoefficients(NamedTuple):
    """The parameters of an ARMA model."""

    ar: Float[Array, "*batch p"]
    ma: Float[Array, "*batch q"]
    sigma2: Float[Array, "*batch"]


def _eigenvalues(coefficients: Float[Array, "n *lanes"]) -> Complex[Array, "n *lanes"]:
    """Those of the companion matrix. NumPy would refuse a whole batch for one infinite coefficient."""
    xp, rows = namespace(coefficients), row_numbers(coefficients)[:, None]
    finite = xp.isfinite(coefficients).all(axis=0)
    below = (rows == rows.swapaxes(0, 1) + 1).astype(coefficients.dtype)
    companion = xp.where((rows == 0) & finite, -coefficients[None], below)
    found = xp.linalg.eigvals(as_matrices(companion)).astype(np.promote_types(below.dtype, np.complex64))
    return xp.where(finite, xp.moveaxis(found, -1, 0), np.nan)


def _largest_first(found: Complex[Array, "n *lanes"]) -> Complex[Array, "n *lanes"]:
    return take_rows(found, namespace(found).lexsort((found.imag, -abs(found)), axis=0))


def aberth(coefficients: Float[Array, " n"]) -> Complex[Array, " n"]:
    """The zeros of z**n + sum(coefficients z**(n - j)), by Aberth's iteration, which any device runs."""
    n, eps, polynomial = len(coefficients), jnp.finfo(coefficients.dtype).eps, monic(coefficients)
    powers = jnp.arange(1, n + 1, dtype=coefficients.dtype)
    degree = jnp.max(jnp.where(coefficients != 0, powers, 0))
    active = powers <= degree  # Trailing zero coefficients are zeros at the origin, which stay there.
    angles = 2 * jnp.pi * powers / jnp.maximum(degree, 1) + 0.4
    start = jnp.max(abs(coefficients) ** (1 / powers)) * lax.complex(jnp.cos(angles), jnp.sin(angles))

    def sweep(state: tuple[Array, Array, int]) -> tuple[Array, Array, int]:
        z, _, sweeps = state
        # Outside the unit circle the reversed polynomial, at 1 / z, cannot overflow.
        outside = abs(z) > 1
        w = jnp.where(outside, 1 / z, z)
        terms = jnp.vander(w, n + 1) * jnp.where(outside[:, None], polynomial[::-1], polynomial)
        value, slope = terms.sum(axis=1), (terms[:, :-1] * powers[::-1]).sum(axis=1)
        slope = jnp.where(outside, n * value - slope, slope) / z
        apart = z[:, None] - z
        pull = jnp.where(apart == 0, 0, 1 / apart).sum(axis=1)
        moving = active & (abs(value) > 2 * eps * abs(terms).sum(axis=1))
        return jnp.where(moving, z - value / (slope - value * pull), z), moving.any(), sweeps + 1

    state = jnp.where(active, start, 0), jnp.asarray(True), 0
    return lax.while_loop(lambda state: state[1] & (state[2] < _MAX_SWEEPS), sweep, state)[0]


@jax.custom_jvp
def inverse_roots(coefficients: Float[Array, " n"]) -> Complex[Array, " n"]:
    """The r for which 1 + sum(coefficients z**j) is the product of (1 - r z), largest first."""
    if len(coefficients) == 0:
        return lax.complex(coefficients, coefficients)
    # Eigenvalues keep the product accurate even at a repeated zero, but only a CPU can find them.
    return _largest_first(lax.platform_dependent(coefficients, cpu=_eigenvalues, default=aberth))


@inverse_roots.defjvp
def _inverse_roots_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    found, n = inverse_roots(*primals), len(primals[0])
    slopes = jnp.prod(jnp.where(np.eye(n, dtype=bool), 1, found[:, None] - found), axis=1)
    return found, -(jnp.vander(found, n) / slopes[:, None]) @ tangents[0].astype(found.dtype)


def _from_inverse_roots(roots: Complex[Array, " n"]) -> Float[Array, " n"]:
    # Multiplying values on the unit circle avoids the cancellation of multiplying out many factors.
    size = len(roots) + 1
    circle = np.exp(-2j * np.pi * np.arange(size) / size).astype(roots.dtype)
    return jnp.fft.ifft(jnp.prod(1 - circle[:, None] * roots, axis=1)).real[1:]


@portable(1)
def _roots(coefficients: Array, *, sign: int) -> Array:
    xp, signed = namespace(coefficients), sign * coefficients
    found = _largest_first(_eigenvalues(signed)) if xp is np else inverse_roots(signed)
    return xp.where(found == 0, np.inf, 1 / xp.where(found == 0, 1, found))


def _reflected(coefficients: Array) -> tuple[Array, Array]:
    """The polynomial with no zero inside the circle, and the factor by which its squared gain has fallen."""
    fine = causal_kernel(-coefficients)
    # A stand-in with distinct zeros keeps the unused branch's derivative finite.
    distinct = 0.5 * (jnp.arange(len(coefficients)) == len(coefficients) - 1).astype(coefficients.dtype)
    found = inverse_roots(jnp.where(fine, distinct, coefficients))
    moves = abs(found) > 1
    squares = jnp.where(moves, found.real**2 + found.imag**2, 1)
    return jnp.where(fine, coefficients, _from_inverse_roots(found / squares)), jnp.prod(squares)


@batched(1, 1, 0)
def _equivalent(ar: Array, ma: Array, sigma2: Array) -> ArmaCoefficients:
    (phi, below), (theta, above) = _reflected(-ar), _reflected(ma)
    return ArmaCoefficients(-phi, theta, sigma2 * above / below)


@batched(1, 1)
def _cancel(ar: Array, ma: Array, *, tolerance: float) -> tuple[Array, Array]:
    """Greedy matching: the nearest pair of inverse roots goes first."""
    if not len(ar) or not len(ma):
        return ar, ma

    def cancel_nearest(roots: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        left, right = roots
        distances = jnp.where((left[:, None] == 0) | (right == 0), jnp.inf, abs(left[:, None] - right))
        i, j = jnp.divmod(jnp.argmin(distances), len(right))
        kept = (distances[i, j] > tolerance).astype(left.dtype)
        return (left.at[i].multiply(kept), right.at[j].multiply(kept)), None

    before = inverse_roots(-ar), inverse_roots(ma)
    left, right = lax.scan(cancel_nearest, before, length=min(len(ar), len(ma)))[0]
    phi, theta = (
        jnp.where(jnp.arange(len(roots)) < jnp.sum(roots != 0), _from_inverse_roots(roots), 0)
        for roots in (left, right)
    )
    unchanged = jnp.all(left == before[0])
    return jnp.where(unchanged, ar, 0 - phi), jnp.where(unchanged, ma, theta)


@batched(1)
def _invertible(ma: Array) -> Array:
    return causal_kernel(-ma)


def _coefficients(name: str, value: Any) -> Array:
    (array,) = as_arrays(**{name: (value, 1)})
    refuse_missing(array, name)
    return array


@array_function
def ar_roots(ar: Numbers) -> Complex[Array, "*batch p"]:
    """The zeros of 1 - sum(ar z**j), smallest modulus first; infinite for trailing zero coefficients."""
    return _roots(_coefficients("ar", ar), sign=-1)


@array_function
def ma_roots(ma: Numbers) -> Complex[Array, "*batch q"]:
    """The zeros of 1 + sum(ma z**j), smallest modulus first; infinite for trailing zero coefficients."""
    return _roots(_coefficients("ma", ma), sign=1)


@with_precision
def is_causal(ar: Numbers) -> Bool[Array, "*batch"]:
    """Whether every AR zero lies outside the unit circle. Common factors are not cancelled first."""
    return causal_kernel(*as_arrays(ar=(ar, 1)))


@with_precision
def is_invertible(ma: Numbers) -> Bool[Array, "*batch"]:
    """Whether every MA zero lies outside the unit circle."""
    return _invertible(*as_arrays(ma=(ma, 1)))


@with_precision
def causal_invertible(ar: Numbers = (), ma: Numbers = (), sigma2: Numbers = 1.0) -> ArmaCoefficients:
    """The model with the same spectrum and no zero inside the unit circle. Zeros on the circle stay."""
    return _equivalent(*as_arma(_coefficients("ar", ar), _coefficients("ma", ma), sigma2))


@with_precision
def cancel_common_factors(
    ar: Numbers, ma: Numbers, *, tolerance: float = 1e-6
) -> tuple[Float[Array, "*batch p"], Float[Array, "*batch q"]]:
    """(ar, ma) without the factors (1 - r z) whose r agree within `tolerance`, padded with zeros."""
    return _cancel(*as_arma(_coefficients("ar", ar), _coefficients("ma", ma))[:2], tolerance=float(tolerance))
