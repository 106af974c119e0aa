"""Splitting a job's input into partitions, and checking its times, before anything is fitted."""

import json
import shutil
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from jaxts._frames.clock import Clock
from jaxts._frames.frequency import find_clock
from jaxts._frames.grid import check_kind, neighbours, place
from jaxts._frames.keys import Keys
from jaxts._io.followers import future_options, future_roles
from jaxts._io.source import Source, naming
from jaxts._io.writing import atomically
from jaxts._jobs.config import Config
from jaxts._jobs.spec import parse_spec
from jaxts._jobs.staging import Codes, Staged, blocks, deal, flush, record_type, stage

MAX_PARTITION_VALUES = 4_000_000
"""Long series make for fewer in a partition, so that its memory is bounded too."""


@dataclass(frozen=True)
class Plan:
    """What the staged files hold. It is written last, so it also says that they are complete."""

    directory: Path
    bounds: list[int]
    """Partition `i` has the series from `bounds[i]` up to `bounds[i + 1]`."""
    clock: Clock
    id: str
    time: str
    values: list[str]
    exog: list[str]
    shared_future: bool = False
    dated_future: bool = False

    def __len__(self) -> int:
        return len(self.bounds) - 1

    def file(self, name: str, partition: int) -> Path:
        return self.directory / f"{name}-{partition}"

    def write(self) -> None:
        fields = asdict(self)
        del fields["directory"]
        for path in self.directory.iterdir():
            flush(path)
        with atomically(self.directory / "plan.json") as file:
            file.write(json.dumps(fields).encode())

    @classmethod
    def read(cls, directory: Path) -> Self | None:
        if not (directory / "plan.json").exists():
            return None
        fields = json.loads((directory / "plan.json").read_text("utf-8"))
        clock = fields.pop("clock")
        return cls(directory, clock=Clock(**clock | {"holidays": tuple(clock["holidays"])}), **fields)


def make_plan(config: Config, directory: Path, progress: bool | None) -> Plan:
    shutil.rmtree(directory, ignore_errors=True)
    directory.mkdir()
    vector, ids = parse_spec(config.spec).vector, Codes()
    rows = np.zeros(0, np.int64)

    def sink(records: np.ndarray) -> None:
        nonlocal rows
        counts = np.bincount(records["series"], minlength=len(ids.values))
        counts[: len(rows)] += rows
        rows = counts
        deal(records, records["series"] // config.partition_size, lambda i: directory / f"bucket-{i}")

    staged = stage(
        config.path,
        config.reading,
        lambda source: source.find_roles(vector),
        ids,
        sink,
        wide=not vector,
        progress=progress,
    )
    roles = staged.roles
    values = [str(name) for name in roles.values] if vector or roles.id is not None else ["value"]
    dtype = record_type(len(values) + len(roles.exog))
    costs = (rows + (config.horizon or 0)) * dtype["values"].shape[0]
    bounds = _split(directory, costs, config.partition_size, dtype)
    names = [id if isinstance(id, int) else str(id) for id in ids.values]
    for index, (low, high) in enumerate(zip(bounds, bounds[1:], strict=False)):
        (directory / f"ids-{index}").write_text(json.dumps(names[low:high]), "utf-8")
    with naming(config.path):
        clock = _find_clock(directory, bounds, names, dtype, staged, config.freq)
    _write_ticks(directory / "ticks-rows.npy", staged.times, clock)
    fields: dict[str, Any] = {
        "id": str(roles.id or "id"),
        "time": str(roles.time or "time"),
        "values": values,
    }
    fields["exog"] = [str(name) for name in roles.exog]
    if config.future is not None:
        fields |= _stage_future(config, directory, bounds, ids, clock, fields, progress)
    return Plan(directory, bounds, clock, **fields)


def _split(directory: Path, costs: np.ndarray, size: int, dtype: np.dtype) -> list[int]:
    """Turn each bucket of `size` series into one partition, or into several if it holds too much."""
    bounds: list[int] = []
    for bucket, low in enumerate(range(0, len(costs), size)):
        before = np.cumsum(costs[low : low + size]) - costs[low : low + size]
        starts = low + np.flatnonzero(np.diff(before // MAX_PARTITION_VALUES, prepend=-1))
        source, first = directory / f"bucket-{bucket}", len(bounds)
        if len(starts) == 1:
            source.rename(directory / f"rows-{first}")
        else:
            for block in blocks(source, dtype):
                owners = first + np.searchsorted(starts, block["series"], "right") - 1
                deal(block, owners, lambda i: directory / f"rows-{i}")
            source.unlink()
        bounds += starts.tolist()
    return [*bounds, len(costs)]


def _find_clock(
    directory: Path, bounds: list[int], names: list[Any], dtype: np.dtype, staged: Staged, freq: Any
) -> Clock:
    """One clock for all partitions, with every refusal that fitting them together would give."""

    def keys_of(index: int) -> Keys:
        records = np.fromfile(directory / f"rows-{index}", dtype)
        ids = np.array(names[bounds[index] : bounds[index + 1]], object)
        times = None if staged.times is None else staged.times.take(records["time"])
        lines = pd.Index(records["line"], name=staged.line_word)
        return Keys(records["series"].astype(np.intp) - bounds[index], ids, times, lines)

    if staged.times is None:
        return place(keys_of(0), bounds[1], freq).clock
    times = staged.times.unique().sort_values()
    found: list[pd.Series] = []
    for index in range(len(bounds) - 1):
        own, earlier, later = neighbours(keys_of(index))
        places = times.get_indexer(own)
        found.append(pd.Series(places[earlier] * len(times) + places[later]).value_counts())
        found = [pd.concat(found).groupby(level=0).sum()]
    earlier, later = np.divmod(found[0].index.to_numpy(np.int64), len(times))
    clock = find_clock(times, earlier, later, freq, found[0].to_numpy())
    if clock.unit == "row":
        return clock
    ticks, exact = clock.ticks(times)
    if not exact.all() or (ticks[later] - ticks[earlier] != clock.step).any():
        for index in range(len(bounds) - 1):
            place(keys_of(index), bounds[index + 1] - bounds[index], clock, inferred=freq is None)
    return clock


def _write_ticks(path: Path, times: pd.Index | None, clock: Clock) -> None:
    """The tick of each time code. A time off the clock gets the smallest integer."""
    if times is None:
        return
    if clock.unit == "row":
        ticks = pd.factorize(times, sort=True)[0]
    else:
        check_kind(clock, times)
        ticks, exact = clock.ticks(times)
        ticks = np.where(exact, ticks, np.iinfo(np.int64).min)
    np.save(path, ticks)


def _stage_future(
    config: Config,
    directory: Path,
    bounds: list[int],
    ids: Codes,
    clock: Clock,
    fields: Any,
    progress: bool | None,
) -> dict[str, bool]:
    assert config.future is not None
    ids.close()

    def sink(records: np.ndarray) -> None:
        records = records[records["series"] != -1]
        owners = np.maximum(np.searchsorted(bounds, records["series"], "right") - 1, 0)
        deal(records, owners, lambda i: directory / f"future-{i}")

    def roles_of(source: Source) -> Any:
        return future_roles(source, fields["id"], fields["time"], fields["exog"])

    staged = stage(
        config.future,
        future_options(config.reading, config.path, config.future),
        roles_of,
        ids,
        sink,
        wide=False,
        progress=progress,
    )
    with naming(config.future):
        _write_ticks(directory / "ticks-future.npy", staged.times, clock)
    return {"shared_future": staged.roles.id is None, "dated_future": staged.times is not None}
