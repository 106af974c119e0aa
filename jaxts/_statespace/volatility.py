"""One step of an ARMA process whose noise variance is driven by its own past innovations.

The step is a Kalman step on the ARMA states at the present noise variance h, after which the
standardised innovation z moves the variance on, as the shock z √h: by the recursion of
Bollerslev (1986), of Glosten, Jagannathan and Runkle (1993) or, in logarithms, of Nelson (1991). Lags run
along the first axis of every array; further axes are independent lanes, kept last so that XLA vectorises
over them.
"""

from typing import NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxts._core.constraints import safe_exp, within_range
from jaxts._core.control import scan
from jaxts._core.polynomials import shifted
from jaxts._statespace.distributions import NORMAL_ABSOLUTE_MEAN, Distribution
from jaxts._statespace.stationary import stationary_cov


class ConditionalState(NamedTuple):
    """All that the rows so far say about the next one."""

    pending: Float[Array, "r *lanes"]
    """What they contribute to each of the next noise variances, or to their logarithms."""
    mean: Float[Array, "m *lanes"]
    """Likewise for the next values of the ARMA process."""
    cov: Float[Array, "m m *lanes"]


class Outlook(NamedTuple):
    """The distribution of the next value."""

    mean: Float[Array, "*lanes"]
    variance: Float[Array, "*lanes"]
    noise: Float[Array, "*lanes"]
    """The variance of its own shock; below `variance` while an ARMA state is uncertain."""
    level: Float[Array, "*lanes"]
    """`noise`, or its logarithm in an exponential model."""


