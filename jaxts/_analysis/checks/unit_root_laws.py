"""Null distributions of the KPSS and Dickey-Fuller statistics."""

from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Array, Float

from jaxts._analysis.shared.portable import down, special
from jaxts._core.precision import namespace

KPSS_CRITICAL = {"constant": (0.739, 0.463, 0.347), "linear": (0.216, 0.146, 0.119)}
"""At 1%, 5% and 10%, from Kwiatkowski, Phillips, Schmidt and Shin (1992)."""

_INTERVALS, _NODES = 24, 32
_CERTAIN = 0.003  # Below this the tail area is 1 to rounding, and the series would need more terms.


class _Surface(NamedTuple):
    """MacKinnon's response surfaces, in rising powers: of the statistic (1994), and of 1 / n (2010)."""

    limits: tuple[float, float]
    switch: float
    left: tuple[float, ...]
    right: tuple[float, ...]
    critical: tuple[tuple[float, ...], ...]


_SURFACES = {
    "none": _Surface(
        (-19.04, np.inf),
        -1.04,
        (0.6344, 1.2378, 0.032496),
        (0.4797, 0.93557, -0.06999, 0.033066),
        (
            (-2.56574, -2.2358, -3.627, 0),
            (-1.941, -0.2686, -3.365, 31.223),
            (-1.61682, 0.2656, -2.714, 25.364),
        ),
    ),
    "constant": _Surface(
        (-18.83, 2.74),
        -1.61,
        (2.1659, 1.4412, 0.038269),
        (1.7339, 0.93202, -0.12745, -0.010368),
        (
            (-3.43035, -6.5393, -16.786, -79.433),
            (-2.86154, -2.8903, -4.234, -40.04),
            (-2.56677, -1.5384, -2.809, 0),
        ),
    ),
    "linear": _Surface(
        (-16.18, 0.7),
        -2.89,
        (3.2512, 1.6047, 0.049588),
        (2.5261, 0.61654, -0.37956, -0.060285),
        (
            (-3.95877, -9.0531, -28.428, -134.155),
            (-3.41049, -4.3904, -9.036, -45.374),
            (-3.12705, -2.5856, -3.925, -22.38),
        ),
    ),
}


def dickey_fuller_p(statistic: Float[Array, "*lanes"], trend: str) -> Float[Array, "*lanes"]:
    xp, surface = namespace(statistic), _SURFACES[trend]
    left, right = (
        sum(coefficient * statistic**power for power, coefficient in enumerate(side))
        for side in (surface.left, surface.right)
    )
    p = special(statistic).ndtr(xp.where(statistic <= surface.switch, left, right))
    return xp.where(statistic < surface.limits[0], 0, xp.where(statistic > surface.limits[1], 1, p))


def dickey_fuller_critical(n: Float[Array, "*lanes"], trend: str) -> Float[Array, "3 *lanes"]:
    return np.asarray(_SURFACES[trend].critical, n.dtype) @ n ** -down(np.arange(4, dtype=n.dtype), n[None])


@cache
def _kpss_exponentials(trend: str) -> tuple[np.ndarray, np.ndarray]:
    """Rates and weights of the exponentials whose sum is the tail area.

    The limit is a weighted sum of chi-squares. Smirnov's formula gives its tail as integrals between
    alternate zeros of the Fredholm determinant D(s**2), and Gauss-Chebyshev nodes absorb the singular ends.
    """
    k = np.arange(1, _INTERVALS + 1)[:, None]
    if trend == "constant":
        low, high = (2 * k - 1) * np.pi, 2 * k * np.pi
    else:
        half = (k + 0.5) * np.pi
        for _ in range(20):
            half = k * np.pi + np.arctan(half)
        low, high = 2 * k * np.pi, 2 * half
    s = (low + high) / 2 + (high - low) / 2 * np.cos((np.arange(_NODES) + 0.5) * np.pi / _NODES)
    determinant = np.sin(s) / s if trend == "constant" else 12 * (2 - s * np.sin(s) - 2 * np.cos(s)) / s**4
    weights = (-1.0) ** (k + 1) * 2 / (_NODES * s) * np.sqrt((s - low) * (high - s) / -determinant)
    return (s**2 / 2).ravel(), weights.ravel()


def kpss_p(statistic: Float[Array, "*lanes"], trend: str) -> Float[Array, "*lanes"]:
    xp = namespace(statistic)
    rates, weights = (
        down(values.astype(statistic.dtype), statistic[None]) for values in _kpss_exponentials(trend)
    )
    tail = (weights * xp.exp(-rates * statistic)).sum(axis=0)
    return xp.where((statistic < _CERTAIN) | (tail > 1), 1, tail)
