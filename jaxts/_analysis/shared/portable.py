"""What a kernel needs beyond the array namespace in order to run on both NumPy and JAX.

Time is the first axis, and trailing axes are independent lanes. A number per lane then broadcasts against
its series unaided; a number per row does so after `down`.
"""

from collections.abc import Callable
from contextlib import suppress
from math import prod
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import jax.scipy.special
import numpy as np
from jax import lax
from jax.typing import DTypeLike
from jaxtyping import Array, Float, Inexact, Int, Shaped
from numpy.lib.stride_tricks import sliding_window_view

from jaxts._core import control, polynomials
from jaxts._core.precision import namespace
from jaxts._core.types import Numbers

Carry = TypeVar("Carry")


def down(values: Any, like: Shaped[Array, "rows *lanes"]) -> Shaped[Array, "n *#lanes"]:
    """One value a row, shaped to broadcast over the lanes of `like`."""
    return values.reshape(len(values), *[1] * (like.ndim - 1))


def row_numbers(x: Shaped[Array, "time *lanes"], dtype: DTypeLike = int) -> Shaped[Array, "time *#lanes"]:
    return down(namespace(x).arange(len(x), dtype=dtype), x)


def frozen(x: Array) -> Array:
    """`x`, as a constant to derivatives."""
    return x if namespace(x) is np else lax.stop_gradient(x)


def scan(step: Callable[[Carry, Any], tuple[Carry, Any]], carry: Carry, length: int) -> tuple[Carry, Any]:
    """`lax.scan` over the numbers below `length`; a plain loop if the carry is on the host."""
    if namespace(carry) is jnp:
        return control.scan(step, carry, jnp.arange(length))
    outputs = []
    for index in range(length):
        carry, output = step(carry, index)
        outputs.append(output)
    return carry, jax.tree.map(lambda *rows: np.stack(rows)[:length], *outputs or [step(carry, 0)[1]])


def cut(x: Array, start: Array | int, size: int = 1, axis: int = 0) -> Array:
    """`size` entries from `start`, which may be the index of a `scan`."""
    if namespace(x, start) is np:
        return x[(slice(None),) * axis + (slice(start, start + size),)]
    return lax.dynamic_slice_in_dim(x, start, size, axis, allow_negative_indices=False)


def shifted(x: Shaped[Array, "n *lanes"], lag: int, size: int | None = None) -> Shaped[Array, "size *lanes"]:
    """`polynomials.shifted`, on the host too."""
    if namespace(x) is jnp:
        return polynomials.shifted(x, lag, size)
    result: Any = np.zeros((len(x) if size is None else size, *x.shape[1:]), x.dtype)
    source, target = x[max(-lag, 0) :], result[max(lag, 0) :]
    target[: len(source)] = source[: len(target)]
    return result


def take_rows(x: Shaped[Array, "time *lanes"], rows: Int[Array, "..."]) -> Shaped[Array, "..."]:
    """x[rows] in each lane, clipped to the ends. The last axes of `rows` broadcast against the lanes."""
    xp, lanes = namespace(x, rows), x.shape[1:]
    own = rows.shape[: rows.ndim - len(lanes)]
    if prod(rows.shape[len(own) :]) == 1:
        return xp.take(x, rows.reshape(own), axis=0, mode="clip")
    if xp is jnp:
        flat = jnp.clip(rows, 0, len(x) - 1).reshape(prod(own), *rows.shape[len(own) :])
        return jnp.take_along_axis(x, flat, axis=0, mode="clip").reshape(own + lanes)
    # One flat index is several times faster than NumPy's take_along_axis.
    return x.take(np.clip(rows, 0, len(x) - 1) * prod(lanes) + np.arange(prod(lanes)).reshape(lanes))


def put_rows(x: Float[Array, "time *lanes"], rows: Int[Array, "time *lanes"]) -> Float[Array, "time *lanes"]:
    """Each value moved to its entry of `rows`, or dropped if that is len(x). Other rows are NaN."""
    if namespace(x) is jnp:
        return jnp.put_along_axis(jnp.full_like(x, jnp.nan), rows, x, 0, inplace=False, mode="drop")
    result: Any = np.full((len(x) + 1, *x.shape[1:]), np.nan, x.dtype)
    np.put_along_axis(result, np.asarray(rows), x, 0)
    return result[:-1]


def running_max(x: Shaped[Array, "time *lanes"]) -> Shaped[Array, "time *lanes"]:
    accumulate: Any = np.maximum.accumulate if namespace(x) is np else lax.cummax
    return accumulate(x)


def window_sums(x: Float[Array, "time *lanes"], size: int) -> Float[Array, "time-size+1 *lanes"]:
    if namespace(x) is np:
        return sliding_window_view(x, size, axis=0).sum(axis=-1)
    return lax.reduce_window(x, 0.0, lax.add, (size, *[1] * (x.ndim - 1)), (1,) * x.ndim, "VALID")


def weighted_sums(x: Inexact[Array, "time ..."], weights: Float[Array, "taps ..."]) -> Inexact[Array, "..."]:
    """The sum of weights[j] x[t + j] wherever all terms exist.

    Summed directly: an FFT would bury small results in the rounding error of large ones.
    """
    size = len(x) - len(weights) + 1

    def add(total: Array, tap: Array | int) -> tuple[Array, None]:
        return total + cut(weights, tap)[0] * cut(x, tap, size), None

    return scan(add, namespace(x, weights).zeros_like(x[:size]), len(weights))[0]


def as_matrices(x: Shaped[Array, "m n *lanes"]) -> Shaped[Array, "*lanes m n"]:
    """The layout that `linalg` and `@` take."""
    return namespace(x).moveaxis(x, (0, 1), (-2, -1))


def cholesky(matrices: Float[Array, "*lanes k k"]) -> Float[Array, "*lanes k k"]:
    """NaN for a matrix that is not positive definite, for which NumPy would fail them all."""
    if namespace(matrices) is jnp:
        return jnp.linalg.cholesky(matrices)
    factors: Any = np.full_like(matrices, np.nan)
    for lane in np.ndindex(matrices.shape[:-2]):
        with suppress(np.linalg.LinAlgError):
            factors[lane] = np.linalg.cholesky(matrices[lane])
    return factors


def special(x: Numbers) -> Any:
    """The special functions that suit `x`. SciPy's take a quarter of a second to import."""
    if namespace(x) is jnp:
        return jax.scipy.special
    import scipy.special

    return scipy.special
