"""Vector autoregressions and vector ARMA."""
