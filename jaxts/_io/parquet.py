"""A Parquet file or directory as a stream of frames, with the rows that pyarrow reads from it."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import IO, Any
from urllib.parse import unquote

import numpy as np
import pandas as pd

from jaxts._core.errors import DataError, import_extra
from jaxts._frames.table import to_pandas
from jaxts._frames.wording import listing
from jaxts._io.text import CHUNK_CELLS

_NULL_KEY = "__HIVE_DEFAULT_PARTITION__"


def _arrow(module: str = "") -> ModuleType:
    return import_extra(f"pyarrow{module}", "parquet", "reading Parquet")


def parquet_files(directory: Path) -> list[Path]:
    """The parts that pyarrow finds: with any extension, through links, and none hidden by . or _."""
    # With a schema given, no part is opened yet.
    found = _arrow(".dataset").dataset(directory, _arrow().schema([]), "parquet")
    return sorted(map(Path, found.files))


def parquet_chunks(source: IO[bytes] | Path) -> Iterator[pd.DataFrame]:
    """Frames indexed by row number, with the pandas index and the keys of folders (store=7) as columns."""
    parts = _parts(source)
    done, first = 0, None
    for part, keys in parts:
        which = f"the directory's part {part}" if isinstance(part, Path) else "this"
        try:
            for frame in _part_chunks(part):
                frame = frame.assign(**{name: key for name, key in keys.items() if name not in frame})
                kinds = {
                    name: "f" if dtype.kind in "iub" else dtype.kind for name, dtype in frame.dtypes.items()
                }
                first = first or kinds
                # A column of nothing but nulls has no type to compare.
                odd = [
                    name
                    for name in first | kinds
                    if name not in first.keys() & kinds.keys()
                    or (first[name] != kinds[name] and frame[name].notna().any())
                ]
                if odd:
                    raise DataError(f"{which} differs from the first part in the column {listing(odd)}")
                yield frame.set_axis(pd.RangeIndex(done, done + len(frame), name="row"))
                done += len(frame)
        except (_arrow().ArrowException, OSError) as error:
            raise DataError(f"{which} is not readable Parquet ({error})") from None


def _parts(source: IO[bytes] | Path) -> list[tuple[IO[bytes] | Path, dict[str, str | None]]]:
    if not isinstance(source, Path):
        return [(source, {})]
    parts: list[Any] = []
    for path in parquet_files(source):
        folders = (folder.partition("=") for folder in path.relative_to(source).parts[:-1])
        keys = {name: None if key == _NULL_KEY else unquote(key) for name, equals, key in folders if equals}
        parts.append((path, keys))
    if not parts:
        raise DataError("this is a directory with no Parquet files in it")
    return parts


def _part_chunks(part: IO[bytes] | Path) -> Iterator[pd.DataFrame]:
    reader = _arrow(".parquet").ParquetFile(part, buffer_size=1 << 20, pre_buffer=False)
    index, done = _stored_range(reader), 0
    for batch in reader.iter_batches(max(CHUNK_CELLS // len(reader.schema_arrow), 1000), use_threads=False):
        frame = batch.to_pandas(date_as_object=False, use_threads=False)
        if index is not None:
            frame.index = pd.Index(np.asarray(index[done : done + len(frame)]), name=index.name)
        done += len(frame)
        yield _index_as_columns(frame)


def _stored_range(reader: Any) -> pd.RangeIndex | None:
    """The range that pandas stores in place of an index. Slicing or filtering a table leaves it stale."""
    stored = (reader.schema_arrow.pandas_metadata or {}).get("index_columns", [])
    if not stored or not isinstance(stored[0], dict):
        return None
    index = pd.RangeIndex(*(stored[0][key] for key in ("start", "stop", "step")), name=stored[0]["name"])
    rows = reader.metadata.num_rows
    if len(index) == rows:
        return index
    if index.name is not None:
        warnings.warn(
            f"the stored index {index.name!r} is left out, as it has {len(index):,} rows and the Parquet "
            f"file has {rows:,}; write it as a column",
            stacklevel=2,
        )
    return pd.RangeIndex(rows)


def _index_as_columns(frame: pd.DataFrame) -> pd.DataFrame:
    index = frame.index
    if index.nlevels > 1:
        return to_pandas(frame)
    if index.name is None and index.dtype.kind in "iu":
        return frame
    return frame if index.name in frame.columns else frame.rename_axis(index.name or "time").reset_index()
