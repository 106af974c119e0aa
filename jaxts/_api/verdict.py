"""What the p-values of `jaxts.diagnose` say, in words."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Float

if TYPE_CHECKING:
    import pandas as pd

_LEVEL = 0.05
_FAULTS = {
    "autocorrelation": ("ljung_box", "box_pierce", "max_correlation", "turning_points", "vector_ljung_box"),
    "changing variance": ("mcleod_li",),
    "trend": ("difference_sign", "rank"),
    "not normal": ("normality", "jarque_bera"),
}


def verdicts(columns: Mapping[str, np.ndarray]) -> np.ndarray:
    """For each row of the table, the faults whose tests reject, allowing for how many tests there are."""
    tests = [(fault, f"{test}_p") for fault, own in _FAULTS.items() for test in own if f"{test}_p" in columns]
    p_values = np.stack([columns[name] for _, name in tests], axis=1)
    rejected, undefined = _holm(p_values), np.isnan(p_values)
    texts = np.full(len(p_values), "", object)
    for fault in _FAULTS:
        found = rejected[:, [own == fault for own, _ in tests]].any(axis=1)
        texts[found & (texts != "")] += "; "
        texts[found] += fault
    texts[undefined.all(axis=1)] = "not tested"
    texts[(texts == "") & undefined.any(axis=1)] = "partly tested"
    texts[texts == ""] = "no fault found"
    return texts


def _holm(p_values: Float[np.ndarray, "rows tests"]) -> Bool[np.ndarray, "rows tests"]:
    """Holm's step-down procedure, which holds its level however the tests depend on each other."""
    ordered = np.sort(p_values, axis=1)
    left = np.sum(~np.isnan(p_values), axis=1, keepdims=True) - np.arange(p_values.shape[1])
    rejected = np.logical_and.accumulate(ordered * left <= _LEVEL, axis=1)
    return p_values <= np.where(rejected, ordered, -1).max(axis=1, keepdims=True)


def verdict_line(table: "pd.DataFrame") -> str:
    """The verdicts of a whole table in one line."""
    if len(table) == 1:
        return f"residuals: {table['verdict'].iloc[0]}"
    counts = table["verdict"].str.split("; ").explode().value_counts()
    tally = ", ".join(f"{count:,} {verdict}" for verdict, count in counts.items())
    chance = f"; chance alone flags about {_LEVEL:.0%}" * bool(counts.index.isin(list(_FAULTS)).any())
    unit = "variables" if table.index.nlevels > 1 and table.index.names[-1] == "variable" else "series"
    return f"residuals of {len(table):,} {unit}: {tally}{chance}"
