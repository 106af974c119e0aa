"""Innovation distributions of mean 0 and variance 1. Their leaves may have any shape, and broadcast."""

import abc
import math
from collections.abc import Callable
from statistics import NormalDist

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import betainc, gammaincc, gammaln, ndtri
from jax.typing import DTypeLike
from jaxtyping import Array, Float, PRNGKeyArray

from jaxts._core.control import fori_loop, while_loop
from jaxts._core.precision import floats, with_precision

NORMAL_ABSOLUTE_MEAN = math.sqrt(2 / math.pi)

Number = Array | float


class Distribution(eqx.Module):
    """The log density is `constant - linear - power * log(factor)`, with the last two from `terms`.

    Split this way, a loop can multiply factors and take one logarithm for many steps.
    """

    constant: Float[Array, "*lanes"]
    """NaN if the parameters are invalid."""
    absolute_mean: Float[Array, "*lanes"]
    """E|z|."""

    @property
    def power(self) -> Number:
        return 0.0

    @property
    def finite_moments(self) -> Number:
        """Moments below this order are finite."""
        return math.inf

    @property
    def mode(self) -> Array:
        return jnp.zeros_like(self.constant)

    def lower_variance(self) -> Array:
        """The part of the variance that lies below zero."""
        return jnp.full_like(self.constant, 0.5)

    @abc.abstractmethod
    def terms(self, error: Array, variance: Array) -> tuple[Number, Number]:
        """`linear` and `factor` at z = error / sqrt(variance)."""

    @abc.abstractmethod
    def sample(self, key: PRNGKeyArray, shape: tuple[int, ...]) -> Array: ...

    @abc.abstractmethod
    def tail(self, probability: Number) -> tuple[Number, Number]:
        """The quantile at `probability`, and the mean of the values below it."""

    def log_density(self, error: Array, variance: Number = 1.0) -> Array:
        linear, factor = self.terms(error, jnp.asarray(variance, error.dtype))
        return self.constant - linear - self.power * jnp.log(factor) - jnp.log(variance) / 2

    def quadrature(self) -> tuple[Float[Array, " nodes"], Float[Array, " nodes"]]:
        """Nodes and log weights for expectations of functions that may be singular at zero."""
        dtype, step = self.constant.dtype, 1 / 64
        grid = np.arange(-4.125, 4.125, step)
        distance = np.exp(np.sinh(grid))
        log_spacing = np.log(step * np.cosh(grid) * distance)
        # The double-exponential rule, on each side of the mode and zero and between the two.
        outer, inner = jnp.asarray(distance, dtype), jnp.asarray(distance / (1 + distance), dtype)
        width = jnp.maximum(jnp.abs(self.mode), 1e-12)
        left, right = jnp.minimum(self.mode, 0) - outer, jnp.maximum(self.mode, 0) + outer
        nodes = jnp.concatenate([left, right, jnp.copysign(width, self.mode) * inner])
        between = jnp.log(width) + jnp.asarray(log_spacing - 2 * np.log1p(distance), dtype)
        spacing = jnp.concatenate([jnp.asarray(np.tile(log_spacing, 2), dtype), between])
        return nodes, spacing + self.log_density(nodes)


