"""Tests of whiteness, randomness, normality and unit roots, with a statistic and p-value per series."""

from jaxts._analysis.checks.randomness import (
    CountResult,
    difference_sign,
    jarque_bera,
    normality,
    rank_test,
    turning_points,
)
from jaxts._analysis.checks.residual_correlation import residual_acf_covariance
from jaxts._analysis.checks.unit_roots import UnitRootResult, adf, kpss, phillips_perron
from jaxts._analysis.checks.whiteness import (
    PortmanteauResult,
    box_pierce,
    ljung_box,
    max_correlation,
    mcleod_li,
    vector_ljung_box,
)
from jaxts._analysis.shared.results import TestResult

__all__ = [
    "CountResult",
    "PortmanteauResult",
    "TestResult",
    "UnitRootResult",
    "adf",
    "box_pierce",
    "difference_sign",
    "jarque_bera",
    "kpss",
    "ljung_box",
    "max_correlation",
    "mcleod_li",
    "normality",
    "phillips_perron",
    "rank_test",
    "residual_acf_covariance",
    "turning_points",
    "vector_ljung_box",
]
