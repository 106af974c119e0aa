"""The exact filter of a stationary companion form without gaps, in O(states) a step.

The form is y[t] = a[t][0], a[t+1] = shift(a[t]) + feedback y[t] + loading e[t+1], with unit noise.
From a stationary start its covariance P changes by rank one each step, so two vectors stand for it
(the Chandrasekhar recursions, which here are Schur's algorithm): `column`, the first column of P, and
`change`, with P[t+1] = P[t] - change change' / column[0]. Axes after the first are independent lanes.
"""

from functools import partial, reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxts._core.polynomials import shifted


class Generator(NamedTuple):
    column: Float[Array, "states *lanes"]
    change: Float[Array, "states *lanes"]


def stationary_generator(
    ar: Float[Array, "p+1 *lanes"], ma: Float[Array, "q+1 *lanes"]
) -> tuple[Generator, Float[Array, "*lanes"]]:
    """The generator of ar(B) y = ma(B) e, and the variance of 1 / ar(B), which measures conditioning.

    Both are NaN unless the model is causal. Euclid's algorithm solves c(z) ar(1/z) + c(1/z) ar(z) =
    ma(z) ma(1/z) in O(states^2); then c / ar is the one-sided autocovariance generating function.
    """
    states = max(len(ar) - 1, len(ma))
    size = max(len(ar), len(ma))
    products = shifted(_lagged_products(ma), 0, size)
    if len(ar) == 1:
        return Generator(products, shifted(products, -1)), jnp.ones_like(ar[0])
    ar = shifted(ar, 0, size)

    def lower(carry: tuple, _: None) -> tuple[tuple, tuple]:
        forward, backward, remainder = carry
        partial, top = -backward[:1], remainder[:1]
        growth = 1 / jnp.where(jnp.abs(partial) < 1, 1 - partial**2, jnp.nan)
        forward, backward = (forward + partial * backward) * growth, (backward + partial * forward) * growth
        return (forward, shifted(backward, -1), shifted(remainder - top * forward, -1)), (
            partial,
            growth,
            top,
        )

    steps = lax.scan(lower, (ar, ar[::-1], products[::-1]), length=size - 1, reverse=True)[1]
    position = lax.broadcasted_iota(jnp.int32, ar.shape, 0)

    def lift(carry: tuple, step: tuple) -> tuple[tuple, None]:
        degree, (partial, growth, top) = carry[2] + 1, step
        forward = jnp.where(position == degree, top, carry[0])
        backward = jnp.where(position == 0, top, shifted(carry[1], 1))
        return (
            (forward + partial * backward) * growth,
            (backward + partial * forward) * growth,
            degree,
        ), None

    half = shifted(products[:1] / 2, 0, size)
    solution = lax.scan(lift, (half, half, jnp.int32(0)), steps)[0][0]
    column = solution + solution[:1] * ar
    change = shifted(solution - solution[:1] * ar, -1, states)
    return Generator(column[:states], change), lax.stop_gradient(steps[1]).prod(axis=(0, 1))


def _lagged_products(x: Float[Array, "n *lanes"]) -> Float[Array, "n *lanes"]:
    """Sum over j of x[j] x[j + lag], for each lag."""
    size = len(x)
    # Rows of length 2n + 1 cut from a tiling of period 2n slide by one: a Hankel matrix with no gather.
    tiled = jnp.broadcast_to(shifted(x, 0, 2 * size), (size + 1, 2 * size, *x.shape[1:]))
    flat = tiled.reshape(-1, *x.shape[1:])[: size * (2 * size + 1)]
    return jnp.sum(flat.reshape(size, 2 * size + 1, *x.shape[1:])[:, :size] * x[:, None], axis=0)


def covariance(
    generator: Generator, loading: Float[Array, "states *lanes"]
) -> Float[Array, "states states *lanes"]:
    """The state covariance that a generator stands for."""
    ahead, change = shifted(generator.column, -1), generator.change
    steps = (change[:, None] * change - ahead[:, None] * ahead) / generator.column[0]

    def add_row(below: Array, step: Array) -> tuple[Array, Array]:
        row = step + shifted(below, -1)
        return row, row

    return lax.scan(add_row, jnp.zeros_like(loading), steps + loading[:, None] * loading, reverse=True)[1]


def _step(generator: Generator, mean: Array, value: Array) -> tuple[Generator, Array, tuple[Array, ...]]:
    """Absorb one value, without the feedback. The rest is (error / variance, reflection, 1 / variance)."""
    column, change = generator
    precision = 1 / column[:1]
    reflection = change[:1] * precision
    weighted = (value - mean[:1]) * precision
    rotated = Generator(column - reflection * change, shifted(change - reflection * column, -1))
    return rotated, shifted(mean + column * weighted, -1), (weighted, reflection, precision)


def run(
    generator: Generator, feedback: Float[Array, " states"], y: Float[Array, " time"], length: Int[Array, ""]
) -> tuple[Float[Array, " states"], Generator, Float[Array, " time"], Float[Array, " time"]]:
    """The predicted state and generator after `length` values, and each prediction and its variance."""

    def step(carry: tuple[Generator, Array], row: tuple[Array, Array]) -> tuple[tuple, tuple[Array, Array]]:
        value, inside = row
        generator, mean, _ = _step(*carry, value)
        moved = generator, mean + feedback * value
        return jax.tree.map(partial(jnp.where, inside), moved, carry), (carry[1][0], carry[0].column[0])

    start = generator, jnp.zeros_like(generator.column)
    (generator, mean), outputs = lax.scan(step, start, (y, jnp.arange(len(y)) < length))
    return mean, generator, *outputs


