"""The fits of an ensemble: its members, and how their forecasts are combined for each series."""

import dataclasses
from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import ndtri

from jaxts._combining.blend import Opinions, consensus, spread_of
from jaxts._combining.distribution import Calibrated
from jaxts._combining.members import Member
from jaxts._combining.regression import Effect
from jaxts._core.batch import Batch
from jaxts._core.status import LAST_OPTIMUM, Status
from jaxts._families.predictive import Simulated
from jaxts._families.shared.forecast import DEFAULT_PATHS
from jaxts._fitting.blocks import cast_floats, take_rows
from jaxts._fitting.ensemble import Ensemble, Mixture, Part
from jaxts._fitting.record import Request, Rows

# A series is forecast by the members of the best standing that it has.
_EXACT, _FITTED, _STAND_IN, _FAILED = range(4)
_LEAST_RANKED_PATHS = 256


class Terms(NamedTuple):
    """What is settled for each series besides its members."""

    weights: Float[np.ndarray, "series members"]
    widths: Float[np.ndarray, "series coefficients"]
    nonnegative: Bool[np.ndarray, " series"]
    effect: Effect


@dataclasses.dataclass(frozen=True, kw_only=True)
class Combination(Ensemble):
    """`chosen` holds the first member in use for each series, which speaks for its status."""

    members: tuple[Member, ...]
    terms: Terms
    horizon: int
    """The steps that it learned from."""
    active: Bool[np.ndarray, "series members"]
    data: Batch | None
    """The rows that were fitted, or those of the last update."""

    label: ClassVar[str] = "Ensemble"

    @cached_property
    def weights(self) -> Float[np.ndarray, "series members"]:
        weights = self.terms.weights * self.active
        return weights / np.where(weights.any(axis=1), weights.sum(axis=1), 1)[:, None]

    def take(self, rows: Int[np.ndarray, " taken"]) -> "Combination":
        members, data = [each.take(rows) for each in self.members], self.data
        return combined(members, take_rows(self.terms, rows), self.horizon, data and data.take(rows))

    def update(self, batch: Batch) -> "Combination":
        plain = self.terms.effect.removed_from(batch)
        members = [each.update(batch if each.takes_regressors else plain) for each in self.members]
        terms = self.terms._replace(nonnegative=self.terms.nonnegative & never_negative(batch))
        return combined(members, terms, self.horizon, batch)

    def opinions(self, request: Request) -> Opinions:
        plain, effect = request._replace(exog=request.exog[:, :, :0]), self.terms.effect.at(request.exog)
        found = np.stack([m.opinion(request if m.takes_regressors else plain) for m in self.members], axis=-1)
        centres = found[0] + effect[:, :, None] * [not each.takes_regressors for each in self.members]
        counts = self.active[:, None] & np.isfinite(centres)
        centres = np.maximum(centres, self._floor()[:, :, None])
        return Opinions(np.where(counts, centres, np.nan), np.where(counts, found[1], np.nan))

    def predict(self, request: Request) -> Mixture:
        if request.bootstrap:
            raise ValueError(
                "an ensemble has no bootstrap: its intervals come from errors at earlier origins"
            )
        paths = max(request.paths, _LEAST_RANKED_PATHS) if request.sample_paths else request.paths
        # Members that simulate keep one key, so that the paths and the forecast have one distribution.
        fixed = request._replace(keys=0 * request.keys, paths=DEFAULT_PATHS, sample_paths=False)
        agreed = consensus(self.opinions(fixed if request.sample_paths else request), self.weights)
        scale, tail = spread_of(agreed, self.terms.widths, self.horizon)
        found = Calibrated.with_mean(agreed.point, scale, tail, self._floor())
        if request.sample_paths:
            scores = self._scores(request._replace(paths=paths))[: request.paths]
            found = Simulated(np.moveaxis(found.at_score(scores), 0, -1))  # type: ignore[assignment, arg-type]
        found = cast_floats(found, self.chosen[0].record.fitted.log_likelihood.dtype)
        return Mixture([(found, np.arange(len(self)), np.ones(len(self)))], len(self))

    def rows(self) -> Rows:
        """The weighted means of the members' predictions and standardised residuals; the pooled has none."""
        own = [
            (i, each.fits.rows()) for i, each in enumerate(self.members) if isinstance(each.fits, Ensemble)
        ]
        assert self.data is not None
        like = own[0][1].y
        y, exog = self.data.padded(like.shape[1])
        effect = self.terms.effect.at(np.where(np.isfinite(exog), exog, np.nan))
        fitted = [rows.fitted + (0 if self.members[i].takes_regressors else effect) for i, rows in own]
        weights = self.weights[:, [i for i, _ in own]].T[:, :, None]

        def mean(values: list[np.ndarray]) -> np.ndarray:
            known = np.isfinite(values)
            total = (weights * known).sum(axis=0)
            return (weights * np.where(known, values, 0)).sum(axis=0) / np.where(total > 0, total, np.nan)

        columns = (
            y,
            np.maximum(mean(fitted), self._floor()),
            y * np.nan,
            mean([r.standardized for _, r in own]),
        )
        return Rows(*(column.astype(like.dtype) for column in columns))

    def _floor(self) -> Float[np.ndarray, "series 1"]:
        return np.where(self.terms.nonnegative, 0, -np.inf)[:, None]

    def _scores(self, request: Request) -> Float[np.ndarray, "paths series horizon"]:
        """Normal scores that depend on each other across steps as the paths of the first member do."""
        scores = np.zeros((request.paths, *request.exog.shape[:2]))
        for record, rows, _ in self.chosen:
            own = request.take(rows)
            own = own._replace(exog=own.exog[:, :, : record.fitted.dropped.shape[1]])
            ranks = np.argsort(np.argsort(record.predict(own).paths, axis=-1), axis=-1)  # type: ignore[attr-defined]
            scores[:, rows] = np.moveaxis(ndtri((ranks + 0.5) / request.paths), -1, 0)
        return scores


