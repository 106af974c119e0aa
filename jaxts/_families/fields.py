"""Declaring a module's fields as parameters, and what follows from the declarations alone."""

import dataclasses
from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxts._core.constraints import CONSTRAINTS, Constraint, interval
from jaxts._core.errors import one_of
from jaxts._core.precision import floats

M = TypeVar("M", bound=eqx.Module)

MaybeNone = Any
"""None in the models that lack the parameter. Their static fields say which, and a type checker cannot."""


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


def fields_hold(model: eqx.Module) -> Bool[Array, ""]:
    """Whether every declared constraint holds."""
    pairs = zip(_constraints(model), jax.tree.leaves(lax.stop_gradient(model)), strict=True)
    checks = [constraint.holds(leaf).all() for constraint, leaf in pairs if constraint and leaf.size]
    return reduce(jnp.logical_and, checks, jnp.bool_(True))


def bounded_sides(model: eqx.Module) -> Bool[np.ndarray, "2 free"]:
    """For each entry of `free_fields`, whether it nears a bound as it falls, and as it rises."""
    pairs = zip(_constraints(model), jax.tree.leaves(model), strict=True)
    sides = [[each.sides] * jax.eval_shape(each.free, leaf).size for each, leaf in pairs if each]
    return np.array([pair for pairs in sides for pair in pairs], bool).reshape(-1, 2).T


def field_columns(models: eqx.Module, exog_names: Sequence[str]) -> dict[str, Array]:
    """A column for each entry of each float leaf, which has a series axis. `exog_coef` takes `exog_names`."""
    columns = {}
    for path, leaf in jax.tree.leaves_with_path(eqx.filter(models, eqx.is_inexact_array)):
        name = jax.tree_util.keystr(path, simple=True, separator=".")
        for index in np.ndindex(leaf.shape[1:]):
            named = name == "exog_coef" and len(index) == 1
            suffix = "_".join(str(i + 1) for i in index)
            columns[exog_names[index[0]] if named else name + suffix] = leaf[(slice(None), *index)]
    return columns


def _constraints(node: object, declared: Constraint = CONSTRAINTS["real"]) -> Iterator[Constraint | None]:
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


def with_regressors(model: M, coefficients: Array, regressors: int) -> M:
    """A template whose `exog_coef`, now `coefficients`, has an entry for each regressor."""
    *batch, count = coefficients.shape
    if count not in (0, regressors):
        raise ValueError(f"the model has {count} regression coefficients, but exog has {regressors} columns")
    return model if count == regressors else replaced(model, exog_coef=np.zeros((*batch, regressors)))
