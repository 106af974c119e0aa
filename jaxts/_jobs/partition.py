"""The work on one partition, wherever it runs: read it, fit it, and write its results."""

import json
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxts
from jaxts._api.ensemble import ensemble_fit, ensemble_setup
from jaxts._api.fit import read_input
from jaxts._api.result import Fit
from jaxts._combining.learning import learn, sampled_rows
from jaxts._combining.members import Setup
from jaxts._core.batch import Batch
from jaxts._core.errors import DataError, FitWarning
from jaxts._fitting.estimation import Settings
from jaxts._frames.labels import Labels
from jaxts._frames.times import remember
from jaxts._frames.wording import interface
from jaxts._io.writing import atomically, write_table
from jaxts._jobs.config import Config
from jaxts._jobs.ledger import PRIVATE
from jaxts._jobs.lessons import LESSONS, read_lessons, write_lessons
from jaxts._jobs.plan import Plan
from jaxts._jobs.spec import parse_spec
from jaxts._jobs.staging import record_type


def output_files(config: Config, index: int) -> dict[str, Path]:
    """A partition's results by folder. They appear in this order, and it is done once all exist."""
    formats = {"parameters": config.format, "status": config.format}
    formats |= {"forecasts": config.format} if config.horizon else {}
    formats |= {"fits": "jaxts"} if config.save_fits else {}
    files = {name: config.directory / name / f"part-{index:05}.{format}" for name, format in formats.items()}
    return files | {"tally": config.directory / PRIVATE / f"tally-{index}.json"}


def draft_files(config: Config, drafts: Path, index: int) -> dict[str, Path]:
    return {name: drafts / f"{name}-{path.name}" for name, path in output_files(config, index).items()}


def process(config: Config, plan: Plan, index: int, drafts: Path, version: str) -> int:
    """Write the results of partition `index` in `drafts`, and return it. Twice at once is harmless."""
    _check_worker(config, plan, index, drafts, version)
    ids = _ids(plan, index)
    frame = remember(_frame(plan, "rows", index, ids, plan.values + plan.exog), plan.spelling)
    files = draft_files(config, drafts, index)
    with warnings.catch_warnings(), interface("config"):
        warnings.simplefilter("ignore", FitWarning)  # The status files say it all.
        if is_pooled(config):
            lessons = read_lessons(plan.directory / LESSONS)
            fit: Fit = ensemble_fit(*_ensemble_input(config, plan, frame), False, None, lessons)
        else:
            options = _frame_options(plan, frame) | config.fit_options
            fit = _fitter(config, plan)(frame, plan.exog, progress=False, **options)
        del frame
        table = fit.to_frame(config.stderr)
        if config.horizon:
            future = _frame(plan, "future", index, ids, plan.exog) if plan.exog else None
            write_table(fit.forecast(config.horizon, future).to_frame(config.levels), files["forecasts"])
    if config.save_fits:
        jaxts.save(fit, files["fits"])
    write_table(table.drop(columns=["status", "message"]).reset_index(), files["parameters"])
    write_table(table[["status", "message"]].reset_index(), files["status"])
    with atomically(files["tally"]) as file:
        file.write(json.dumps(table["status"].value_counts().to_dict()).encode())
    return index


def is_pooled(config: Config) -> bool:
    """Whether series affect each other, so that `study` must come before any partition."""
    term = parse_spec(config.spec).term
    return term.name == "ensemble" and term.options.get("pool", True)


def study(config: Config, plan: Plan, drafts: Path, version: str) -> None:
    """Write in `drafts` what an ensemble learns from a sample of all partitions, as one fit would."""
    _check_worker(config, plan, 0, drafts, version)
    rows, columns = sampled_rows(plan.bounds[-1]), plan.values + plan.exog
    indices = np.unique(np.searchsorted(plan.bounds, rows, "right") - 1).tolist()
    frame = pd.concat(
        [_frame(plan, "rows", i, _ids(plan, i), columns, rows) for i in indices], ignore_index=True
    )
    with interface("config"):
        batch, _, setup = _ensemble_input(config, plan, frame.astype(dict.fromkeys(plan.ids, object)))
    write_lessons(learn(batch, setup, Settings()), drafts / LESSONS)


def _check_worker(config: Config, plan: Plan, index: int, drafts: Path, version: str) -> None:
    if version != jaxts.__version__:
        raise ValueError(f"a worker has jaxts {jaxts.__version__}, and the job was started with {version}")
    if not plan.file("ids", index).exists() or not drafts.exists():
        raise DataError(f"a worker cannot see {config.directory}; every machine needs it at this same path")


def _fitter(config: Config, plan: Plan) -> partial:
    return parse_spec(config.spec).fitter(lambda: config.period or plan.clock.period, config.horizon)


def _frame_options(plan: Plan, frame: pd.DataFrame) -> dict[str, Any]:
    time = plan.time if plan.time in frame else None
    return {"id": plan.id, "time": time, "value": plan.values, "freq": plan.clock}


def _ensemble_input(config: Config, plan: Plan, frame: pd.DataFrame) -> tuple[Batch, Labels, Setup]:
    batch, labels, _ = read_input(frame, plan.exog, False, None, _frame_options(plan, frame))
    return batch, labels, ensemble_setup(batch.regressors, **_fitter(config, plan).keywords)


def _ids(plan: Plan, index: int) -> pd.DataFrame:
    return pd.DataFrame(json.loads(plan.file("ids", index).read_text("utf-8")), columns=plan.ids)


def _frame(
    plan: Plan, name: str, index: int, ids: pd.DataFrame, columns: list[str], only: np.ndarray | None = None
) -> pd.DataFrame:
    shared = name == "future" and plan.shared_future
    path, dtype = plan.file(name, 0 if shared else index), record_type(len(columns))
    records = np.fromfile(path, dtype) if path.exists() or name == "rows" else np.zeros(0, dtype)
    records = records if only is None else records[np.isin(records["series"], only)]
    keys: dict[Any, Any] = {}
    if (plan.directory / f"ticks-{name}.npy").exists():
        ticks = np.load(plan.directory / f"ticks-{name}.npy")[records["time"]]
        usable = ticks != np.iinfo(np.int64).min
        if not usable.all():
            records, ticks = records[usable], ticks[usable]
        keys[plan.time] = plan.clock.times(ticks)
    for id, parts in () if shared else ids.items():
        codes, distinct = pd.factorize(parts)
        keys[id] = pd.Categorical.from_codes(codes[records["series"] - plan.bounds[index]], distinct)
    return pd.DataFrame(keys | {column: records["values"][:, i] for i, column in enumerate(columns)})


def align_columns(paths: list[Path]) -> None:
    """Give every part the columns of all, as readers of a directory expect; selected models' differ."""
    if paths[0].suffix == ".parquet":
        from pyarrow.parquet import read_schema

        headers = [read_schema(path).names for path in paths]
    else:
        headers = [list(pd.read_csv(path, nrows=0)) for path in paths]
    columns: list[str] = []
    for header in dict.fromkeys(map(tuple, headers)):
        for before, name in zip((None, *header), header, strict=False):
            if name not in columns:
                columns.insert(0 if before is None else columns.index(before) + 1, name)
    for path in (path for path, header in zip(paths, headers, strict=True) if header != columns):
        with atomically(path) as file:
            if path.suffix == ".parquet":
                pd.read_parquet(path).reindex(columns=columns).to_parquet(file, index=False)
            else:
                cells = pd.read_csv(path, dtype=str, na_filter=False).reindex(columns=columns)
                cells.to_csv(file, index=False, lineterminator="\n")
