"""Linear processes with infinite variance, whose noise has tails like x**-alpha with alpha below 2."""

from jaxts._analysis.stable.noise import acf, acf_bounds, acf_quantile, dispersion, noise, simulate
from jaxts._analysis.stable.prediction import Predictor, minimum_dispersion_predictor

__all__ = [
    "Predictor",
    "acf",
    "acf_bounds",
    "acf_quantile",
    "dispersion",
    "minimum_dispersion_predictor",
    "noise",
    "simulate",
]
