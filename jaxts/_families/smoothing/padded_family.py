"""The record of smoothing models whose form is data."""

from collections.abc import Sequence
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxts._core.simplex import CLOSED_SIMPLEX
from jaxts._core.status import Status
from jaxts._families.contract import Diagnostics, Family, Forecaster, Future, Report
from jaxts._families.estimator import Optimum, Prepared
from jaxts._families.fields import replaced
from jaxts._families.predictive import Predictive
from jaxts._families.smoothing import coordinates
from jaxts._families.smoothing.estimator import SmoothingEstimator
from jaxts._families.smoothing.family import SmoothingParameters, SmoothingReport, SmoothingStructure
from jaxts._families.smoothing.fields import Smoothing
from jaxts._families.smoothing.filter import SmoothingFilter
from jaxts._families.smoothing.forecast import SmoothingForecaster
from jaxts._families.smoothing.padded import SEARCH, PaddedSmoothing, narrowed, plain
from jaxts._families.smoothing.recursions import SmoothingState

# A larger alpha leaves so little room for gamma that it can hide a season that changes.
_CROWDING_ALPHA = 0.8


def form_labels(forms: Int[np.ndarray, "series 3"], period: int) -> np.ndarray:
    distinct, which = np.unique(forms, axis=0, return_inverse=True)
    labels = [SmoothingReport().label(plain(form, period)) for form in distinct.tolist()]
    return np.array(labels, object)[which.ravel()]


class _Structure(SmoothingStructure):
    def config(self, model: Smoothing) -> dict[str, object]:
        return {"period": model.period}


class _Forecaster(Forecaster[PaddedSmoothing, SmoothingState]):
    def predict(
        self, model: PaddedSmoothing, state: SmoothingState, future: Future, paths: int
    ) -> Predictive:
        return SmoothingForecaster().predict(model._inflated(), state, future, paths)

    def path(
        self, model: PaddedSmoothing, state: SmoothingState | None, future: Future
    ) -> Float[Array, " horizon"]:
        return SmoothingForecaster().path(model._inflated(), state, future)


class _Report(Report[PaddedSmoothing]):
    def label(self, model: PaddedSmoothing) -> str:
        return "ETS of selected form"

    def columns(self, models: PaddedSmoothing, exog_names: Sequence[str]) -> dict[str, Array]:
        form = models._form
        present = {"beta": form.trended, "initial_trend": form.trended, "damping": form.damped}
        present |= {"gamma": form.seasonal, "initial_seasonal": form.seasonal} if models.seasonal else {}
        blanked = {name: np.where(has, getattr(models, name).T, np.nan).T for name, has in present.items()}
        return SmoothingReport().columns(replaced(models, **blanked, inflation=None), exog_names)

    def facts(self, models: PaddedSmoothing) -> dict[str, np.ndarray]:
        return {"model": form_labels(np.asarray(models.form), models.period)}

    def reason(self, model: PaddedSmoothing, status: Status) -> str | None:
        if status == Status.INVALID_DATA:
            return "a multiplicative model needs positive values; fit again, or with multiplicative=False"
        return SmoothingReport().reason(model, status)

    def shown(self, model: PaddedSmoothing, single: bool) -> Smoothing:
        return narrowed(plain(model.form.tolist(), model.period), model) if single else model


class _Estimator(SmoothingEstimator):
    def least_observations(self, model: Smoothing) -> int:
        return 1  # Each series' own form decides, in `prepare`.


class _SearchEstimator(_Estimator):
    """Climbs from a level that adapts quickly, and from elsewhere only if that goes wrong.

    A higher mode is mostly a line and a pattern that never change, and those forecast no better.
    """

    tolerance: ClassVar[float] = 1e-4

    def starts(self, model: Smoothing, prepared: Prepared) -> Array:
        return super().starts(model, prepared)[1:2]

    def restarts(
        self, model: Smoothing, prepared: Prepared, best: Optimum, converged: Bool[Array, ""]
    ) -> tuple[Array, Array]:
        others = jnp.stack([best.free, *super().starts(model, prepared)[:3:2]])
        blocks = coordinates.from_vector(model, best.free, CLOSED_SIMPLEX)
        crowded = model._form.seasonal & (coordinates.with_weights(model, blocks).alpha > _CROWDING_ALPHA)
        return others, jnp.stack([~converged, ~converged, ~converged | crowded])


FAMILY: Family[Any, SmoothingState] = Family(
    models=(PaddedSmoothing,),
    structure=_Structure(),
    parameters=SmoothingParameters(),
    filter=SmoothingFilter(),
    forecaster=_Forecaster(),
    report=_Report(),
    estimators={"ml": lambda _: _Estimator(), SEARCH: lambda _: _SearchEstimator()},
    diagnostics=Diagnostics(lambda models: 1 + models.form[:, 1:2] + (models.form[:, 2:] > 0)),
)
