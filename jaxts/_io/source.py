"""A file as a stream of frames with known column roles, so that a large one need not fit in memory."""

import bz2
import gzip
import io
import lzma
import re
import sys
import zlib
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from jaxts._core.errors import DataError, import_extra, one_of
from jaxts._frames.columns import Roles, find_roles, numbers
from jaxts._frames.dates import looks_like_date
from jaxts._frames.headings import COUNT_NAMES, DATE_NAMES, plain_name
from jaxts._frames.table import to_pandas
from jaxts._frames.wording import listing, row_name
from jaxts._io.layout import CHUNK_CELLS, Cells, as_text
from jaxts._io.numerals import Numerals, is_missing, is_number
from jaxts._io.text import text_rows
from jaxts._io.workbook import sheet_rows

_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh9": bz2.open, b"\xfd7zXZ": lzma.open}


@dataclass(frozen=True)
class ReadOptions:
    """The keyword arguments of `jaxts.read`."""

    id: str | None = None
    time: str | None = None
    value: str | Sequence[str] | None = None
    exog: str | Sequence[str] | None = None
    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_format: str | None = None
    header: bool | None = None
    blank_rows: str | None = None


@contextmanager
def naming(path: Any) -> Iterator[None]:
    """Say which file an error is about."""
    try:
        yield
    except DataError as error:
        raise DataError(f"{'standard input' if str(path) == '-' else path}: {error}") from None


