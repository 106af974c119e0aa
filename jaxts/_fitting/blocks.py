"""Cutting a batch into blocks of a few fixed shapes, and running them on every core or device."""

import dataclasses
import os
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import chain
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import Bool, Int, PyTree

from jaxts._core.batch import Batch, Sample
from jaxts._core.devices import devices, is_accelerated, is_out_of_memory, memory_of
from jaxts._core.precision import computing_in, namespace
from jaxts._core.programs import program
from jaxts._fitting.progress import Progress

# A block's capacity, and the most series that it serves. Three run singly, so that a lone series and its
# ensemble's three earlier origins share their programs.
_CPU_CAPACITIES, _WIDEST_CPU_BLOCK = {1: 3, 16: 32, 128: 256}, 1024
_ACCELERATOR_CAPACITIES = (1, 128, 512, 2048, 8192, 32768, 131072)
# With this many lanes, a seasonal model's step moves enough memory to outlast its launch.
_BUSY_LANES = 8192
# Four times the size of a float64, since a family's count of its floats is rough.
BYTES_PER_FLOAT = 32
# Enough that LLVM vectorises a loop over lanes instead of unrolling it, few enough to stay in cache.
CPU_LANES = 40
_CPU_FLOATS = 2**24
# Up to these sizes compiling takes far longer than computing, so programs are shared at some waste.
_FEW_SERIES, _FEW_VALUES = 32, 2**13
_WIDEST_ROUND = 4  # In multiples of a planner's `least_series`.
_CHEAP_FLOATS = 2**16
_LEAST_SHARED_LENGTH = 256


