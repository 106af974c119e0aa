"""What a model implies: roots, weights, autocovariances, spectra and best linear predictors.

Signs: phi(z) = 1 - sum(ar z**j) and theta(z) = 1 + sum(ma z**j).
"""

from jaxts._analysis.algebra.arma_moments import (
    arma_acf,
    arma_acvf,
    arma_generating_function,
    arma_pacf,
    arma_spectrum,
    asymptotic_covariance,
    expand_arima,
    pi_weights,
    psi_weights,
)
from jaxts._analysis.algebra.prediction import (
    Prediction,
    arma_predict,
    forecast_error_covariance,
    innovation_variance,
    large_sample_forecast,
    linear_predict,
    simulate_gaussian,
)
from jaxts._analysis.algebra.recursions import DurbinLevinson, Innovations, durbin_levinson, innovations
from jaxts._analysis.algebra.roots import (
    ArmaCoefficients,
    ar_roots,
    cancel_common_factors,
    causal_invertible,
    is_causal,
    is_invertible,
    ma_roots,
)
from jaxts._analysis.algebra.varma_moments import (
    arma_innovations,
    varma_acvf,
    varma_innovations,
    varma_is_causal,
    varma_is_invertible,
    varma_pi_weights,
    varma_psi_weights,
    varma_spectrum,
)
from jaxts._analysis.algebra.vector_recursions import (
    VectorDurbinLevinson,
    vector_durbin_levinson,
    vector_innovations,
)

__all__ = [
    "ArmaCoefficients",
    "DurbinLevinson",
    "Innovations",
    "Prediction",
    "VectorDurbinLevinson",
    "ar_roots",
    "arma_acf",
    "arma_acvf",
    "arma_generating_function",
    "arma_innovations",
    "arma_pacf",
    "arma_predict",
    "arma_spectrum",
    "asymptotic_covariance",
    "cancel_common_factors",
    "causal_invertible",
    "durbin_levinson",
    "expand_arima",
    "forecast_error_covariance",
    "innovation_variance",
    "innovations",
    "is_causal",
    "is_invertible",
    "large_sample_forecast",
    "linear_predict",
    "ma_roots",
    "pi_weights",
    "psi_weights",
    "simulate_gaussian",
    "varma_acvf",
    "varma_innovations",
    "varma_is_causal",
    "varma_is_invertible",
    "varma_pi_weights",
    "varma_psi_weights",
    "varma_spectrum",
    "vector_durbin_levinson",
    "vector_innovations",
]
