"""The filter as an associative scan, whose depth is logarithmic in the length of the series."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxts._statespace.form import StateSpace
from jaxts._statespace.kalman import Filtered, by_row, collected, filter_row, kalman_filter
from jaxts._statespace.loops import anywhere, concatenated
from jaxts._statespace.products import applied, bordered, product, sandwich, symmetric
from jaxts._statespace.step import (
    FilterState,
    Floors,
    condition_columns,
    initial_state,
    proper_state,
    rounding_floors,
    without_diffuse,
)
from jaxts._statespace.system import System, as_columns, system_at, varying_fields, window

# Beyond one row for each diffuse state, the rows allowed for gaps in the sequential start-up.
_STARTUP_SLACK = 64


class Span(NamedTuple):
    """Some rows given the state x before them: the state after them, and their likelihood in x."""

    matrix: Float[Array, "m m"]
    mean: Float[Array, " m"]
    cov: Float[Array, "m m"]
    score: Float[Array, " m"]
    information: Float[Array, "m m"]


def joined(early: Span, late: Span) -> Span:
    states = len(early.mean)
    coupling = jnp.eye(states, dtype=early.cov.dtype) + product(early.cov, late.information)
    moved = early.mean + applied(early.cov, late.score)
    solved = jnp.linalg.solve(coupling, jnp.concatenate([early.matrix, early.cov, moved[:, None]], axis=1))
    matrix, cov, mean = solved[:, :states], solved[:, states:-1], solved[:, -1]
    return Span(
        product(late.matrix, matrix),
        applied(late.matrix, mean) + late.mean,
        symmetric(sandwich(late.matrix, cov) + late.cov),
        applied(matrix.T, late.score - applied(late.information, early.mean)) + early.score,
        symmetric(product(matrix.T, product(late.information, early.matrix)) + early.information),
    )


def parallel_filter(
    form: StateSpace,
    y: Float[Array, "time *outputs"],
    state: FilterState | None = None,
    *,
    covariances: bool = False,
) -> Filtered:
    """`kalman_filter`, in parallel over time after any diffuse start-up.

    It runs sequentially where no span exists: if the start-up is very long, or an output is an exact
    function of the state one row earlier.
    """
    start = (initial_state(form) if state is None else state)._replace(root=None)
    unknown = start.diffuse.factor.shape[1]
    head = unknown + _STARTUP_SLACK if unknown else 0
    if len(y) < head + 2:
        return kalman_filter(form, y, start, covariances=covariances)
    early = kalman_filter(window(form, 0, head), y[:head], start, covariances=covariances) if head else None
    start = start if early is None else early.state
    form, y = window(form, head, len(y) - head), y[head:]
    values = as_columns(y)
    systems = jax.vmap(lambda row: system_at(form, row), axis_size=len(y))(varying_fields(form))

    moves = jax.vmap(_move)(systems, values)
    blank = jnp.zeros_like(start.cov)
    arrivals = jax.tree.map(
        lambda first, rest: jnp.concatenate([first[None], rest[:-1]]),
        System(blank, start.mean, start.cov),
        moves,
    )
    spans, exact = jax.vmap(_span)(systems, arrivals, values)

    def scanned() -> Filtered:
        filtered = lax.associative_scan(jax.vmap(joined), spans)

        def row(
            system: System, arrival: System, mean: Array, cov: Array, y: Array
        ) -> tuple[FilterState, Filtered]:
            mean = arrival.offset + applied(arrival.matrix, mean)
            cov = symmetric(sandwich(arrival.matrix, cov) + arrival.noise_cov)
            return filter_row(
                system, without_diffuse(start)._replace(mean=mean, cov=cov), y, covariances, True
            )

        means, covs = (
            jnp.concatenate([jnp.zeros_like(x[:1]), x[:-1]]) for x in (filtered.mean, filtered.cov)
        )
        states, rows = jax.vmap(row)(systems, arrivals, means, covs, values)
        last = start._replace(mean=states.mean[-1], cov=states.cov[-1], time=start.time + len(y))
        return collected(form, last, rows)

    blocked = anywhere(exact.any() | jnp.any(start.diffuse.factor != 0))
    late = lax.cond(blocked, lambda: kalman_filter(form, y, start, covariances=covariances), scanned)
    if early is None:
        return late
    rows = concatenated(*(by_row(part) for part in (early, late)))
    return rows._replace(log_likelihood=rows.log_density.sum(), state=late.state)


def _given_outputs(system: System, y: Array, floors: Floors) -> tuple[Array, ...]:
    """Condition the outputs of `system` on `y`, keeping its argument and the constant as columns."""
    means = jnp.concatenate([system.matrix, system.offset[:, None]], axis=1)
    values = jnp.zeros_like(means[: len(y)]).at[:, -1].set(y)
    return condition_columns(means, system.noise_cov, values, floors, ~jnp.isnan(y))


def _move(system: System, y: Array) -> System:
    """The next state given this one and this row, which takes out any correlation between the noises."""
    outputs = len(y)
    means, cov, _, _ = _given_outputs(
        system, y, rounding_floors(system, proper_state(jnp.zeros_like(system.matrix[outputs:])))
    )
    return System(means[outputs:, :-1], means[outputs:, -1], cov[outputs:, outputs:])


def _span(system: System, arrival: System, y: Array) -> tuple[Span, Bool[Array, ""]]:
    """The span from the last row's state to this row's, and whether it lost an exact constraint."""
    outputs = len(y)
    design = system.matrix[:outputs]
    cross = product(arrival.noise_cov, design.T)
    both = System(
        jnp.concatenate([product(design, arrival.matrix), arrival.matrix]),
        jnp.concatenate([system.offset[:outputs] + applied(design, arrival.offset), arrival.offset]),
        bordered(product(design, cross) + system.noise_cov[:outputs, :outputs], cross, arrival.noise_cov),
    )
    means, cov, errors, precision = _given_outputs(
        both, y, rounding_floors(system, proper_state(arrival.noise_cov))
    )
    loadings = -errors[:, :-1]
    span = Span(
        means[outputs:, :-1],
        means[outputs:, -1],
        cov[outputs:, outputs:],
        applied(loadings.T, precision * errors[:, -1]),
        product(loadings.T * precision, loadings),
    )
    return span, jnp.any((precision == 0)[:, None] & (loadings != 0))
