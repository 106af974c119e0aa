"""Small linear algebra that the estimators share."""

import jax.numpy as jnp
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Array, Float

from jaxts._analysis.shared.portable import (
    cut,
    row_numbers,
    scan,
)
from jaxts._core.precision import namespace

_MAX_DENSE = 10_000


def toeplitz(first: Float[Array, " n"]) -> Float[Array, "n n"]:
    """The symmetric matrix with `first` as its first row."""
    index = jnp.arange(len(first))
    return first[abs(index[:, None] - index)]


def solve_normal_equations(
    gram: Float[Array, "k k *lanes"], moments: Float[Array, "k *lanes"]
) -> Float[Array, "k *lanes"]:
    """Least-squares coefficients from X'X and X'y; 0 for a column that the earlier ones explain.

    Gauss-Jordan elimination: a loop of a few operations, which compiles much faster than a factorisation.
    """
    xp, rows = namespace(gram, moments), row_numbers(gram)
    if not len(gram):
        return moments
    floors = tolerance(gram.dtype) * xp.where(rows == rows.swapaxes(0, 1), gram, 0).sum(axis=0, keepdims=True)

    def eliminate(system: Array, index: Array | int) -> tuple[Array, None]:
        row, column = cut(system, index), cut(system, index, axis=1)
        pivot = cut(row, index, axis=1)
        row = row / xp.where(pivot > cut(floors, index, axis=1), pivot, np.inf)
        return xp.where(rows == index, row, system - column * row), None

    return scan(eliminate, xp.concatenate([gram, moments[:, None]], axis=1), len(gram))[0][:, -1]


def fft_size(minimum: int) -> int:
    """The first size of the form 2**k, 3 * 2**k or 5 * 2**k that reaches `minimum`."""
    return min(base << (-(-minimum // base) - 1).bit_length() for base in (1, 3, 5))


def toeplitz_product(
    first: Float[Array, "n *lanes"], columns: Float[Array, "n k *lanes"]
) -> Float[Array, "n k *lanes"]:
    """toeplitz(first) @ columns, by FFT of the circulant matrix that holds it."""
    fft, size = namespace(first, columns).fft, fft_size(2 * len(first))
    gain = 2 * fft.rfft(first, size, axis=0).real - first[:1]
    return fft.irfft(gain[:, None] * fft.rfft(columns, size, axis=0), size, axis=0)[: len(first)]


def tolerance(dtype: DTypeLike) -> float:
    """The relative size below which what is left of a column after a projection is rounding error."""
    return float(jnp.finfo(dtype).eps) ** 0.75


def check_dense(size: int) -> None:
    if size > _MAX_DENSE:
        raise ValueError(
            f"this needs a matrix of side {size:,}, above the limit of {_MAX_DENSE:,}; "
            "describe the dependence with an ARMA model instead"
        )
