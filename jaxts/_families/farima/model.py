"""Fractionally integrated ARMA: long memory."""

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from jaxts._core.errors import one_of, whole_number
from jaxts._core.precision import floats
from jaxts._core.types import Numbers
from jaxts._families.fields import parameter, shaped
from jaxts._families.shared.model import Model


class FARIMA(Model):
    """phi(B) (1 - B)**d (y - mean - exog @ exog_coef) = theta(B) z, with |d| < 0.5 and z of variance sigma2.

    `p` and `q` are the orders of phi and theta, and `d` is estimated; `constant=False` holds the mean at 0.
    The likelihood and forecasts are exact, in O(T**2) time and O(T) memory. Fitting with `method="whittle"`
    optimises Whittle's approximation instead, at O(T) a step. Missing values are refused.
    """

    p: int = eqx.field(static=True)
    q: int = eqx.field(static=True)
    constant: bool = eqx.field(static=True)
    d: Float[Array, ""] = parameter((-0.5, 0.5))
    ar: Float[Array, " p"] = parameter("stationary")
    ma: Float[Array, " q"] = parameter("invertible")
    mean: Float[Array, ""] = parameter()
    exog_coef: Float[Array, " regressors"] = parameter()
    sigma2: Float[Array, ""] = parameter("positive")

    def __init__(
        self,
        p: int = 0,
        q: int = 0,
        *,
        constant: bool = True,
        d: Numbers | None = None,
        ar: Numbers | None = None,
        ma: Numbers | None = None,
        mean: Numbers | None = None,
        exog_coef: Numbers | None = None,
        sigma2: Numbers | None = None,
    ) -> None:
        if isinstance(p, tuple | list):
            raise ValueError("FARIMA takes the orders p and q alone, as in FARIMA(1, 1); d is a parameter")
        if mean is not None and not constant:
            raise ValueError("a mean needs constant=True")
        self.p, self.q = whole_number("p", p), whole_number("q", q)
        self.d = shaped("d", d, ())
        self.ar, self.ma = shaped("ar", ar, (self.p,)), shaped("ma", ma, (self.q,))
        self.mean = shaped("mean", mean, ())
        self.constant = bool(one_of("constant", constant, (True, False)))
        self.exog_coef = shaped("exog_coef", exog_coef, (0 if exog_coef is None else floats(exog_coef).size,))
        self.sigma2 = shaped("sigma2", sigma2, (), 1.0)
        if isinstance(self.d, np.ndarray) and not abs(self.d) < 0.5:
            raise ValueError(
                f"d must lie strictly between -0.5 and 0.5, not {self.d}; difference the series first"
            )
