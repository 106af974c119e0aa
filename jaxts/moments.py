"""Sample correlations, their bounds, and inference on the mean."""

from jaxts._analysis.moments.autocorrelation import acf, acvf, pacf
from jaxts._analysis.moments.bartlett import (
    acf_bound,
    bartlett_bounds,
    bartlett_covariance,
    ccf_covariance,
    ccf_null_variance,
)
from jaxts._analysis.moments.cross_correlation import (
    ccf,
    ccvf,
    prewhiten,
    prewhitened_ccf,
    vector_acf,
    vector_acvf,
)
from jaxts._analysis.moments.long_run import (
    Interval,
    long_run_covariance,
    long_run_variance,
    mean_interval,
    mean_variance,
    vector_mean_interval,
)
from jaxts._analysis.trend.trend_regression import MeanEstimate, best_linear_mean

__all__ = [
    "Interval",
    "MeanEstimate",
    "acf",
    "acf_bound",
    "acvf",
    "bartlett_bounds",
    "bartlett_covariance",
    "best_linear_mean",
    "ccf",
    "ccf_covariance",
    "ccf_null_variance",
    "ccvf",
    "long_run_covariance",
    "long_run_variance",
    "mean_interval",
    "mean_variance",
    "pacf",
    "prewhiten",
    "prewhitened_ccf",
    "vector_acf",
    "vector_acvf",
    "vector_mean_interval",
]
