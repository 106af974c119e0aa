"""Ranking candidates, and weighing the best of them."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxts._core.status import LAST_OPTIMUM, Status
from jaxts._fitting.inference import criterion
from jaxts._fitting.search import Fitted

# An exact fit beats any other, and among exact fits the one with the fewest parameters wins.
_EXACT_FIT = -1e12
_LEAST_WEIGHT = 1e-3


class Ranking(NamedTuple):
    """The candidates in order: by series, then from best to worst."""

    order: Int[np.ndarray, " candidates"]
    rank: Int[np.ndarray, " candidates"]
    weight: Float[np.ndarray, " candidates"]


def scores(fitted: Fitted, name: str) -> Float[np.ndarray, " candidates"]:
    """The criterion, and infinity for a candidate that cannot be chosen."""
    values = criterion(name, fitted.log_likelihood.astype(float), fitted.n_params, fitted.nobs)
    values = np.where(fitted.status <= LAST_OPTIMUM, values, np.inf)
    exact = (fitted.status == Status.DEGENERATE) & (fitted.nobs > fitted.n_params)
    return np.where(exact, _EXACT_FIT + 1000.0 * fitted.n_params, values)


def rank(rows: np.ndarray, score: np.ndarray, average: int, tie_break: np.ndarray | None = None) -> Ranking:
    """The best `average` candidates of a series share its forecast, by Akaike weights."""
    order = np.lexsort((score, rows) if tie_break is None else (tie_break, score, rows))
    rows, score = rows[order], score[order]
    leader = np.searchsorted(rows, rows)
    place = np.arange(len(rows)) - leader
    with np.errstate(invalid="ignore"):
        weight = np.where(place == 0, 1, np.exp((score[leader] - score) / 2))
    weight = np.where((place < average) & (weight >= _LEAST_WEIGHT), weight, 0)
    return Ranking(order, place, weight / np.bincount(rows, weight)[rows])


def candidate_table(
    rows: np.ndarray, labels: np.ndarray, fitted: Fitted, name: str, score: np.ndarray, ranking: Ranking
) -> dict[str, np.ndarray]:
    columns = {
        "row": rows,
        "model": labels,
        "status": np.array([status.name for status in Status], object)[fitted.status],
        "log_likelihood": fitted.log_likelihood,
        "n_params": fitted.n_params,
        name: criterion(name, fitted.log_likelihood, fitted.n_params, fitted.nobs),
        "eligible": score < np.inf,
    }
    ordered = {key: values[ranking.order] for key, values in columns.items()}
    return ordered | {"rank": ranking.rank + 1, "weight": ranking.weight}
