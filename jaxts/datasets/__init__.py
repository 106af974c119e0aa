"""Small classic series for examples and tests. Each loader credits its source."""

from jaxts.datasets._loaders import (
    accidental_deaths,
    airline,
    dem2gbp,
    lake_huron,
    lynx,
    m3_monthly,
    nile,
    presidents,
    sales_lead,
    sunspots,
)

__all__ = [
    "accidental_deaths",
    "airline",
    "dem2gbp",
    "lake_huron",
    "lynx",
    "m3_monthly",
    "nile",
    "presidents",
    "sales_lead",
    "sunspots",
]
