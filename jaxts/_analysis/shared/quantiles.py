"""Tail areas and quantiles of the normal, chi-square, F and t laws, for real degrees of freedom.

Python numbers give a Python float, which takes on any dtype. Arrays and tracers give arrays.
Traced quantiles come from bisection, so their derivatives are zero.
"""

from collections.abc import Callable
from statistics import NormalDist
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxts._analysis.shared.portable import special
from jaxts._core.errors import probability
from jaxts._core.precision import caller_dtype, is_traced
from jaxts._core.types import Numbers


def normal_bound(level: float) -> float:
    """z such that a standard normal lies within (-z, z) with probability `level`."""
    return -NormalDist().inv_cdf((1 - probability("level", level)) / 2)


def normal_two_sided(z: Array) -> Array:
    """P(|Z| > |z|)."""
    return special(z).erfc(abs(z) * 0.5**0.5)


def chi2_tail(x: Numbers, df: Numbers) -> Array:
    """P(X > x)."""
    return _evaluate("chdtrc", lambda df, x: special(x).gammaincc(df / 2, x / 2), df, x)


def f_tail(x: Numbers, df1: Numbers, df2: Numbers) -> Array:
    """P(F > x)."""
    return _evaluate("fdtrc", _f_tail, df1, df2, x)


def chi2_quantile(p: Array | float, df: Numbers) -> Array:
    """x such that P(X <= x) = p."""
    return _evaluate(
        "chdtri", lambda df, tail: _bisect(lambda x: special(x).gammaincc(df / 2, x / 2), tail), df, 1 - p
    )


def f_quantile(p: Numbers, df1: Numbers, df2: Numbers) -> Array:
    """x such that P(F <= x) = p."""
    return _evaluate("fdtri", lambda a, b, p: _bisect(lambda x: _f_tail(a, b, x), 1 - p), df1, df2, p)


def t_quantile(p: Numbers, df: Numbers) -> Array:
    """x such that P(T <= x) = p."""

    def traced(df: Array, p: Array) -> Array:
        square = _bisect(lambda x: _f_tail(jnp.ones_like(df), df, x), 2 * jnp.minimum(p, 1 - p))
        return jnp.sign(p - 0.5) * jnp.sqrt(square)

    return _evaluate("stdtrit", traced, df, p)


def _f_tail(df1: Array, df2: Array, x: Array) -> Array:
    return special(x).betainc(df2 / 2, df1 / 2, df2 / (df2 + df1 * x))


def _bisect(tail: Callable[[Array], Array], target: Array) -> Array:
    def halve(bracket: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
        log, width = bracket
        return (log + width * jnp.sign(tail(jnp.exp(log)) - target), width / 2), None

    start = jnp.zeros_like(target), jnp.asarray(40, target.dtype)
    return jnp.exp(lax.scan(halve, start, length=jnp.finfo(target.dtype).nmant + 8)[0][0])


def _evaluate(scipy_name: str, traced: Callable[..., Array], *values: Any) -> Array:
    dtype = caller_dtype(values)
    if is_traced(values):
        return traced(*jnp.broadcast_arrays(*(jnp.asarray(value, dtype) for value in values)))
    # SciPy needs no compilation, where the incomplete gamma and beta functions take a second for each shape.
    host = [np.asarray(value, np.float64) for value in values]
    result = getattr(special(host), scipy_name)(*host)
    if dtype is not None:
        return jax.device_put(np.asarray(result, dtype))
    return result if any(hasattr(value, "dtype") for value in values) else float(result)  # type: ignore[return-value]
