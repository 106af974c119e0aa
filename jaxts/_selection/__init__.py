"""Order search, selection among candidates and backtests, on arrays."""
