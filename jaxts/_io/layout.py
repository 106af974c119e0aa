"""The table among rows of cells, without the titles, comments and notes around it."""

import re
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice, pairwise
from typing import Any

import numpy as np
import pandas as pd

from jaxts._core.errors import DataError
from jaxts._frames.wording import option
from jaxts._io.across import time_headings
from jaxts._io.cells import as_text, is_blank, is_missing, is_prose, kind_of
from jaxts._io.header import Header, Profile, extent, find_header, names_a_key
from jaxts._io.options import ReadOptions
from jaxts._io.text import CHUNK_CELLS, SAMPLE_ROWS, Row

_FOOTER_ROWS = 200


class Table:
    """The table in some rows, as frames of unparsed cells indexed by line number."""

    def __init__(self, rows: Iterable[Row], options: ReadOptions) -> None:
        rows = iter(rows)
        head, filled = _head(rows)
        if not filled:
            raise DataError("there is no data")
        self._marks = options.marks
        self._profile = profile = Profile(filled, self._marks)
        gaps = {line for (_, before), (line, _) in pairwise(head) if not extent(before)}
        header = find_header(filled, profile, options.header, gaps, options.skip_rows is not None)
        if header.names is None and options.header is not False:
            header = _commented_header(head, header, profile)
        self.header = header
        first = next((cells for line, cells in filled if line >= header.first_line), [])
        starts = [_indent(cells) for cells in (header.names or first, first) if extent(cells)]
        self._skip = min([profile.indent, *starts])
        # A row for each series, without a header, is as long as its series.
        extents = {extent(cells) for _, cells in filled if profile.fits(cells)} if not header.names else set()
        ragged = len(extents) > 2 and profile.time is None and profile.kinds.get(self._skip) == "text"
        self._width = len(header.names) if header.names else max(extents) if ragged else profile.widest
        self.names = (header.names or [""] * self._width)[self._skip :]
        steps = None if profile.time is not None else time_headings(self.names[:100])
        self._short_rows = header.names is None or (steps is not None and steps.numbered)
        self._rows = chain((row for row in head if row[0] >= header.first_line), rows)
        self.remarks = [_sentence(cells) for line, cells in head if line < header.first_line]
        """The text above the data and, once it has been reached, below them."""
        self.blank_lines: list[int] = []
        """Lines between rows of data that could be rows of missing values."""
        self._footer: list[int] = []

    def notes(self) -> list[str]:
        """Where the table lies, once it has been read."""
        header = self.header
        notes = [f"the header is line {header.line}" if header.names else "there is no header"]
        notes[0] += f", and the data start at line {header.first_line}"
        return notes + [f"the notes from line {line} on are skipped" for line in self._footer[:1]]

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

    def _above_footer(self) -> Iterator[Row]:
        """The last rows wait until it is known that they are not notes under the table."""
        held = deque(islice(self._rows, _FOOTER_ROWS))
        for row in self._rows:
            held.append(row)
            yield held.popleft()
        last = list(held)
        end = len(last)
        for i in reversed(range(1, len(last))):
            cells = last[i][1]
            if self._is_note(cells, last[i - 1][1]):
                end = i
            elif self._profile.has_figures(cells):
                break
        self._footer = [line for line, cells in last[end:] if extent(cells)]
        self.remarks += [_sentence(cells) for _, cells in last[end:]]
        yield from last[:end]

    def _is_note(self, cells: list[object], before: list[object]) -> bool:
        profile = self._profile
        if not extent(cells) or profile.has_time(cells):
            return False
        if profile.has_figures(cells):
            values = profile.found(cells, profile.values)
            worded = values.count("text") > max(values.count("number"), 1)
            return worded or as_text(cells[_indent(cells)]).endswith(":")
        if profile.time is None and cells[0] and cells[:1] == before[:1] and profile.has_figures(before):
            return False  # A series whose last value is missing.
        labels = [i for i, kind in profile.kinds.items() if kind == "text"]
        labelled = len(labels) > 1 and "missing" not in profile.found(cells, labels[:2])
        if profile.time is None and labelled and len(cells) >= self._width and ":" not in str(cells[0]):
            return False  # A series with no values.
        return any(map(is_prose, cells[:30])) and (not extent(before) or len(self.names) > 1)

    def _data_rows(self) -> Iterator[Row]:
        width, skip = self._width, self._skip
        header = self.header.rows[0] if self.header.rows else None
        blanks: list[int] = []
        started = False
        for line, cells in self._above_footer():
            usual = len(cells) == width and not skip and cells[0] and cells[-1] and cells != header
            if not (usual and str(cells[0])[0] not in " #" and not blanks):
                filled = extent(cells)
                if not filled and not (width == 1 and cells == [""]):
                    blanks += [line] if width - skip == 1 or len(cells) > 1 else []
                    continue
                if cells == header or _is_comment(cells, width):
                    continue
                if filled == skip + 1 < width and self._is_heading(line, cells):
                    continue
                if filled > width or (len(cells) < width and not self._short_rows) or extent(cells[:skip]):
                    raise self._misfit(line, max(filled, min(len(cells), width)), started)
                self.blank_lines += blanks if started else []
                blanks, cells = [], cells[:width] + [""] * (width - len(cells))
            started = True
            yield line, cells

    def _misfit(self, line: int, count: int, started: bool) -> DataError:
        remedy = "quote any cell that holds the separator"
        if not started and line > 1:
            remedy += f", or if the table starts here say {option('skip_rows', line - 1)}"
        return DataError(
            f"line {line} has {count - self._skip} cells, and the table has {len(self.names)} columns; "
            f"{remedy}"
        )

    def _is_heading(self, line: int, cells: list[object]) -> bool:
        """Whether a row of one cell is a heading that the user has said to leave out."""
        text = as_text(cells[self._skip])
        if text in self._marks and kind_of(text) == "text":
            return True
        if is_prose(text) and (self._profile.time is not None or len(cells) < self._width):
            raise DataError(
                f"line {line} holds only {text!r}, in the middle of the table; leave it out with "
                f"{option('na_values', text)}, or start below it with {option('skip_rows', line)}"
            )
        return False


