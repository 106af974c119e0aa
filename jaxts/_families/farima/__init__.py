"""Fractionally integrated ARMA."""
