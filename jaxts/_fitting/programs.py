"""Compiled programs, built once for each structure, shape and device, in the background."""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import equinox as eqx
import jax
from jax.sharding import make_single_device_sharding

from jaxts._core.kernels import lower_native

_KEPT_PROGRAMS = 256
_programs: OrderedDict[Hashable, "Program"] = OrderedDict()
_lock = threading.RLock()


def _has_shape(leaf: Any) -> bool:
    return hasattr(leaf, "shape") and hasattr(leaf, "dtype")


class Program:
    """`function(static, *arguments)`. It is traced at once, so that `result` has its shapes."""

    def __init__(self, function: Callable[..., Any], static: Hashable, arguments: tuple, device: Any) -> None:
        arrays, others = eqx.partition(arguments, _has_shape)

        def of_arrays(arrays: Any) -> Any:
            result, self._others = eqx.partition(function(static, *eqx.combine(arrays, others)), eqx.is_array)
            return result

        of_arrays.__name__ = function.__name__
        sharding = make_single_device_sharding(device)
        shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=sharding), arrays)
        self._traced = jax.jit(of_arrays).trace(shapes)
        self._compiled: Future | None = None
        self._is_plain = not jax.tree.leaves((others, self._others))
        self.result = eqx.combine(self._traced.out_info, self._others)

    def start_compiling(self) -> Future:
        """Compiling frees the interpreter, so other programs can be traced meanwhile."""
        with _lock:
            if self._compiled is None:
                compiler = ThreadPoolExecutor(1)
                self._compiled = compiler.submit(lower_native(self._traced))
                compiler.shutdown(wait=False)
            return self._compiled

    def __call__(self, *arguments: Any) -> Any:
        compiled = (self._compiled or self.start_compiling()).result()
        if self._is_plain:
            return compiled(arguments)
        return eqx.combine(compiled(eqx.filter(arguments, _has_shape)), self._others)


def program(function: Callable[..., Any], static: Hashable, arguments: tuple, device: Any) -> Program:
    """The program for arguments like these, which may be shapes alone. Call it in the right precision."""
    leaves, structure = jax.tree.flatten(arguments)
    signature = tuple((leaf.shape, leaf.dtype) if _has_shape(leaf) else leaf for leaf in leaves)
    key = function, static, structure, signature, device, jax.dtypes.canonicalize_dtype(float)
    with _lock:
        if key not in _programs:
            _programs[key] = Program(function, static, arguments, device)
            if len(_programs) > _KEPT_PROGRAMS:
                _programs.popitem(last=False)
        _programs.move_to_end(key)
        return _programs[key]