class Normal(Distribution):
    def __init__(self, dtype: DTypeLike):
        self.constant = jnp.asarray(-math.log(2 * math.pi) / 2, dtype)
        self.absolute_mean = jnp.asarray(NORMAL_ABSOLUTE_MEAN, dtype)

    def terms(self, error: Array, variance: Array) -> tuple[Number, Number]:
        return error**2 * (0.5 / variance), 1.0

    def sample(self, key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
        return jax.random.normal(key, shape, self.constant.dtype)

    def tail(self, probability: Number) -> tuple[Number, Number]:
        quantile = NormalDist().inv_cdf(probability) if isinstance(probability, float) else ndtri(probability)
        return quantile, -(math.e ** (-quantile * quantile / 2)) / math.sqrt(2 * math.pi) / probability


class Symmetric(Distribution):
    """A symmetric distribution whose quantiles have to be searched for."""

    @abc.abstractmethod
    def _beyond(self, x: Array) -> Array:
        """P(|z| > x)."""

    @abc.abstractmethod
    def _sum_beyond(self, x: Array) -> Array:
        """E(|z|; |z| > x)."""

    def _lower(self, probability: Array) -> tuple[Array, Array]:
        """The quantile q, and E(z; z < q)."""
        both_tails = 2 * jnp.minimum(probability, 1 - probability)
        low, high = jnp.full_like(self.constant, -18), jnp.full_like(self.constant, 18)
        distance = jnp.exp(rising_root(lambda log: both_tails - self._beyond(jnp.exp(log)), low, high))
        return jnp.sign(probability - 0.5) * distance, -self._sum_beyond(distance) / 2

    def tail(self, probability: Number) -> tuple[Number, Number]:
        return _tail(self, floats(probability))


class StudentT(Symmetric):
    nu: Float[Array, "*lanes"]

    def __init__(self, nu: Array):
        self.nu = nu
        self.constant = _log_half_step(nu / 2) - jnp.log(math.pi * (nu - 2)) / 2
        self.absolute_mean = 2 * jnp.exp(self.constant) * (nu - 2) / (nu - 1)

    @property
    def power(self) -> Array:
        return (self.nu + 1) / 2

    @property
    def finite_moments(self) -> Array:
        return self.nu

    def terms(self, error: Array, variance: Array) -> tuple[Number, Number]:
        return 0.0, 1 + error**2 / ((self.nu - 2) * variance)

    def sample(self, key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
        # Bailey's polar method has no rejection loop, so it is fast in a batch and smooth in nu.
        radius, angle = jax.random.uniform(key, (2, *shape), self.nu.dtype)
        square = (self.nu - 2) * jnp.expm1(-2 * jnp.log1p(-radius) / self.nu)
        return jnp.sqrt(square) * jnp.cos(math.pi * angle)

    def _beyond(self, x: Array) -> Array:
        return _t_beyond(self, x)

    def _sum_beyond(self, x: Array) -> Array:
        return 2 * (self.nu - 2 + x**2) / (self.nu - 1) * jnp.exp(self.log_density(x))


@jax.custom_jvp
def _t_beyond(t: StudentT, x: Array) -> Array:
    return betainc(t.nu / 2, 0.5, (t.nu - 2) / (t.nu - 2 + x**2))


@_t_beyond.defjvp
def _t_beyond_jvp(primals: tuple[StudentT, Array], tangents: tuple[StudentT, Array]) -> tuple[Array, Array]:
    """JAX's `betainc` has no derivative in nu, so that of a double-exponential quadrature stands in."""
    grid = np.arange(-4, 4, 1 / 16)
    distances = np.exp(np.sinh(grid))
    nodes = np.stack([distances, distances * np.cosh(grid) / 8]).astype(primals[1].dtype)

    def integral(t: StudentT, x: Array) -> Array:
        return jax.vmap(lambda step, weight: weight * jnp.exp(t.log_density(x + step)))(*nodes).sum(axis=0)

    return _t_beyond(*primals), jax.jvp(integral, primals, tangents)[1]


class GeneralizedError(Symmetric):
    """Density proportional to exp(-|z / scale| ** nu): Laplace at nu = 1, normal at 2."""

    nu: Float[Array, "*lanes"]
    scale: Float[Array, "*lanes"]

    def __init__(self, nu: Array):
        first, second, third = gammaln(jnp.stack([1 / nu, 2 / nu, 3 / nu]))
        self.nu, self.scale = nu, jnp.exp((first - third) / 2)
        self.constant = jnp.log(nu / (2 * self.scale)) - first
        self.absolute_mean = self.scale * jnp.exp(second - first)

    def terms(self, error: Array, variance: Array) -> tuple[Number, Number]:
        square = error**2 / (self.scale**2 * variance)
        exponent = self.nu / 2 * jnp.log(jnp.where(square == 0, 1, square))
        # The cap is far beyond a density of zero; it keeps derivatives finite.
        return jnp.where(square == 0, 0, jnp.exp(jnp.minimum(exponent, 60))), 1.0

    def sample(self, key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
        first, second = jax.random.split(key)
        radius = _gamma(jnp.broadcast_to(1 + 1 / self.nu, shape), first) ** (1 / self.nu)
        return self.scale * radius * jax.random.uniform(second, shape, self.nu.dtype, -1, 1)

    def _beyond(self, x: Array) -> Array:
        return gammaincc(1 / self.nu, (x / self.scale) ** self.nu)

    def _sum_beyond(self, x: Array) -> Array:
        return self.absolute_mean * gammaincc(2 / self.nu, (x / self.scale) ** self.nu)


class SkewT(Distribution):
    """Hansen's skewed t: `spread * z + shift` is a t whose halves are stretched by 1 ∓ skew."""

    base: StudentT
    skew: Float[Array, "*lanes"]
    shift: Float[Array, "*lanes"]
    spread: Float[Array, "*lanes"]

    def __init__(self, nu: Array, skew: Array):
        self.base, self.skew = StudentT(nu), skew
        self.shift = 2 * skew * self.base.absolute_mean
        self.spread = jnp.sqrt(1 + 3 * skew**2 - self.shift**2)
        self.constant = self.base.constant + jnp.where(jnp.abs(skew) < 1, jnp.log(self.spread), jnp.nan)
        self.absolute_mean = -2 * self._lower_moments()[0]

    @property
    def power(self) -> Array:
        return self.base.power

    @property
    def finite_moments(self) -> Array:
        return self.base.nu

    @property
    def mode(self) -> Array:
        return -self.shift / self.spread

    def lower_variance(self) -> Array:
        return self._lower_moments()[1]

    def _lower_moments(self) -> tuple[Array, Array]:
        """E(z; z < 0) and E(z²; z < 0): a closed form up to the mode, Gauss-Legendre from there."""
        stretch, reach = 1 - self.skew, (1 - self.skew) * self.base.absolute_mean
        first = -stretch / 2 * (reach + self.shift) / self.spread
        second = stretch / 2 * (stretch**2 + 2 * self.shift * reach + self.shift**2) / self.spread**2
        nodes, weights = jnp.asarray(np.polynomial.legendre.leggauss(16), self.skew.dtype)
        z = self.mode * (1 + nodes) / 2
        mass = -self.mode / 2 * weights * jnp.exp(self.log_density(z))
        return first + jnp.sum(mass * z), second + jnp.sum(mass * z**2)

    def terms(self, error: Array, variance: Array) -> tuple[Number, Number]:
        moved = self.spread * error * lax.rsqrt(jnp.asarray(variance, error.dtype)) + self.shift
        return self.base.terms(moved, jnp.where(moved < 0, 1 - self.skew, 1 + self.skew) ** 2)

    def sample(self, key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
        first, second = jax.random.split(key)
        left = jax.random.uniform(first, shape, self.skew.dtype) < (1 - self.skew) / 2
        moved = (self.skew + jnp.where(left, -1, 1)) * jnp.abs(self.base.sample(second, shape))
        return (moved - self.shift) / self.spread

    def _lower(self, probability: Array) -> tuple[Array, Array]:
        left = probability < (1 - self.skew) / 2
        stretch = jnp.where(left, 1 - self.skew, 1 + self.skew)
        quantile, total = self.base._lower(jnp.where(left, probability, probability + self.skew) / stretch)
        total = stretch**2 * total + jnp.where(left, 0, self.shift)
        return (stretch * quantile - self.shift) / self.spread, (
            total - probability * self.shift
        ) / self.spread

    def tail(self, probability: Number) -> tuple[Number, Number]:
        return _tail(self, floats(probability))


@with_precision
@jax.jit
def _tail(distribution: Symmetric | SkewT, probability: Array) -> tuple[Array, Array]:
    quantile, total = distribution._lower(probability)
    return quantile, total / probability


@jax.custom_jvp
def _gamma(shape: Array, key: PRNGKeyArray) -> Array:
    """Gamma draws for shapes of at least one, by Marsaglia and Tsang's rejection method.

    All draws share one loop; `jax.random.gamma` runs a loop for each, which is far slower on a CPU.
    """
    centre = shape - 1 / 3

    def propose(carry: tuple[Array, PRNGKeyArray]) -> tuple[Array, PRNGKeyArray]:
        first, second, following = jax.random.split(carry[1], 3)
        x = jax.random.normal(first, shape.shape, shape.dtype)
        cube = (1 + x * lax.rsqrt(9 * centre)) ** 3
        bound = x**2 / 2 + centre * (1 - cube + jnp.log(cube))
        accepted = (cube > 0) & (jax.random.exponential(second, shape.shape, shape.dtype) > -bound)
        return jnp.where(accepted & (carry[0] == 0), centre * cube, carry[0]), following

    valid = (shape >= 1) & jnp.isfinite(shape)
    pending = jnp.where(valid, jnp.zeros_like(shape), jnp.nan)
    return while_loop(lambda carry: jnp.any(carry[0] == 0), propose, (pending, key))[0]


_gamma.defjvps(lambda move, draws, shape, _: move * lax.random_gamma_grad(shape, draws), None)


def rising_root(function: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Where an elementwise function turns from negative to positive, with its implicit derivative."""

    def halve(_: Array, bracket: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (bracket[0] + bracket[1]) / 2
        above = lax.stop_gradient(function(middle)) > 0
        return jnp.where(above, bracket[0], middle), jnp.where(above, middle, bracket[1])

    root = fori_loop(0, jnp.finfo(low.dtype).nmant + 4, halve, lax.stop_gradient((low, high)))[0]
    value, slope = jax.jvp(function, (root,), (jnp.ones_like(root),))
    return root - (value - lax.stop_gradient(value)) / lax.stop_gradient(jnp.where(slope > 0, slope, 1))


def _log_half_step(x: Array) -> Array:
    """log Γ(x + ½) - log Γ(x), without the cancellation that ruins it for large x in float32."""
    raised = x + 12
    series = 0.0
    for coefficient in (-31 / 18432, 17 / 14336, -1 / 640, 1 / 192, -1 / 8):
        series = coefficient + series / raised**2  # type: ignore[assignment]
    lowering = jnp.sum(jnp.log1p(0.5 / (x + jnp.arange(12, dtype=x.dtype))))
    return jnp.log(raised) / 2 + series / raised - lowering
