"""A first look at each series on the host, so that no bad one reaches a kernel."""

from typing import NamedTuple

import equinox as eqx
import numpy as np
from jaxtyping import Bool, Int

from jaxts._core.batch import Batch
from jaxts._core.status import Status
from jaxts._families.registry import family_of, traits_of


class Screen(NamedTuple):
    """A row is observed if any of its variables is. Positions count from each series' first row."""

    first: Int[np.ndarray, " series"]
    end: Int[np.ndarray, " series"]
    """One past the last observed row."""
    observed: Int[np.ndarray, " series"]
    gaps: Bool[np.ndarray, " series"]
    """Whether anything is missing between `first` and `end`."""
    status: Int[np.ndarray, " series"]
    fault: Int[np.ndarray, "series 2"]
    """The row and column of an infinite value or a bad regressor; -1 if there is none."""

    def for_model(self, model: eqx.Module, batch: Batch) -> "Screen":
        """Missing values at either end add nothing to a likelihood, but some models cannot drop them."""
        traits = traits_of(model)
        first = np.zeros_like(self.first) if traits.counts_rows else self.first
        end = self.end if traits.takes_gaps else batch.lengths
        return self._replace(first=first, end=end, gaps=self.gaps | (first < self.first) | (end > self.end))


def screen(batch: Batch) -> Screen:
    count = len(batch)
    result = Screen(
        np.zeros(count, np.int64),
        batch.lengths.copy(),
        batch.lengths.copy(),
        np.zeros(count, bool),
        np.where(batch.lengths == 0, Status.NO_DATA, Status.CONVERGED).astype(np.int8),
        np.full((count, 2), -1, np.int32),
    )
    suspect = _touches_non_finite(batch.values, batch.starts, batch.lengths)
    suspect |= _touches_non_finite(batch.exog, batch.exog_starts, batch.lengths)
    for some, _ in batch.groups(suspect):
        for column, values in zip(result, _inspect(batch.take(some)), strict=True):
            column[some] = values
    return result


def refused(
    models: eqx.Module, batch: Batch, gaps: Bool[np.ndarray, " series"]
) -> Bool[np.ndarray, " series"]:
    """The series that hold values, or `gaps`, that their models cannot take."""
    positive = np.broadcast_to(family_of(models).structure.positive(models), len(batch))
    unsuited = gaps & (not traits_of(models).takes_gaps)
    if positive.any():
        low = np.asarray((batch.values <= 0).any(axis=tuple(range(1, batch.values.ndim))))
        unsuited |= positive & (batch.count(low) > 0)
    if (allows := family_of(models).structure.support(models)) and batch.lengths.any():
        y, exog = batch.padded(batch.lengths.max())
        unsuited |= ~(allows(y, exog) | np.isnan(y)).all(axis=1)
    return unsuited


def _touches_non_finite(flat: np.ndarray, starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    if flat.size == 0 or len(starts) == 0:
        return np.zeros(len(starts), bool)
    low = starts.min()
    finite = np.isfinite(flat[low : (starts + lengths).max()])
    bad = low + np.flatnonzero(~(finite if flat.ndim == 1 else finite.all(axis=1)))
    return np.searchsorted(bad, starts + lengths) > np.searchsorted(bad, starts)


def _inspect(batch: Batch) -> Screen:
    time = batch.lengths.max()
    values, exog = batch.padded(time)
    values = values.reshape(len(batch), time, -1)
    present = ~np.isnan(values)
    observed = present.any(axis=2)
    count, first = observed.sum(axis=1), observed.argmax(axis=1)
    end = np.where(count > 0, time - observed[:, ::-1].argmax(axis=1), 0)
    status, fault = np.where(count == 0, Status.NO_DATA, Status.CONVERGED), np.full((len(batch), 2), -1)
    bad_regressors = ~np.isfinite(exog) & observed[:, :, None]
    for bad, verdict in (
        (bad_regressors, Status.INVALID_REGRESSORS),
        (np.isinf(values), Status.INVALID_DATA),
    ):
        hit = bad.any(axis=(1, 2))
        if hit.any():
            status[hit] = verdict
            fault[hit] = np.column_stack(
                np.divmod(bad[hit].reshape(hit.sum(), -1).argmax(axis=1), bad.shape[2])
            )
    return Screen(first, end, count, present.all(axis=2).sum(axis=1) < end - first, status, fault)
