"""A fit as users see it."""

from collections.abc import Iterator
from functools import cached_property, partial
from operator import attrgetter
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray, PyTree

from jaxts._adjusting.findings import Outliers, surprises
from jaxts._api import tables
from jaxts._api.criteria import Criteria
from jaxts._api.doubts import report_forecast
from jaxts._api.forecast import Forecast
from jaxts._api.late import read_update, with_late_values
from jaxts._api.reasons import fault_text, reason, reasons, report_update, series_name
from jaxts._core.batch import Batch, Sample
from jaxts._core.errors import DataError, Undefined, one_of, whole_number
from jaxts._core.limits import check_horizon
from jaxts._core.programs import kept_jit
from jaxts._core.status import LAST_FORECASTABLE, Status
from jaxts._families.registry import family_of
from jaxts._families.shared.forecast import DEFAULT_PATHS
from jaxts._families.shared.pure import key_bits
from jaxts._fitting.ensemble import Ensemble
from jaxts._fitting.inference import COVARIANCES
from jaxts._fitting.record import Record, Request, Rows
from jaxts._fitting.screening import refused, screen
from jaxts._frames.labels import Labels
from jaxts._frames.panel import future_exog

if TYPE_CHECKING:
    import pandas as pd


class Fit(Criteria):
    """Fitted models for one series or a batch, from `jaxts.fit`, `apply`, `auto_arima`, `select` or `load`.

    For a batch every array has a leading series axis. `fit[17]` is one series by position, `fit["a"]`
    one by its text identifier, and a slice, mask or list gives a smaller batch. With several identifier
    columns, `fit["a", "x"]` is one series and `fit["a"]` all that begin so. A fit never changes.
    """

    def __init__(
        self,
        ensemble: Ensemble,
        labels: Labels,
        on_device: bool = False,
        candidates: dict[str, np.ndarray] | None = None,
    ) -> None:
        self._ensemble, self._labels, self._on_device = ensemble, labels, on_device
        self._candidates = candidates

    @property
    def model(self) -> Any:
        """The model with fitted leaves; NaN for a series without a fit."""
        return self._as_model(self._only_record().fitted.model)

    @property
    def state(self) -> PyTree:
        """The filter's state after each series' last row, from which it forecasts and updates.

        It is a named tuple of arrays, whose fields depend on the family.
        """
        return self._shown(self._only_record().final_state())

    @property
    def ids(self) -> np.ndarray:
        """The identifier of each series; positions, if they came without labels."""
        return self._labels.ids.copy()

    @property
    def status(self) -> Any:
        """A `Status`, or for a batch an integer array that compares with one."""
        status = self._read(lambda fitted: fitted.status)
        return Status(int(status)) if self._labels.single else status

    @property
    def message(self) -> Any:
        """The reason for each status, naming rows and columns; empty for CONVERGED."""
        texts = reasons(self._ensemble, self._labels)
        return texts[0] if self._labels.single else texts

    @property
    def stderr(self) -> Any:
        """`standard_errors()`."""
        return self.standard_errors()

    def standard_errors(self, kind: str = "hessian") -> Any:
        """A model whose leaves are standard errors, computed at first use.

        `kind` is "hessian", or "sandwich" for errors robust to the wrong distribution. They are NaN for
        fixed or dropped parameters, and throughout if the information matrix is singular.
        """
        return self._as_model(self._only_record().standard_errors(one_of("kind", kind, COVARIANCES)))

    @property
    def fitted_values(self) -> Any:
        """One-step predictions, in the container the data came in. NaN marks a diffuse start-up.

        After `update`, this and the residuals cover the new rows only.
        """
        return self._like_input(self._rows.fitted)

    @property
    def residuals(self) -> Any:
        """The data less `fitted_values`."""
        return self._like_input(self._rows.y - self._rows.fitted)

    @property
    def standardized_residuals(self) -> Any:
        """Prediction errors over their standard deviations: white noise of variance 1 if the model holds."""
        return self._like_input(self._rows.standardized)

    @property
    def volatility(self) -> Any:
        """The standard deviation of each one-step error; after Box-Cox, on the transformed scale."""
        return self._like_input(np.sqrt(self._rows.variance))

    def regime_probabilities(self, kind: str = "smoothed") -> list[Any]:
        """For a switching model, each regime's probability at each row, in the container the data came in.

        `kind` says what is known: the whole series ("smoothed"), the rows up to this one ("filtered") or
        those before it ("predicted"). A saved or updated fit has only the latest: `state.probabilities`.
        """
        record = self._only_record()
        if not hasattr(record.fitted.model, "_regime_probabilities"):
            raise ValueError("only a fit of jaxts.MarkovSwitching has regime probabilities")
        if record.state is not None:
            raise ValueError(
                "a saved or updated fit does not hold the whole history: fit.state.probabilities has the "
                "latest probabilities, and jaxts.apply(fit, y).regime_probabilities() all of them"
            )
        values = record.by_rows(_regime_probabilities, kind)
        return [self._like_input(each) for each in np.moveaxis(values, -1, 0)]

    @property
    def candidates(self) -> "pd.DataFrame":
        """For a selected fit, a row per series and model tried, the best first."""
        if self._candidates is None:
            raise ValueError("only a fit from auto_arima, auto_ets or select has candidates")
        columns = dict(self._candidates)
        return self._labels.take(columns.pop("row")).series_frame(columns).reset_index()

    @property
    def members(self) -> "pd.DataFrame":
        """For an ensemble, a row per series and member: its model, weight, status and message."""
        raise ValueError("only a fit from ensemble has members")

    @property
    def outliers(self) -> "pd.DataFrame":
        """A row for each outlier that an ensemble found, with its time, kind, size and score.

        After `update`, any fit lists instead the new rows that it had made very unlikely, as "surprise".
        """
        found = self._found_outliers()
        if found is None:
            raise Undefined("only an ensemble, or a fit after update, lists outliers; use jaxts.outliers(y)")
        return tables.outlier_frame(found, self._labels)

    def forecast(
        self,
        horizon: int,
        exog: Any = None,
        *,
        key: PRNGKeyArray | None = None,
        paths: int = DEFAULT_PATHS,
        bootstrap: bool = False,
        parameter_uncertainty: bool = False,
    ) -> Forecast:
        """Forecast the `horizon` steps after each series' own last row; `exog` holds their regressors.

        Where a model has no closed form, `paths` sample paths are drawn with `key`, by default a fixed
        one. `bootstrap` draws them from the standardised residuals, for any model.

        `parameter_uncertainty` widens variances, intervals and quantiles by the error of the estimates. It
        needs standard errors and the whole history, so not a saved or updated fit.
        """
        if parameter_uncertainty and bootstrap:
            raise ValueError("choose one of parameter_uncertainty and bootstrap")
        request = self._request(horizon, exog, key, whole_number("paths", paths, 2), bootstrap)
        mixture = self._ensemble.predict(request._replace(parameter_uncertainty=bool(parameter_uncertainty)))
        report_forecast(mixture, self._ensemble.status, self._labels, bool(parameter_uncertainty))
        draw = None if parameter_uncertainty else partial(self._paths, request)
        return Forecast(
            mixture, self._labels, self._output, draw, partial(tables.model_labels, self._ensemble)
        )

    def simulate(
        self, key: PRNGKeyArray, horizon: int, exog: Any = None, *, paths: int = 1000, bootstrap: bool = False
    ) -> Float[Array, "*series paths horizon"]:
        """Sample paths of the next `horizon` values, independent between series."""
        return self._paths(self._request(horizon, exog, None, 1, bootstrap), key, paths)

    def update(self, y: Any, exog: Any = None, *, overlap: int = 0) -> "Fit":
        """The fit after further rows, with the same parameters. Its size does not grow.

        A `DynamicFactor` also takes late or revised values for its last rows. Dates say which those are;
        without dates, they are the first `overlap` rows of `y`. NaN there leaves a value as it was.
        """
        return self._updated(*read_update(self._ensemble, self._labels, y, exog, overlap))

    def summary(self, stderr: str | None = "hessian") -> tables.Summary:
        """A printable table: estimates and errors for one series, their spread for a batch."""
        return tables.summarize(self._ensemble, self._labels, one_of("stderr", stderr, (*COVARIANCES, None)))

    def to_frame(self, stderr: str | None = None) -> "pd.DataFrame":
        """A row per series: model, status, parameters, any standard errors asked for, and criteria."""
        return tables.fit_frame(self._ensemble, self._labels, one_of("stderr", stderr, (*COVARIANCES, None)))

    def __len__(self) -> int:
        return len(self._labels)

    def __iter__(self) -> Iterator["Fit"]:
        return (self[row] for row in range(len(self)))

    def __getitem__(self, which: Any) -> "Fit":
        rows, single = self._labels.select(which)
        candidates = self._candidates
        if candidates is not None:
            low, high = (np.searchsorted(candidates["row"], rows, side) for side in ("left", "right"))
            taken = np.concatenate([np.arange(a, b) for a, b in zip(low, high, strict=True)])
            candidates = {name: column[taken] for name, column in candidates.items()}
            candidates |= {"row": np.repeat(np.arange(len(rows)), high - low)}
        return type(self)(
            self._ensemble.take(rows), self._labels.take(rows, single), self._on_device, candidates
        )

    def __repr__(self) -> str:
        return repr(self.summary(None))

    def _repr_html_(self) -> str:
        return self.summary(None)._repr_html_()

    @cached_property
    def _rows(self) -> Rows:
        return self._ensemble.rows()

    @property
    def _given(self) -> Labels:
        """The series that new rows and regressors are given for."""
        return self._labels

    @property
    def _forecast_count(self) -> int:
        """How many series must be forecast to give the forecasts of these."""
        return len(self)

    def _updated(self, batch: Batch, labels: Labels, seen: int = 0) -> "Fit":
        """`seen` counts the rows of each series that are late values for earlier ones."""
        self._check_new_rows(batch, labels)
        ensemble, batch, labels = with_late_values(self._ensemble, batch, labels, seen)
        updated = ensemble.update(batch)
        report_update(self._ensemble, updated, labels)
        return type(self)(updated, labels, self._on_device, self._candidates)

    def _found_outliers(self) -> Outliers | None:
        return None if self._ensemble.chosen[0].record.latest is None else surprises(self._ensemble)

    def _read(self, function: Any) -> Any:
        return self._output(self._ensemble.gather(lambda record: function(record.fitted), 0))

    def _output(self, values: np.ndarray) -> Any:
        values = np.array(values[0] if self._labels.single else values)[()]
        return jnp.asarray(values) if self._on_device else values

    def _like_input(self, values: np.ndarray) -> Any:
        return self._labels.like_input(jnp.asarray(values) if self._on_device else values.copy())

    def _only_record(self) -> Record:
        if len(self._ensemble.chosen) > 1:
            raise ValueError(
                "the series have models of different shapes; use fit[i] for one, or fit.to_frame()"
            )
        return self._ensemble.chosen[0].record

    def _as_model(self, models: eqx.Module) -> Any:
        return family_of(models).report.shown(self._shown(models), self._labels.single)

    def _shown(self, tree: PyTree) -> PyTree:
        return jax.tree.map(self._output, tree)

    def _request(
        self, horizon: int, exog: Any, key: PRNGKeyArray | None, paths: int, bootstrap: bool
    ) -> Request:
        horizon, count = whole_number("horizon", horizon, 1), self._forecast_count
        check_horizon(horizon, count * (paths if bootstrap else 1))
        future = self._future(exog, horizon)
        keys = np.zeros((1, 2), np.uint32) if key is None else _key_data(key, 1)
        future, keys = (np.broadcast_to(x, (count, *x.shape[1:])) for x in (future, keys))
        return Request(future, keys, paths, bootstrap)

    def _future(self, exog: Any, horizon: int) -> Float[np.ndarray, "#series horizon regressors"]:
        return future_exog(self._labels, exog, horizon)

    def _paths(
        self, request: Request, key: PRNGKeyArray, paths: int
    ) -> Float[Array, "*series paths horizon"]:
        count, horizon, _ = request.exog.shape
        check_horizon(horizon, count * whole_number("paths", paths, 1))
        request = request._replace(keys=_key_data(key, count), paths=paths, sample_paths=True)
        return self._output(np.moveaxis(self._ensemble.predict(request).average(attrgetter("paths")), -1, 1))

    def _check_new_rows(self, batch: Batch, labels: Labels) -> None:
        found = screen(batch)
        for row in np.flatnonzero(found.fault[:, 0] >= 0)[:1]:
            text = fault_text(Status(found.status[row]), labels, row, *found.fault[row])
            raise DataError(f"cannot update {series_name(labels, row)}: {text}")
        self._check_suited(batch, labels, found.observed < batch.lengths)

    def _check_suited(self, batch: Batch, labels: Labels, gaps: np.ndarray) -> None:
        for record, rows, _ in self._ensemble.chosen + self._ensemble.rivals:
            unsuited = refused(record.fitted.model, batch.take(rows), gaps[rows])
            for row in rows[unsuited & (record.fitted.status <= LAST_FORECASTABLE)][:1]:
                text = reason(record.fitted.model, Status.INVALID_DATA)
                raise DataError(f"cannot update {series_name(labels, row)}: {text}")


def _regime_probabilities(kind: str, model: Any, sample: Sample) -> Float[Array, "time regimes"]:
    return model._regime_probabilities(kind, sample).T


def _key_data(key: PRNGKeyArray, count: int) -> np.ndarray:
    with jax.core.eval_context():
        return np.asarray(kept_jit(key_bits)(key, (count,)))
