"""Controllability, observability and the removal of states that do not matter."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxts._core.control import scan
from jaxts._core.precision import is_traced, with_precision
from jaxts._statespace.arguments import check_form
from jaxts._statespace.form import StateSpace, rebuilt
from jaxts._statespace.products import product, sandwich, symmetric


class Ranked(NamedTuple):
    """A controllability or observability matrix; the property holds if `rank` is the number of states."""

    matrix: Float[Array, "rows columns"]
    rank: Int[Array, ""]


@with_precision
def controllability(transition: Float[Array, "m m"], loading: Float[Array, "m *shocks"]) -> Ranked:
    """[H, FH, ..., F^(m-1) H] for a transition F and a loading H of the noise, and its rank.

    A form's `state_cov` may stand for H. The rank is found by orthogonalising, not from the powers.
    """
    return _krylov(*_checked(transition, loading, "loading", 0))


@with_precision
def observability(transition: Float[Array, "m m"], design: Float[Array, "*outputs m"]) -> Ranked:
    """G, GF, ..., GF^(m-1) stacked by rows, for a transition F and a design G, and its rank."""
    transition, columns = _checked(transition, design, "design", -1)
    matrix, rank = _krylov(transition.T, columns)
    return Ranked(matrix.T, rank)


@with_precision
def minimal(form: StateSpace) -> StateSpace:
    """A form of the same series without the states that nothing moves or that no output reveals.

    The new states are orthogonal combinations of the old. For a stationary series the result has the
    fewest states possible if `form` is an `innovations_form`. Its shape depends on the values, so it
    cannot be traced. Time-varying forms and diffuse states are refused.
    """
    check_form(form, time_invariant=True)
    if any(form.diffuse) or is_traced(form):
        raise ValueError("minimal needs a form with concrete values and no diffuse states")
    sources = (form.state_cov, form.initial_cov, form.initial_mean, form.state_offset)
    form = _restricted(
        form, form.transition, jnp.column_stack([part for part in sources if part is not None])
    )
    return _restricted(form, form.transition.T, jnp.atleast_2d(form.design).T)


def _checked(transition: Array, other: Array, name: str, state_axis: int) -> tuple[Array, Array]:
    shape = jnp.shape(transition)
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(f"transition must be a square matrix, not of shape {shape}")
    if jnp.ndim(other) not in (1, 2) or other.shape[state_axis] != shape[0]:
        raise ValueError(f"{name} of shape {jnp.shape(other)} does not match {shape[0]} states")
    return transition, jnp.moveaxis(other, state_axis, 0).reshape(shape[0], -1)


@jax.jit
def _krylov(transition: Array, columns: Array) -> Ranked:
    blocks = scan(lambda block, _: (product(transition, block), block), columns, length=len(transition))[1]
    rank = jnp.round(jnp.trace(_reachable(transition, columns))).astype(jnp.int32)
    return Ranked(jnp.moveaxis(blocks, 0, 1).reshape(len(transition), -1), rank)


@jax.jit
def _reachable(transition: Array, columns: Array) -> Float[Array, "m m"]:
    """The projector on the smallest subspace that holds `columns` and that the transition keeps."""
    transition, columns = lax.stop_gradient((transition, columns))
    tolerance = float(jnp.finfo(transition.dtype).eps) ** (2 / 3)

    def unit(matrix: Array, axis: int | None) -> Array:
        size = jnp.max(abs(matrix), axis=axis)
        return matrix / jnp.where(size > 0, size, 1)

    def grow(carry: tuple[Array, Array], _: object) -> tuple[tuple[Array, Array], None]:
        projector, candidates = carry
        for _ in range(2):  # One pass leaves rounding error along the directions already found.
            candidates = candidates - product(projector, candidates)
        directions, sizes = jnp.linalg.svd(candidates, full_matrices=False)[:2]
        new = jnp.where(sizes > tolerance, directions, 0)
        return (projector + product(new, new.T), product(unit(transition, None), new)), None

    columns = unit(columns, 0)
    if columns.shape[1] > len(columns):
        columns = jnp.linalg.qr(columns.T, mode="r").T
    return scan(grow, (jnp.zeros_like(transition), columns), length=len(transition))[0][0]


def _restricted(form: StateSpace, transition: Array, columns: Array) -> StateSpace:
    weights, directions = np.linalg.eigh(_reachable(transition, columns))
    kept = weights > 0.5
    if kept.all():
        return form
    # A form needs a state: with none to keep, a zero basis leaves one that is always zero.
    basis = jnp.asarray(directions[:, kept].T if kept.any() else np.zeros((1, form.states)), transition.dtype)
    changes = {"transition": sandwich(basis, form.transition), "design": form.design @ basis.T}
    for name in ("state_cov", "initial_cov", "cross_cov", "state_offset", "initial_mean"):
        if (value := getattr(form, name)) is not None:
            square = name in ("state_cov", "initial_cov")
            changes[name] = symmetric(sandwich(basis, value)) if square else basis @ value
    return rebuilt(form, **changes, diffuse=None)
