"""The Box-Cox transform and its inverse, element by element."""

import numpy as np
from jaxtyping import Array

from jaxts._core.precision import AnyArray, namespace

# Below this, lam * log(x) is small enough for a short series, whose derivative in lam is right at 0.
_SMALL = 1e-4


def box_cox(x: AnyArray, lam: AnyArray | float) -> Array:
    """(x**lam - 1) / lam, log(x) at lam = 0. NaN for x < 0, and for x = 0 unless lam > 0."""
    xp = namespace(x, lam)
    log = xp.log(xp.where(x > 0, x, 1))
    power = lam * log
    small = abs(power) < _SMALL
    divisor = xp.where(lam == 0, xp.ones_like(power), lam)
    with np.errstate(over="ignore"):
        value = xp.where(
            small, log * (1 + power / 2 * (1 + power / 3 * (1 + power / 4))), xp.expm1(power) / divisor
        )
    return xp.where(x > 0, value, xp.where((x == 0) & (lam > 0), -1 / divisor, xp.nan))


def inverse_box_cox(z: Array, lam: Array | float) -> Array:
    """(1 + lam z)**(1 / lam), exp(z) at lam = 0. NaN where no x has this transform."""
    xp = namespace(z, lam)
    present = xp.where(xp.isnan(z), 0, z)
    product = lam * present
    defined = (product > -1) & ~xp.isnan(z)
    safe = xp.where(defined, product, 0)
    small = abs(safe) < _SMALL
    near = xp.where(small, safe, 0)
    series = present * (1 - near * (1 / 2 - near * (1 / 3 - near / 4)))
    log = xp.where(small, series, xp.log1p(safe) / xp.where(lam == 0, xp.ones_like(safe), lam))
    with np.errstate(over="ignore"):
        value = xp.exp(xp.where(defined, log, 0))
    return xp.where(defined, value, xp.where((product == -1) & (lam > 0), xp.zeros_like(value), xp.nan))
