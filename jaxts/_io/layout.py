"""Finding the table among rows of cells: its header, and the rows that are not data."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd

from jaxts._core.errors import DataError
from jaxts._frames.dates import looks_like_date
from jaxts._frames.headings import COUNT_NAMES, DATE_NAMES, ID_NAMES, plain_name
from jaxts._io.numerals import is_missing, is_number
from jaxts._io.text import SAMPLE_ROWS, Row

CHUNK_CELLS = 1_500_000
_INSPECTED_COLUMNS = 30


class Cells:
    """The table in some rows, as frames of unparsed cells indexed by line number."""

    def __init__(self, rows: Iterable[Row], header: bool | None, trimmed: bool = False) -> None:
        """`trimmed` says that rows may leave out empty cells at their end, as in a workbook."""
        rows = iter(rows)
        head = list(islice(rows, SAMPLE_ROWS))
        filled = [row for row in head if _extent(row[1]) and not _is_comment(row[1])]
        if not filled:
            raise DataError("there is no data")
        body = filled[len(filled) // 3 :]
        self._skip = min(next(i for i, cell in enumerate(cells) if not _blank(cell)) for _, cells in body)
        start = _find_header(filled, body, header)
        self.headed = start is not None
        line, self._header = filled[start or 0] if self.headed else filled[_first_data(filled, body) or 0]
        self._skip = min(self._skip, next(i for i, cell in enumerate(self._header) if not _blank(cell)))
        self._width = _extent(self._header) if self.headed else max(_extent(cells) for _, cells in body)
        self._short_rows = trimmed or not self.headed
        names = [_name(cell) if self.headed else "" for cell in _fitted(self._header, self._width)]
        self.names = names[self._skip :]
        self._rows = chain((row for row in head if row[0] >= line + self.headed), rows)
        self.blank_lines: list[int] = []
        """Lines between rows of data that could be rows of missing values."""

    def chunks(self) -> Iterator[pd.DataFrame]:
        rows = self._data_rows()
        while True:
            # Flat lists, because keeping a list for each row makes the garbage collector crawl.
            lines: list[int] = []
            flat: list[Any] = []
            for line, cells in islice(rows, max(CHUNK_CELLS // self._width, SAMPLE_ROWS)):
                lines.append(line)
                flat += cells
            if not lines:
                return
            block = np.array(flat, object).reshape(len(lines), self._width)[:, self._skip :]
            yield pd.DataFrame(block, pd.Index(lines, name="line"), dtype=object)

    def _data_rows(self) -> Iterator[Row]:
        width, skip, header = self._width, self._skip, self._header
        blanks: list[int] = []
        note = None
        started = False
        for line, cells in self._rows:
            usual = len(cells) == width and not skip and cells[0] and cells[-1] and cells != header
            if not (usual and str(cells[0])[0] not in " #" and not blanks and note is None):
                extent = _extent(cells)
                if not extent and not (width == 1 and cells == [""]):
                    blanks += [line] if width - skip == 1 or len(cells) > 1 else []
                    continue
                if _is_comment(cells) or (self.headed and cells == header):
                    continue
                if extent == skip + 1 < width and _is_note(cells[skip]):
                    note = note or (line, cells[skip])
                    continue
                if note:
                    raise DataError(f"line {note[0]} holds only {note[1]!r}, in the middle of the table")
                if extent > width or (len(cells) < width and not self._short_rows) or _extent(cells[:skip]):
                    raise DataError(
                        f"line {line} has {max(extent, min(len(cells), width)) - skip} cells, and the table "
                        f"has {width - skip} columns; quote any cell that holds the separator"
                    )
                self.blank_lines += blanks if started else []
                blanks, cells = [], _fitted(cells, width)
            started = True
            yield line, cells


def _blank(cell: Any) -> bool:
    return isinstance(cell, str) and not cell.strip()


def _extent(cells: list[Any]) -> int:
    """The number of cells up to the last that is not blank."""
    return next((i + 1 for i in reversed(range(len(cells))) if not _blank(cells[i])), 0)


def _fitted(cells: list[Any], width: int) -> list[Any]:
    return cells[:width] + [""] * (width - len(cells))


def _name(cell: Any) -> str:
    return as_text(cell).replace("\n", " ")


def as_text(cell: Any) -> str:
    """A name or identifier as written, less outer spaces and the mark that kept it from being a formula."""
    return re.sub(r"^'(?=[-=+@])", "", unicodedata.normalize("NFC", str(cell).strip()))


def _is_comment(cells: list[Any]) -> bool:
    return (
        bool(cells)
        and str(cells[0]).startswith("#")
        and not any(map(is_number, cells[1:]))
        and (
            str(cells[0]).startswith("# ")
            or _extent(cells) == 1
            and not is_missing(cells[0])
            and "!" not in cells[0]
        )
    )


def _is_note(cell: Any) -> bool:
    return _kind(cell) == "text" and bool(re.search(r"[^\W\d].*[ :]|:.*[^\W\d]| .*[^\W\d]", cell.strip()))


def _kind(cell: Any) -> str:
    if is_missing(cell):
        return "missing"
    if isinstance(cell, str) and re.fullmatch(r"0\d+", cell.strip()):
        return "text"
    return "number" if is_number(cell) else "date" if looks_like_date(cell.strip()) else "text"


def _kinds(cells: list[Any]) -> list[str]:
    return [_kind(cell) for cell in _fitted(cells, _INSPECTED_COLUMNS)]


def _first_data(filled: list[Row], body: list[Row]) -> int | None:
    """The first row whose cells are of the kinds that most rows have."""
    columns = zip(*(_kinds(cells) for _, cells in body[-15:]), strict=True)
    counts = [Counter(column) for column in columns]
    usual = [
        max(("number", "date", "text"), key=count.__getitem__) if set(count) != {"missing"} else ""
        for count in counts
    ]
    for index, (_, cells) in enumerate(filled):
        pairs = [
            (kind, found)
            for kind, found in zip(usual, _kinds(cells), strict=True)
            if kind in ("number", "date")
        ]
        if "date" in usual:
            keyed = all(
                found != "missing" for kind, found in zip(usual, _kinds(cells), strict=True) if kind == "text"
            )
            matches = ("date", "date") in pairs and (keyed or ("number", "number") in pairs)
        else:
            matches = ("number", "number") in pairs and all(
                found in (kind, "missing") for kind, found in pairs
            )
            matches &= not (_blank(cells[0]) and counts[0]["missing"] == 0)
        if matches:
            return index
    return None


def _find_header(filled: list[Row], body: list[Row], header: bool | None) -> int | None:
    """The header's place among the rows that are not blank; any rows above it are titles."""
    if header is False:
        return None
    first = _first_data(filled, body)
    width = Counter(_extent(cells) for _, cells in body).most_common(1)[0][0]
    above = [i for i, (_, cells) in enumerate(filled[:first]) if _extent(cells) >= width]
    if width == 1:
        above = [i for i in above if _kind(filled[i][1][0]) != "missing"] or above[:0]
    known = {*ID_NAMES, *DATE_NAMES, *COUNT_NAMES, "y"}
    named = [i for i in above if known & {plain_name(cell) for cell in filled[i][1][:_INSPECTED_COLUMNS]}]
    words = [i for i in above if set(_kinds(filled[i][1])) <= {"text", "missing"}]
    if above:
        widest = max(_extent(filled[i][1]) for i in above)
        full = [i for i in above if _extent(filled[i][1]) == widest]
        options = (
            [i for i in named if i in words] or named or [i for i in words if i in full] or words or above
        )
        return options[0 if first is None else -1]
    if first and _extent(filled[first - 1][1]) > 1:
        return first - 1
    line, cells = filled[first or 0]
    texts = [str(cell).strip() for cell in cells[: _extent(cells)]]
    numbered = [int(text) for text in texts if re.fullmatch(r"\d{1,4}", text)]
    counting = len(numbered) >= max(len(texts) - 1, 1) and set(np.diff(numbered)) <= {1}
    if header or (counting and len(numbered) > 2 and numbered[0] > 1500 and _kind(texts[0]) == "text"):
        return first or 0
    fractions = any("." in str(cell) for _, cells in body for cell in cells)
    if counting and numbered[0] < 2 and (len(numbered) > 2 or (texts[0] == "0" and fractions)):
        raise DataError(
            f"line {line} may be a header of numbered columns or the first row of data; say which with "
            "header=True or header=False (--header or --no-header on the command line)"
        )
    return None
