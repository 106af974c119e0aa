"""Gaussian series with any stationary autocovariance, in O(T**2) time and O(T) memory."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, PRNGKeyArray, PyTree

from jaxts._analysis.shared.linear import fft_size
from jaxts._core.control import fori_loop, scan
from jaxts._core.polynomials import shifted


def _transform(x: Float[Array, "*columns time"]) -> Array:
    return jnp.fft.rfft(x, fft_size(2 * x.shape[-1]))


def _restore(transform: Array, time: int) -> Array:
    return jnp.fft.irfft(transform, fft_size(2 * time))[..., :time]


class Inverse(NamedTuple):
    """The inverse of the covariance matrix of the first `length` values, held as its first column.

    By Gohberg and Semencul's formula it is (A A' - B B') / first[0], where A and B are lower triangular
    Toeplitz matrices made of that column, so products with it take a few FFTs.
    """

    first: Float[Array, " time"]
    log_determinant: Float[Array, ""]
    length: Int[Array, ""]

    def _halves(self, x: Float[Array, "*columns time"]) -> tuple[Array, Array]:
        """The transforms of A and B, and A'x and B'x, for an `x` that is zero beyond `length`."""
        time = len(self.first)
        rows = jnp.arange(time)
        mirrored = self.first.take(self.length - rows, mode="clip")
        factors = _transform(
            jnp.stack([self.first, jnp.where((rows > 0) & (rows < self.length), mirrored, 0)])
        )
        return factors, _restore(factors.conj() * _transform(x)[..., None, :], time)

    def times(self, x: Float[Array, " time"]) -> Float[Array, " time"]:
        factors, halves = self._halves(x)
        parts = factors * _transform(halves)
        product = _restore(parts[0] - parts[1], len(x)) / self.first[0]
        return jnp.where(jnp.arange(len(x)) < self.length, product, 0)

    def gram(self, columns: Float[Array, "k time"]) -> Float[Array, "k k"]:
        """The matrix of products x' inverse y between the columns."""
        halves = self._halves(columns)[1]
        products = halves[:, None] * halves
        return jnp.sum(products[:, :, 0] - products[:, :, 1], axis=-1) / self.first[0]


@jax.custom_jvp
def _levinson(acvf: Float[Array, " time"], length: Int[Array, ""]) -> tuple[Array, Array]:
    """The inverse's first column and the log determinant. No derivative ever runs through this loop."""

    def step(_: Array, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        forward, backward, variance, total = carry[0], shifted(carry[1], 1), carry[2], carry[3]
        partial = jnp.sum(backward * acvf) / variance
        variance = variance * (1 - partial**2)
        return forward - partial * backward, backward - partial * forward, variance, total + jnp.log(variance)

    one = shifted(jnp.ones_like(acvf[:1]), 0, len(acvf))
    start = one, one, acvf[0], jnp.log(acvf[0])
    forward, _, variance, total = fori_loop(jnp.ones_like(length), length, step, start)
    return forward / variance, total


@_levinson.defjvp
def _levinson_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Any]) -> tuple[tuple, tuple]:
    (acvf, length), move = primals, tangents[0]
    first, total = _levinson(acvf, length)
    time = len(acvf)
    rows = jnp.arange(time, dtype=acvf.dtype)
    plain, ramped, of_move = *_transform(jnp.stack([first, rows * first])), _transform(move)
    moved, own, cross = (
        _restore((2 * of_move.real - move[0]) * plain, time),
        *_restore(jnp.stack([plain * plain.conj(), plain * ramped.conj()]), time),
    )
    diagonal_sums = ((length - rows) * own - 2 * cross) / first[0]
    inside = rows < length
    first_move = -Inverse(first, total, length).times(jnp.where(inside, moved, 0))
    return (first, total), (
        first_move,
        jnp.sum(jnp.where(inside, (1 + (rows > 0)) * diagonal_sums, 0) * move),
    )


def invert(acvf: Float[Array, " time"], length: Int[Array, ""]) -> Inverse:
    """NaN unless `acvf` is positive definite. Derivatives of every order also need only O(T) memory."""
    return Inverse(*_levinson(acvf, length), length)


class Conditional(NamedTuple):
    """What the values so far say of those to come. Entry j is about the value j + 1 steps ahead.

    Schur's algorithm turns `column` and `change` into the Cholesky factor of their covariance, one
    column at a time, so that each can be used and dropped.
    """

    column: Float[Array, " size"]
    change: Float[Array, " size"]
    means: Float[Array, " size"]

    def after(self, error: Float[Array, ""]) -> "Conditional":
        """One step on, the next value having differed from its mean by `error`."""
        column, change, means = self
        reflection = change[0] / column[0]
        return Conditional(
            column - reflection * change,
            shifted(change - reflection * column, -1),
            shifted(means + column * (error / column[0]), -1),
        )

    def variances(self) -> Float[Array, " size"]:
        def step(carry: tuple[Conditional, Array], _: None) -> tuple[tuple[Conditional, Array], Array]:
            column = carry[0].column
            totals = carry[1] + column * (column / column[0])
            return (carry[0].after(jnp.zeros_like(column[0])), shifted(totals, -1)), totals[0]

        return scan(step, (self, jnp.zeros_like(self.means)), length=len(self.means))[1]

    def path(self, shocks: Float[Array, " size"]) -> Float[Array, " size"]:
        """The values whose standardised one-step errors are `shocks`."""

        def step(now: Conditional, shock: Array) -> tuple[Conditional, Array]:
            error = shock * jnp.sqrt(now.column[0])
            return now.after(error), now.means[0] + error

        return scan(step, self, shocks)[1]


def unconditional(acvf: Float[Array, " size"]) -> Conditional:
    return Conditional(acvf, shifted(acvf, -1), jnp.zeros_like(acvf))


def condition(
    acvf: Float[Array, " time+horizon"], x: Float[Array, " time"], length: Int[Array, ""]
) -> tuple[Conditional, Float[Array, " time"], Float[Array, " time"]]:
    """The law of the `horizon` values after x[:length], and each one-step prediction and its variance."""

    def step(now: Conditional, row: Any) -> tuple[Conditional, PyTree]:
        value, inside = row
        following = now.after(value - now.means[0])
        kept = jax.tree.map(lambda new, old: jnp.where(inside, new, old), following, now)
        return kept, (now.means[0], now.column[0])

    last, (means, variances) = scan(step, unconditional(acvf), (x, jnp.arange(len(x)) < length))
    return jax.tree.map(lambda leaf: leaf[: len(acvf) - len(x)], last), means, variances


def draw(acvf: Float[Array, " time"], key: PRNGKeyArray) -> Float[Array, " time"]:
    """An exact sample: by FFT if `acvf` wraps into a valid circular covariance, as it nearly always does."""
    time = len(acvf)
    size = max(2 * time - 2, 1)
    eigenvalues = jnp.fft.rfft(jnp.concatenate([acvf, acvf[1:-1][::-1]])).real
    shocks = jax.random.normal(key, (size,), acvf.dtype)
    return lax.cond(
        eigenvalues.min() > 0,
        lambda: jnp.fft.irfft(jnp.sqrt(abs(eigenvalues)) * jnp.fft.rfft(shocks), size)[:time],
        lambda: unconditional(acvf).path(shocks[:time]),
    )
