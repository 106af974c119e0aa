"""Spectral analysis and long memory.

Frequencies are in radians, and a spectral density integrates to the variance over (-pi, pi].
Time is the last axis of `x`, and leading axes are a batch.
"""

from jaxts._analysis.spectra.bispectrum import Bispectrum, arma_bispectrum, bispectrum, third_moments
from jaxts._analysis.spectra.cross_spectrum import (
    CrossSpectrum,
    SpectralMatrix,
    cross_spectrum,
    spectral_matrix,
)
from jaxts._analysis.spectra.fractional import (
    farima_acvf,
    farima_covariance,
    farima_psi_weights,
    farima_spectrum,
    fractional_difference,
    fractional_weights,
)
from jaxts._analysis.spectra.long_memory import GPHEstimate, WhittleEstimate, gph, whittle
from jaxts._analysis.spectra.parametric_spectrum import ParametricSpectrum, parametric_spectrum
from jaxts._analysis.spectra.periodicity import (
    CumulativePeriodogram,
    cumulative_periodogram,
    cumulative_periodogram_test,
    fisher_p_value,
    fisher_test,
    frequency_test,
    period_test,
)
from jaxts._analysis.spectra.periodogram import HarmonicAnova, Periodogram, dft, harmonic_anova, periodogram
from jaxts._analysis.spectra.spectral_density import Spectrum, lag_window_spectrum, smoothed_periodogram
from jaxts._analysis.spectra.spectral_windows import lag_window, smoothing_weights, variance_factor

__all__ = [
    "Bispectrum",
    "CrossSpectrum",
    "CumulativePeriodogram",
    "GPHEstimate",
    "HarmonicAnova",
    "ParametricSpectrum",
    "Periodogram",
    "SpectralMatrix",
    "Spectrum",
    "WhittleEstimate",
    "arma_bispectrum",
    "bispectrum",
    "cross_spectrum",
    "cumulative_periodogram",
    "cumulative_periodogram_test",
    "dft",
    "farima_acvf",
    "farima_covariance",
    "farima_psi_weights",
    "farima_spectrum",
    "fisher_p_value",
    "fisher_test",
    "fractional_difference",
    "fractional_weights",
    "frequency_test",
    "gph",
    "harmonic_anova",
    "lag_window",
    "lag_window_spectrum",
    "parametric_spectrum",
    "period_test",
    "periodogram",
    "smoothed_periodogram",
    "smoothing_weights",
    "spectral_matrix",
    "third_moments",
    "variance_factor",
    "whittle",
]
