"""`jaxts.add_totals` and `jaxts.reconcile`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Bool, Float

from jaxts._api import tables
from jaxts._api.fit import read_input
from jaxts._api.late import read_update
from jaxts._api.reasons import reasons, report, report_update
from jaxts._api.result import Fit
from jaxts._combining.combination import never_negative
from jaxts._combining.reconciling import METHODS
from jaxts._combining.totals import Reconciled, Reconciliation, latest_errors
from jaxts._core.batch import Batch
from jaxts._core.errors import one_of
from jaxts._core.status import Status
from jaxts._core.types import Columns, Frequency
from jaxts._fitting.record import Record
from jaxts._frames.labels import Labels
from jaxts._frames.panel import future_exog
from jaxts._frames.totals import TOTAL, Hierarchy, check_ends, hierarchy_of, text_ids, total_ids, with_totals

if TYPE_CHECKING:
    import pandas as pd


def add_totals(
    y: Any,
    totals: Sequence[Sequence[str]],
    exog: Any = None,
    *,
    id: Columns = None,
    time: Columns = None,
    value: Columns = None,
    freq: Frequency = None,
) -> "pd.DataFrame":
    """The series and their totals as one long frame, to fit with any model and then `reconcile`.

    Each entry of `totals` lists the identifier columns that stay apart; [] is the grand total. A total has
    "Total" in the other columns, and the means of its parts' regressors. Identifiers become text.
    """
    batch, labels, _ = read_input(
        y, exog, False, None, {"id": id, "time": time, "value": value, "freq": freq}
    )
    batch, labels = summed(batch, labels, totals)
    frame = replace(labels, library="pandas", container="long").like_input(
        batch.padded(batch.lengths.max())[0]
    )
    frame[list(labels.exog_names)] = batch.exog[batch.exog_places()]
    return frame


def reconcile(fit: Fit, method: str = "mint", *, nonnegative: bool = False) -> Fit:
    """A fit whose forecasts and sample paths add up, from a fit of the frame that `add_totals` returns.

    `method` is "bottom_up", "ols", "structural", "wls" or "mint". The last three weight each series by its
    number of parts, by the variance of its one-step errors, or by their shrunk covariance. With
    `nonnegative`, no forecast is below zero. The result takes the rows and regressors of the parts alone.
    """
    if not isinstance(fit, Fit) or fit._labels.output_names:
        raise TypeError("reconcile takes a fit of scalar series, as from jaxts.fit or jaxts.auto_arima")
    fit = fit._base if isinstance(fit, ReconciledFit) else fit
    result = reconciled(fit, method, np.full(len(fit), one_of("nonnegative", nonnegative, (True, False))))
    if result._ensemble.lacking:
        report(result._ensemble, result._labels)
    return result


def summed(batch: Batch, labels: Labels, totals: Any) -> tuple[Batch, Labels]:
    ids = text_ids(labels)
    ids = total_ids(ids, labels.id_names, totals) + ids
    return with_totals(batch, labels, ids, hierarchy_of(ids))


def reconciled(fit: Fit, method: str, nonnegative: Bool[np.ndarray, " series"]) -> "ReconciledFit":
    one_of("the method of reconciliation", method, METHODS)
    hierarchy = hierarchy_of(text_ids(fit._labels))
    if not len(hierarchy.totals):
        raise ValueError(
            f"no series has the identifier {TOTAL!r}; fit the frame that jaxts.add_totals returns"
        )
    check_ends(fit._labels)
    errors = latest_errors(fit._ensemble, fit._labels.lengths, len(fit))
    errors = errors[:, -int(fit._labels.lengths.max()) :]
    return ReconciledFit(fit, Reconciliation(*hierarchy, method, errors, nonnegative))


class ReconciledFit(Fit):
    """Some or all series of a fit whose forecasts add up. All else is as in the fit that it rests on."""

    _ensemble: Reconciled

    def __init__(
        self, base: Fit, terms: Reconciliation, shown: np.ndarray | None = None, single: bool = False
    ) -> None:
        rows = np.arange(len(base)) if shown is None else shown
        ensemble = Reconciled.over(base._ensemble, terms, rows)
        notes = {
            row: lacking_text([base._labels.series_name(part) for part in parts[:3]], len(parts))
            for row, parts in ensemble.lacking.items()
        }
        super().__init__(replace(ensemble, notes=notes), base._labels.take(rows, single), base._on_device)
        self._base = base

    @property
    def members(self) -> "pd.DataFrame":
        return self._own.members

    @property
    def candidates(self) -> "pd.DataFrame":
        return self._own.candidates

    @property
    def volatility(self) -> Any:
        return self._own.volatility

    def update(self, y: Any, exog: Any = None, *, overlap: int = 0) -> "ReconciledFit":
        """The new rows are those of all bottom series, from which the totals follow."""
        terms, whole = self._ensemble.reconciliation, self._base._labels
        batch, labels, _ = read_update(self._base._ensemble.take(terms.bottom), self._given, y, exog, overlap)
        if np.ptp(batch.lengths) and labels.clock.unit == "row":
            raise ValueError("totals need as many new rows for each series")
        batch, labels = with_totals(batch, labels, text_ids(whole), Hierarchy(*terms[:3]), bridging=False)
        base = self._base._updated(batch, labels)
        terms = terms._replace(nonnegative=terms.nonnegative & never_negative(batch))
        updated = ReconciledFit(base, terms, self._ensemble.shown, self._labels.single)
        if updated._ensemble.lacking.keys() != self._ensemble.lacking.keys():
            report_update(self._ensemble, updated._ensemble, updated._labels)
        return updated

    def summary(self, stderr: str | None = "hessian") -> tables.Summary:
        own, terms = self._own.summary(stderr), self._ensemble.reconciliation
        line = f"{len(terms.bottom):,} series and {len(terms.totals):,} totals, reconciled by {terms.method}"
        lacking = [f"{len(self._ensemble.lacking):,} totals lack a part"] * bool(self._ensemble.lacking)
        return tables.Summary([*own.facts, line, *lacking], own.table)

    def to_frame(self, stderr: str | None = None) -> "pd.DataFrame":
        names = [Status(each).name for each in self._ensemble.status]
        return self._own.to_frame(stderr).assign(status=names, message=reasons(self._ensemble, self._labels))

    def __getitem__(self, which: Any) -> "ReconciledFit":
        rows, single = self._labels.select(which)
        return ReconciledFit(self._base, self._ensemble.reconciliation, self._ensemble.shown[rows], single)

    @cached_property
    def _own(self) -> Fit:
        shown = self._ensemble.shown
        return self._base[int(shown[0]) if self._labels.single else shown]

    @property
    def _given(self) -> Labels:
        return self._base._labels.take(self._ensemble.reconciliation.bottom)

    @property
    def _forecast_count(self) -> int:
        return len(self._base)

    def _found_outliers(self) -> Any:
        return self._own._found_outliers()

    def _only_record(self) -> Record:
        return self._own._only_record()

    def _future(self, exog: Any, horizon: int) -> Float[np.ndarray, "series horizon regressors"]:
        terms, count = self._ensemble.reconciliation, len(self._base)
        given = future_exog(self._given, exog, horizon)
        future = np.empty((count, *given.shape[1:]))
        future[terms.bottom] = given
        sums = terms.sums @ future[terms.bottom].reshape(len(terms.bottom), -1)
        future[terms.totals] = (sums / terms.sums.sum(axis=1)[:, None]).reshape(len(sums), *given.shape[1:])
        return future


def lacking_text(names: list[str], count: int) -> str:
    more = f" and {count - len(names):,} more" if count > len(names) else ""
    return f"its part {'; '.join(names)}{more} has no forecast; mend that series, or leave it out"
