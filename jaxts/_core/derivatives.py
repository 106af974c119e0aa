"""Functions whose reverse pass is a kernel too, run on a schedule.

Left to itself, JAX splits a gradient into a forward program that stores every intermediate value and a
backward one that reads them, and neither is a kernel. Here the two stay together. Every mode and order of
differentiation works. A function takes pytrees of arrays and must not close over tracers.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar, cast

import equinox as eqx
import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array, PyTree

from jaxts._core.control import varying_alike
from jaxts._core.precision import own_settings
from jaxts._core.schedules import Schedule, mapped_axes, native

F = TypeVar("F", bound=Callable[..., Any])


def summed(terms: F, schedule: Schedule = native) -> F:
    """The sum of what `terms` returns, with value and gradient found together in one kernel.

    Where the sum is not finite its gradient is zero, so that masking the value out leaves no NaN behind.
    """
    total = jax.custom_jvp(own_settings()(lambda *arguments: schedule(terms, *arguments).sum()))

    @own_settings()
    def rule(primals: tuple[PyTree, ...], tangents: tuple[PyTree, ...]) -> tuple[Array, Array]:
        places, moves = _moving(tangents)

        def with_slopes(*arguments: PyTree) -> tuple[Array, tuple[Array, ...]]:
            function, point = _restricted(terms, arguments, places)
            values, pull_back = jax.vjp(function, *point)
            return values, pull_back(jnp.ones_like(values))

        values, slopes = schedule(with_slopes, *primals)
        value = values.sum()
        slopes = (jnp.where(jnp.isfinite(value), slope, 0) for slope in slopes)
        changes = (jnp.sum(slope * move) for slope, move in zip(slopes, moves, strict=True))
        return value, sum(changes, jnp.zeros_like(value))

    total.defjvp(rule, symbolic_zeros=True)
    return cast(F, lambda *arguments: total(*varying_alike(arguments)))


def recomputed(function: F, schedule: Schedule = native) -> F:
    """`function`, with any results, whose reverse pass runs it again and back in one kernel.

    Results that are not finite, or that nothing depends on, add nothing to a gradient.
    """
    scheduled = jax.custom_jvp(
        _batched_throughout(own_settings()(lambda *arguments: schedule(function, *arguments)))
    )

    def floats(*arguments: PyTree) -> list[Array]:
        return [leaf for leaf in jax.tree.leaves(function(*arguments)) if eqx.is_inexact_array(leaf)]

    @own_settings()
    def rule(primals: tuple[PyTree, ...], tangents: tuple[PyTree, ...]) -> tuple[PyTree, PyTree]:
        places, moves = _moving(tangents)
        leaves, structure = jax.tree.flatten(primals)

        def forward(arguments: tuple[PyTree, ...], moves: list[Array]) -> list[Array]:
            restricted, point = _restricted(floats, arguments, places)
            return jax.jvp(restricted, point, moves)[1]

        def backward(arguments: tuple[PyTree, ...], weights: list[Array]) -> list[Array]:
            restricted, point = _restricted(floats, arguments, places)
            values, pull_back = jax.vjp(restricted, *point)
            weights = [
                jnp.where(jnp.isfinite(value), weight, 0)
                for value, weight in zip(values, weights, strict=True)
            ]
            wanted = jnp.stack([weight.any() for weight in weights]).any()
            return [jnp.where(wanted, slope, 0) for slope in pull_back(weights)]

        result = scheduled(*primals)
        linear = _LinearMap(
            lambda leaves, moves: schedule(forward, jax.tree.unflatten(structure, leaves), moves),
            lambda leaves, weights: schedule(backward, jax.tree.unflatten(structure, leaves), weights),
            len(leaves),
            tuple(jax.typeof(leaf) for leaf in jax.tree.leaves(result) if eqx.is_inexact_array(leaf)),
        )
        changes = iter(_linear.bind(*leaves, *moves, linear=linear))
        return result, jax.tree.map(
            lambda leaf: (
                next(changes)
                if eqx.is_inexact_array(leaf)
                else SymbolicZero(jax.typeof(leaf).to_tangent_aval())
            ),
            result,
        )

    scheduled.defjvp(rule, symbolic_zeros=True)
    return cast(F, lambda *arguments: scheduled(*varying_alike(arguments)))


def _batched_throughout(function: Callable[..., PyTree]) -> Callable[..., PyTree]:
    """Under `vmap` every result has the batch axis, as every tangent of `_linear` has."""
    uniform = custom_vmap(function)

    @uniform.def_vmap
    def rule(size: int, batched: list[PyTree], *arguments: PyTree) -> tuple[PyTree, PyTree]:
        results = jax.vmap(function, mapped_axes(batched), axis_size=size)(*arguments)
        return results, jax.tree.map(lambda _: True, results)

    return lambda *arguments: uniform(*arguments)


def _moving(tangents: PyTree) -> tuple[list[int], list[Array]]:
    """The places of the leaves that have a tangent, and those tangents.

    Empty ones are left out, since inside `shard_map` JAX loses track of the axes over which they vary.
    """
    leaves = jax.tree.leaves(tangents)
    places = [place for place, leaf in enumerate(leaves) if not isinstance(leaf, SymbolicZero) and leaf.size]
    return places, [leaves[place] for place in places]


def _restricted(
    function: Callable[..., PyTree], arguments: tuple[PyTree, ...], places: list[int]
) -> tuple[Callable[..., PyTree], list[Array]]:
    """`function` of the leaves at `places` alone, and their present values."""
    leaves, structure = jax.tree.flatten(arguments)

    def of_some(*values: Array) -> PyTree:
        merged = dict(enumerate(leaves)) | dict(zip(places, values, strict=True))
        return function(*jax.tree.unflatten(structure, merged.values()))

    return of_some, [leaves[place] for place in places]


class _LinearMap(NamedTuple):
    """A derivative and its transpose. Each takes the `held` arrays of the point, then a vector."""

    forward: Callable[[Sequence[Array], list[Array]], list[Array]]
    backward: Callable[[Sequence[Array], list[Array]], list[Array]]
    held: int
    types: tuple[jax.core.ShapedArray, ...]


@own_settings()
def _apply(*operands: Array, linear: _LinearMap) -> list[Array]:
    return linear.forward(operands[: linear.held], list(operands[linear.held :]))


@own_settings()
def _transpose(weights: list[Any], *operands: Any, linear: _LinearMap) -> list[Array | None]:
    pulled = linear.backward(operands[: linear.held], [ad.instantiate_zeros(weight) for weight in weights])
    return [None] * linear.held + list(pulled)


def _differentiate(primals: list[Array], tangents: list[Any], *, linear: _LinearMap) -> tuple[Any, Any]:
    moves = [ad.instantiate_zeros(tangent) for tangent in tangents]
    return jax.jvp(lambda *operands: _apply(*operands, linear=linear), list(primals), moves)


def _batch(operands: list[Array], axes: list[int | None], *, linear: _LinearMap) -> tuple[Any, list[int]]:
    held = linear.held
    size = next(operand.shape[axis] for operand, axis in zip(operands, axes, strict=True) if axis is not None)
    moves = [
        jnp.broadcast_to(move, (size, *move.shape)) if axis is None else jnp.moveaxis(move, axis, 0)
        for move, axis in zip(operands[held:], axes[held:], strict=True)
    ]
    forward, backward = (jax.vmap(each, (tuple(axes[:held]), 0)) for each in linear[:2])
    types = tuple(
        each.update(
            shape=(size, *each.shape), sharding=each.sharding.update(spec=(None, *each.sharding.spec))
        )
        for each in linear.types
    )
    batched = _LinearMap(forward, backward, held, types)
    return _linear.bind(*operands[:held], *moves, linear=batched), [0] * len(types)


_linear = Primitive("recomputed_derivative")
_linear.multiple_results = True
_linear.def_impl(_apply)
_linear.def_abstract_eval(lambda *_, linear: list(linear.types))
ad.primitive_jvps[_linear] = _differentiate
ad.primitive_transposes[_linear] = _transpose
batching.primitive_batchers[_linear] = _batch
mlir.register_lowering(_linear, mlir.lower_fun(_apply, multiple_results=True))
