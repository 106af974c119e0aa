"""From a kernel on one series to a compiled function on a batch."""

from collections.abc import Callable
from functools import partial, wraps
from math import prod
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import numpy as np

F = TypeVar("F", bound=Callable[..., Any])


def batched(*ranks: int) -> Callable[[F], F]:
    """Compile a kernel and map it over the leading axes of its arguments, which broadcast.

    Positional argument i is an array whose last `ranks[i]` axes belong to one series. Keyword
    arguments are static, so they must be hashable.
    """

    def decorate(kernel: F) -> F:
        @wraps(kernel)
        def mapped(options: tuple[tuple[str, Any], ...], *arrays: jax.Array) -> Any:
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
        compiled = jax.jit(mapped, static_argnums=0)

        @wraps(kernel)
        def call(*arrays: Any, **options: Any) -> Any:
            return compiled(tuple(sorted(options.items())), *arrays)

        return cast(F, call)

    return decorate