class Source:
    """An open file. Its chunks have numbers and identifiers parsed, and times as written."""

    def __init__(self, path: Any, options: ReadOptions, stack: ExitStack) -> None:
        self.options = options
        self.cells: Cells | None = None
        one_of("blank_rows", options.blank_rows, (None, "skip", "missing"))
        self._numerals = Numerals(options.decimal, None)
        self._chunks = self._open(path, stack)
        first = next(self._chunks, None)
        if first is None or not len(first):
            raise DataError("there are no rows of data")
        self._chunks = chain([first], self._chunks)
        self.sample = first if self.cells is None else self._typed(first)
        """The first rows, typed well enough to tell the columns' roles."""

    def find_roles(self, vector: bool = False, **known: Any) -> Roles:
        """The columns' roles, from the options, then from `known`, then by recognition."""
        given = {name: getattr(self.options, name) for name in ("id", "time", "value", "exog")}
        given = {name: known.get(name) if option is None else option for name, option in given.items()}
        roles = find_roles(self.sample, vector=vector, **given)
        for name in roles.values if given["value"] is None else []:
            column = self.sample[name]
            if column.dtype.kind == "O" and not any(map(is_number, column.dropna().iloc[:50])):
                raise DataError(
                    f"column {name!r} holds text; name the columns to use with id=, time= and value= "
                    "(--id, --time and --value on the command line)"
                )
        leading = self.sample.iloc[:, 0]
        if (
            roles.time is None
            and given["value"] is None
            and leading.name in roles.values[:-1]
            and _counts(leading)
        ):
            return roles._replace(time=leading.name, values=roles.values[1:])
        return roles

    def chunks(self, roles: Roles) -> Iterator[pd.DataFrame]:
        numeric = roles.values + roles.exog
        for chunk in self._chunks:
            keys = {name: self._key(chunk[name]) for name in (roles.id, roles.time) if name is not None}
            values = pd.DataFrame(self._numbers(chunk, numeric), chunk.index, numeric)
            frame = pd.concat([pd.DataFrame(keys, chunk.index), values], axis=1)
            yield frame if roles.time is not None else self._with_blanks(frame, roles)

    def _open(self, path: Any, stack: ExitStack) -> Iterator[pd.DataFrame]:
        if str(path) != "-" and Path(path).is_dir():
            return _parquet_chunks(path, self.options)
        file: IO[bytes] = sys.stdin.buffer if str(path) == "-" else stack.enter_context(_binary(path))
        if not file.seekable() or str(path) == "-":
            file = io.BytesIO(file.read())
        magic = file.read(8)
        file.seek(0)
        if magic.startswith(b"PAR1"):
            return _parquet_chunks(file, self.options)
        if magic.startswith(b"\xd0\xcf\x11\xe0"):
            raise DataError("this is an old-style or encrypted workbook; save it as xlsx or CSV")
        if magic.startswith(b"PK\x03\x04"):
            _refuse_options(self.options, "a workbook", "encoding", "separator")
            self.cells = Cells(sheet_rows(file, self.options.sheet), self.options.header, trimmed=True)
            return self._tidied(self.cells)
        _refuse_options(self.options, "a text file", "sheet")
        stack.enter_context(_decompressing())
        opener = next((opener for mark, opener in _COMPRESSIONS.items() if magic.startswith(mark)), None)
        file = file if opener is None else stack.enter_context(opener(file))
        rows, self._numerals.separator = text_rows(file, self.options.encoding, self.options.separator)
        self.cells = Cells(rows, self.options.header)
        return self._tidied(self.cells)

    def _tidied(self, cells: Cells) -> Iterator[pd.DataFrame]:
        """Chunks with a name for each column, and with the time in one column."""
        names = None
        for chunk in cells.chunks():
            names = names or _column_names(cells, chunk)
            chunk = chunk.set_axis(names, axis=1)
            unnamed = chunk.loc[:, [name is None for name in names]]
            if (
                unnamed.size
                and (stray := unnamed.iloc[:, int(names[0] is None) :].map(as_text).to_numpy() != "").any()
            ):
                raise DataError(
                    f"line {chunk.index[stray.any(axis=1)][0]} has a value in a column with no name"
                )
            chunk = chunk.loc[:, [name is not None for name in names]]
            yield _joined_time(_times_down(chunk), self.options)

    def _typed(self, chunk: pd.DataFrame) -> pd.DataFrame:
        """Text columns as they are, and number columns with only what tells a key from a value."""
        chunk = chunk.iloc[:100_000] if len(chunk.columns) < 50 else chunk.iloc[:200]
        block = chunk.to_numpy(object)
        columns = {}
        for i, column in enumerate(block.T):
            seen = [cell for cell in column[:: len(column) // 10 + 1] if not is_missing(cell)]
            coded = any(isinstance(cell, str) and re.fullmatch(r"0\d+", cell.strip()) for cell in seen)
            numeric = 2 * sum(map(is_number, seen)) >= len(seen) and not coded
            text = pd.Series(column, chunk.index, dtype=object)
            columns[i] = pd.to_numeric(text, errors="coerce") if numeric else self._key(text)
        return pd.DataFrame(columns).set_axis(chunk.columns, axis=1)

    def _key(self, column: pd.Series) -> pd.Series:
        if self.cells is None:
            return column
        codes, distinct = pd.factorize(column)
        return pd.Series(
            np.array([as_text(cell) or None for cell in distinct], object)[codes], column.index, object
        )

    def _numbers(self, chunk: pd.DataFrame, names: list[Any]) -> np.ndarray:
        def where(cell: int) -> str:
            row, column = divmod(cell, len(names))
            return f"{row_name(chunk.index, row)}, column {names[column]!r},"

        if self.cells is None:
            return numbers(chunk, names, lambda row: row_name(chunk.index, row))
        return self._numerals.parse(chunk[names].to_numpy(object).ravel(), where).reshape(
            len(chunk), len(names)
        )

    def _with_blanks(self, frame: pd.DataFrame, roles: Roles) -> pd.DataFrame:
        """Without times, skipping a blank line would shift the rows after it, so the user must choose."""
        if self.cells is None or roles.id is not None:
            return frame
        blanks, self.cells.blank_lines = self.cells.blank_lines, []
        double_spaced = len(frame) > 2 and (np.diff(frame.index) == 2).all()
        if not blanks or self.options.blank_rows == "skip" or (double_spaced and not self.options.blank_rows):
            return frame
        if self.options.blank_rows is None:
            raise DataError(
                f"line {blanks[0]} is blank, and without times that may or may not be a missing value; "
                "say blank_rows='missing' or blank_rows='skip' (--blank-rows on the command line)"
            )
        return frame.reindex(frame.index.union(pd.Index(blanks, name="line")))


def _binary(path: Any) -> IO[bytes]:
    return Path(path).expanduser().open("rb")


@contextmanager
def _decompressing() -> Iterator[None]:
    try:
        yield
    except (EOFError, gzip.BadGzipFile, lzma.LZMAError, zlib.error) as error:
        raise DataError(f"the compressed file is damaged ({error})") from None


def _refuse_options(options: ReadOptions, kind: str, *names: str) -> None:
    for name in names:
        if getattr(options, name) is not None:
            raise DataError(f"this is {kind}, to which the option {name} does not apply")


def _counts(column: pd.Series) -> bool:
    """Whether a column goes up one at a time, as row numbers and years do."""
    values = pd.to_numeric(column, errors="coerce").to_numpy(float)
    return len(values) > 2 and bool((np.diff(values) == 1).all()) and values[0] % 1 == 0


def _column_names(cells: Cells, chunk: pd.DataFrame) -> list[str | None]:
    """Names from the header or from what the columns hold; None for spacers and row numbers."""
    top = chunk.iloc[:5, :30].map(as_text)
    dated = [any(map(looks_like_date, top[column])) for column in top]
    names: list[Any] = [name or None for name in cells.names]
    if not cells.headed:
        worded = [
            not any(is_number(c) and not re.fullmatch(r"0\d+", c) or is_missing(c) for c in top[column])
            for column in top
        ]
        for name, found in (
            ("time", dated),
            ("id", [w and not d for w, d in zip(worded, dated, strict=True)]),
        ):
            if any(found):
                names[found.index(True)] = name
        rest = [i for i, name in enumerate(names) if name is None]
        if len(rest) > 1 and "time" not in names and _counts(chunk[rest[0]].iloc[:20]):
            names[rest.pop(0)] = "time"
        for number, i in enumerate(rest, 1):
            names[i] = "y" if len(rest) == 1 else f"y{number}"
    elif names[0] is None or names[0] == "Unnamed: 0":
        timed = any(dated[1:]) or any(plain_name(name) in DATE_NAMES + COUNT_NAMES for name in names)
        numbered = all(re.fullmatch(r"0|[1-9]\d*", cell) for cell in top[0])
        names[0] = None if timed and numbered else "time" if dated[0] or numbered else "id"
    twice = pd.Index([name for name in names if name is not None])
    if twice.has_duplicates:
        raise DataError(f"the column {listing(twice[twice.duplicated()][:1])} appears twice in the header")
    return names


def _times_down(chunk: pd.DataFrame) -> pd.DataFrame:
    """A table with a row per series and a column per date, as a long one."""
    names = list(chunk.columns)
    if len(names) < 3 or not all(
        looks_like_date(n) or re.fullmatch(r"1[6-9]\d\d|2[01]\d\d", n) for n in names[1:]
    ):
        return chunk
    if plain_name(names[0]) in DATE_NAMES + COUNT_NAMES or looks_like_date(str(chunk.iloc[0, 0])):
        return chunk
    if is_number(names[0]) or looks_like_date(names[0]):
        return chunk
    count = len(names) - 1
    long = {
        names[0]: chunk.iloc[:, 0].to_numpy().repeat(count),
        "time": np.tile(np.array(names[1:], object), len(chunk)),
    }
    return pd.DataFrame(
        long | {"y": chunk.iloc[:, 1:].to_numpy().ravel()}, chunk.index.repeat(count), dtype=object
    )


def _joined_time(chunk: pd.DataFrame, options: ReadOptions) -> pd.DataFrame:
    """Columns such as year and month, or date and time, as one."""
    found = {plain_name(name): name for name in chunk.columns}
    if options.time is not None:
        return chunk

    def text(name: str) -> pd.Series:
        return chunk[found[name]].map(as_text).astype(object)

    if {"date", "time"} <= found.keys() and re.match(r"\d\d?:\d\d", text("time").iloc[0]):
        parts, joined = ["date", "time"], text("date") + " " + text("time")
    elif "year" not in found or found.keys() & set(DATE_NAMES):
        return chunk
    elif "month" in found and not looks_like_date(text("month").iloc[0]):
        parts = ["year", "month", "day"] if "day" in found else ["year", "month"]
        joined = text("year") + "-" + text("month") + ("-" + text("day") if "day" in found else "")
    elif "quarter" in found and not looks_like_date(text("quarter").iloc[0]):
        parts, joined = ["year", "quarter"], text("year") + "-Q" + text("quarter").str.lstrip("Qq")
    else:
        return chunk
    columns = [found[part] for part in parts]
    if {options.id, *np.ravel([options.value]), *np.ravel([options.exog])} & set(columns):
        return chunk
    return chunk.drop(columns=columns).assign(date=joined)


def _parquet_chunks(file: Any, options: ReadOptions) -> Iterator[pd.DataFrame]:
    _refuse_options(options, "Parquet", "sheet", "encoding", "separator", "decimal", "header", "blank_rows")
    arrow = import_extra("pyarrow", "parquet", "reading Parquet")
    parquet = import_extra("pyarrow.parquet", "parquet", "reading Parquet")
    done = 0
    try:
        for part, constants in _parquet_parts(file):
            reader = parquet.ParquetFile(part, buffer_size=1 << 20, pre_buffer=False)
            size = max(CHUNK_CELLS // len(reader.schema_arrow), 1000)
            ranges = (reader.schema_arrow.pandas_metadata or {}).get("index_columns", [])
            within = 0
            for batch in reader.iter_batches(size, use_threads=False):
                frame = batch.to_pandas(date_as_object=False, use_threads=False)
                if ranges and isinstance(ranges[0], dict):
                    start, step = ranges[0]["start"], ranges[0]["step"]
                    frame.index = pd.Index(
                        start + step * (within + np.arange(len(frame))), name=ranges[0]["name"]
                    )
                frame = _index_as_columns(frame).assign(**constants)
                yield frame.set_axis(pd.RangeIndex(done, done + len(frame), name="row"))
                done, within = done + len(frame), within + len(frame)
    except (arrow.ArrowException, OSError) as error:
        raise DataError(f"this is not readable Parquet ({error})") from None


def parquet_files(directory: Path) -> list[Path]:
    found = (path for path in directory.rglob("*.parquet") if path.is_file())
    return sorted(
        path for path in found if not any(part[0] in "._" for part in path.relative_to(directory).parts)
    )


def _parquet_parts(file: Any) -> Iterator[tuple[Any, dict[str, str]]]:
    """Each file of a data set, with the columns that its folders' names (store=7) stand for."""
    from urllib.parse import unquote

    if hasattr(file, "read"):
        yield file, {}
        return
    files = parquet_files(Path(file))
    if not files:
        raise DataError("this is a directory with no Parquet files in it")
    for path in files:
        folders = (part.partition("=") for part in path.relative_to(file).parts[:-1])
        yield path, {name: unquote(value) for name, equals, value in folders if equals}


def _index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    index = frame.index
    if index.nlevels > 1:
        return to_pandas(frame)
    if index.name is None and index.dtype.kind in "iu":
        return frame
    return frame if index.name in frame.columns else frame.rename_axis(index.name or "time").reset_index()