class Dynamics(eqx.Module):
    """Coefficients padded to m ARMA states and r variance states."""

    ar: Float[Array, "m *lanes"]
    ma: Float[Array, "m *lanes"]
    unit_cov: Float[Array, "m m *lanes"]
    """The stationary covariance of the ARMA states under unit noise; NaN if there is none."""
    alpha: Float[Array, "r *lanes"]
    gamma: Float[Array, "r *lanes"] | None
    beta: Float[Array, "r *lanes"]
    expected_news: Float[Array, "r *lanes"]
    """The mean of the alpha and gamma terms: per unit of variance, except in an exponential model."""
    distribution: Distribution
    exponential: bool = eqx.field(static=True)
    rounding: float = eqx.field(static=True, default=0.0)
    """Within this distance of zero, a parabola stands in for the exponential model's |z|."""

    @classmethod
    def build(
        cls,
        arma: tuple[Array, Array],
        weights: tuple[Array, Array, Array],
        distribution: Distribution,
        exponential: bool,
    ) -> Self:
        """From one series' (ar, ma) and (alpha, gamma, beta), each of any length."""
        states = max(map(len, arma))
        ar, ma = (shifted(part, 0, states) for part in arma)
        noise_cov = jnp.outer(ar + ma, ar + ma)
        if states > 1:
            unit_cov = stationary_cov(
                jnp.column_stack([ar, jnp.eye(states, states - 1, dtype=ar.dtype)]), noise_cov
            )
        else:
            unit_cov = noise_cov / jnp.where(jnp.abs(ar) < 1, 1 - ar**2, jnp.nan)
        alpha, gamma, beta = (shifted(part, 0, max(map(len, weights))) for part in weights)
        if exponential:
            expected = alpha * (distribution.absolute_mean - NORMAL_ABSOLUTE_MEAN)
        else:
            expected = alpha + gamma * distribution.lower_variance() if len(weights[1]) else alpha
        asymmetry = gamma if len(weights[1]) else None
        return cls(ar, ma, unit_cov, alpha, asymmetry, beta, expected, distribution, exponential)

    @property
    def feedback(self) -> Float[Array, "r *lanes"]:
        """The AR coefficients of the expected variance, or of its expected logarithm."""
        return self.beta if self.exponential else self.expected_news + self.beta

    def start(self, variance: Float[Array, "*lanes"], intercept: Float[Array, "*lanes"]) -> ConditionalState:
        """The first state, if every earlier variance and squared shock equals `variance`."""
        if self.exponential:
            terms = self.beta * jnp.log(jnp.where(variance == 0, jnp.finfo(variance.dtype).tiny, variance))
        else:
            terms = (self.alpha + self.beta + (0 if self.gamma is None else self.gamma / 2)) * variance
        pending = terms if len(terms) == 1 else lax.cumsum(terms, reverse=True)
        first = safe_exp(intercept + pending[0]) if self.exponential else intercept + pending[0]
        return ConditionalState(pending, jnp.zeros_like(self.ar), self.unit_cov * first)

    def outlook(self, state: ConditionalState, intercept: Float[Array, "*lanes"]) -> Outlook:
        level = intercept + state.pending[0]
        if not self.exponential:
            return with_noise(state, level)
        # Some coefficients let one large shock drive the logarithm out of the range of the floats.
        level = within_range(level)
        return with_noise(state, jnp.exp(level))._replace(level=level)

    def advance(
        self, state: ConditionalState, outlook: Outlook, error: Array, counts: Bool[Array, "*lanes"]
    ) -> ConditionalState:
        """The next state. Where `counts` is False, `error` must be 0 and the shock is unknown."""
        variance = jnp.where(counts, outlook.variance, 1)
        if self.exponential:
            z = error * lax.rsqrt(variance)
            size = jnp.abs(z)
            if self.rounding:
                size = jnp.where(size < self.rounding, (z**2 / self.rounding + self.rounding) / 2, size)
            news = self.alpha * (size - NORMAL_ABSOLUTE_MEAN)
            news = news if self.gamma is None else news + self.gamma * z
            news = jnp.where(counts, news, self.expected_news)
        else:
            square = error**2 * (outlook.noise / variance) if len(self.ar) else error**2
            weight = self.alpha if self.gamma is None else self.alpha + jnp.where(error < 0, self.gamma, 0)
            news = jnp.where(counts, weight * square, self.expected_news * outlook.noise)
        pending = shifted(state.pending, -1) + news + self.beta * outlook.level
        return self.advance_arma(state, outlook, error, counts)._replace(pending=pending)

    def advance_arma(
        self, state: ConditionalState, outlook: Outlook, error: Array, counts: Bool[Array, "*lanes"]
    ) -> ConditionalState:
        """`advance` for the ARMA states alone."""
        if not len(self.ar):
            return state
        _, mean, cov = conditioned(state, outlook, error, counts)
        # Given the value, its shock is a function of the state, so no noise enters and nothing cancels.
        column, loading = jnp.where(counts, -self.ma, self.ar), self.ar + self.ma
        mean = shifted(mean, -1) + column * mean[0] + loading * jnp.where(counts, outlook.mean + error, 0)
        for _ in range(2):
            cov = (shifted(cov, -1) + column[:, None] * cov[:1]).swapaxes(0, 1)
        cov = cov + loading[:, None] * loading[None] * jnp.where(counts, 0, outlook.noise)
        return ConditionalState(state.pending, mean, cov)

    def mean_square(self, residuals: Array, weights: Array) -> Float[Array, "*lanes"]:
        """A weighted sum over time of the squared ARMA innovations, filtered at constant variance."""
        if not len(self.ar):
            return jnp.sum(weights * jnp.where(jnp.isnan(residuals), 0, residuals) ** 2, axis=0)

        def step(carry: tuple[ConditionalState, Array], row: tuple[Array, Array]) -> tuple[tuple, None]:
            (state, total), (value, weight) = carry, row
            outlook, counts = with_noise(state, jnp.ones_like(total)), ~jnp.isnan(value)
            error = jnp.where(counts, value - outlook.mean, 0)
            total = total + weight * error**2 / outlook.variance
            return (self.advance_arma(state, outlook, error, counts), total), None

        first = ConditionalState(self.beta[:0], jnp.zeros_like(self.ar), self.unit_cov)
        return scan(step, (first, jnp.zeros_like(self.beta[0])), (residuals, weights))[0][1]


def with_noise(state: ConditionalState, noise: Float[Array, "*lanes"]) -> Outlook:
    """The outlook of the ARMA states at a given noise variance."""
    if not len(state.mean):
        return Outlook(jnp.zeros_like(noise), noise, noise, noise)
    return Outlook(state.mean[0], noise + state.cov[0, 0], noise, noise)


def conditioned(state: ConditionalState, outlook: Outlook, error: Array, counts: Array) -> ConditionalState:
    """The present state given the present value too."""
    if not len(state.mean):
        return state
    gain = jnp.where(counts, state.cov[0] / jnp.where(counts, outlook.variance, 1), 0)
    return ConditionalState(
        state.pending, state.mean + gain * error, state.cov - gain[:, None] * state.cov[:1]
    )
