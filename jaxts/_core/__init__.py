"""Lag polynomials, constraints, precision and other pieces that know no model."""
