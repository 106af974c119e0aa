"""The work on one partition, wherever it runs: read it, fit it, and write its results."""

import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxts
from jaxts._core.errors import DataError, FitWarning
from jaxts._frames.times import remember
from jaxts._frames.wording import interface
from jaxts._io.writing import atomically, write_table
from jaxts._jobs.config import Config
from jaxts._jobs.ledger import PRIVATE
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
    if version != jaxts.__version__:
        raise ValueError(f"a worker has jaxts {jaxts.__version__}, and the job was started with {version}")
    if not plan.file("ids", index).exists() or not drafts.exists():
        raise DataError(f"a worker cannot see {config.directory}; every machine needs it at this same path")
    ids = pd.DataFrame(json.loads(plan.file("ids", index).read_text("utf-8")), columns=plan.ids)
    frame = remember(_frame(plan, "rows", index, ids, plan.values + plan.exog), plan.spelling)
    fitter = parse_spec(config.spec).fitter(lambda: config.period or plan.clock.period)
    time = plan.time if plan.time in frame else None
    files = draft_files(config, drafts, index)
    with warnings.catch_warnings(), interface("config"):
        warnings.simplefilter("ignore", FitWarning)  # The status files say it all.
        options: dict[str, Any] = {"id": plan.id, "time": time, "value": plan.values, "freq": plan.clock}
        fit = fitter(frame, plan.exog, progress=False, **options, **config.fit_options)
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


def _frame(plan: Plan, name: str, index: int, ids: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    shared = name == "future" and plan.shared_future
    path, dtype = plan.file(name, 0 if shared else index), record_type(len(columns))
    records = np.fromfile(path, dtype) if path.exists() or name == "rows" else np.zeros(0, dtype)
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
