"""From a kernel to a function on a batch: compiled, or for host data run on NumPy."""

from collections.abc import Callable
from functools import partial, wraps
from math import prod
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxts._core.precision import namespace
from jaxts._core.programs import kept_jit

R = TypeVar("R")

# NumPy takes a batch in blocks of about this many values, whose temporaries stay in the cache.
_BLOCK_VALUES = 2**15
# Over fewer lanes than this its inner loops are too short, and one series at a time is faster.
_FEWEST_LANES = 16


def batched(*ranks: int) -> Callable[[Callable[..., R]], Callable[..., R]]:
    """Compile a kernel and map it over the leading axes of its arguments, which broadcast.

    Positional argument i is an array whose last `ranks[i]` axes belong to one series. Keyword
    arguments are static, so they must be hashable.
    """

    def decorate(kernel: Callable[..., R]) -> Callable[..., R]:
        @wraps(kernel)
        def mapped(options: frozenset[tuple[str, Any]], *arrays: jax.Array) -> Any:
            single = partial(kernel, **dict(options))
            cuts = [(array, array.ndim - rank) for array, rank in zip(arrays, ranks, strict=True)]
            batch = np.broadcast_shapes(*(array.shape[:cut] for array, cut in cuts))
            if not batch:
                return single(*arrays)
            flat = [
                jnp.broadcast_to(array, batch + array.shape[cut:]).reshape(prod(batch), *array.shape[cut:])
                if cut
                else array
                for array, cut in cuts
            ]
            result = jax.vmap(single, tuple(0 if cut else None for _, cut in cuts))(*flat)
            return jax.tree.map(lambda leaf: leaf.reshape(batch + leaf.shape[1:]), result)

        del mapped.__wrapped__  # jit would read the kernel's signature instead of this one.
        compiled = kept_jit(mapped)

        @wraps(kernel)
        def call(*arrays: Any, **options: Any) -> Any:
            # A set is one static leaf, whatever NumPy scalars it holds.
            return compiled(frozenset(options.items()), *arrays)

        return call

    return decorate


def portable(*ranks: int) -> Callable[[Callable[..., R]], Callable[..., R]]:
    """`batched` for a kernel written against the array namespace, so that host data compiles nothing.

    On NumPy the batch reaches the kernel as one more axis, the last, of every argument and result.
    Kernels therefore call each other undecorated.
    """

    def decorate(kernel: Callable[..., R]) -> Callable[..., R]:
        compiled = batched(*ranks)(kernel)

        @wraps(kernel)
        def call(*arrays: Any, **options: Any) -> Any:
            if namespace(arrays) is jnp:
                return compiled(*arrays, **options)
            return _on_numpy(partial(kernel, **options), ranks, [np.asarray(array) for array in arrays])

        return call

    return decorate


def _on_numpy(kernel: Callable[..., Any], ranks: tuple[int, ...], arrays: list[np.ndarray]) -> Any:
    cuts = [(array, array.ndim - rank) for array, rank in zip(arrays, ranks, strict=True)]
    batch = np.broadcast_shapes(*(array.shape[:cut] for array, cut in cuts))
    flat = [
        np.broadcast_to(array, batch + array.shape[cut:]).reshape(prod(batch), *array.shape[cut:])
        for array, cut in cuts
    ]
    width = _BLOCK_VALUES // max(1, *(prod(array.shape[1:]) for array in flat))
    width = width if min(width, prod(batch)) >= _FEWEST_LANES else 1
    # As under XLA, an undefined result is a silent NaN, which the caller explains.
    with np.errstate(all="ignore"):
        blocks = [
            kernel(*(np.moveaxis(array[start : start + width], 0, -1).copy() for array in flat))
            for start in range(0, max(prod(batch), 1), width)
        ]

    def joined(*leaves: np.ndarray) -> np.ndarray:
        whole = np.ascontiguousarray(np.concatenate([np.moveaxis(leaf, -1, 0) for leaf in leaves]))
        return whole.reshape(batch + whole.shape[1:])[()]

    return jax.tree.map(joined, *blocks)
