"""The search for one block's optima: starts, restarts where wanted, and the estimate at the best.

The bookkeeping between the three kernels takes its array module from its inputs. On the host it is
NumPy and costs no compilation; under a transformation the same code is traced.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxts._core.batch import Sample
from jaxts._core.precision import AnyArray, namespace
from jaxts._core.status import LAST_OPTIMUM, Status
from jaxts._families.estimator import Estimator, Prepared
from jaxts._families.registry import traits_of
from jaxts._fitting.solve import Outcome

# An optimum displaces an earlier one only by more than this per observation, so ties are stable.
_MARGIN = 1e-8


Minimize = Callable[[Array, Array, Array, Array], Outcome]


class Fitted(NamedTuple):
    """The result for each series, in NumPy or JAX. Without a forecast, its floats mean nothing."""

    model: PyTree
    log_likelihood: Float[AnyArray, " series"]
    status: Int[Any, " series"]
    nobs: Int[AnyArray, " series"]
    n_params: Int[AnyArray, " series"]
    evaluations: Int[AnyArray, " series"]
    dropped: Bool[AnyArray, "series regressors"]


class Points(NamedTuple):
    free: Float[Any, "series points free"]
    wanted: Bool[AnyArray, "series points"]


def begin(
    estimator: Estimator, models: eqx.Module, warm: eqx.Module | None, samples: Sample
) -> tuple[Prepared, Points, Bool[Array, " series"]]:
    """Each series prepared, its starts, and whether its warm start is valid and replaces them."""

    def one(model: eqx.Module, warm: eqx.Module | None, sample: Sample) -> tuple[Prepared, Points, Array]:
        prepared = estimator.prepare(model, sample)
        prepared = prepared._replace(nobs=jnp.int32(prepared.nobs), status=jnp.int32(prepared.status))
        starts = estimator.starts(model, prepared).astype(sample.y.dtype)
        wanted, is_warm = jnp.ones(len(starts), bool), jnp.bool_(False)
        if warm is not None:
            point = estimator.encode(warm, prepared).astype(starts.dtype)
            leaves = [point, *jax.tree.leaves(eqx.filter(warm, eqx.is_inexact_array))]
            is_warm = jnp.isfinite(jnp.concatenate([leaf.ravel() for leaf in leaves])).all()
            starts, wanted = jnp.concatenate([starts, point[None]]), jnp.append(wanted & ~is_warm, is_warm)
        return prepared, Points(starts, wanted & (prepared.status == Status.CONVERGED)), is_warm

    return eqx.filter_vmap(one)(models, warm, samples)


def conclude(
    estimator: Estimator, models: eqx.Module, prepared: Prepared, outcome: Outcome
) -> tuple[Fitted, Points]:
    """The estimates at the best points so far, and where else to look."""

    def one(model: eqx.Module, prepared: Prepared, outcome: Outcome) -> tuple[Fitted, Points]:
        estimate = estimator.finish(model, prepared, outcome.best)
        dropped = (
            jnp.zeros(traits_of(model).regressors, bool) if estimate.dropped is None else estimate.dropped
        )
        status = jnp.where(dropped.any(), Status.DROPPED_REGRESSORS, Status.CONVERGED)
        # At the edge of the parameter space the gradient need not vanish.
        converged = outcome.converged | (outcome.stalled & (estimate.status == Status.BOUNDARY))
        status = jnp.where(converged, status, Status.NOT_CONVERGED)
        status = jnp.where(
            jnp.isfinite(outcome.best.value), jnp.maximum(status, estimate.status), Status.NUMERICAL_FAILURE
        )
        status = jnp.where(prepared.status == Status.CONVERGED, status, prepared.status).astype(jnp.int8)
        free, wanted = estimator.restarts(model, prepared, outcome.best, jnp.asarray(converged))
        counts = prepared.nobs, jnp.int32(estimate.n_params), outcome.evaluations
        restarts = Points(
            free.astype(outcome.best.free.dtype), wanted & (prepared.status == Status.CONVERGED)
        )
        return Fitted(estimate.model, estimate.log_likelihood, status, *counts, dropped), restarts

    return eqx.filter_vmap(one)(models, prepared, outcome)


def search(
    starts: Points,
    is_warm: Bool[Array, " series"],
    minimize: Minimize,
    concluded: Callable[[Outcome], tuple[Fitted, Points]],
) -> tuple[Outcome, Fitted | None]:
    """The best outcomes, and their estimates if these are already known.

    `minimize(points, rows, rivals, count)` runs the first `count` points. A warm start that converges
    is trusted.
    """
    xp = namespace(starts)
    first = _best_of(starts, minimize, xp.full(len(is_warm), xp.inf, starts.free.dtype))
    fitted, restarts = concluded(first)
    wanted = (
        restarts.wanted
        & xp.any(starts.wanted, axis=1)[:, None]
        & ~(is_warm & (fitted.status <= LAST_OPTIMUM))[:, None]
    )
    if not wanted.size or (xp is not jnp and not wanted.any()):
        return first, fitted
    second = _best_of(
        Points(restarts.free, wanted),
        minimize,
        xp.where(fitted.status <= LAST_OPTIMUM, first.best.value, xp.inf),
    )
    better = _rank(second) < _rank(first) - _MARGIN
    best = jax.tree.map(lambda a, b: xp.where(better.reshape(-1, *[1] * (a.ndim - 1)), a, b), second, first)
    return best._replace(evaluations=first.evaluations + second.evaluations), None


def _rank(outcome: Outcome) -> Array:
    return outcome.best.value - outcome.converged.astype(outcome.best.value.dtype) * (10 * _MARGIN)


def _best_of(points: Points, minimize: Minimize, rivals: Array) -> Outcome:
    """Each series' best outcome; one with no wanted point gets its first point and an infinite value."""
    xp = namespace(points)
    series, slots, size = points.free.shape
    wanted = points.wanted.ravel()
    queue = xp.argsort(~wanted, stable=True)
    outcomes = minimize(
        points.free.reshape(series * slots, size)[queue], queue // slots, rivals[queue // slots], wanted.sum()
    )
    place = xp.where(wanted, xp.cumsum(wanted) - 1, 0).reshape(series, slots)
    ranks = xp.where(points.wanted, _rank(outcomes)[place], xp.inf)
    slot = xp.argmax(ranks <= ranks.min(axis=1, keepdims=True) + _MARGIN, axis=1)
    best: PyTree = jax.tree.map(lambda leaf: leaf[place[xp.arange(series), slot]], outcomes)
    found = xp.isfinite(ranks.min(axis=1))
    optimum = best.best._replace(
        free=xp.where(found[:, None], best.best.free, points.free[:, 0]),
        value=xp.where(found, best.best.value, xp.inf),
    )
    evaluations = xp.where(points.wanted, outcomes.evaluations[place], 0).sum(axis=1, dtype=xp.int32)
    return Outcome(optimum, best.converged & found, best.stalled & found, evaluations)
