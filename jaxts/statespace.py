"""Linear-Gaussian state-space forms and what can be computed from them."""

from jaxts._statespace.form import StateSpace
from jaxts._statespace.interface import filter
from jaxts._statespace.kalman import Filtered, FilterState

__all__ = ["FilterState", "Filtered", "StateSpace", "filter"]
