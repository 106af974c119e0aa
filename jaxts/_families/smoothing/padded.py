"""Smoothing models whose form is data, so that different forms share one compilation."""

from functools import partial
from typing import Self, cast

import numpy as np
from jaxtyping import Array, Float, Int

from jaxts._core.limits import check_state_dimension
from jaxts._families.fields import replaced, shaped
from jaxts._families.smoothing.fields import Form, Smoothing
from jaxts._families.smoothing.model import ExponentialSmoothing

KINDS: dict[str, tuple[str | None, ...]] = {
    "error": ("additive", "multiplicative"),
    "trend": (None, "additive", "damped"),
    "seasonal": (None, "additive", "multiplicative"),
}
"""What each entry of a `form` counts through."""
SEARCH = "search"
"""The method of a search through the forms, which spends less on each."""

PARAMETERS = [
    "alpha",
    "beta",
    "gamma",
    "damping",
    "initial_level",
    "initial_trend",
    "initial_seasonal",
    "exog_coef",
    "sigma2",
]


class PaddedSmoothing(Smoothing):
    """The batch model of `auto_ets`: a part that a series' own form lacks is zero, and its damping one.

    `form` holds the kinds of error (0 additive, 1 multiplicative), trend (0 none, 1 additive, 2 damped)
    and season (0 none, 1 additive, 2 multiplicative); the static fields only say what there is room for.
    Forecast variances are those of `sigma2` times `inflation`, which allows for the error in the estimates.
    """

    form: Int[Array, " 3"]
    inflation: Float[Array, ""]

    def __init__(self, period: int) -> None:
        check_state_dimension(period + 2)
        self.error, self.trend, self.seasonal = "additive", "damped", "additive" if period > 1 else None
        self.period, self.fixed = period, ()
        full = partial(shaped, "", None)
        self.alpha, self.beta, self.damping = full((), 0.5), full((), 0), full((), 1)
        self.gamma, self.initial_seasonal = (full((), 0), full((period,), 0)) if period > 1 else (None, None)
        self.initial_level, self.initial_trend, self.exog_coef = full((), 0), full((), 0), full((0,), 0)
        self.sigma2, self.form, self.inflation = (
            full((), 1),
            cast(Array, np.zeros(len(KINDS), np.int32)),
            full((), 1),
        )

    @property
    def _form(self) -> Form:
        error, trend, season = (self.form[..., place] for place in range(len(KINDS)))
        seasonal, product = (season > 0, season == 2) if self.seasonal else (False, False)
        return Form(error == 1, trend > 0, trend == 2, seasonal, product)

    def _inflated(self) -> Self:
        return replaced(self, sigma2=self.sigma2 * self.inflation)


def plain(form: list[int], period: int) -> ExponentialSmoothing:
    """The ordinary model of a form, with default parameters."""
    error, trend, seasonal = (kinds[code] for kinds, code in zip(KINDS.values(), form, strict=True))
    return ExponentialSmoothing(
        error=str(error), trend=trend, seasonal=seasonal, period=period if seasonal else None
    )


def narrowed(models: Smoothing, wide: PaddedSmoothing) -> Smoothing:
    """`models` with those parameters of `wide` that they have."""
    return replaced(
        models, **{name: getattr(wide, name) for name in PARAMETERS if getattr(models, name) is not None}
    )


def with_period(models: PaddedSmoothing, period: int) -> PaddedSmoothing:
    """A batch of models without a season, with room for one of this period."""
    if period == models.period:
        return models
    zeros = np.zeros((len(models.alpha), period), models.alpha.dtype)
    return replaced(
        models, seasonal="additive", period=period, gamma=zeros[:, 0].copy(), initial_seasonal=zeros
    )
