"""Getting loops past XLA's CPU dispatcher.

XLA on CPU runs each operation of a loop body as its own task, about a microsecond apiece, unless the
loop is tiny. A call marked as below is emitted as one native function instead, which is 10 times
faster for a single series. The mark is a hint on that call alone: it changes no setting and no result.

XLA fails on a marked call that holds work it hands to a library. Whether it does depends on sizes that
are final only after `vmap` and differentiation, so the mark is decided on the lowered module, and not set
through `jax.experimental.xla_metadata`. XLA's own threshold for this can be raised only for a whole process.
"""

from collections.abc import Callable
from contextvars import ContextVar
from functools import wraps
from math import prod
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
import jaxlib
import numpy as np
from jax.extend.core import Primitive
from jax.extend.mlir import ir
from jax.extend.mlir.dialects import func, stablehlo
from jax.interpreters import ad, batching, mlir

F = TypeVar("F", bound=Callable[..., Any])

_RELEASE = tuple(map(int, jaxlib.__version__.split(".")[:2]))
# The limits below were established on these releases. Any other runs unmarked: slower, never wrong.
IS_CHECKED_RELEASE = _RELEASE in ((0, 10), (0, 12))
_LIBRARY_REDUCTION_SIZE = 4096
_LIBRARY_PRODUCT_SIDE = 8
_LIBRARY_OPERATIONS = {"cholesky", "convolution", "custom_call", "fft", "scatter", "sort", "triangular_solve"}

_TWIN = "jaxts.twin"
_library_is_off = ContextVar("library_is_off", default=False)


def one_kernel(function: F) -> F:
    """Compile `function`, whose arguments are pytrees of arrays, as a single CPU kernel where XLA can.

    It can when the function holds no LAPACK call, FFT, sort, scatter, convolution, reduction over 4,096
    or more elements, or product of matrices with a side of 8 or more. Under reverse-mode
    differentiation only the forward pass is one kernel; see `derivatives`.
    """
    compiled = jax.jit(function)

    @wraps(function)
    def marked(*args: Any) -> Any:
        return jax.tree.map(_mark.bind, compiled(*args))

    return cast(F, jax.jit(marked))


def lower_native(traced: jax.stages.Traced) -> jax.stages.Lowered:
    """Lower a whole program, to be compiled by `compiler.compile_with`.

    Its options switch XLA's kernel library off, so `one_kernel` holds for sums and products of any size.
    """
    token = _library_is_off.set(True)
    try:
        return traced.lower()
    finally:
        _library_is_off.reset(token)


def outside_kernels(count: jax.Array) -> jax.Array:
    """`count` itself. A loop that carries it is left to the dispatcher, around the kernels in its body.

    Newer releases compile any loop as one function if they can, and the kernels nested in that one ran up
    to twice as long. They cannot if it holds a sort.
    """
    if _RELEASE <= (0, 10):
        return count
    return jax.lax.platform_dependent(
        count, cpu=lambda x: jnp.sort(jnp.stack([x, x]))[0], default=lambda x: x
    )


def _lower_mark(context: Any, value: Any) -> list[Any]:
    """Replace a result of a call by that of its marked twin, where XLA can emit the twin."""
    call, module = getattr(value.owner, "operation", None), context.module_context
    # A module exported for several platforms has one body for all of them, so it stays unmarked.
    if (
        call is None
        or call.name != "func.call"
        or tuple(module.platforms) != ("cpu",)
        or not IS_CHECKED_RELEASE
    ):
        return [value]
    if _TWIN not in call.attributes:
        is_plain = any(map(_is_full_array, call.operands)) and all(
            _is_static_array(each) for each in (*call.operands, *call.results)
        )
        native = is_plain and _can_inline(call, module.symbol_table)
        call.attributes[_TWIN] = (
            _marked_twin(call, module).attributes["callee"] if native else ir.UnitAttr.get()
        )
    for other in ir.InsertionPoint.current.block:
        if "callee" in other.attributes and other.attributes["callee"] == call.attributes[_TWIN]:
            return [other.results[ir.OpResult(value).result_number]]
    return [value]


def _marked_twin(call: Any, module: Any) -> Any:
    """The same call through a wrapper that takes no empty array and also returns each of its arguments.

    XLA aborts if a native function has a parameter that ends up unused, or a lone large result.
    """
    operands = [operand for operand in call.operands if _size(operand)]
    taken = [operand.type for operand in operands]
    returned = [result.type for result in call.results] + taken
    wrapper = cast(Any, func.FuncOp)("one_kernel", (taken, returned), visibility="private", ip=module.ip)
    name = module.symbol_table.insert(wrapper)
    with ir.InsertionPoint(wrapper.add_entry_block()):
        given = iter(wrapper.arguments)
        arguments = [next(given) if _size(operand) else _empty_like(operand) for operand in call.operands]
        inner = func.CallOp(returned[: len(call.results)], call.attributes["callee"], arguments)
        func.ReturnOp([*inner.results, *wrapper.arguments])
    # Without the barrier XLA moves constant arguments into the function, leaving their parameters unused.
    hidden = stablehlo.OptimizationBarrierOp(operands).results
    twin = func.CallOp(returned, ir.FlatSymbolRefAttr.get(name.value), hidden)
    twin.attributes["mhlo.frontend_attributes"] = ir.DictAttr.get(
        {"xla_cpu_small_call": ir.StringAttr.get("true"), "inlineable": ir.StringAttr.get("false")}
    )
    return twin


def _empty_like(value: Any) -> Any:
    return stablehlo.convert(value.type, mlir.ir_constant(np.zeros(value.type.shape, np.float32)))


def _is_full_array(value: Any) -> bool:
    return _is_static_array(value) and _size(value) > 0


def _is_static_array(value: Any) -> bool:
    return isinstance(value.type, ir.RankedTensorType) and value.type.has_static_shape


def _can_inline(operation: Any, symbols: Any) -> bool:
    name = operation.name.partition(".")[2]
    if name == "call":
        return _can_inline(
            symbols[ir.FlatSymbolRefAttr(operation.attributes["callee"]).value].operation, symbols
        )
    if name in _LIBRARY_OPERATIONS:
        return False
    if name in ("reduce", "reduce_window", "dot_general") and not _library_is_off.get():
        if max(map(_size, operation.operands)) >= _LIBRARY_REDUCTION_SIZE:
            return False
        shapes = [ir.RankedTensorType(operand.type).shape for operand in operation.operands]
        if name == "dot_general" and min(map(len, shapes)) > 1:
            return max(shapes[0] + shapes[1]) < _LIBRARY_PRODUCT_SIDE
        return True
    inner = (child for region in operation.regions for block in region for child in block)
    return all(_can_inline(child.operation, symbols) for child in inner)


def _size(value: Any) -> int:
    return prod(ir.RankedTensorType(value.type).shape)


_mark = Primitive("one_kernel")
_mark.def_impl(lambda value: value)
_mark.def_abstract_eval(lambda value: value)
ad.primitive_jvps[_mark] = lambda primals, tangents: (_mark.bind(*primals), *tangents)
ad.primitive_transposes[_mark] = lambda cotangent, _: [cotangent]
batching.defvectorized(_mark)
mlir.register_lowering(_mark, _lower_mark, cacheable=False)
