"""What a GARCH model's parameters imply. Leaves may have leading batch axes, as those of a batch fit do."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxts._core.control import scan
from jaxts._core.errors import whole_number
from jaxts._core.polynomials import shifted
from jaxts._core.precision import with_precision
from jaxts._core.programs import kept_jit
from jaxts._families.garch.forecast import convexity, has_exponential_moments
from jaxts._families.garch.model import GARCH
from jaxts._families.registry import label_of
from jaxts._statespace.conditional import UNIT_PERSISTENCE
from jaxts._statespace.distributions import rising_root
from jaxts._statespace.volatility import Dynamics

Result = TypeVar("Result")

_CONVEXITY_LAGS = 1024


class SquaresARMA(NamedTuple):
    """e² = intercept + Σ ar e² + v + Σ ma v, where v = e² - E(e² | the past) is white noise."""

    ar: Float[Array, "*series lags"]
    ma: Float[Array, "*series q"]
    intercept: Float[Array, "*series"]


@with_precision
def persistence(model: GARCH) -> Float[Array, "*series"]:
    """Σ alpha + Σ beta + Σ gamma E(z²; z < 0), the last factor ½ for symmetric z; for EGARCH, Σ beta."""
    return _each(_persistence, model)


@with_precision
def half_life(model: GARCH) -> Float[Array, "*series"]:
    """The steps in which powers of the persistence fall to one half; infinite at a persistence of one."""
    return _each(_half_life, model)


@with_precision
def long_run_variance(
    model: GARCH, exog: Float[Array, "*series regressors"] | None = None
) -> Float[Array, "*series"]:
    """The variance of the shocks to which forecasts tend; infinite if the persistence is within 1e-5 of one.

    It is infinite too for an EGARCH model with t tails. With regressors in the variance, `exog` is the row
    of all regressors at which they are held.
    """
    _check(model)
    if not model.variance_exog:
        if exog is not None:
            raise ValueError("the model has no regressors in its variance, so exog would have no effect")
        return _each(_long_run_variance, model)
    if exog is None or jnp.shape(exog)[-1:] != (model._regressors(),):
        raise ValueError(
            f"the variance depends on regressors: give exog, a row of {model._regressors()} values"
        )
    shift = jnp.sum(jnp.asarray(exog)[..., list(model.variance_exog)] * model.variance_coef, axis=-1)
    return _each(
        _long_run_variance,
        eqx.tree_at(lambda m: m.omega, model, (model.omega + shift).reshape(model.omega.shape)),
    )


@with_precision
def squares_arma(model: GARCH) -> SquaresARMA:
    """The ARMA(max(p, q), q) form of the squared shocks of a symmetric model without variance regressors."""
    _check(model)
    if model.variant not in ("garch", "igarch") or model.variance_exog:
        raise ValueError("only a symmetric GARCH model without regressors in its variance has this ARMA form")
    return _each(_squares_arma, model)


@with_precision
def stationarity_exponent(
    model: GARCH, *, key: PRNGKeyArray | None = None, length: int = 100_000
) -> Float[Array, "*series"]:
    """The top Lyapunov exponent, negative exactly when the model is strictly stationary.

    With one lag it is E log((alpha + gamma [z < 0]) z² + beta), found by quadrature, or log |beta| for
    EGARCH. With more it is estimated from `length` steps of the recursion, drawn with `key`.
    """
    _check(model)
    if _lags(model) == 1:
        return _each(_one_lag_exponent, model)
    if key is None and model.variant != "egarch":
        raise ValueError(
            "with more than one lag the exponent has to be simulated: pass key=jax.random.key(0)"
        )
    return _each(_simulated_exponent, model, key, whole_number("length", length, 1))


@with_precision
def tail_index(model: GARCH) -> Float[Array, "*series"]:
    """The power at which P(|e| > x) falls with x, for ARCH(1), GARCH(1,1) and their GJR forms.

    It is 2κ, where E((alpha + gamma [z < 0]) z² + beta)^κ = 1; moments of e below this order are finite.
    NaN if the model is not strictly stationary.
    """
    _check(model)
    if _lags(model) > 1 or model.variant == "egarch":
        raise ValueError(f"the tail index is known for quadratic models with one lag, not {label_of(model)}")
    return _each(_tail_index, model)


def _check(model: object) -> None:
    if not isinstance(model, GARCH):
        raise TypeError(f"expected a GARCH model, such as a fit's .model, not {type(model).__name__}")


def _lags(model: GARCH) -> int:
    return max(model.alpha.shape[-1], model.beta.shape[-1])


@kept_jit
def _each(function: Callable[..., Result], model: GARCH, *arguments: Array | int | None) -> Result:
    """`function` of each series' model and dynamics; NaN where the parameters are invalid."""
    _check(model)

    def one(model: GARCH) -> Result:
        dynamics = model._dynamics()
        valid = model._valid(dynamics) & ~jnp.isnan(model.omega)
        return jax.tree.map(
            lambda leaf: jnp.where(valid, leaf, jnp.nan), function(model, dynamics, *arguments)
        )

    for _ in range(model.omega.ndim):
        one = jax.vmap(one)
    return one(model)


