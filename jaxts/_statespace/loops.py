"""The loops of the recursions: over time, over outputs and over a batch."""

import math
from collections.abc import Callable
from typing import Any

import equinox.internal as eqxi
import jax
import jax.numpy as jnp
from jax import lax
from jax.custom_batching import sequential_vmap
from jax.custom_derivatives import SymbolicZero
from jaxtyping import Array

from jaxts._core.kernels import one_kernel

Body = Callable[[Any, Any], tuple[Any, Any]]

_UNROLLED_OUTPUTS = 3
# Reverse mode may keep this many numbers' worth of carries before it recomputes them instead.
_KEPT_VALUES = 2**22


def over_time(step: Body, carry: Any, rows: Any) -> tuple[Any, Any]:
    """`lax.scan` whose gradient keeps only the carries, and of a long series about 2 sqrt(time) of them."""
    time = len(jax.tree.leaves(rows)[0])
    step = jax.checkpoint(step, prevent_cse=False)
    if time < 256 or time * sum(leaf.size for leaf in jax.tree.leaves(carry)) <= _KEPT_VALUES:
        return lax.scan(step, carry, rows)
    least = math.isqrt(time)
    # A divisor of the length saves compiling a second loop for the remainder.
    width = next((n for n in range(least, 2 * least) if time % n == 0), least)
    whole = time - time % width
    chunks = jax.tree.map(lambda leaf: leaf[:whole].reshape(whole // width, width, *leaf.shape[1:]), rows)
    chunk = jax.checkpoint(lambda carry, rows: lax.scan(step, carry, rows), prevent_cse=False)
    carry, results = lax.scan(chunk, carry, chunks)
    results = jax.tree.map(lambda leaf: leaf.reshape(whole, *leaf.shape[2:]), results)
    if whole == time:
        return carry, results
    carry, rest = lax.scan(step, carry, jax.tree.map(lambda leaf: leaf[whole:], rows))
    return carry, concatenated(results, rest)


def concatenated(first: Any, second: Any) -> Any:
    return jax.tree.map(lambda *leaves: jnp.concatenate(leaves), first, second)


def over_outputs(body: Body, carry: Any, count: int, reverse: bool = False) -> tuple[Any, Any]:
    """`lax.scan` over the indices of the outputs, written out when they are few."""
    if count > _UNROLLED_OUTPUTS:
        return lax.scan(body, carry, jnp.arange(count, dtype=jnp.int32), reverse=reverse)
    results = [None] * count
    for index in reversed(range(count)) if reverse else range(count):
        carry, results[index] = body(carry, index)
    return carry, jax.tree.map(lambda *leaves: jnp.stack(leaves), *results)


def anywhere(flags: Array) -> Array:
    """Whether any flag holds, across `vmap` too, so that a `cond` on it stays a branch."""
    return eqxi.unvmap_any(jnp.any(flags))


def native_total(terms: Callable[[Any], Array], tree: Any) -> Array:
    """`terms(tree).sum()`, for a loop over small arrays, with value and gradient each one CPU kernel.

    Under `vmap` a CPU runs that kernel once for each series, which keeps its work in cache and is
    several times faster than batching every operation. Higher derivatives are the plain function's.
    """
    if jax.default_backend() != "cpu":
        return terms(tree).sum()
    leaves, structure = jax.tree.flatten(tree)

    def flat(leaves: list[Array]) -> Array:
        return terms(jax.tree.unflatten(structure, leaves))

    @jax.custom_jvp
    def total(*leaves: Array) -> Array:
        return _native(flat)(list(leaves)).sum()

    def rule(primals: tuple[Array, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
        moving = [i for i, tangent in enumerate(tangents) if not isinstance(tangent, SymbolicZero)]

        def with_slopes(leaves: list[Array]) -> tuple[Array, tuple[Array, ...]]:
            def of_moving(*values: Array) -> Array:
                return flat(list((dict(enumerate(leaves)) | dict(zip(moving, values, strict=True))).values()))

            values, pull_back = jax.vjp(of_moving, *(leaves[i] for i in moving))
            return values, pull_back(jnp.ones_like(values))

        values, slopes = _native(with_slopes)(list(primals))
        changes = (jnp.sum(slope * tangents[i]) for slope, i in zip(slopes, moving, strict=True))
        return values.sum(), sum(changes, jnp.zeros((), values.dtype))

    total.defjvp(rule, symbolic_zeros=True)
    return total(*leaves)


def _native(function: Callable[[list[Array]], Any]) -> Callable[[list[Array]], Any]:
    # sequential_vmap has no reverse mode, so derivatives go around it.
    native = jax.custom_jvp(
        lambda leaves: sequential_vmap(lambda leaves: one_kernel(function)(leaves))(leaves)
    )
    native.defjvp(lambda primals, tangents: jax.jvp(function, primals, tangents))
    return native
