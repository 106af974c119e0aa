"""Statuses in words."""

import warnings

import equinox as eqx
import numpy as np

from jaxts._core.errors import DataError, FitWarning
from jaxts._core.status import LAST_FORECASTABLE, Status
from jaxts._families.registry import family_of, traits_of
from jaxts._families.shared.inputs import gaps_refused
from jaxts._fitting.ensemble import Ensemble, Part
from jaxts._frames.labels import Labels

_REASONS = {
    Status.CONVERGED: "",
    Status.BOUNDARY: "the optimum is at the edge of the parameter space, where standard errors mislead",
    Status.NOT_CONVERGED: "the optimiser stalled or ran out of steps; raise max_steps or simplify the model",
    Status.DEGENERATE: "the model explains the series exactly, so there is no variance to model",
    Status.FALLBACK: "no candidate could be fitted, so a simple stand-in forecasts the series",
    Status.NO_DATA: "every value is missing",
    Status.INVALID_DATA: "the model cannot take these values",
    Status.NOT_IDENTIFIED: "the data cannot determine the model's parameters",
    Status.NUMERICAL_FAILURE: "the likelihood is undefined at every starting point; check fixed and starting "
    "parameters, and if the data are float32, use float64",
    Status.CONTRADICTED: "the fit had no variance, as for a constant history, and new values departed from "
    "it; fit the series again with them",
}
_NAMED_IN_WARNING = 3


def reason(model: eqx.Module, status: Status) -> str:
    if status == Status.INVALID_DATA and not traits_of(model).takes_gaps:
        return gaps_refused(model)
    return family_of(model).report.reason(model, status) or _REASONS.get(status, "")


def reasons(ensemble: Ensemble, labels: Labels) -> np.ndarray:
    """Why each series has its status; empty for a plain optimum."""
    texts = np.empty(len(ensemble), object)
    for part in ensemble.chosen:
        statuses, model = part.record.fitted.status, part.record.fitted.model
        for status in map(Status, np.unique(statuses)):
            texts[part.rows[statuses == status]] = reason(model, status)
        for index in np.flatnonzero((part.record.fault[:, 0] >= 0) | part.record.fitted.dropped.any(axis=1)):
            row = part.rows[index]
            texts[row] = _particular(part, int(index), labels, texts[row])
    for row, text in ensemble.remarks().items():
        texts[row] = text
    return texts


def _particular(part: Part, index: int, labels: Labels, general: str) -> str:
    status, (position, column) = part.record.fitted.status[index], part.record.fault[index]
    if status == Status.TOO_SHORT:
        return f"too short: it has {position} observations and the model needs at least {column}"
    if position >= 0:
        return fault_text(Status(status), labels, part.rows[index], position, column)
    if status > LAST_FORECASTABLE:
        return general
    names = ", ".join(repr(labels.exog_names[i]) for i in np.flatnonzero(part.record.fitted.dropped[index]))
    dropped = f"dropped {names}: zero, constant or collinear with other regressors, after any differencing"
    return dropped if status == Status.DROPPED_REGRESSORS else f"{general}; {dropped}"


def fault_text(status: Status, labels: Labels, row: int, position: int, column: int) -> str:
    where = labels.time_label(row, position)
    if status == Status.INVALID_REGRESSORS:
        return f"the regressor {labels.exog_names[column]!r} is missing or infinite at {where}"
    return f"the value at {where} is infinite"


def series_name(labels: Labels, row: int) -> str:
    return "the series" if labels.single else f"series {labels.ids[row : row + 1].tolist()[0]!r}"


def report(ensemble: Ensemble, labels: Labels) -> None:
    """Raise if a lone series is unusable; otherwise give one warning for all that needs attention."""
    status = ensemble.status
    troubled = np.flatnonzero(status > Status.BOUNDARY)
    if not len(troubled):
        return
    named = troubled[np.argsort(-status[troubled], kind="stable")[:_NAMED_IN_WARNING]]
    texts = reasons(ensemble.take(named), labels.take(named, labels.single))
    if labels.single:
        if status[0] > LAST_FORECASTABLE:
            raise DataError(f"cannot fit the series: {texts[0]}")
        message = f"{Status(status[0]).name}: {texts[0]}"
    else:
        examples = "; ".join(
            f"{series_name(labels, row)}: {text}" for row, text in zip(named, texts, strict=True)
        )
        message = (
            f"{len(troubled):,} of {len(status):,} series need attention ({tally(status[troubled])}). "
            f"{examples}. See fit.status and fit.message."
        )
    warnings.warn(message, FitWarning, stacklevel=3)


def report_update(before: Ensemble, after: Ensemble, labels: Labels) -> None:
    changed = np.flatnonzero(after.status != before.status)
    if len(changed):
        others = f" and {len(changed) - 1:,} more" if len(changed) > 1 else ""
        text = reasons(after.take(changed[:1]), labels.take(changed[:1], labels.single))[0]
        name = Status(after.status[changed[0]]).name
        warnings.warn(f"{name}, {series_name(labels, changed[0])}{others}: {text}", FitWarning, stacklevel=3)


def tally(status: np.ndarray) -> str:
    codes, counts = np.unique(status, return_counts=True)
    return ", ".join(f"{count:,} {Status(code).name}" for code, count in zip(codes, counts, strict=True))
