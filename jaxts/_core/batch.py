"""Series as the layers pass them: a ragged batch on the host, one padded sample on the device."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int
from numpy.lib.stride_tricks import sliding_window_view

_GROUP_VALUES = 2**20


class Sample(eqx.Module):
    """One series, padded at the end. Padding is NaN in `y` and zero in `exog`, and is not a gap.

    Where `gaps` is False the first `length` rows are known to be complete, which allows faster paths.
    """

    y: Float[Array, "time *outputs"]
    exog: Float[Array, "time regressors"]
    length: Int[Array, ""]
    gaps: bool = eqx.field(static=True, default=True)

    @property
    def inside(self) -> Bool[Array, " time"]:
        """The rows that are not padding."""
        return jnp.less(
            *jnp.broadcast_arrays(jnp.arange(self.exog.shape[-2]), jnp.asarray(self.length)[..., None])
        )

    @property
    def missing(self) -> Bool[Array, "time outputs"]:
        return jnp.isnan(self.y).reshape(*self.exog.shape[:-1], -1)

    def has_gaps(self) -> Bool[Array, ""]:
        """Whether anything is missing outside the padding, whatever `gaps` says."""
        return jnp.any(self.missing.any(axis=-1) & self.inside, axis=-1)

    def trimmed(self, leading: bool, trailing: bool) -> "Sample":
        """The sample with the empty rows before its first value, or after its last, turned into padding.

        They add nothing to a likelihood, but a filter that ran through them would lose digits and time.
        """
        y, exog, length = self.y, self.exog, self.length
        observed = ~self.missing.all(axis=-1)
        exog = jnp.where(observed[:, None] | jnp.isfinite(exog), exog, 0)
        if trailing:
            length = jnp.max(jnp.where(observed, jnp.arange(1, len(y) + 1, dtype=length.dtype), 0))
        if leading:
            first = jnp.argmax(observed).astype(length.dtype)
            y, exog, length = _moved_up(y, first, jnp.nan), _moved_up(exog, first, 0), length - first
        return Sample(y, jnp.where((jnp.arange(len(y)) < length)[:, None], exog, 0), length, self.gaps)


def _moved_up(rows: Array, steps: Int[Array, ""], padding: float) -> Array:
    padded = jnp.concatenate([rows, jnp.full_like(rows, padding)])
    return lax.dynamic_slice_in_dim(padded, steps, len(rows), allow_negative_indices=False)


@dataclass(frozen=True)
class Batch:
    """Series of any lengths, as windows on flat arrays. Series may share their regressors' rows."""

    values: Float[np.ndarray, "rows *outputs"]
    starts: Int[np.ndarray, " series"]
    lengths: Int[np.ndarray, " series"]
    exog: Float[np.ndarray, "exog_rows regressors"]
    exog_starts: Int[np.ndarray, " series"]

    @classmethod
    def from_lengths(cls, values: np.ndarray, lengths: np.ndarray, exog: np.ndarray | None = None) -> Self:
        """Series laid end to end in `values`, with a row of `exog` for each row of values."""
        lengths = np.asarray(lengths, dtype=np.int64)
        starts = np.cumsum(lengths) - lengths
        return cls(values, starts, lengths, np.empty((len(values), 0)) if exog is None else exog, starts)

    def __len__(self) -> int:
        return len(self.lengths)

    @property
    def regressors(self) -> int:
        return self.exog.shape[1]

    @property
    def outputs(self) -> int | None:
        """The number of variables in a vector series; None for scalar ones."""
        return self.values.shape[1] if self.values.ndim == 2 else None

    def series(self, row: int) -> np.ndarray:
        return self.values[self.starts[row] : self.starts[row] + self.lengths[row]]

    def series_exog(self, row: int) -> np.ndarray:
        return self.exog[self.exog_starts[row] : self.exog_starts[row] + self.lengths[row]]

    def take(self, rows: np.ndarray | slice) -> Self:
        """Some of the series, without copying their values."""
        return replace(
            self, starts=self.starts[rows], lengths=self.lengths[rows], exog_starts=self.exog_starts[rows]
        )

    def window(self, begin: np.ndarray | int, end: np.ndarray | int) -> Self:
        """Rows `begin` to `end` of each series, without copying."""
        lengths = np.broadcast_to(np.maximum(end - begin, 0), self.lengths.shape)
        return replace(
            self, starts=self.starts + begin, lengths=lengths, exog_starts=self.exog_starts + begin
        )

    def places(self) -> Int[np.ndarray, " rows"]:
        """Where in `values` each row of each series lies."""
        return _places(self.starts, self.lengths)

    def exog_places(self) -> Int[np.ndarray, " rows"]:
        return _places(self.exog_starts, self.lengths)

    def packed(self) -> Self:
        """The series end to end in a copy of their values."""
        return replace(self, values=self.values[self.places()], starts=np.cumsum(self.lengths) - self.lengths)

    def count(self, flags: Bool[np.ndarray, " rows"]) -> Int[np.ndarray, " series"]:
        """How many rows of each series are flagged."""
        flagged = np.flatnonzero(flags)
        return np.searchsorted(flagged, self.starts + self.lengths) - np.searchsorted(flagged, self.starts)

    def groups(
        self, wanted: Bool[np.ndarray, " series"], values: int = _GROUP_VALUES
    ) -> Iterator[tuple[Int[np.ndarray, " some"], int]]:
        """The `wanted` series, longest first, about so many padded `values` at a time, and their length."""
        rows = np.flatnonzero(wanted)
        rows = rows[np.argsort(-self.lengths[rows], kind="stable")]
        while len(rows):
            time = max(int(self.lengths[rows[0]]), 1)
            some, rows = np.split(rows, [max(1, values // time)])
            yield some, time

    def padded(self, time: int) -> tuple[np.ndarray, np.ndarray]:
        """Values padded with NaN and regressors padded with zero, both with axes (series, time, ...)."""
        inside = np.arange(time) < self.lengths[:, None]
        return _gather(self.values, self.starts, inside, np.nan), _gather(
            self.exog, self.exog_starts, inside, 0
        )


def _places(starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    return np.arange(lengths.sum()) + np.repeat(starts - np.cumsum(lengths) + lengths, lengths)


def _gather(flat: np.ndarray, starts: np.ndarray, inside: np.ndarray, padding: float) -> np.ndarray:
    if flat.size == 0:
        return np.full(inside.shape + flat.shape[1:], padding, dtype=flat.dtype)
    time = inside.shape[1]
    if len(flat) < time:
        flat = np.concatenate([flat, np.zeros((time - len(flat), *flat.shape[1:]), flat.dtype)])
    # Copying whole windows is several times faster than indexing each value.
    windows = np.moveaxis(sliding_window_view(flat, time, axis=0), -1, 1)
    taken, late = windows[np.minimum(starts, len(windows) - 1)], starts >= len(windows)
    taken[late] = flat.take(starts[late, None] + np.arange(time), axis=0, mode="clip")
    taken[~inside] = padding
    return taken
