"""Schur's recursion across a few gaps, in O(gaps * states) a row, for one lane.

A missing value is filled with anything and gets a regressor of its own, a pulse. Integrating the pulses'
coefficients out leaves the generalised least-squares residual and the log-determinant of their information
(Gomez, Maravall and Pena, 1999). Once the pulses are orthonormal, the derivative of that determinant is
that of their sums of squares, so `block_sums` gives the whole gradient.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PyTree

from jaxts._core.control import fori_loop
from jaxts._core.lanes import sum_rows
from jaxts._core.polynomials import shifted
from jaxts._statespace.schur import Generator
from jaxts._statespace.schur_block import block_errors, block_sums

Column = Float[Array, "time 1"]
Prefilter = Callable[[PyTree, Column], Column]
"""A series times the AR polynomial that has these coefficients."""


class Pulses(NamedTuple):
    """What each missing level adds to the differences: `shape`, from a row of `starts` on."""

    shape: Float[Array, "levels+1 1"]
    starts: Int[Array, "room 1"]
    """Negative for a level before the first difference. Those past `number` mean nothing."""
    number: Int[Array, "1"]


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def sums_across(
    prefilter: Prefilter,
    generator: Generator,
    coefficients: PyTree,
    series: Column,
    length: Int[Array, "1"],
    pulses: Pulses,
) -> tuple[Float[Array, "1"], Float[Array, "1"]]:
    """`block_sums` of the prefiltered differences, with the pulses integrated out."""
    return _forward(prefilter, generator, coefficients, series, length, pulses)[0]


def _forward(
    prefilter: Prefilter,
    generator: Generator,
    coefficients: PyTree,
    series: Column,
    length: Array,
    pulses: Pulses,
) -> tuple[tuple[Array, Array], tuple]:
    """Modified Gram-Schmidt on the standardised errors of the pulses, and last of the series."""
    time, count = len(series), pulses.number[0]
    line = shifted(pulses.shape, time, 2 * time + len(pulses.shape))

    def add(index: Array, carry: tuple) -> tuple:
        done, _, determinant = carry
        pulse = lax.dynamic_slice_in_dim(line, time - _at(pulses.starts, index)[0], time)
        column = jnp.where(index < count, pulse, series)
        errors, logs = block_errors(generator, prefilter(coefficients, column), length)

        def remove(earlier: Array, pair: Array) -> Array:
            other = _at(done, earlier)
            return pair - sum_rows(pair[0] * other[0])[None] * other

        pair = fori_loop(jnp.int32(0), index, remove, jnp.stack([errors, column]))
        squares = sum_rows(pair[0] ** 2)[0]
        size = jnp.where(index < count, squares, 1)
        done = lax.dynamic_update_index_in_dim(done, pair * lax.rsqrt(size)[None, None], index, 0)
        return done, (squares, logs), determinant + jnp.log(size)

    zero = jnp.zeros_like(series[0])
    start = jnp.zeros((len(pulses.starts) + 1, 2, time, 1), series.dtype), (zero, zero), zero
    done, (squares, logs), determinant = fori_loop(jnp.int32(0), count + 1, add, start)
    return (squares, logs + determinant), (generator, coefficients, done, length, count)


def _backward(prefilter: Prefilter, saved: tuple, cotangents: tuple[Array, Array]) -> tuple:
    (generator, coefficients, done, length, count), (of_squares, of_logs) = saved, cotangents

    def sums(parameters: tuple[Generator, PyTree], column: Column) -> tuple[Array, Array]:
        return block_sums(parameters[0], prefilter(parameters[1], column), length)

    def add(index: Array, carry: tuple) -> tuple:
        weights = jnp.where(index < count, of_logs, of_squares), jnp.where(index < count, 0, of_logs)
        slopes, of_column = jax.vjp(sums, (generator, coefficients), _at(done, index)[1])[1](weights)
        return jax.tree.map(jnp.add, carry[0], slopes), of_column

    start = jax.tree.map(jnp.zeros_like, ((generator, coefficients), done[0, 1]))
    slopes, of_series = fori_loop(jnp.int32(0), count + 1, add, start)
    return *slopes, of_series, None, None


def _at(rows: Array, index: Array) -> Array:
    return lax.dynamic_index_in_dim(rows, index, keepdims=False, allow_negative_indices=False)


sums_across.defvjp(_forward, _backward)
