"""Fits as tables."""

from html import escape
from math import erfc
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxts._api.reasons import tally
from jaxts._core.status import Status

if TYPE_CHECKING:
    import pandas as pd

    from jaxts._api.result import Fit

_STATISTICS = ("log_likelihood", "aic", "aicc", "bic", "nobs")
_SHOWN_MODELS = 4


class Summary:
    """A printable account of a fit: some lines of `facts` above a `table` of its parameters."""

    def __init__(self, facts: list[str], table: "pd.DataFrame") -> None:
        self.facts, self.table = facts, table

    def __repr__(self) -> str:
        return "\n".join([*self.facts, "", self.table.to_string(float_format="{:.5g}".format, na_rep="n/a")])

    def _repr_html_(self) -> str:
        lines = [f"<b>{escape(self.facts[0])}</b>", *map(escape, self.facts[1:])]
        return f"<p>{'<br>'.join(lines)}</p>{self.table.to_html(float_format='{:.5g}'.format, na_rep='n/a')}"


def parameter_columns(fit: "Fit", errors: str | None = None) -> dict[str, np.ndarray]:
    """Each parameter, or its standard error, over all series; NaN where a series' model lacks it."""
    columns: dict[str, np.ndarray] = {}
    for record, rows, _ in fit._ensemble.chosen:
        model = record.fitted.model if errors is None else record.standard_errors(errors)
        for name, values in model._columns(fit._labels.exog_names).items():
            columns.setdefault(name, np.full(len(fit._ensemble), np.nan))[rows] = values
    return columns


def model_labels(fit: "Fit") -> np.ndarray:
    labels = np.empty(len(fit._ensemble), object)
    for record, rows, _ in fit._ensemble.chosen:
        labels[rows] = record.fitted.model._labels()
    return labels


def fit_frame(fit: "Fit", errors: str | None) -> "pd.DataFrame":
    names = np.array([status.name for status in Status], object)
    head = {"model": model_labels(fit), "status": names[_per_series(fit.status)]}
    tail = {name: _per_series(getattr(fit, name)) for name in _STATISTICS} | {
        "message": _per_series(fit.message)
    }
    for name in fit._ensemble.chosen[0].record.fitted.model._facts():
        head[name] = fit._ensemble.gather(lambda record, name=name: record.fitted.model._facts()[name], 0)  # type: ignore[misc]
    parameters = parameter_columns(fit)
    if errors is not None:
        parameters |= {f"{name}_stderr": values for name, values in parameter_columns(fit, errors).items()}
    taken = {*head, *tail, fit._labels.id_name}
    parameters = {f"exog_{name}" if name in taken else name: values for name, values in parameters.items()}
    return fit._labels.series_frame(head | parameters | tail)


def summarize(fit: "Fit", errors: str | None) -> Summary:
    import pandas as pd

    estimates, models = pd.DataFrame(parameter_columns(fit)), pd.Series(model_labels(fit)).value_counts()
    if not fit._labels.single:
        shown = [f"{label} ({count:,})" for label, count in models.head(_SHOWN_MODELS).items()]
        more = f" and {len(models) - _SHOWN_MODELS:,} other models" * (len(models) > _SHOWN_MODELS)
        title = f"{len(fit):,} series: " + (
            str(models.index[0]) if len(models) == 1 else ", ".join(shown) + more
        )
        table = (
            estimates.replace(np.inf, np.nan)
            .quantile([0.05, 0.25, 0.5, 0.75, 0.95])
            .T.set_axis(["5%", "25%", "median", "75%", "95%"], axis=1)
        )
        table.insert(0, "series", estimates.count())
        return Summary([title, tally(_per_series(fit.status))], table[table["series"] > 0])
    status = Status(int(fit.status)).name + (f": {fit.message}" if fit.message else "")
    scores = (
        f"log-likelihood {fit.log_likelihood:.3f}, AIC {fit.aic:.2f}, AICc {fit.aicc:.2f}, BIC {fit.bic:.2f}"
    )
    facts = [f"{models.index[0]}, {fit.nobs:,} observations", status, scores]
    table = estimates.iloc[0].to_frame("estimate")
    record = fit._only_record()
    if errors is not None and record.data is None and errors not in record.errors:
        facts.append("standard errors were not saved")
    elif errors is not None:
        table["stderr"] = pd.DataFrame(parameter_columns(fit, errors)).iloc[0]
        table["z"] = table["estimate"] / table["stderr"]
        table["p_value"] = [erfc(abs(z) / 2**0.5) for z in table["z"]]
        if table["stderr"].isna().all():
            facts.append("standard errors are unavailable: the information matrix is singular")
    return Summary(facts, table[table["estimate"].notna()])


def _per_series(values: Any) -> np.ndarray:
    return np.atleast_1d(np.asarray(values))
