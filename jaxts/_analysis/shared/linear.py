"""Small linear algebra that the estimators share."""

from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

_MAX_DENSE = 10_000


def toeplitz(first: Float[Array, " n"]) -> Float[Array, "n n"]:
    """The symmetric matrix with `first` as its first row."""
    index = jnp.arange(len(first))
    return first[abs(index[:, None] - index)]


def solve_normal_equations(gram: Float[Array, "k k"], moments: Float[Array, " k"]) -> Float[Array, " k"]:
    """Least-squares coefficients from X'X and X'y; 0 for a column that the earlier ones explain.

    A loop of a few operations, which compiles much faster than a factorisation.
    """
    rows = jnp.arange(len(gram))
    floors = tolerance(gram.dtype) * jnp.sum(jnp.where(rows[:, None] == rows, gram, 0), axis=0)

    def eliminate(system: Array, step: tuple[Array, Array]) -> tuple[Array, None]:
        index, floor = step
        row = lax.dynamic_index_in_dim(system, index, 0, False, allow_negative_indices=False)
        column = lax.dynamic_index_in_dim(system, index, 1, allow_negative_indices=False)
        pivot = lax.dynamic_index_in_dim(row, index, 0, False, allow_negative_indices=False)
        row = row / jnp.where(pivot > floor, pivot, jnp.inf)
        return jnp.where(rows[:, None] == index, row, system - column * row), None

    return lax.scan(eliminate, jnp.concatenate([gram, moments[:, None]], axis=1), (rows, floors))[0][:, -1]


def fft_size(minimum: int) -> int:
    """The first size of the form 2**k, 3 * 2**k or 5 * 2**k that reaches `minimum`."""
    return min(base << (-(-minimum // base) - 1).bit_length() for base in (1, 3, 5))


def toeplitz_product(first: Float[Array, " n"], columns: Float[Array, "n k"]) -> Float[Array, "n k"]:
    """toeplitz(first) @ columns, by FFT."""
    size = fft_size(2 * len(first))
    gain = 2 * jnp.fft.rfft(first, size).real - first[0]
    return jnp.fft.irfft(gain * jnp.fft.rfft(columns.T, size), size)[:, : len(first)].T


def tolerance(dtype: Any) -> float:
    """The relative size below which what is left of a column after a projection is rounding error."""
    return float(jnp.finfo(dtype).eps) ** 0.75


def check_dense(size: int) -> None:
    if size > _MAX_DENSE:
        raise ValueError(
            f"this needs a matrix of side {size:,}, above the limit of {_MAX_DENSE:,}; "
            "describe the dependence with an ARMA model instead"
        )
