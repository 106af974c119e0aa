"""Declaring a model's parameters, and the maps between them and unconstrained vectors."""

import dataclasses
from collections.abc import Iterator
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts._core.constraints import CONSTRAINTS, Constraint, interval
from jaxts._core.errors import one_of
from jaxts._core.precision import floats, with_precision

M = TypeVar("M", bound=eqx.Module)


def parameter(constraint: str | tuple[float, float] = "real", **field_options: Any) -> Any:
    """Declare a field of an `equinox.Module` as a parameter with a constraint.

    `constraint` is "real", "positive", "unit" (0 to 1), "correlation" (-1 to 1), "stationary" (AR
    coefficients), "invertible" (MA coefficients), "covariance" (a matrix), "fixed" (not estimated) or
    a pair of bounds. Other options, such as `default`, go to `equinox.field`.
    """
    if isinstance(constraint, str):
        chosen = CONSTRAINTS[one_of("constraint", constraint, CONSTRAINTS)]
    elif len(constraint) == 2 and -np.inf < constraint[0] < constraint[1] < np.inf:
        chosen = interval(*constraint)
    else:
        raise ValueError(f"bounds must be two finite numbers, the lower first, not {constraint!r}")
    return eqx.field(converter=floats, metadata={"constraint": chosen}, **field_options)


@with_precision
def unconstrain(model: eqx.Module) -> Float[Array, " free"]:
    """The model's free parameters as one vector that may take any real values."""
    return model._unconstrain() if hasattr(model, "_unconstrain") else free_fields(model)


@with_precision
def constrain(model: M, vector: Float[Array, " free"]) -> M:
    """A model like `model` with the valid parameters that `vector` stands for; inverts `unconstrain`."""
    expected = jax.eval_shape(unconstrain, model).shape
    if vector.shape != expected:
        raise ValueError(f"the model takes a vector of shape {expected}, not {vector.shape}")
    return model._constrain(vector) if hasattr(model, "_constrain") else bound_fields(model, vector)


def free_fields(model: eqx.Module) -> Float[Array, " free"]:
    """`unconstrain` from the fields' declarations; an undeclared float array counts as "real"."""
    pairs = zip(_constraints(model), jax.tree.leaves(model), strict=True)
    pieces = [constraint.free(jnp.asarray(leaf)) for constraint, leaf in pairs if constraint]
    return jnp.concatenate(pieces) if pieces else jnp.zeros(0)


def bound_fields(model: M, vector: Float[Array, " free"]) -> M:
    """The inverse of `free_fields`."""
    leaves, structure = jax.tree.flatten(model)
    used = 0
    for index, constraint in enumerate(_constraints(model)):
        size = jax.eval_shape(constraint.free, leaves[index]).size if constraint else 0
        if constraint and size:
            leaves[index] = constraint.bound(vector[used : used + size], jnp.shape(leaves[index]))
            used += size
    return jax.tree.unflatten(structure, leaves)


def _constraints(node: Any, declared: Constraint = CONSTRAINTS["real"]) -> Iterator[Constraint | None]:
    """The constraint of each leaf, in leaf order; None for leaves that are not float arrays."""
    if isinstance(node, eqx.Module):
        for field in dataclasses.fields(node):
            if not field.metadata.get("static"):
                yield from _constraints(getattr(node, field.name), field.metadata.get("constraint", declared))
        return
    for leaf in jax.tree.leaves(node, is_leaf=lambda child: isinstance(child, eqx.Module)):
        if isinstance(leaf, eqx.Module):
            yield from _constraints(leaf, declared)
        else:
            yield declared if eqx.is_inexact_array(leaf) else None


def replaced(model: M, **changes: Any) -> M:
    """A copy of a module with some fields changed, static ones included, skipping its constructor."""
    copy = object.__new__(type(model))
    for field in dataclasses.fields(model):
        object.__setattr__(copy, field.name, changes.pop(field.name, getattr(model, field.name)))
    if changes:
        raise AttributeError(f"{type(model).__name__} has no field {next(iter(changes))!r}")
    return copy


def shaped(name: str, value: Any, shape: tuple[int, ...], default: Any = 0.0) -> Any:
    """A constructor's argument as a float array of `shape`, or `default` filling that shape."""
    if value is None:
        return np.full(shape, default, dtype=np.float64)
    array = floats(value)
    if array.shape == () and shape == (1,):
        array = array.reshape(1)
    if array.shape != shape:
        raise ValueError(f"{name} must have shape {shape} for this model, not {array.shape}")
    if isinstance(array, np.ndarray) and not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, not {value!r}")
    return array