def sums(
    generator: Generator, filtered: Float[Array, "time *lanes"], length: Int[Array, "*lanes"]
) -> tuple[Float[Array, "*lanes"], Float[Array, "*lanes"]]:
    """The sums of squared standardised errors and of log variances over the first `length` values.

    `filtered` is ar(B) y, started from zeros, which takes the feedback out of the loop.
    """

    def step(carry: tuple, row: tuple[Array, Array]) -> tuple[tuple, None]:
        (value, time), (squares, logs) = row, carry[2]
        generator, mean, (weighted, _, precision) = _step(carry[0], carry[1], value)
        squares = squares + jnp.where(time < length, weighted[0] ** 2 / precision[0], 0)
        logs = logs - jnp.where(time < length, jnp.log(precision[0]), 0)
        return (generator, mean, (squares, logs)), None

    zero = jnp.zeros_like(generator.column)
    return lax.scan(step, (generator, zero, (zero[0], zero[0])), (filtered, jnp.arange(len(filtered))))[0][2]


@jax.custom_vjp
def block_sums(
    generator: Generator, filtered: Float[Array, "time lanes"], length: Int[Array, " lanes"]
) -> tuple[Float[Array, " lanes"], Float[Array, " lanes"]]:
    """`sums` for first-order reverse mode: it stops at the longest lane and stores three numbers a step."""
    return _forward(generator, filtered, length)[0]


def sum_of_logs(x: Float[Array, "time *lanes"]) -> Float[Array, "*lanes"]:
    """A logarithm costs as much as a filter step, so take one per group, small enough to stay in range."""
    group = 8 if x.dtype == jnp.float64 else 2
    whole = len(x) // group
    products = reduce(jnp.multiply, (x[i * whole : (i + 1) * whole] for i in range(group)))
    return jnp.log(jnp.concatenate([products, x[whole * group :]])).sum(axis=0)


def _row(x: Array, index: Array) -> Array:
    return lax.dynamic_slice_in_dim(x, index, 1, allow_negative_indices=False)


def _with_row(x: Array, row: Array, index: Array) -> Array:
    return lax.dynamic_update_slice_in_dim(x, row, index, 0, allow_negative_indices=False)


def _forward(generator: Generator, filtered: Array, length: Array) -> tuple[tuple[Array, Array], tuple]:
    def step(time: Array, carry: tuple) -> tuple:
        generator, mean, scalars = _step(carry[0], carry[1], _row(filtered, time))
        return (
            generator,
            mean,
            tuple(_with_row(x, row, time) for x, row in zip(carry[2], scalars, strict=True)),
        )

    blank = jnp.zeros_like(filtered)
    start = generator, jnp.zeros_like(generator.column), (blank, blank, blank)
    last, _, (weighted, reflection, precision) = lax.fori_loop(jnp.int32(0), length.max(), step, start)
    inside = lax.broadcasted_iota(jnp.int32, filtered.shape, 0) < length
    precision = jnp.where(inside, precision, 1)
    totals = jnp.sum(jnp.where(inside, weighted, 0) ** 2 / precision, axis=0), -sum_of_logs(precision)
    return totals, (last, weighted, reflection, precision, length)


def _backward(saved: tuple, cotangents: tuple[Array, Array]) -> tuple[Generator, Array, None]:
    """The adjoint. Each rotation is undone to recover the generator, so none had to be stored."""
    last, all_weighted, all_reflection, all_precision, length = saved
    of_squares, of_logs = cotangents
    inside, longest = lax.broadcasted_iota(jnp.int32, all_weighted.shape, 0) < length, length.max()
    all_weighted = jnp.where(inside, all_weighted, 0)
    direct = jnp.where(inside, of_logs[None] * all_precision, 0) - of_squares[None] * all_weighted**2
    rows = all_weighted, all_reflection, all_precision, 1 / (1 - all_reflection**2), direct

    def step(done: Array, carry: tuple) -> tuple:
        # The change and the last two adjoints arrive with the shift of the forward step already undone.
        column, change, d_column, d_change, d_mean, d_filtered, _ = carry
        time = longest - 1 - done
        weighted, reflection, precision, growth, d_variance = (_row(each, time) for each in rows)
        column = (column + reflection * change) * growth
        d_weighted = jnp.sum(d_mean * column, axis=0, keepdims=True) * precision
        d_reflection = d_column * change + (d_change + reflection * d_column) * column
        d_reflection = -jnp.sum(d_reflection, axis=0, keepdims=True) * precision
        d_error = 2 * of_squares[None] * weighted + d_weighted
        d_variance = d_variance - d_reflection * reflection - d_weighted * weighted
        earlier, blank = d_change - reflection * d_column, jnp.zeros_like(d_error)
        pieces = [blank, earlier[:1] + d_reflection, earlier[1:]]
        return (
            column,
            shifted(change + reflection * column, 1),
            d_column - reflection * d_change + weighted * d_mean + shifted(d_variance, 0, len(column)),
            jnp.concatenate([*pieces[:2], earlier[1:-1]])[: len(column)],
            jnp.concatenate([blank, -d_error, d_mean[1:-1]])[: len(column)],
            _with_row(d_filtered, d_error, time),
            pieces[min(len(column), 2)][-1:],  # Shifted out, and so wanted only after the last step.
        )

    zero = jnp.zeros_like(last.column)
    start = last.column, shifted(last.change, 1), zero, zero, zero, jnp.zeros_like(all_weighted), zero[:1]
    _, _, d_column, d_change, _, d_filtered, d_last = lax.fori_loop(jnp.int32(0), longest, step, start)
    return Generator(d_column, jnp.concatenate([d_change[1:], d_last])), d_filtered, None


block_sums.defvjp(_forward, _backward)
