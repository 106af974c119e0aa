"""Linear processes with infinite variance: stable noise, dispersion and the sample autocorrelations."""

from functools import cache
from math import exp, gamma, lgamma, log, pi, sin
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, PRNGKeyArray

from jaxts._analysis.algebra.arma_moments import causal_kernel, monic, psi_kernel
from jaxts._analysis.moments import autocorrelation
from jaxts._analysis.shared.arguments import as_arma, as_arrays, report_undefined
from jaxts._analysis.shared.batching import batched
from jaxts._core import errors
from jaxts._core.errors import whole_number
from jaxts._core.limits import check_length
from jaxts._core.polynomials import divide, multiply
from jaxts._core.precision import is_traced, with_precision
from jaxts._core.programs import kept_jit
from jaxts._core.types import Numbers

SLOW_DECAY = "the model is not causal, or its weights have not died out: raise `terms`"


def check_range(name: str, value: Any, low: float, high: float, closed: str = "") -> None:
    """Refuse values outside an interval, which includes the ends that `closed` names as "[" and "]"."""
    if is_traced(value):
        return
    value = np.asarray(value)
    above = value >= low if "[" in closed else value > low
    below = value <= high if "]" in closed else value < high
    if not np.all(above & below):
        ends = "[" if "[" in closed else "(", "]" if "]" in closed else ")"
        raise ValueError(f"{name} must lie in {ends[0]}{low:g}, {high:g}{ends[1]}, not {value}")


def power_sum(values: Float[Array, "*rows n"], alpha: Array | float) -> Float[Array, "*rows"]:
    """The sum of |values|**alpha, with a finite derivative where a value is zero."""
    zero = values == 0
    return jnp.sum(jnp.where(zero, 0, abs(jnp.where(zero, 1, values)) ** alpha), axis=-1)


