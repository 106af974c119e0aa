"""What the searches share whose candidates are all rows of one padded model."""

import dataclasses
from collections.abc import Callable

import jax
import numpy as np
from jaxtyping import PyTree

from jaxts._core.batch import Batch
from jaxts._core.status import LAST_FORECASTABLE, Status
from jaxts._families.fields import replaced
from jaxts._families.shared.model import Model
from jaxts._fitting.blocks import blank_rows, put_rows, take_rows
from jaxts._fitting.ensemble import Ensemble, Part
from jaxts._fitting.estimation import Settings
from jaxts._fitting.progress import Progress
from jaxts._fitting.record import Record
from jaxts._fitting.search import Fitted
from jaxts._selection.ranking import Ranking

Table = dict[str, np.ndarray]
Search = Callable[[Batch, Settings, Progress], tuple[list[Part], Table]]
"""It gives a part for each rank, and the table of its candidates."""

_SERIES_PER_SEARCH = 4096


def in_slices(search: Search, batch: Batch, settings: Settings) -> tuple[Ensemble, Table]:
    """Search some thousand series at a time, in rounds that all share the programs of the first."""
    bar = Progress(len(batch), settings.progress)
    settings = dataclasses.replace(
        settings,
        progress=False,
        least_series=8 * min(len(batch), 128),
        least_time=min(int(batch.lengths.max()), 256),
    )
    ranks: dict[int, list[Part]] = {}
    tables = []
    for rows in np.array_split(np.arange(len(batch)), -(-len(batch) // _SERIES_PER_SEARCH)):
        parts, table = search(batch.take(rows), settings, bar)
        for place, part in enumerate(parts):
            ranks.setdefault(place, []).append(part._replace(rows=rows[part.rows]))
        tables.append(table | {"row": rows[table["row"]]})
    bar.close()
    chosen, *rivals = (_merged(parts, batch) for parts in ranks.values())
    return Ensemble((chosen,), tuple(rivals)), {
        name: np.concatenate([t[name] for t in tables]) for name in tables[0]
    }


def _merged(parts: list[Part], batch: Batch) -> Part:
    fitted, fault, rows, weights = joined(
        [(p.record.fitted, p.record.fault, p.rows, p.weights) for p in parts]
    )
    return Part(Record(fitted, fault, data=batch.take(rows)), rows, weights)


def joined(trees: list[PyTree]) -> PyTree:
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *trees)


def ranked_parts(rows: np.ndarray, fitted: Fitted, fault: np.ndarray, ranking: Ranking) -> list[Part]:
    """A part for each rank that has weight, from the candidates of the series at `rows`."""
    spent = np.bincount(rows, fitted.evaluations).astype(np.int32)
    spare = fitted.nobs - (fitted.n_params - 1)
    # Akaike's final prediction error: the variance is underestimated, and the estimates add their own.
    inflation = ((fitted.nobs + fitted.n_params - 1) / np.maximum(spare, 1)).astype(
        fitted.log_likelihood.dtype
    )
    fitted = fitted._replace(model=replaced(fitted.model, inflation=inflation), evaluations=spent[rows])
    parts = []
    for place in range(ranking.rank[ranking.weight > 0].max() + 1):
        kept = (ranking.rank == place) & (ranking.weight > 0)
        picked = ranking.order[kept]
        parts.append(
            Part(Record(take_rows(fitted, picked), fault[picked]), rows[picked], ranking.weight[kept])
        )
    return parts


def with_fallbacks(record: Record, rows: np.ndarray, walks: Model, counts: np.ndarray) -> Record:
    """`record` with random walks at `rows`, whose variances come from `counts` steps."""
    fitted, fault = record.fitted, record.fault
    fallbacks = Fitted(
        walks,
        np.full(len(rows), np.nan),
        np.full(len(rows), Status.FALLBACK),
        counts,
        np.ones(len(rows)),
        fitted.evaluations[rows],
        np.ones_like(fitted.dropped[rows]),
    )
    fault[rows] = -1
    fitted = put_rows(fitted, rows, fallbacks, len(record))
    return Record(blank_rows(fitted, fitted.status > LAST_FORECASTABLE), fault)


def step_variance(y: np.ndarray) -> tuple[float, int]:
    """The variance of a random walk, infinite if there is no step to measure it from, and the steps."""
    times = np.flatnonzero(~np.isnan(y))
    steps = np.diff(y[times]) ** 2 / np.diff(times)
    return steps.mean() if len(steps) else np.inf, len(steps)
