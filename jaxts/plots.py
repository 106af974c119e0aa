"""Figures, drawn with matplotlib, which comes with the "plots" extra.

Each function draws one series on the `ax` or `axes` it is given, or else on a new figure, and returns them.
"""

from jaxts._plots.dependence import acf, ccf, pacf, residuals, roots
from jaxts._plots.over_frequency import coherency, cumulative_periodogram, gain, phase, spectrum
from jaxts._plots.over_time import decomposition, forecast, volatility

__all__ = [
    "acf",
    "ccf",
    "coherency",
    "cumulative_periodogram",
    "decomposition",
    "forecast",
    "gain",
    "pacf",
    "phase",
    "residuals",
    "roots",
    "spectrum",
    "volatility",
]
