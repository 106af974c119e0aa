"""Plots against frequency."""

from typing import TYPE_CHECKING, Any

import numpy as np

from jaxts._analysis.spectra import periodicity
from jaxts._analysis.spectra.cross_spectrum import CrossSpectrum
from jaxts._analysis.spectra.parametric_spectrum import ParametricSpectrum
from jaxts._analysis.spectra.periodogram import Periodogram
from jaxts._analysis.spectra.spectral_density import Spectrum, smoothed_periodogram
from jaxts._core.types import Numbers
from jaxts._plots import canvas, captions

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _label(ax: "Axes", frequencies: Numbers, name: str) -> "Axes":
    ax.set(xlabel="frequency (radians)", ylabel=name)
    if np.min(frequencies) >= 0 and np.pi / 2 < np.max(frequencies) < 3.15:
        ax.set_xticks(np.linspace(0, np.pi, 5), ["0", "π/4", "π/2", "3π/4", "π"])
        ax.set_xlim(0, np.pi)
    return ax


def _curve(ax: "Axes", frequencies: Numbers, values: Numbers, band: Any, label: str | None) -> None:
    (line,) = ax.plot(frequencies, values, label=label, zorder=3)
    if band is not None:
        ax.fill_between(frequencies, *band, color=line.get_color(), **canvas.BAND)


def _is_estimate(cross: CrossSpectrum) -> bool:
    if not isinstance(cross, CrossSpectrum):
        raise TypeError(f"expected the result of spectra.cross_spectrum, not {type(cross).__name__}")
    canvas.one_curve(cross.first, "the spectrum")
    return cross.degrees_of_freedom is not None


def spectrum(
    estimate: Any,
    *,
    level: float | None = 0.95,
    log: bool = True,
    label: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """A spectral estimate from `jaxts.spectra`, with its interval, or the smoothed periodogram of a series.

    A periodogram is drawn as dots, over 2 pi and without frequency 0, so that all can share one `ax`.
    """
    name = captions.own_name(estimate)
    if not isinstance(estimate, Spectrum | Periodogram | ParametricSpectrum):
        estimate = smoothed_periodogram(canvas.one_curve(estimate, "the series"))
    frequencies, values = np.asarray(estimate[0]), canvas.one_curve(estimate[1], "the spectrum")
    band = estimate.interval(level) if isinstance(estimate, Spectrum) and level is not None else None
    ax = canvas.one_axes(ax)
    if isinstance(estimate, Periodogram):
        shown = frequencies != 0
        ax.plot(frequencies[shown], values[shown] / (2 * np.pi), ".", color="0.55", markersize=4, label=label)
    else:
        _curve(ax, frequencies, values, band, label)
    if log:
        ax.set_yscale("log", nonpositive="mask")
    if label is None:
        captions.title(ax, name)
    elif ax.get_legend_handles_labels()[1]:
        captions.legend(ax)
    return _label(ax, frequencies, "spectral density")


def coherency(cross: CrossSpectrum, *, level: float = 0.95, ax: "Axes | None" = None) -> "Axes":
    """The absolute coherency with its interval, and the line that unrelated series stay below."""
    band = cross.coherency_interval(level) if _is_estimate(cross) else None
    ax = canvas.one_axes(ax)
    _curve(ax, cross.frequencies, cross.coherency, band, None)
    if band is not None:
        label = f"{100 * level:g}% bound if unrelated"
        ax.axhline(np.min(cross.coherency_threshold(level)), linestyle="--", label=label, **canvas.GUIDE)
        ax.update_datalim([(0, 0), (0, 1)])
        captions.legend(ax)
    ax.set_yticks(np.linspace(0, 1, 6))
    ax.set_ylim(0, 1.02 if band is None else None)
    return _label(ax, cross.frequencies, "absolute coherency")


def phase(cross: CrossSpectrum, *, level: float = 0.95, ax: "Axes | None" = None) -> "Axes":
    """The unwrapped phase with its interval. Its slope is the lead of the first series, in steps."""
    band = np.asarray(cross.phase_interval(level)) if _is_estimate(cross) else None
    unwrapped = np.unwrap(cross.phase)
    ax = canvas.one_axes(ax)
    _curve(ax, cross.frequencies, unwrapped, None if band is None else band - cross.phase + unwrapped, None)
    return _label(ax, cross.frequencies, "phase (radians)")


def gain(cross: CrossSpectrum, *, level: float = 0.95, ax: "Axes | None" = None) -> "Axes":
    """The gain of the best filter from the first series to the second, with its interval."""
    band = cross.gain_interval(level) if _is_estimate(cross) else None
    ax = canvas.one_axes(ax)
    _curve(ax, cross.frequencies, cross.gain, band, None)
    ax.set_ylim(bottom=0)
    return _label(ax, cross.frequencies, "gain")


def cumulative_periodogram(x: Any, *, level: float = 0.95, ax: "Axes | None" = None) -> "Axes":
    """The cumulative periodogram in the band that white noise stays within."""
    curve = periodicity.cumulative_periodogram(canvas.one_curve(x, "x"))
    band = curve.bounds(level)
    ax = canvas.one_axes(ax, (4.8, 4.4))
    (line,) = ax.step(curve.frequencies, curve.cumulative, where="post", zorder=3)
    ax.fill_between(curve.frequencies, *band, color=line.get_color(), **canvas.BAND)
    ax.set_ylim(0, 1.02)
    captions.title(ax, captions.own_name(x))
    return _label(ax, curve.frequencies, "cumulative periodogram")
