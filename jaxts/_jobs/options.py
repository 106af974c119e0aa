"""What the command line and configs both take. `--help` and `inspect` import it, so it imports no JAX."""

ENSEMBLE_KEYS = ("holidays", "holiday_window", "totals", "reconcile")
"""The options of an ensemble that have a flag, and a key in a config."""


def interval_level(level: float) -> float:
    """A probability from 0.95 or from 95. Below 50 a whole number is more likely a slip than a percentage."""
    if 0 < level < 1:
        return float(level)
    if 50 <= level < 100:
        return round(level / 100, 12)
    raise ValueError(
        f"a level is a probability such as 0.95, or a percentage from 50 such as 95, not {level:g}"
    )