def _head(rows: Iterator[Row]) -> tuple[list[Row], list[Row]]:
    """The first rows, and those of them that are neither blank nor comments."""
    head: list[Row] = []
    filled: list[Row] = []
    for row in rows:
        head.append(row)
        filled += [row] if extent(row[1]) and not _is_comment(row[1]) else []
        if len(filled) == SAMPLE_ROWS:
            break
    return head, filled


def _indent(cells: Sequence[object]) -> int:
    return next(i for i, cell in enumerate(cells) if not is_blank(cell))


def _sentence(cells: list[object]) -> str:
    return " ".join(map(str, cells[:100]))


def _is_comment(cells: list[object], width: int | None = None) -> bool:
    """A row that starts with # is data if it has the table's width and a number or a date, as "# 1" may."""
    first = str(cells[0]) if cells else ""
    if not first.startswith("#") or is_missing(first) or re.fullmatch(r"#[A-Z/0]+[!?]", first):
        return False
    if first == "#" or (width is not None and len(cells) != width):
        return True
    if any(kind_of(cell) in ("number", "date") for cell in cells[1:30]):
        return False
    return width is not None or first.startswith(("# ", "##")) or extent(cells) == 1


def _commented_header(head: list[Row], header: Header, profile: Profile) -> Header:
    """The last comment above the data is their header if it has a name for each column, a key among them."""
    line, cells = next(
        (row for row in reversed(head) if row[0] < header.first_line and extent(row[1])), (0, [])
    )
    names = [as_text(cell) for cell in cells[: extent(cells)]]
    if not names or not names[0].startswith("#"):
        return header
    numbered = names[0] == "#" and len(names) == profile.widest and _counts_rows(profile)
    if not numbered:
        names = names[1:] if names[0] == "#" else [names[0].lstrip("# "), *names[1:]]
    if len(names) == len(set(names)) == profile.widest and (numbered or names_a_key(names)):
        return Header(names, [cells], line, header.first_line)
    return header


def _counts_rows(profile: Profile) -> bool:
    """Whether the first column numbers the rows, so that # is its heading."""
    firsts = [str(cells[0]).strip() for cells in profile.body]
    return (
        all(map(str.isdecimal, firsts)) and set(np.diff(list(map(int, firsts)))) <= {1} and profile.time != 0
    )
