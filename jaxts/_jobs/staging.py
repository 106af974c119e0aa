"""One pass over the input, which deals its rows out to a file per partition.

Rows may come in any order, so this is what lets a partition be read alone, in bounded memory, with the
dates of the whole input read one way.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from tqdm import tqdm

from jaxts._core.errors import DataError
from jaxts._core.limits import MAX_LENGTH
from jaxts._frames.columns import Roles
from jaxts._frames.wording import row_name
from jaxts._io.reading import file_times
from jaxts._io.source import ReadOptions, Source, naming

_BLOCK_ROWS = 2_000_000


def record_type(columns: int) -> np.dtype:
    """A staged row. Its time is a place among the distinct times, and `line` its place in the input."""
    return np.dtype([("series", "<i4"), ("time", "<i4"), ("line", "<i8"), ("values", "<f8", (columns,))])


class Codes:
    """Numbers for distinct values, in order of first appearance."""

    def __init__(self) -> None:
        self.values: dict[Any, int] = {}
        self.lines: list[int] = []
        self.closed = False

    def encode(self, column: Any, lines: np.ndarray) -> np.ndarray:
        """Once closed, a new value gets -1."""
        codes, distinct = pd.factorize(column)
        known, before = self.values, len(self.values)
        if self.closed:
            return np.array([known.get(str(value), -1) for value in distinct.tolist()], np.int32)[codes]
        numbers = np.array([known.setdefault(value, len(known)) for value in distinct.tolist()], np.int32)
        firsts = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))
        self.lines += lines[firsts[numbers >= before]].tolist()
        return numbers[codes]

    def close(self) -> None:
        """From now on values match as text, since a second file may be of another format."""
        self.values, self.closed = {str(value): code for value, code in self.values.items()}, True


@dataclass(frozen=True)
class Staged:
    roles: Roles
    times: pd.Index | None
    """The time that each code stands for."""
    line_word: str


def stage(
    path: Path,
    options: ReadOptions,
    roles_of: Callable[[Source], Roles],
    ids: Codes,
    sink: Callable[[np.ndarray], None],
    *,
    wide: bool,
    progress: bool | None,
) -> Staged:
    """Give `sink` every row as records. With `wide`, a file without identifiers has a series per column."""
    times = Codes()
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
            if len(times.values) > MAX_LENGTH:
                raise DataError(f"there are more than {MAX_LENGTH:,} distinct times, which is the limit")
        word = str(source.sample.index.name)
        if roles.time is None:
            return Staged(roles, None, word)
        written = pd.Series(list(times.values), name=roles.time)
        return Staged(roles, file_times(written, lambda code: f"{word} {times.lines[code]}", options), word)


def _records(chunk: pd.DataFrame, roles: Roles, ids: Codes, times: Codes, wide: bool) -> np.ndarray:
    lines = chunk.index.to_numpy()
    for name in (roles.id, roles.time):
        if name is not None and chunk[name].isna().any():
            raise DataError(
                f"{name!r} is missing at {row_name(chunk.index, int(chunk[name].isna().argmax()))}"
            )
    values = chunk[roles.values + roles.exog].to_numpy(np.float64)
    count = len(roles.values) if wide and roles.id is None else 1
    records = np.zeros((count, len(chunk)), record_type(values.shape[1] - count + 1))
    records["line"] = lines
    if roles.time is not None:
        records["time"] = times.encode(chunk[roles.time], lines)
    if roles.id is None and wide:
        records["series"] = ids.encode(pd.Index(roles.values), lines[:1].repeat(count))[:, None]
        records["values"][..., 0], records["values"][..., 1:] = values[:, :count].T, values[:, count:]
        return records.ravel()
    records["values"] = values
    if roles.id is not None:
        records["series"] = ids.encode(chunk[roles.id], lines)
    else:
        records["series"] = -2 if ids.closed else ids.encode(pd.Index([0]), lines)[0]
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
        with file_of(int(owners[start])).open("ab") as file:
            file.write(piece.data)


def blocks(path: Path, dtype: np.dtype) -> Iterator[np.ndarray]:
    with path.open("rb") as file:
        while len(block := np.fromfile(file, dtype, _BLOCK_ROWS)):
            yield block


def flush(path: Path) -> None:
    with path.open("ab") as file:
        os.fsync(file.fileno())
