"""From a kernel on one series to a compiled function on a batch."""

from collections.abc import Callable
from functools import partial, wraps
from math import prod
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxts._core.kernels import IS_CHECKED_RELEASE
from jaxts._core.precision import is_traced

R = TypeVar("R")

# On a CPU, for small input, unoptimised code compiles six times faster and runs three times slower.
# The options are private to XLA, so they are used only on the releases where they were checked.
QUICK_OPTIONS = (
    {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}
    if IS_CHECKED_RELEASE
    else None
)
_QUICK_VALUES = 2**18


def _compiles_quickly(arrays: tuple[Any, ...]) -> bool:
    return (
        QUICK_OPTIONS is not None
        and not is_traced(arrays)
        and jax.default_backend() == "cpu"
        and sum(map(np.size, arrays)) <= _QUICK_VALUES
    )


def batched(*ranks: int, light: bool = False) -> Callable[[Callable[..., R]], Callable[..., R]]:
    """Compile a kernel and map it over the leading axes of its arguments, which broadcast.

    Positional argument i is an array whose last `ranks[i]` axes belong to one series. Keyword
    arguments are static, so they must be hashable. A `light` kernel does little work per value, so a
    direct call on small input is better served by quick compilation than by fast code.
    """

    def decorate(kernel: Callable[..., R]) -> Callable[..., R]:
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
        quick = jax.jit(mapped, static_argnums=0, compiler_options=QUICK_OPTIONS)

        @wraps(kernel)
        def call(*arrays: Any, **options: Any) -> Any:
            static = tuple(sorted(options.items()))
            if not (light and _compiles_quickly(arrays)):
                return compiled(static, *arrays)
            with jax.core.eval_context():  # Only an outermost jit takes options.
                return quick(static, *arrays)

        return call

    return decorate
