"""The Theta method, standard and dynamic optimised."""

import equinox as eqx
from jaxtyping import Array, Float

from jaxts._core.errors import one_of, whole_number
from jaxts._core.limits import check_state_dimension
from jaxts._core.precision import is_traced
from jaxts._core.types import Numbers
from jaxts._families.fields import shaped
from jaxts._families.shared.model import Model


class Theta(Model):
    """Simple exponential smoothing plus the share 1 - 1 / theta of a least-squares line.

    These are the state-space models of Fiorucci et al. (2016). If `dynamic`, the line is refitted after
    each value; otherwise it has one `slope`, from the whole series. If `optimized`, a fit estimates
    `theta`; otherwise it holds it, by default at 2. The standard method has neither.

    The model describes (y - seasonal_offsets) / seasonal_factors, both repeated from the first observed
    value on. With a `period`, a fit tests each series for a season and sets the factors of a positive
    series, or the offsets of any other. The level starts at the first value, on which the likelihood is
    conditional. A fit keeps `alpha` from 0.1 to 0.99.
    """

    period: int = eqx.field(static=True)
    dynamic: bool = eqx.field(static=True)
    optimized: bool = eqx.field(static=True)
    alpha: Float[Array, ""]
    theta: Float[Array, ""]
    slope: Float[Array, ""] | None
    seasonal_factors: Float[Array, " period"]
    seasonal_offsets: Float[Array, " period"]
    sigma2: Float[Array, ""]

    def __init__(
        self,
        period: int = 1,
        *,
        dynamic: bool = True,
        optimized: bool = True,
        alpha: Numbers | None = None,
        theta: Numbers | None = None,
        slope: Numbers | None = None,
        seasonal_factors: Numbers | None = None,
        seasonal_offsets: Numbers | None = None,
        sigma2: Numbers | None = None,
    ) -> None:
        self.period = whole_number("period", period, 1)
        check_state_dimension(self.period)
        self.dynamic = bool(one_of("dynamic", dynamic, (True, False)))
        self.optimized = bool(one_of("optimized", optimized, (True, False)))
        if dynamic and slope is not None:
            raise ValueError("a dynamic model finds its slope as it goes; give dynamic=False with a slope")
        self.alpha, self.theta = shaped("alpha", alpha, (), 0.5), shaped("theta", theta, (), 2.0)
        if not is_traced(self.theta) and self.theta < 1:
            raise ValueError(f"theta must be at least 1, not {self.theta}")
        self.slope = None if dynamic else shaped("slope", slope, ())
        self.seasonal_factors = shaped("seasonal_factors", seasonal_factors, (self.period,), 1.0)
        self.seasonal_offsets = shaped("seasonal_offsets", seasonal_offsets, (self.period,))
        self.sigma2 = shaped("sigma2", sigma2, (), 1.0)
