"""One pass over the input, which deals its rows out to a file per partition.

Rows may come in any order, so this is what lets a partition be read alone, in bounded memory, with the
dates of the whole input read one way.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from jaxts._core.errors import DataError
from jaxts._core.limits import MAX_LENGTH
from jaxts._frames.columns import Roles
from jaxts._frames.spelling import Spelling
from jaxts._frames.wording import row_name
from jaxts._io.options import ReadOptions, naming
from jaxts._io.source import Source
from jaxts._io.writing import writing_to

_BLOCK_ROWS = 2_000_000


def record_type(columns: int) -> np.dtype:
    """A staged row. Its time is a place among the distinct times, and `line` its place in the input."""
    return np.dtype([("series", "<i4"), ("time", "<i4"), ("line", "<i8"), ("values", "<f8", (columns,))])


class Codes:
    """Numbers for the distinct rows of some columns, in order of first appearance."""

    def __init__(self) -> None:
        self.values: dict[tuple[Any, ...], int] = {}
        self.firsts: list[pd.DataFrame] = []
        """The row in which each appeared."""
        self.closed = False

    def encode(self, columns: pd.DataFrame) -> np.ndarray:
        """Once closed, a new row gets -1."""
        codes = columns.groupby(list(columns), sort=False, observed=True).ngroup().to_numpy()
        distinct = columns.iloc[np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))]
        rows = zip(*(column.tolist() for _, column in distinct.items()), strict=True)
        known, before = self.values, len(self.values)
        if self.closed:
            return np.array([known.get(tuple(map(str, row)), -1) for row in rows], np.int32)[codes]
        numbers = np.array([known.setdefault(row, len(known)) for row in rows], np.int32)
        self.firsts.append(distinct[numbers >= before])
        return numbers[codes]

    def close(self) -> None:
        """From now on values match as text, since a second file may be of another format."""
        self.values, self.closed = {tuple(map(str, row)): code for row, code in self.values.items()}, True


@dataclass(frozen=True)
class Staged:
    roles: Roles
    times: pd.Index | None
    """The time that each code stands for."""
    spelling: Spelling
    line_word: str
    rows: int
    missing: int


def stage(
    path: Path,
    options: ReadOptions,
    roles_of: Callable[[Source], Roles],
    ids: Codes,
    sink: Callable[[np.ndarray], None],
    *,
    wide: bool,
    progress: bool | None,
    **fitted: Any,
) -> Staged:
    """Give `sink` every row as records. With `wide`, a file without identifiers has a series per column.

    `fitted` holds the `spelling` and `clock` of the data that the file continues.
    """
    times, rows, missing = Codes(), 0, 0
    hidden = None if progress is None else not progress
    with naming(path), ExitStack() as stack:
        bar = stack.enter_context(
            tqdm(desc="reading", unit=" rows", unit_scale=True, leave=False, disable=hidden)
        )
        source = Source(path, options, stack)
        roles = roles_of(source)
        for chunk in source.chunks(roles):
            sink(_records(chunk, roles, ids, times, wide))
            bar.update(len(chunk))
            rows, missing = rows + len(chunk), missing + int(chunk[roles.values].isna().to_numpy().sum())
            if len(times.values) > MAX_LENGTH:
                raise DataError(f"there are more than {MAX_LENGTH:,} distinct times, which is the limit")
        word = str(source.sample.index.name)
        if roles.time is None:
            return Staged(roles, None, Spelling(), word, rows, missing)
        written = pd.concat(times.firsts)
        found = source.read_times(written, partial(row_name, written.index), **fitted)
        return Staged(roles, *found, word, rows, missing)


def _records(chunk: pd.DataFrame, roles: Roles, ids: Codes, times: Codes, wide: bool) -> np.ndarray:
    for name in roles.key_columns:
        if (absent := chunk[name].isna()).any():
            raise DataError(f"{name!r} is missing at {row_name(chunk.index, int(absent.argmax()))}")
    values = chunk[roles.values + roles.exog].to_numpy(np.float64)
    count = len(roles.values) if wide and roles.id is None else 1
    records = np.zeros((count, len(chunk)), record_type(values.shape[1] - count + 1))
    records["line"] = chunk.index.to_numpy()
    if roles.time is not None:
        records["time"] = times.encode(chunk[roles.time_columns])
    if roles.id is None and wide:
        records["series"] = ids.encode(pd.DataFrame({"id": roles.values}))[:, None]
        records["values"][..., 0], records["values"][..., 1:] = values[:, :count].T, values[:, count:]
        return records.ravel()
    records["values"] = values
    if roles.id is not None:
        records["series"] = ids.encode(chunk[roles.id_columns])
    else:
        records["series"] = -2 if ids.closed else ids.encode(pd.DataFrame({"id": [0]}))[0]
    return records.ravel()


def deal(records: np.ndarray, owners: np.ndarray, file_of: Callable[[int], Path]) -> None:
    """Append each record to its owner's file, keeping their order."""
    if not len(records):
        return
    if (owners[1:] < owners[:-1]).any():
        order = np.argsort(owners, kind="stable")
        records, owners = records[order], owners[order]
    cuts = np.flatnonzero(owners[1:] != owners[:-1]) + 1
    for start, piece in zip([0, *cuts], np.split(records, cuts), strict=True):
        path = file_of(int(owners[start]))
        with writing_to(path), path.open("ab") as file:
            file.write(piece.data)


def blocks(path: Path, dtype: np.dtype) -> Iterator[np.ndarray]:
    with path.open("rb") as file:
        while len(block := np.fromfile(file, dtype, _BLOCK_ROWS)):
            yield block


def flush(path: Path) -> None:
    with writing_to(path), path.open("ab") as file:
        os.fsync(file.fileno())
