"""The Box-Cox transform of whole series, and Guerrero's choice of its parameter."""

import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxts._analysis.shared.arguments import (
    as_arrays,
    as_series,
    refuse,
    report_undefined,
    series_function,
)
from jaxts._analysis.shared.batching import portable
from jaxts._analysis.shared.missing import (
    advanced,
    center,
    count,
    in_rows,
    span,
    unit_scaled,
    zero_filled,
)
from jaxts._analysis.shared.portable import (
    down,
    frozen,
    scan,
    take_rows,
)
from jaxts._analysis.trend import box_cox as elementwise
from jaxts._core.errors import whole_number
from jaxts._core.precision import is_traced, namespace
from jaxts._core.types import Numbers

_GRID = 17
_ZOOMS = 8

_forward = portable(1, 0)(elementwise.box_cox)
_inverse = portable(1, 0)(elementwise.inverse_box_cox)


@portable(1)
def guerrero_kernel(
    x: Float[Array, "time *lanes"], *, period: int = 1, bounds: tuple[float, float] = (-1.0, 2.0)
) -> Float[Array, "*lanes"]:
    """Minimises Guerrero's (1993) coefficient of variation on a grid that zooms in on its best point.

    NaN unless the series is positive; 1 (clipped to `bounds`) if it says nothing about the parameter.
    """
    xp, width, eps = namespace(x), max(period, 2), np.finfo(x.dtype).eps
    first, length = span(x)
    scaled = xp.where(xp.isnan(x), np.nan, unit_scaled(zero_filled(frozen(x))))
    blocks = in_rows(advanced(scaled, first + length % width), width).swapaxes(0, 1)
    means, deviations = center(blocks)
    used = count(blocks) >= 2
    spreads = xp.where(used, xp.sqrt((deviations**2).sum(axis=0) / (count(blocks) - 1)), 0)
    levels = center(xp.where(used, xp.log(means), np.nan))[1]

    def variation(grid: Float[Array, "points *lanes"]) -> Float[Array, "points *lanes"]:
        ratios = spreads[:, None] * xp.exp((grid - 1) * levels[:, None])
        ratios = ratios * used.sum(axis=0).astype(x.dtype) / ratios.sum(axis=0)
        return xp.where(used[:, None], (ratios - 1) ** 2, 0).sum(axis=0)

    def zoom(carry: tuple[Array, Array], _: Array | int) -> tuple[tuple[Array, Array], None]:
        best, radius = carry
        grid = xp.clip(best + radius * down(np.linspace(-1, 1, _GRID, dtype=x.dtype), x), *bounds)
        return (take_rows(grid, variation(grid).argmin(axis=0)), radius * 2 / (_GRID - 1)), None

    start = xp.full(x.shape[1:], sum(bounds) / 2, x.dtype), xp.asarray((bounds[1] - bounds[0]) / 2, x.dtype)
    lam = scan(zoom, start, _ZOOMS)[0][0]
    moves = abs(levels).max(axis=0) > 100 * eps
    informative = (length > 2 * period) & ((spreads > 0).sum(axis=0) >= 2) & moves
    lam = xp.where(informative, lam, min(max(1.0, bounds[0]), bounds[1]))
    return xp.where((x <= 0).any(axis=0) | (length == 0), np.nan, lam)


@series_function
def guerrero(
    x: ArrayLike, period: int = 1, *, bounds: tuple[float, float] = (-1.0, 2.0)
) -> Float[Array, "*batch"]:
    """Guerrero's (1993) Box-Cox parameter for a positive series, as R's `forecast::BoxCox.lambda`.

    It makes sd / mean**(1 - lam) as even as it can be over blocks of `period` rows (at least 2), counted
    from the end. It is 1, no transform, for a series of at most two periods or one whose level never moves.
    """
    if not isinstance(bounds, tuple) or len(bounds) != 2 or not bounds[0] < bounds[1]:
        raise ValueError(f"bounds must be a tuple (low, high) with low < high, not {bounds!r}")
    limits = float(bounds[0]), float(bounds[1])
    lam = guerrero_kernel(as_series(x), period=whole_number("period", period, 1), bounds=limits)
    report_undefined(lam, 0, "Guerrero's method needs observations, all of them positive")
    return lam


def _checked(result: Array, given: Numbers, cause: str) -> Array:
    if not is_traced(result):
        refuse(np.isnan(result) & ~np.isnan(given), 1, cause)
    return result


@series_function
def box_cox(x: ArrayLike, lam: ArrayLike) -> Float[Array, "*batch time"]:
    """(x**lam - 1) / lam, and log(x) at 0, with one `lam` or one per series. NaN stays NaN."""
    x, lam = as_arrays(x=(as_series(x), 1), lam=(lam, 0))
    return _checked(
        _forward(x, lam), x, "Box-Cox needs a finite lam and positive values, or zeros if lam > 0"
    )


@series_function
def inverse_box_cox(x: ArrayLike, lam: ArrayLike) -> Float[Array, "*batch time"]:
    """The inverse of `box_cox`. Values that no data could have produced (1 + lam x < 0) are refused."""
    x, lam = as_arrays(x=(as_series(x), 1), lam=(lam, 0))
    return _checked(_inverse(x, lam), x, "the inverse Box-Cox transform is undefined unless 1 + lam * x > 0")
