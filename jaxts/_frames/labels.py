"""What the series are called and when their rows fall, so that results can be labelled like the input."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from numbers import Integral
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from jaxts._frames.clock import Clock, show

if TYPE_CHECKING:
    import pandas as pd


class Layout(NamedTuple):
    """The rows of the user's frame, in their order."""

    keys: "pd.DataFrame"
    """Its index, and its identifier and time columns."""
    series: np.ndarray
    positions: np.ndarray


@dataclass(frozen=True, eq=False)
class Labels:
    """The names and times of a batch of series."""

    ids: np.ndarray
    lengths: np.ndarray
    first: np.ndarray
    """The tick of each series' first row."""
    single: bool = False
    clock: Clock = Clock()
    container: str = "array"
    """How the series came: "array", "list", "dict", "series", "wide", "transposed" or "long"."""
    library: str = "numpy"
    id_name: str = "id"
    time_name: str = "time"
    value_name: str | None = None
    output_names: tuple[str, ...] = ()
    exog_names: tuple[str, ...] = ()
    layout: Layout | None = None

    def __len__(self) -> int:
        return len(self.ids)

    @property
    def period(self) -> int | None:
        return self.clock.period

    @property
    def following(self) -> np.ndarray:
        """The tick after each series' last row."""
        return self.first + self.clock.step * self.lengths

    def take(self, rows: Any, single: bool = False) -> Self:
        """Some of the series; with `single`, one series without a batch axis."""
        rows = rows if isinstance(rows, slice) else np.atleast_1d(rows)
        container = self.container
        if single and not self.single:
            container = "array" if self.library == "numpy" else "series"
        return replace(
            self,
            ids=self.ids[rows],
            lengths=self.lengths[rows],
            first=self.first[rows],
            single=single,
            container=container,
            layout=self.layout if self.single and single else None,
        )

    def times_at(self, rows: Any, positions: Any) -> Any:
        """The time of each position in each series, broadcast together and flattened."""
        return self.clock.times(np.ravel(self.first[rows] + self.clock.step * np.asarray(positions)))

    def time_label(self, row: int, position: int) -> str:
        """A row for messages: its date, or "row 17"."""
        time = show(self.times_at(row, position)[0])
        return {"row": f"row {time}", "number": f"time {time}"}.get(self.clock.unit, time)

    def series_frame(self, columns: Mapping[str, Any]) -> "pd.DataFrame":
        """A row per series, indexed by identifier."""
        import pandas as pd

        return pd.DataFrame(dict(columns), index=pd.Index(self.ids, name=self.id_name))

    def future_frame(self, columns: Mapping[str, Any]) -> "pd.DataFrame":
        """A long frame of (series, horizon[, outputs]) arrays that follow each series' last row."""
        import pandas as pd

        shape = np.shape(next(iter(columns.values())))
        rows, steps, *outputs = np.indices(shape, sparse=False).reshape(len(shape), -1)
        keys = [] if self.single else [(self.id_name, self.ids[rows])]
        keys.append((self.time_name, self.times_at(rows, self.lengths[rows] + steps)))
        if outputs:
            keys.append(("variable", np.array(self.output_names, object)[outputs[0]]))
        table: dict[str, Any] = {}
        for name, key in keys:
            table[f"{name}_" if name in columns or name in table else name] = key
        return pd.DataFrame(table | {name: np.ravel(values) for name, values in columns.items()})

    def like_input(self, values: Any) -> Any:
        """Padded (series, time[, outputs]) values in the kind of container that the series came in."""
        if self.library != "numpy":
            from jaxts._frames.containers import labelled

            return labelled(self, np.asarray(values))
        if self.single:
            return values[0]
        if self.container == "array":
            return values
        series = [row[:length] for row, length in zip(values, self.lengths, strict=True)]
        return dict(zip(self.ids.tolist(), series, strict=True)) if self.container == "dict" else series

    def to_saved(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        """JSON-ready fields and plain arrays. Identifiers other than numbers and dates become text."""
        fields = {name: getattr(self, name) for name in _SAVED} | {"clock": asdict(self.clock)}
        arrays = {"lengths": self.lengths, "first": self.first}
        if self.ids.dtype.kind in "iufbM":
            return fields, arrays | {"ids": self.ids}
        return fields | {
            "ids": [int(one) if isinstance(one, Integral) else str(one) for one in self.ids.tolist()]
        }, arrays

    @classmethod
    def from_saved(cls, fields: Mapping[str, Any], arrays: Mapping[str, np.ndarray]) -> Self:
        def frozen(entries: Mapping[str, Any]) -> dict[str, Any]:
            return {
                name: tuple(entry) if isinstance(entry, list) else entry for name, entry in entries.items()
            }

        ids = np.array(fields["ids"], object) if "ids" in fields else arrays["ids"]
        named = frozen({name: fields[name] for name in _SAVED})
        return cls(ids, arrays["lengths"], arrays["first"], clock=Clock(**frozen(fields["clock"])), **named)


_SAVED = (
    "single",
    "container",
    "library",
    "id_name",
    "time_name",
    "value_name",
    "output_names",
    "exog_names",
)
