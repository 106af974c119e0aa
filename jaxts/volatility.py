"""What a GARCH model implies, and a test of whether one is needed."""

from jaxts._analysis.checks.arch_effects import arch_lm
from jaxts._families.garch.theory import (
    SquaresARMA,
    half_life,
    long_run_variance,
    persistence,
    squares_arma,
    stationarity_exponent,
    tail_index,
)

__all__ = [
    "SquaresARMA",
    "arch_lm",
    "half_life",
    "long_run_variance",
    "persistence",
    "squares_arma",
    "stationarity_exponent",
    "tail_index",
]
