"""Warnings about forecasts that are undefined, or not to be believed."""

import warnings

import numpy as np
from jaxtyping import Bool, Int

from jaxts._api.reasons import series_name
from jaxts._core.errors import DataError, FitWarning
from jaxts._core.status import LAST_FORECASTABLE, Status
from jaxts._fitting.ensemble import Mixture
from jaxts._frames.labels import Labels

Statuses = Int[np.ndarray, " series"]


def report_forecast(mixture: Mixture, status: Statuses, labels: Labels, parameter_uncertainty: bool) -> None:
    def warn(rows: np.ndarray, fault: str) -> None:
        if len(rows):
            message = f"{len(rows):,} series, first {series_name(labels, rows[0])}, have {fault}"
            warnings.warn(message, FitWarning, stacklevel=4)

    for predictive, rows, _ in mixture.components:
        if doubt := predictive.doubt():  # A worse status has drawn its own warning.
            warn(rows[doubt.series & (status[rows] <= Status.BOUNDARY)], doubt.reason)
    mean, fitted = mixture.average(lambda predictive: predictive.mean()), status <= LAST_FORECASTABLE
    if parameter_uncertainty:
        fitted &= ~_without_uncertainty(mixture, status, labels)
    warn(
        np.flatnonzero(fitted & ~np.isfinite(mean).reshape(len(mean), -1).all(axis=1)),
        "steps with no finite mean: a season was never observed, the inverse Box-Cox transform is "
        "undefined there (the median may still exist), the forecast explodes, or it lies past "
        "the rows that the model's time-varying fields cover",
    )
    for row in np.flatnonzero(mixture.impossible(mean))[:1]:
        warnings.warn(
            f"the mean forecast of {series_name(labels, row)} falls to zero or below, although its "
            "multiplicative model is for positive values, as its intervals are; shorten the horizon, or "
            "fit a model without that trend or season",
            FitWarning,
            stacklevel=3,
        )


def _without_uncertainty(mixture: Mixture, status: Statuses, labels: Labels) -> Bool[np.ndarray, " series"]:
    """The fitted series whose parameters' uncertainty is unknown. That is an error for a lone one."""
    variance = mixture.average(lambda predictive: predictive.model_moments()[1])
    unknown = (status <= LAST_FORECASTABLE) & np.isnan(variance).reshape(len(status), -1).all(axis=1)
    for row in np.flatnonzero(unknown)[:1]:
        cause = (
            f"its status is {Status(status[row]).name}"
            if status[row] > Status.NOT_CONVERGED
            else "its information matrix is singular, which a simpler model may cure"
        )
        name = series_name(labels, row)
        message = f"parameter_uncertainty needs standard errors, and {name} has none: {cause}"
        if labels.single:
            raise DataError(message)
        message += f". Variances and intervals are NaN for {unknown.sum():,} of {len(status):,} series"
        warnings.warn(message, FitWarning, stacklevel=4)
    return unknown