def never_negative(batch: Batch) -> Bool[np.ndarray, " series"]:
    below = np.flatnonzero(batch.values < 0)
    return np.searchsorted(below, batch.starts + batch.lengths) == np.searchsorted(below, batch.starts)


def combined(members: Sequence[Member], terms: Terms, horizon: int, data: Batch | None) -> Combination:
    status = np.column_stack([each.fits.status for each in members])
    standing = np.column_stack([_standing(each) for each in members])
    own = np.array([isinstance(each.fits, Ensemble) for each in members])
    best = standing[:, own].min(axis=1, keepdims=True)
    active = (standing == best) & (best < _FAILED)
    order = np.where(active, status > LAST_OPTIMUM, 2 + status)
    first = np.where(own, order, np.inf).argmin(axis=1)
    chosen = []
    for index, member in enumerate(members):
        if isinstance(member.fits, Ensemble) and len(rows := np.flatnonzero(first == index)):
            chosen += [_speaking(part, rows) for part in Ensemble(member.fits.chosen).take(rows).chosen]
    return Combination(
        tuple(chosen), members=tuple(members), terms=terms, horizon=horizon, active=active, data=data
    )


def _standing(member: Member) -> Int[np.ndarray, " series"]:
    """An exact fit is believed only if it has more observations than parameters."""
    status = member.fits.status
    standing = np.select(
        [status <= Status.NOT_CONVERGED, status <= Status.FALLBACK], [_FITTED, _STAND_IN], _FAILED
    )
    if isinstance(member.fits, Ensemble):
        spare = member.fits.gather(lambda record: record.fitted.nobs > record.fitted.n_params, False)
        standing[spare & (status == Status.DEGENERATE)] = _EXACT
    return standing


def _speaking(part: Part, rows: np.ndarray) -> Part:
    """An ensemble has no likelihood, and a member's parameter at its limit is nothing to report."""
    fitted = part.record.fitted
    fitted = fitted._replace(
        log_likelihood=np.full_like(fitted.log_likelihood, np.nan),
        status=fitted.status * (fitted.status != Status.BOUNDARY),
    )
    return Part(dataclasses.replace(part.record, fitted=fitted), rows[part.rows], np.ones(len(part.rows)))
