"""The loops of the recursions: over time, over outputs and over a batch."""

import math
from collections.abc import Callable
from typing import Any

import equinox.internal as eqxi
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, PyTree

from jaxts._core.control import scan, varying_alike
from jaxts._core.polynomials import shifted

Body = Callable[[Any, Any], tuple[Any, Any]]

_UNROLLED_OUTPUTS = 3
# Reverse mode may keep this many numbers' worth of carries before it recomputes them instead.
_KEPT_VALUES = 2**22
# A start-up looks whether it is over once in this many rows.
_STRETCH = 16


def over_time(step: Body, carry: PyTree, rows: PyTree) -> tuple[Any, Any]:
    """`lax.scan` whose gradient keeps only the carries, and of a long series about 2 sqrt(time) of them."""
    time = len(jax.tree.leaves(rows)[0])
    step = jax.checkpoint(step, prevent_cse=False)
    if time < 256 or time * sum(leaf.size for leaf in jax.tree.leaves(carry)) <= _KEPT_VALUES:
        return scan(step, carry, rows)
    least = math.isqrt(time)
    # A divisor of the length saves compiling a second loop for the remainder.
    width = next((n for n in range(least, 2 * least) if time % n == 0), least)
    whole = time - time % width
    chunks = jax.tree.map(lambda leaf: leaf[:whole].reshape(whole // width, width, *leaf.shape[1:]), rows)
    chunk = jax.checkpoint(lambda carry, rows: scan(step, carry, rows), prevent_cse=False)
    carry, results = scan(chunk, carry, chunks)
    results = jax.tree.map(lambda leaf: leaf.reshape(whole, *leaf.shape[2:]), results)
    if whole == time:
        return carry, results
    carry, rest = scan(step, carry, jax.tree.map(lambda leaf: leaf[whole:], rows))
    return carry, concatenated(results, rest)


def over_start_up(
    step: Body,
    carry: PyTree,
    rows: PyTree,
    is_starting: Callable[[PyTree, PyTree], Array],
    settled: Callable[[PyTree], PyTree],
) -> tuple[Any, Any]:
    """`lax.scan` that skips a stretch of rows unless `is_starting(carry, stretch)` holds anywhere.

    The results of a skipped one are `settled(stretch)`. A row of zeros must leave the carry as it is.
    """

    def stretch(carry: PyTree, rows: PyTree) -> tuple[Any, Any]:
        return lax.cond(
            anywhere(is_starting(carry, rows)),
            lambda: varying_alike(scan(step, carry, rows), rows),
            lambda: varying_alike((carry, settled(rows)), rows),
        )

    time = len(jax.tree.leaves(rows)[0])
    count = -(-time // _STRETCH)
    stretches = jax.tree.map(
        lambda leaf: shifted(leaf, 0, count * _STRETCH).reshape(count, _STRETCH, *leaf.shape[1:]), rows
    )
    carry, results = scan(stretch, carry, stretches)
    return carry, jax.tree.map(lambda leaf: leaf.reshape(count * _STRETCH, *leaf.shape[2:])[:time], results)


def concatenated(first: PyTree, second: PyTree) -> PyTree:
    return jax.tree.map(lambda *leaves: jnp.concatenate(leaves), first, second)


def over_outputs(body: Body, carry: PyTree, count: int, reverse: bool = False) -> tuple[Any, Any]:
    """`lax.scan` over the indices of the outputs, written out when they are few."""
    if count > _UNROLLED_OUTPUTS:
        return scan(body, carry, jnp.arange(count, dtype=jnp.int32), reverse=reverse)
    results = [None] * count
    for index in reversed(range(count)) if reverse else range(count):
        carry, results[index] = body(carry, index)
    return carry, jax.tree.map(lambda *leaves: jnp.stack(leaves), *results)


def anywhere(flags: Array) -> Array:
    """Whether any flag holds, across `vmap` too, so that a `cond` on it stays a branch."""
    return eqxi.unvmap_any(jnp.any(flags))