def _persistence(model: GARCH, dynamics: Dynamics) -> Array:
    return dynamics.feedback.sum()


def _half_life(model: GARCH, dynamics: Dynamics) -> Array:
    rate = jnp.abs(dynamics.feedback.sum())
    return jnp.where(rate < UNIT_PERSISTENCE, -1 / jnp.log2(rate), jnp.inf)


def _long_run_variance(model: GARCH, dynamics: Dynamics) -> Array:
    rate = dynamics.feedback.sum()
    finite = jnp.abs(rate) < UNIT_PERSISTENCE
    room = jnp.where(finite, 1 - rate, 1)
    if not dynamics.exponential:
        return jnp.where(finite, model.omega / room, jnp.inf)
    if has_exponential_moments(dynamics.distribution):
        terms = convexity(dynamics, _CONVEXITY_LAGS)
        # What is left falls geometrically, at the square of the dominant root.
        ratio = (
            1 - room / jnp.maximum(jnp.sum(dynamics.beta * (1 + jnp.arange(len(dynamics.beta)))), room)
        ) ** 2
        extra = terms.sum() + terms[-1] * ratio / (1 - ratio)
    else:
        extra = jnp.where(jnp.any(model.alpha != 0) | jnp.any(model.gamma != 0), jnp.inf, 0)
    return jnp.where(finite, jnp.exp((model.omega + dynamics.expected_news.sum()) / room + extra), jnp.inf)


def _squares_arma(model: GARCH, dynamics: Dynamics) -> SquaresARMA:
    return SquaresARMA(dynamics.feedback, -model.beta, model.omega)


def _growth(dynamics: Dynamics, z: Array) -> Float[Array, "*draws lags"]:
    """What one unit of variance adds to each later one, given its shock."""
    z = z[..., None]
    weight = dynamics.alpha if dynamics.gamma is None else dynamics.alpha + dynamics.gamma * (z < 0)
    return weight * z**2 + dynamics.beta


def _log_growth(dynamics: Dynamics) -> tuple[Array, Array]:
    z, log_weights = dynamics.distribution.quadrature()
    return jnp.log(_growth(dynamics, z)[:, 0]), jax.nn.log_softmax(log_weights)


def _one_lag_exponent(model: GARCH, dynamics: Dynamics) -> Array:
    if dynamics.exponential:
        return jnp.log(jnp.abs(dynamics.beta[0]))
    log_growth, log_weights = _log_growth(dynamics)
    weights = jnp.exp(log_weights)
    return jnp.sum(weights * jnp.where(weights > 0, log_growth, 0))


def _simulated_exponent(model: GARCH, dynamics: Dynamics, key: PRNGKeyArray | None, length: int) -> Array:
    def step(carry: tuple[Array, Array], z: Array | None) -> tuple[tuple[Array, Array], None]:
        pending, total = carry
        pending = shifted(pending, -1) + (dynamics.beta if z is None else _growth(dynamics, z)) * pending[0]
        size = jnp.abs(pending).sum()
        return (pending / jnp.where(size > 0, size, 1), total + jnp.log(size)), None

    draws = None if dynamics.exponential or key is None else dynamics.distribution.sample(key, (length,))
    first = jnp.full_like(dynamics.beta, 1 / len(dynamics.beta)), jnp.zeros_like(model.omega)
    return scan(step, first, draws, length)[0][1] / length


def _tail_index(model: GARCH, dynamics: Dynamics) -> Array:
    log_growth, log_weights = _log_growth(dynamics)
    log_growth, limit = jnp.maximum(log_growth, -1e4), dynamics.distribution.finite_moments

    def log_moment(log_index: Array) -> Array:
        return jax.nn.logsumexp(log_weights + jnp.exp(log_index) / 2 * log_growth)

    index = jnp.exp(rising_root(log_moment, jnp.full_like(model.omega, -10), jnp.full_like(model.omega, 16)))
    # Without shock terms the variance is constant, and the tails are those of z.
    index = jnp.where(jnp.any(dynamics.expected_news > 0), jnp.minimum(index, limit), limit)
    return jnp.where(_one_lag_exponent(model, dynamics) < 0, index, jnp.nan)
