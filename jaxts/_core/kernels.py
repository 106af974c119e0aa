"""Getting loops past XLA's CPU dispatcher.

XLA on CPU runs each operation of a loop body as its own task, about a microsecond apiece, unless the
loop is tiny. A call marked as below is emitted as one native function instead, which is 10 times
faster for a single series. The mark is a hint on that call alone: it changes no setting and no result.
"""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
from jax.custom_derivatives import SymbolicZero
from jax.experimental.xla_metadata import set_xla_metadata

F = TypeVar("F", bound=Callable[..., Any])


def one_kernel(function: F) -> F:
    """Compile `function`, whose arguments are pytrees of arrays, as a single CPU kernel.

    It may hold arithmetic, slices, reductions, small products and loops, but no LAPACK call, FFT, sort
    or scatter, which XLA cannot emit inline. Under reverse-mode differentiation only the forward pass
    is one kernel; see `one_kernel_scalar`.
    """
    compiled = jax.jit(function)

    @wraps(function)
    def wrapper(*args: Any) -> Any:
        result = compiled(*args)
        if jax.default_backend() != "cpu":
            return result
        return set_xla_metadata(result, xla_cpu_small_call="true", inlineable="false")

    return cast(F, wrapper)


def one_kernel_scalar(function: F) -> F:
    """`one_kernel` for a scalar function, whose gradient is then one kernel too.

    Every mode and order of differentiation works. `function` must not close over tracers.
    """
    scalar = jax.custom_jvp(one_kernel(function))

    def rule(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
        leaves, structure = jax.tree.flatten(primals)
        moves = structure.flatten_up_to(tangents)
        moving = [i for i, move in enumerate(moves) if not isinstance(move, SymbolicZero)]

        def of_moving(values: list[Any], all_leaves: list[Any]) -> Any:
            merged = dict(enumerate(all_leaves)) | dict(zip(moving, values, strict=True))
            return function(*structure.unflatten(merged.values()))

        value, slopes = one_kernel(jax.value_and_grad(of_moving))([leaves[i] for i in moving], leaves)
        terms = (jnp.sum(slope * moves[i]) for slope, i in zip(slopes, moving, strict=True))
        return value, sum(terms, jnp.zeros_like(value))

    scalar.defjvp(rule, symbolic_zeros=True)
    return cast(F, scalar)
