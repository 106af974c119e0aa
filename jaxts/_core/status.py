"""What became of each series in a fit."""

from enum import IntEnum


class Status(IntEnum):
    """The outcome for one series. The numbers are stored in saved fits and never change."""

    CONVERGED = 0
    """An optimum inside the parameter space."""
    BOUNDARY = 1
    """An optimum at the edge: a unit root, a zero variance, a persistence of one."""
    DROPPED_REGRESSORS = 2
    """An optimum without some constant, zero or collinear regressors, whose coefficients are 0."""
    NOT_CONVERGED = 3
    """The optimiser stalled or ran out of steps; the best parameters seen are reported."""
    DEGENERATE = 4
    """The model explains the series exactly, so there is no variance to estimate."""
    FALLBACK = 5
    """No candidate could be fitted, so a simple stand-in forecasts the series."""
    TOO_SHORT = 6
    """Too few observations for the differencing and the parameters."""
    NO_DATA = 7
    """Every value is missing."""
    INVALID_DATA = 8
    """Infinite values, or values that the model cannot take."""
    INVALID_REGRESSORS = 9
    """A regressor is missing or infinite."""
    NOT_IDENTIFIED = 10
    """The data cannot determine the model, as with collinear variables."""
    NUMERICAL_FAILURE = 11
    """The likelihood is undefined at every start; in float32, try float64."""
    CONTRADICTED = 12
    """An update brought values that a fit without variance had ruled out; fit the series again."""


LAST_OPTIMUM = Status.DROPPED_REGRESSORS
"""Statuses up to this one have a usable optimum."""

LAST_FORECASTABLE = Status.FALLBACK
"""Statuses up to this one have parameters and forecasts; later ones have NaN and a reason."""