class Block(NamedTuple):
    """Some series, longest first, and the shape that they are padded to."""

    rows: Int[np.ndarray, " series"]
    capacity: int
    lanes: int
    time: int
    gaps: bool
    device: jax.Device
    fused: bool = False
    """Whether it follows the accelerator schedule."""

    def halves(self) -> list["Block"]:
        capacity = (self.capacity + 1) // 2
        count, lanes = -(-len(self.rows) // capacity), max(1, self.lanes // 2)
        return [self._replace(rows=self.rows[i::count], capacity=capacity, lanes=lanes) for i in range(count)]

    def filled(self) -> Int[np.ndarray, " capacity"]:
        """The rows, with the last repeated to fill the block."""
        return self.rows[np.minimum(np.arange(self.capacity), len(self.rows) - 1)]

    def sample(self, batch: Batch, dtype: DTypeLike) -> Sample:
        series = batch.take(self.filled())
        y, exog = series.padded(self.time)
        # Screening allows bad regressors only beside missing values.
        exog = np.where(np.isfinite(exog), exog, 0).astype(dtype)
        fields: Any = y.astype(dtype, copy=False), exog, series.lengths.astype(np.int32), self.gaps
        return Sample(*fields)

    def take(self, tree: PyTree, dtype: DTypeLike) -> PyTree:
        return cast_floats(take_rows(tree, self.filled()), dtype)


@dataclasses.dataclass(frozen=True)
class Planner:
    """`floats` gives the memory that one series of a padded length needs, with or without gaps.

    `least_series` and `least_time` make a small batch share the compilation of a larger one.
    """

    floats: Callable[[int, bool], int]
    least_series: int = 1
    least_time: int = 1

    def blocks(self, rows: np.ndarray, lengths: np.ndarray, gaps: Bool[np.ndarray, " series"]) -> list[Block]:
        available, fused, blocks = devices(), is_accelerated(), list[Block]()
        # A search of a few series stays small work in its widest rounds.
        counted = rows[:_FEW_SERIES] if len(rows) <= _WIDEST_ROUND * self.least_series else rows
        small = self.least_series <= _FEW_SERIES and is_small(lengths[counted])
        for has_gaps in (False, True):
            for group, time in self._similar_lengths(rows[gaps[rows] == has_gaps], lengths):
                shared = max(_LEAST_SHARED_LENGTH, 2 ** (time - 1).bit_length())
                if small and time > 16 and self.floats(shared, has_gaps) <= _CHEAP_FLOATS:
                    time = shared
                shape = _wide if fused else _narrow
                size = max(min(len(group), _FEW_SERIES) if small else len(group), self.least_series)
                capacity, lanes, count = shape(len(group), size, self.floats(time, has_gaps))
                # Dealt out like cards, so that every block has the same mix of lengths.
                for offset in range(count):
                    device = available[len(blocks) % len(available)]
                    blocks.append(Block(group[offset::count], capacity, lanes, time, has_gaps, device, fused))
        return blocks

    def _similar_lengths(self, rows: np.ndarray, lengths: np.ndarray) -> Iterator[tuple[np.ndarray, int]]:
        rows = rows[np.argsort(-lengths[rows], kind="stable")]
        while len(rows):
            time = padded_length(max(int(lengths[rows[0]]), self.least_time))
            count = len(rows) if time <= 256 else max(1, np.count_nonzero(4 * lengths[rows] > time))
            yield rows[:count], time
            rows = rows[count:]


def _narrow(series: int, size: int, floats: int) -> tuple[int, int, int]:
    """The capacity, lanes and number of a CPU's blocks, for `series` planned as if they were `size`."""
    capacity = next((each for each, most in _CPU_CAPACITIES.items() if size <= most), _WIDEST_CPU_BLOCK)
    capacity = min(capacity, _power_of_two(_CPU_FLOATS // floats))
    lanes, count = min(max(1, capacity // 2), CPU_LANES), -(-series // capacity)
    if series > 4 * lanes:
        count = min(-(-count // worker_count()) * worker_count(), max(count, series // lanes))
    return capacity, lanes, count


def _wide(series: int, size: int, floats: int) -> tuple[int, int, int]:
    """As `_narrow`, for accelerators: one block on each if it fits, since a second repeats every launch."""
    available = devices()
    used = min(len(available), -(-size // _BUSY_LANES))
    capacity = next((c for c in _ACCELERATOR_CAPACITIES if c * used >= size), _ACCELERATOR_CAPACITIES[-1])
    capacity = min(capacity, _power_of_two(min(map(memory_of, available)) // (BYTES_PER_FLOAT * floats)))
    count = -(-series // (capacity * used)) * used
    return capacity, min(capacity, max(_BUSY_LANES, capacity // 4)), min(count, series)


def _power_of_two(most: int) -> int:
    return 2 ** (max(1, most).bit_length() - 1)


def is_small(lengths: np.ndarray) -> bool:
    return len(lengths) <= _FEW_SERIES and lengths.sum() <= _FEW_VALUES


def padded_length(length: int) -> int:
    """Few enough distinct lengths that compilations are shared, at under 25% padding past 256 rows."""
    if length <= 16:
        return 1 if length <= 1 else 16
    step = max(64, 2 ** ((length - 1).bit_length() - 3))
    return -(-length // step) * step


def worker_count() -> int:
    available = devices()
    if len(available) > 1 or available[0].platform != "cpu":
        return len(available)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_blocks(
    work: Callable[[Block], PyTree],
    blocks: Sequence[Block],
    total: int,
    dtype: DTypeLike,
    progress: bool | None = False,
) -> PyTree:
    """Results with a row for each of `total` series: zero for those in no block, zero-padded if ragged.

    A block that exhausts its device's memory is halved, and so are the later ones of its shape.
    """
    too_large = set[tuple[int, int, bool]]()

    def on_thread(block: Block) -> list[tuple[np.ndarray, PyTree]]:
        if (shape := (block.capacity, block.time, block.gaps)) not in too_large:
            try:
                with computing_in(dtype):
                    result = jax.tree.map(_on_host, jax.block_until_ready(work(block)))
                    return [(block.rows, take_rows(result, slice(len(block.rows))))]
            except jax.errors.JaxRuntimeError as error:
                if not is_out_of_memory(error):
                    raise
                if block.capacity == 1:
                    size = f"one series, padded to {block.time:,} rows,"
                    raise MemoryError(f"{size} does not fit in the memory of {block.device}") from error
            too_large.add(shape)
        # Outside the handler, whose traceback holds the arrays of the failed attempt.
        return [piece for half in block.halves() for piece in on_thread(half)]

    merged, bar = None, Progress(sum(len(block.rows) for block in blocks), progress)
    pool = ThreadPoolExecutor(min(worker_count(), len(blocks)))
    try:
        results = map(on_thread, blocks) if len(blocks) == 1 else pool.map(on_thread, blocks)
        for rows, result in chain.from_iterable(results):
            merged = put_rows(merged, rows, result, total)
            bar.advance(len(rows))
    finally:
        pool.shutdown(cancel_futures=True)
        bar.close()
    return merged


def map_series(
    function: Callable[..., PyTree],
    static: Hashable,
    arguments: tuple,
    batch: Batch | None,
    blocks: Sequence[Block],
    dtype: DTypeLike,
) -> PyTree:
    """`function(static, *arguments, sample)` for each series; the arguments have a row per series."""

    def work(block: Block) -> PyTree:
        inputs = block.take(arguments, dtype) + (() if batch is None else (block.sample(batch, dtype),))
        return program(_mapped, (function, static), inputs, block.device)(*inputs)

    return run_blocks(work, blocks, sum(len(block.rows) for block in blocks), dtype)


def _mapped(static: tuple[Callable[..., PyTree], Hashable], *arguments: Any) -> PyTree:
    return eqx.filter_vmap(lambda *own: static[0](static[1], *own))(*arguments)


def _on_host(leaf: object) -> Any:
    return np.asarray(leaf) if isinstance(leaf, jax.Array) else leaf


def take_rows(tree: PyTree, rows: np.ndarray | slice | int) -> PyTree:
    return jax.tree.map(lambda leaf: leaf[rows] if eqx.is_array(leaf) else leaf, tree)


def put_rows(target: PyTree | None, rows: np.ndarray, source: PyTree, total: int) -> PyTree:
    """`target` with `source` at `rows`, in place unless it must be made or widened."""

    def put(new: Any, old: Any = None) -> Any:
        if not isinstance(new, np.ndarray):
            return new
        if old is None:
            old = np.zeros((total, *new.shape[1:]), new.dtype)
        if any(a > b for a, b in zip(new.shape[1:], old.shape[1:], strict=True)):
            old = np.pad(old, [(0, max(0, a - b)) for a, b in zip(new.shape, old.shape, strict=True)])
        old[(rows, *map(slice, new.shape[1:]))] = new
        return old

    return jax.tree.map(put, source) if target is None else jax.tree.map(put, source, target)


def cast_floats(tree: PyTree, dtype: DTypeLike) -> PyTree:
    return jax.tree.map(lambda leaf: np.asarray(leaf, dtype) if eqx.is_inexact_array(leaf) else leaf, tree)


def repeated(tree: PyTree, count: int) -> PyTree:
    """One series' arrays as those of `count` series, without copies."""
    return jax.tree.map(
        lambda x: namespace(x).broadcast_to(x, (count, *np.shape(x))) if eqx.is_array(x) else x, tree
    )


def blank_rows(tree: PyTree, rows: Bool[np.ndarray, " series"]) -> PyTree:
    """`tree` with NaN in the float arrays of some series."""

    def blank(leaf: PyTree) -> PyTree:
        if not eqx.is_inexact_array(leaf):
            return leaf
        return np.where(rows.reshape(-1, *[1] * (leaf.ndim - 1)), np.nan, leaf)

    return jax.tree.map(blank, tree) if rows.any() else tree
