"""Plots for identifying and checking a model: correlations, residuals and roots."""

from collections.abc import Hashable
from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxts._analysis.algebra.roots import ar_roots, ma_roots
from jaxts._analysis.moments import autocorrelation, cross_correlation
from jaxts._analysis.moments.bartlett import acf_bound, bartlett_bounds
from jaxts._analysis.shared.arguments import largest_lag
from jaxts._api.diagnose import diagnose
from jaxts._api.result import Fit
from jaxts._core.errors import one_of
from jaxts._core.types import Numbers
from jaxts._families.registry import label_of
from jaxts._families.shared.model import Model
from jaxts._plots import canvas, captions, choice

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _correlogram(
    ax: "Axes | None", lags: np.ndarray, values: Numbers, bounds: Numbers, name: str, title: str
) -> "Axes":
    ax = canvas.one_axes(ax, (6.4, 3.2))
    (dots,) = ax.plot(lags, values, "o", markersize=3.5)
    ax.vlines(lags, 0, values, color=dots.get_color(), linewidth=1.2)
    edges, bounds = np.append(lags, lags[-1] + 1) - 0.5, np.broadcast_to(bounds, lags.shape)
    bounds = np.append(bounds, bounds[-1])
    ax.fill_between(edges, -bounds, bounds, step="post", color=dots.get_color(), **canvas.BAND)
    ax.axhline(0, **canvas.GUIDE)
    ax.margins(y=0.12)
    ax.locator_params(axis="x", integer=True)
    ax.set(xlabel="lag", ylabel=name, xlim=edges[[0, -1]])
    captions.title(ax, title)
    return ax


def _observations(x: np.ndarray) -> int:
    return int(np.sum(~np.isnan(x)))


def acf(
    x: Any, lags: int | None = None, *, level: float = 0.95, bounds: str = "white", ax: "Axes | None" = None
) -> "Axes":
    """Sample autocorrelations from lag 1, in a band for "white" noise or by "bartlett" for an MA(lag - 1)."""
    name, x = captions.own_name(x), canvas.one_curve(x, "x")
    values = autocorrelation.acf(x, largest_lag(lags, len(x), 1))[1:]
    if one_of("bounds", bounds, ["white", "bartlett"]) == "white":
        widths = acf_bound(_observations(x), level=level)
    else:
        widths = bartlett_bounds(x, len(values), level=level)[1:]
    return _correlogram(ax, np.arange(1, len(values) + 1), values, widths, "autocorrelation", name)


def pacf(x: Any, lags: int | None = None, *, level: float = 0.95, ax: "Axes | None" = None) -> "Axes":
    """Sample partial autocorrelations from lag 1, in the band that they keep to beyond an AR order."""
    name, x = captions.own_name(x), canvas.one_curve(x, "x")
    values = autocorrelation.pacf(x, largest_lag(lags, len(x), 1))[1:]
    bound = acf_bound(_observations(x), level=level)
    return _correlogram(ax, np.arange(1, len(values) + 1), values, bound, "partial autocorrelation", name)


def ccf(
    x: Any, other: Any, lags: int | None = None, *, level: float = 0.95, ax: "Axes | None" = None
) -> "Axes":
    """Cross-correlations, which peak at a negative lag if `x` leads. The band assumes one is white."""
    names = captions.own_name(x), captions.own_name(other)
    x, other = canvas.one_curve(x, "x"), canvas.one_curve(other, "other")
    values = cross_correlation.ccf(x, other, lags)
    bound = acf_bound(_observations(x + other), level=level)
    title = "{}[t + lag] and {}[t]".format(*names) if all(names) else ""
    return _correlogram(
        ax, np.arange(len(values)) - len(values) // 2, values, bound, "cross-correlation", title
    )


def _tested_correlogram(ax: "Axes", values: np.ndarray, lags: int | None, level: float, tests: Any) -> None:
    """The residual ACF, at least as far as `tests`, a row of `diagnose`, went."""
    tested = min(int(tests["lags"]), len(values) - 1)
    shown = max(largest_lag(lags, len(values), 1), tested)
    acf(values, shown, level=level, ax=ax)
    if shown > tested:
        ax.axvline(tested + 0.5, linestyle=":", **canvas.GUIDE)
    p_value = tests["ljung_box_p"]
    if not np.isnan(p_value):
        size = "< 0.001" if p_value < 0.001 else f"= {p_value:.2g}"
        ax.set_title(ax.get_title() or f"Ljung-Box to lag {tested}: p {size}", fontsize="medium")


