"""Titles and legends."""

from textwrap import fill
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxts._api.result import Fit
from jaxts._api.tables import model_labels
from jaxts._frames.labels import Labels
from jaxts._plots.choice import identifier

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

_INCHES_PER_ENTRY = 1.05
_LABEL_INCHES = 0.4
_LEAST_MARGIN = 0.05
_LARGEST_LEGEND = 0.6
_LETTERS_PER_INCH = 11


def heading(labels: Labels, row: int, model: str | None = None, variable: str | None = None) -> str:
    """Such as "sales: ARIMA(0,1,1)", leaving out what is not known."""
    name: str | None = identifier(labels, row)
    if labels.ids.dtype.kind in "iu":
        # A lone series without a name is number 0.
        unnamed = labels.single and name == "0"
        name = labels.value_name if unnamed else f"series {name}"
    return ": ".join(filter(None, [", ".join(filter(None, [name, variable])), model]))


def model_name(fit: Fit, row: int) -> str:
    return str(model_labels(fit[row]._ensemble)[0])


def own_name(x: Any) -> str:
    """The name of a pandas or polars series; arrays have none."""
    name = getattr(x, "name", None)
    return "" if name is None else str(name)


def _inches(area: "Axes | Figure | SubFigure") -> float:
    return area.bbox.width / area.figure.dpi


def _wrapped(text: str, area: "Axes | Figure | SubFigure") -> str:
    # matplotlib's own wrapping fails on names that look like bad mathematics, even with parse_math off.
    width = max(int(_LETTERS_PER_INCH * _inches(area)), 30)
    return "\n".join(fill(line, width, break_long_words=False) for line in text.splitlines())


def title(ax: "Axes", text: str) -> None:
    """A title that the axes already have stays. Dollar signs in the user's names are not mathematics."""
    if text and not ax.get_title():
        ax.set_title(_wrapped(text, ax), parse_math=False)


def title_over(axes: np.ndarray, text: str) -> None:
    """The title of the figure if these axes are all that it has, else that of the first."""
    figure = axes.flat[0].figure
    if set(figure.axes) == set(axes.flat) and not figure.get_suptitle():
        figure.suptitle(_wrapped(text, figure), parse_math=False)
    else:
        title(axes.flat[0], text)


def legend(ax: "Axes", frame: bool = False) -> None:
    """A strip along the top, kept clear by a margin, which holds when more is drawn or a title is set."""
    entries = len(ax.get_legend_handles_labels()[1])
    columns = max(min(entries, int(_inches(ax) / _INCHES_PER_ENTRY)), 1)
    tight: dict[str, Any] = {
        "borderaxespad": 0.2,
        "columnspacing": 1,
        "handlelength": 1.5,
        "fontsize": "small",
    }
    bottom = ax.get_ylim()[0]
    drawn = ax.legend(frameon=frame, loc="upper center", ncols=columns, **tight)
    # A layout engine may yet take room from the axes for their title and labels.
    height = max(ax.bbox.height - _LABEL_INCHES * ax.figure.dpi, 1)
    share = min(1.2 * drawn.get_window_extent().height / height, _LARGEST_LEGEND)
    ax.set_ymargin(max(1.1 * share / (1 - share), _LEAST_MARGIN))
    ax.lines[0].sticky_edges.y.append(bottom)  # The margin below stays as it was.


def label_series(ax: "Axes", labels: Labels, row: int, column: tuple[Any, ...], model: str | None) -> None:
    """The title, value label and legend of a plot against time."""
    variable = labels.output_names[column[1]] if labels.output_names else labels.value_name
    ax.set_ylabel(variable or "", parse_math=False)
    title(ax, heading(labels, row, model))
    legend(ax)
