"""The classical ARMA estimators, their confidence regions, and order-selection criteria."""

from jaxts._analysis.estimators.autoregression import Estimate, burg, ols, yule_walker
from jaxts._analysis.estimators.criteria import (
    Criteria,
    OrderTable,
    akaike_bic,
    ar_order,
    arma_criteria,
    cat,
    fpe,
)
from jaxts._analysis.estimators.least_squares import (
    Region,
    coefficient_intervals,
    least_squares,
    profile_intervals,
    sigma2_interval,
    sum_of_squares,
    sum_of_squares_region,
    wald_region,
)
from jaxts._analysis.estimators.penalties import aic, aicc, bic, hqic
from jaxts._analysis.estimators.preliminary import arma_from_psi, hannan_rissanen, innovations_arma, moment_ma
from jaxts._analysis.estimators.vector_autoregression import (
    VectorEstimate,
    VectorOrderTable,
    vector_ar_order,
    vector_yule_walker,
)

__all__ = [
    "Criteria",
    "Estimate",
    "OrderTable",
    "Region",
    "VectorEstimate",
    "VectorOrderTable",
    "aic",
    "aicc",
    "akaike_bic",
    "ar_order",
    "arma_criteria",
    "arma_from_psi",
    "bic",
    "burg",
    "cat",
    "coefficient_intervals",
    "fpe",
    "hannan_rissanen",
    "hqic",
    "innovations_arma",
    "least_squares",
    "moment_ma",
    "ols",
    "profile_intervals",
    "sigma2_interval",
    "sum_of_squares",
    "sum_of_squares_region",
    "vector_ar_order",
    "vector_yule_walker",
    "wald_region",
    "yule_walker",
]
