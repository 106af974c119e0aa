"""Choosing, for each series, among any list of models."""

from collections.abc import Sequence

import jax
import numpy as np

from jaxts._core.batch import Batch
from jaxts._core.status import LAST_OPTIMUM
from jaxts._families.registry import label_of
from jaxts._families.shared.model import Model
from jaxts._fitting.ensemble import Ensemble, Part
from jaxts._fitting.estimation import Settings, estimate, for_each_series
from jaxts._selection.ranking import candidate_table, rank, scores


def select_among(
    models: Sequence[Model], batch: Batch, name: str, average: int, settings: Settings
) -> tuple[Ensemble, dict[str, np.ndarray]]:
    """A series that no candidate suits keeps the one with the mildest status."""
    records = [estimate(for_each_series(model, len(batch)), batch, settings) for model in models]
    fitted = jax.tree.map(
        lambda *leaves: np.concatenate(leaves), *(r.fitted._replace(model=None) for r in records)
    )
    _check_comparable(models, *(values.reshape(len(models), -1) for values in (fitted.nobs, fitted.status)))
    which, rows = np.divmod(np.arange(len(fitted.status)), len(batch))
    score = scores(fitted, name)
    ranking = rank(rows, score, average, np.where(score < np.inf, 0, fitted.status))

    def parts(kept: np.ndarray) -> tuple[Part, ...]:
        found = []
        for index, record in enumerate(records):
            own = kept & (which[ranking.order] == index)
            if own.any():
                found.append(
                    Part(record.take(rows[ranking.order[own]]), rows[ranking.order[own]], ranking.weight[own])
                )
        return tuple(found)

    labels = np.array([label_of(model) for model in models], object)[which]
    ensemble = Ensemble(parts(ranking.rank == 0), parts((ranking.rank > 0) & (ranking.weight > 0)))
    return ensemble, candidate_table(rows, labels, fitted, name, score, ranking)


def _check_comparable(models: Sequence[Model], nobs: np.ndarray, status: np.ndarray) -> None:
    usable = status <= LAST_OPTIMUM
    most, fewest = np.where(usable, nobs, -1), np.where(usable, nobs, np.inf)
    for row in np.flatnonzero(most.max(axis=0) > fewest.min(axis=0))[:1]:
        a, b = int(most[:, row].argmax()), int(fewest[:, row].argmin())
        raise ValueError(
            f"the likelihoods of {label_of(models[a])} and {label_of(models[b])} cover {nobs[a, row]} and "
            f"{nobs[b, row]} observations, so no criterion can compare them; give candidates with the same "
            "differencing, or compare them with jaxts.backtest"
        )