def residuals(
    fit: Fit,
    lags: int | None = None,
    *,
    level: float = 0.95,
    series: Hashable = None,
    variable: int | str | None = None,
    axes: Any = None,
) -> np.ndarray:
    """Four views of the standardised residuals: over time, their ACF, a histogram and a normal Q-Q plot.

    The ACF covers the lags that `jaxts.diagnose` tests, and the title gives its verdict.
    """
    row, column = choice.series_row(fit._labels, series), choice.variable_column(fit._labels, variable)
    times, values = canvas.latest_rows(fit, row, "standardized", column)
    ordered, normal = np.sort(values[~np.isnan(values)]), NormalDist()
    if len(ordered) < 3:
        raise ValueError(
            f"there are only {len(ordered)} residuals; an updated fit has those of its new rows alone"
        )
    tests = diagnose(fit[row], lags).iloc[column[1] if fit._labels.output_names else 0]
    axes = canvas.checked_axes(canvas.new_axes((2, 2), (9, 6)) if axes is None else axes, 4)
    over_time, correlations, histogram, quantiles = axes.flat
    over_time.axhline(0, **canvas.GUIDE)
    over_time.plot(times, values, linewidth=0.9)
    over_time.set_ylabel("standardised residual")
    canvas.label_time(over_time, times)
    _tested_correlogram(correlations, values, lags, level, tests)
    grid = np.linspace(min(ordered[0], -3.5), max(ordered[-1], 3.5), 300)
    histogram.hist(ordered, bins=min(int(len(ordered) ** 0.5) + 3, 60), density=True, alpha=0.6)
    histogram.plot(grid, [normal.pdf(point) for point in grid], **canvas.GUIDE)
    histogram.set(xlabel="standardised residual", ylabel="density")
    expected = [normal.inv_cdf((rank + 0.5) / len(ordered)) for rank in range(len(ordered))]
    quantiles.axline((0, 0), slope=1, **canvas.GUIDE)
    quantiles.plot(expected, ordered, "o", markersize=2.5)
    quantiles.set(xlabel="normal quantile", ylabel="residual quantile")
    name = fit._labels.output_names[column[1]] if fit._labels.output_names else None
    heading = captions.heading(fit._labels, row, captions.model_name(fit, row), name)
    captions.title_over(axes, f"{heading}\nresiduals: {tests['verdict']}")
    return axes


def _polynomials(model: Any) -> tuple[Any, Any]:
    """The (ar, ma) of a model or fit, with skipped lags filled and seasonal factors multiplied in."""
    if isinstance(model, Fit):
        if len(model) > 1:
            raise ValueError(f"there are {len(model):,} series; choose one with fit[i]")
        model = model[0].model
    if not hasattr(model, "ar") or not hasattr(model, "ma"):
        raise ValueError(f"{type(model).__name__} has no ARMA polynomials; pass coefficients as ar= and ma=")
    seasonal = getattr(model, "seasonal", None)

    def factor(name: str, lags: Any, step: int) -> np.ndarray:
        sign, values = -1 if name.endswith("ar") else 1, canvas.one_curve(getattr(model, name), name)
        lags = step * np.array(range(1, len(values) + 1) if lags is None or np.ndim(lags) == 0 else lags, int)
        polynomial = np.eye(1, lags.max(initial=0) + 1)[0]
        polynomial[lags] = sign * values
        return polynomial

    phi, theta = (factor(name, getattr(model, f"{name}_lags", None), 1) for name in ("ar", "ma"))
    if seasonal:
        phi = np.convolve(phi, factor("seasonal_ar", seasonal[0], seasonal[3]))
        theta = np.convolve(theta, factor("seasonal_ma", seasonal[2], seasonal[3]))
    return -phi[1:], theta[1:]


def roots(model: Any = None, *, ar: Numbers = (), ma: Numbers = (), ax: "Axes | None" = None) -> "Axes":
    """Inverse AR and MA roots of a fit, model or coefficients: inside the circle if causal, invertible."""
    if model is not None:
        if np.size(ar) or np.size(ma):
            raise ValueError("give either a model, or ar and ma")
        ar, ma = _polynomials(model)
    found = 1 / ar_roots(canvas.one_curve(ar, "ar")), 1 / ma_roots(canvas.one_curve(ma, "ma"))
    ax = canvas.one_axes(ax, (4.6, 4.6))
    angles = np.linspace(0, 2 * np.pi, 361)
    ax.plot(np.cos(angles), np.sin(angles), **canvas.GUIDE)
    ax.axhline(0, color="0.85", linewidth=0.8, zorder=0)
    ax.axvline(0, color="0.85", linewidth=0.8, zorder=0)
    for name, points, marker in zip(("AR", "MA"), found, "xo", strict=True):
        if len(points):
            ax.plot(points.real, points.imag, marker, fillstyle="none", markeredgewidth=1.4, label=name)
    ax.set(aspect="equal", xlabel="real part of inverse root", ylabel="imaginary part")
    ax.locator_params(nbins=5)
    if isinstance(model, Fit):
        captions.title(ax, captions.heading(model._labels, 0, captions.model_name(model, 0)))
    elif isinstance(model, Model):
        captions.title(ax, label_of(model))
    if any(map(len, found)):
        captions.legend(ax, frame=True)  # Without a frame its markers look like roots.
    return ax