def converged_weights(ar: Array, ma: Array, alpha: Array, terms: int) -> Float[Array, " terms"]:
    """Psi weights, or NaN if the last quarter of them still matters to the sum of |psi|**alpha."""
    psi = psi_kernel(ar, ma, lags=terms - 1)
    settled = power_sum(psi[-(terms // 4) :], alpha) <= 1e-7 * power_sum(psi, alpha)
    return jnp.where(causal_kernel(ar) & settled, psi, jnp.nan)


@kept_jit
def _draw(key: PRNGKeyArray, alpha: Array, skewness: Array, scale: Array, shape: tuple[int, ...]) -> Array:
    """Chambers, Mallows and Stuck's transformation of a uniform angle and an exponential variable."""
    eps = float(jnp.finfo(alpha.dtype).eps)
    uniform = jax.random.uniform(key, (2, *shape), alpha.dtype, eps, 1 - eps)
    angle, waiting = pi * (uniform[0] - 0.5), -jnp.log(uniform[1])
    lean = jnp.where(alpha == 1, 0, skewness * jnp.tan(pi * alpha / 2))
    turned = alpha * angle + jnp.arctan(lean)
    logs = jnp.log1p(lean**2) / 2 - jnp.log(jnp.cos(angle))
    logs += (1 - alpha) * jnp.log(abs(jnp.cos(angle - turned)) / waiting)
    arm = pi / 2 + skewness * angle
    at_one = arm * jnp.tan(angle) - skewness * jnp.log(pi / 2 * waiting * jnp.cos(angle) / (arm * scale))
    return scale * jnp.where(
        (alpha == 1) & (skewness != 0), 2 / pi * at_one, jnp.sin(turned) * jnp.exp(logs / alpha)
    )


def _checked_draw(
    key: PRNGKeyArray, shape: tuple[int, ...], alpha: Array, skewness: Array, scale: Array
) -> Array:
    check_range("alpha", alpha, 0, 2, "]")
    check_range("skewness", skewness, -1, 1, "[]")
    check_range("scale", scale, 0, np.inf)
    if np.broadcast_shapes(shape, alpha.shape, skewness.shape, scale.shape) != shape:
        raise ValueError(f"alpha, skewness and scale must broadcast to the shape {shape}")
    return _draw(key, alpha, skewness, scale, shape=shape)


@batched(1, 1, 1)
def _filtered(shocks: Array, ar: Array, ma: Array, *, length: int) -> Array:
    series = divide(multiply(shocks, monic(ma)), monic(-ar), len(shocks))[-length:]
    return jnp.where(causal_kernel(ar), series, jnp.nan)


@batched(0, 0, 1, 1)
def _dispersion(alpha: Array, scale: Array, ar: Array, ma: Array, *, terms: int) -> Array:
    of_noise = 2 / pi * jnp.exp(jax.lax.lgamma(alpha)) * jnp.sin(pi * alpha / 2) * scale**alpha
    return of_noise * power_sum(converged_weights(ar, ma, alpha, terms), alpha)


@batched(1, 0)
def _spreads(rho: Array, n: Array, *, alpha: float, lags: int, quantile: float) -> Array:
    """Davis and Resnick's limit of the sample ACF: Bartlett's terms in an alpha-norm."""
    lag, other = np.arange(lags + 1)[:, None], np.arange(1, len(rho) + lags)
    rho = jnp.pad(rho, (0, 2 * lags + 1))
    terms = rho[lag + other] + rho[abs(lag - other)] - 2 * rho[other] * rho[lag]
    widths = quantile * (jnp.log(n) / n * power_sum(terms[1:], alpha)) ** (1 / alpha)
    return jnp.pad(widths, (1, 0))


@with_precision
def noise(
    key: PRNGKeyArray,
    shape: int | tuple[int, ...],
    *,
    alpha: Numbers,
    skewness: Numbers = 0.0,
    scale: Numbers = 1.0,
) -> Float[Array, "*shape"]:
    """Independent stable variables, parametrised as in SciPy's `levy_stable` (S1).

    Symmetric ones have characteristic function exp(-|scale u|**alpha): Cauchy at alpha = 1, and normal
    with variance 2 scale**2 at alpha = 2. Parameters broadcast against `shape`, and draws are
    differentiable in them.
    """
    sizes = tuple(whole_number("shape", size) for size in (shape if isinstance(shape, tuple) else (shape,)))
    return _checked_draw(key, sizes, *as_arrays(alpha=(alpha, 0), skewness=(skewness, 0), scale=(scale, 0)))


@with_precision
def simulate(
    key: PRNGKeyArray,
    length: int,
    ar: Numbers = (),
    ma: Numbers = (),
    *,
    alpha: Numbers,
    skewness: Numbers = 0.0,
    scale: Numbers = 1.0,
    burn_in: int = 1000,
) -> Float[Array, "*batch length"]:
    """A causal ARMA series driven by stable `noise`, started from zeros `burn_in` steps earlier."""
    total = whole_number("length", length, 1) + whole_number("burn_in", burn_in)
    check_length(total)
    ar, ma, _, *law = as_arma(ar, ma, alpha=(alpha, 0), skewness=(skewness, 0), scale=(scale, 0))
    batch = np.broadcast_shapes(ar.shape[:-1], ma.shape[:-1], *(value.shape for value in law))
    alpha, skewness, scale = (value[..., None] if value.ndim else value for value in law)
    shocks = _checked_draw(key, (*batch, total), alpha, skewness, scale)
    result = _filtered(shocks, ar, ma, length=length)
    report_undefined(result, 1, "the AR coefficients are not causal, or the noise overflowed")
    return result


@with_precision
def dispersion(
    ar: Numbers = (), ma: Numbers = (), *, alpha: Numbers, scale: Numbers = 1.0, terms: int = 2048
) -> Float[Array, "*batch"]:
    """The limit of x**alpha P(|X| > x) for an ARMA process with stable noise, or for the noise alone.

    A filter multiplies the noise's dispersion by the sum of |psi|**alpha, taken over `terms` weights.
    """
    ar, ma, _, *law = as_arma(ar, ma, alpha=(alpha, 0), scale=(scale, 0))
    check_range("alpha", alpha, 0, 2)
    check_range("scale", scale, 0, np.inf)
    result = _dispersion(
        *law, ar, ma, terms=whole_number("terms", terms, 2 * (ar.shape[-1] + ma.shape[-1]) + 4)
    )
    report_undefined(result, 0, SLOW_DECAY)
    return result


def acf(x: ArrayLike, lags: int | None = None, *, demean: bool = False) -> Float[Array, "*batch lags+1"]:
    """Sample autocorrelations at lags 0 to `lags`, not centred, as there is no mean if alpha <= 1.

    They estimate the autocorrelations that the same filter would give to noise of finite variance.
    """
    return autocorrelation.acf(x, lags, demean=demean)


def acf_quantile(probability: float, *, alpha: float) -> float:
    """A quantile of U / V, the limit law of the scaled error of a sample autocorrelation.

    U is symmetric alpha-stable and V positive alpha/2-stable, independent and both of dispersion 1.
    """
    check_range("alpha", alpha, 0, 2)
    side = 2 * errors.probability("probability", probability) - 1
    return float(np.sign(side)) * _ratio_bound(1 - abs(side), float(alpha)) if side else 0.0


@cache
def _ratio_bound(tail: float, alpha: float) -> float:
    """x such that P(|U / V| > x) = tail, by inverting the ratio's Mellin transform, a product of gammas."""
    from scipy.optimize import brentq
    from scipy.special import loggamma

    step = 0.02
    s = 0.5 + 1j * step * np.arange(-2000, 2001)
    moments = np.exp(loggamma(1 - s) + loggamma(1 + 2 * s)) * np.sinc(alpha * s / 2)

    def excess(log_power: float) -> float:
        return float(np.sum(moments * np.exp(-s * log_power) / s).real) * step / (2 * pi) - tail

    log_scales = log(pi / (2 * gamma(alpha) * sin(pi * alpha / 2))) - 2 * lgamma(1 - alpha / 2)
    if excess(-30) * excess(40) > 0:
        raise ValueError("the probability is too near 0, 0.5 or 1 for its quantile to be computed")
    return exp((brentq(excess, -30, 40, xtol=1e-13) + log_scales) / alpha)


@with_precision
def acf_bounds(
    acf: Numbers = (1.0,), *, n: ArrayLike, alpha: float, lags: int, level: float = 0.95
) -> Float[Array, "*batch lags+1"]:
    """Half-widths of large-sample intervals for the autocorrelations at lags 0 to `lags` of n values.

    `acf` holds the process's autocorrelations from lag 0, and later ones count as zero; the default is
    white noise. The noise must be symmetric. Widths shrink as (log(n) / n)**(1 / alpha), but this limit is
    approached slowly, above all as alpha nears 2.
    """
    rho, n = as_arrays(acf=(acf, 1), n=(n, 0))
    check_range("n", n, 1, np.inf)
    if not rho.shape[-1] or not (is_traced(rho) or np.allclose(np.asarray(rho)[..., 0], 1)):
        raise ValueError("acf must start at lag 0, where it is 1")
    quantile = acf_quantile((1 + errors.probability("level", level)) / 2, alpha=alpha)
    result = _spreads(rho, n, alpha=float(alpha), lags=whole_number("lags", lags), quantile=quantile)
    report_undefined(result, 1, "acf has missing values")
    return result
