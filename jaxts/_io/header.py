"""Finding, among the first rows of a file, the header and the row where the data begin."""

import re
from collections import Counter
from collections.abc import Collection, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxts._core.errors import DataError
from jaxts._frames.headings import ID_NAMES, plain_name, time_unit
from jaxts._frames.wording import option
from jaxts._io.across import time_headings
from jaxts._io.cells import (
    Kind,
    as_text,
    is_blank,
    is_missing,
    is_prose,
    is_year,
    kind_of,
    spread,
    usual_kind,
)
from jaxts._io.text import Row

_LOOKED_AT = 30
_METADATA = re.compile(
    r"(?i)\b(units?|unité|einheit|unidad|source|quelle|release|updated?|jour|frequency|notes?|ticker|idbank)\b|:$"
)
_PERIOD = re.compile(r"(?i)(time.)?p[eé]r[ií]od[eo]?|zeitraum")
_UNIT = re.compile(r"(in )?[(\[].*[)\]]|.*[%°].{0,2}|\d{4} ?= ?100")


def extent(cells: Sequence[object]) -> int:
    """The number of cells up to the last that is not blank."""
    return next((i + 1 for i in reversed(range(len(cells))) if not is_blank(cells[i])), 0)


def _at(cells: list[object], column: int) -> Any:
    return cells[column] if column < len(cells) else ""


class Profile:
    """What most rows look like."""

    def __init__(self, rows: list[Row], marks: Collection[str]) -> None:
        self.marks = marks
        figures = [cells for _, cells in rows if any(re.match(r"\W*\d", str(cell)) for cell in _ends(cells))]
        # Numbered footnotes have a figure in their first cell only.
        valued = [
            cells for cells in figures if any(re.match(r"\W*\d", str(cell)) for cell in _ends(cells)[1:])
        ]
        body = (valued if 3 * len(valued) > len(figures) else figures) or [cells for _, cells in rows]
        self.body = body[len(body) // 3 :]
        self.width = Counter(map(extent, self.body)).most_common(1)[0][0]
        self.widest = max(map(extent, self.body))
        self.indent = min(
            next(i for i, cell in enumerate(cells) if not is_blank(cell)) for cells in self.body
        )
        sample = spread(self.body, 16)
        looked = [*range(min(self.widest, _LOOKED_AT)), *spread(range(_LOOKED_AT, self.widest), _LOOKED_AT)]
        columns = {i: [_at(cells, i) for cells in sample] for i in looked}
        self.kinds = {i: usual_kind(column, marks) for i, column in columns.items()}
        self.keyed = not any(map(is_blank, columns[self.indent])) if self.indent in columns else False
        """Whether every row fills its first cell."""
        dated = [i for i, kind in self.kinds.items() if kind == "date"]
        years = [i for i in looked[: min(self.indent + 4, self.widest - 1)] if _holds_years(columns[i])]
        # Under a header of times, values may look like years by chance.
        years = [] if years and any(_is_calendar(cells) for _, cells in rows[:_LOOKED_AT]) else years
        self.time = next(iter(dated + years), None)
        self.values = [i for i, kind in self.kinds.items() if kind == "number" and i != self.time]

    def found(self, cells: list[object], columns: Collection[int]) -> list[Kind]:
        return [kind_of(_at(cells, i), self.marks) for i in columns]

    def has_time(self, cells: list[object]) -> bool:
        """Also a mistyped one, which is then reported."""
        if self.time is None:
            return False
        cell = str(_at(cells, self.time)).strip()
        return kind_of(cell) == "date" or bool(re.match(r"\d{4}|\d+\W\d", cell) and not is_prose(cell))

    def has_figures(self, cells: list[object]) -> bool:
        return self.has_time(cells) or "number" in self.found(cells, self.values)

    def fits(self, cells: list[object]) -> bool:
        """Whether a row is surely one of data."""
        values = self.found(cells, self.values)
        if self.time is not None:
            labels = self.found(cells, [i for i, kind in self.kinds.items() if kind == "text"])
            time = _at(cells, self.time)
            if kind_of(time) == "date":
                return "number" in values or "missing" not in labels
            if not is_year(time):
                return False
        elif self.keyed and is_blank(_at(cells, self.indent)):
            return False
        return "number" in values and set(values) <= {"number", "missing"}

    def is_words(self, cells: list[object]) -> bool:
        return set(self.found(cells, self.kinds)) <= {"text", "missing"}

    def is_times(self, cells: list[object]) -> bool:
        """Whether a row holds the times of a table that has them across."""
        if self.time is not None:
            return False
        names = [as_text(cell) for cell in cells[: 3 * _LOOKED_AT] if not is_blank(cell)]
        return time_headings(names) is not None


def _is_calendar(cells: list[object]) -> bool:
    """Whether a row has three or more dates, or evenly spaced years, after a label."""
    found = time_headings([as_text(cell) for cell in cells[:_LOOKED_AT] if not is_blank(cell)])
    if found is None or found.numbered or not found.start or len(found.times) < 3:
        return False
    return not all(map(is_year, found.times)) or len(set(np.diff(list(map(int, found.times))))) == 1


def _holds_years(cells: list[object]) -> bool:
    """Perhaps with the months of those years among them, or a total."""
    filled = [cell for cell in cells if not is_blank(cell)]
    timely = sum(is_year(cell) or kind_of(cell) == "date" for cell in filled)
    return timely > 0.7 * len(filled)


def _ends(cells: list[object]) -> list[Hashable]:
    return cells if len(cells) < 2 * _LOOKED_AT else cells[:_LOOKED_AT] + cells[-_LOOKED_AT:]


class Header(NamedTuple):
    names: list[str] | None
    """None if the table has no header."""
    rows: list[list[Any]]
    """The header and the rows of metadata under it."""
    line: int
    first_line: int
    """Where the data begin."""
    corner: str | None = None
    """The first column's heading, where that labels the rows of metadata and so was replaced."""
    grouped: bool = False
    """Whether names are joined from several rows, as Close_AAPL is."""


def find_header(
    rows: list[Row], profile: Profile, header: bool | None, gaps: set[int], at_top: bool
) -> Header:
    """`rows` are neither blank nor comments, and `gaps` are the lines that follow a blank one.

    `at_top` says that the user has skipped any titles, so a first row that could be the header is.
    """
    first = _first_data(rows, profile)
    if header is False:
        place = None
    elif at_top and first != 0 and extent(rows[0][1]) >= profile.width:
        place = 0
    else:
        place = _header_place(rows, first, profile, header, gaps)
    if place is None:
        return Header(None, [], 0, rows[first or 0][0])
    end = _end_of_metadata(rows, place + 1, profile)
    below = [cells for _, cells in rows[place + 1 : end]]
    above = [cells for _, cells in rows[max(place - 2, 0) : place]]
    names = _names(rows[place][1], below, above, profile)
    grouped = names != _names(rows[place][1], [], [], profile)
    corner = _name_first_column(names, below, profile)
    return Header(names, [rows[place][1], *below], rows[place][0], rows[end - 1][0] + 1, corner, grouped)


def names_a_key(cells: Sequence[object]) -> bool:
    names = [as_text(cell) for cell in cells[:_LOOKED_AT]]
    return any(plain_name(name) in (*ID_NAMES, "y", "t") or _is_time_word(name) for name in names)


def _is_time_word(name: str) -> bool:
    return not name.endswith(":") and (time_unit(name) is not None or bool(_PERIOD.fullmatch(name)))


def _first_data(rows: list[Row], profile: Profile) -> int | None:
    """The first row that fits, past any title with a figure in it, and past a header of years."""

    def fitting(start: int) -> int | None:
        return next((i for i in range(start, len(rows)) if profile.fits(rows[i][1])), None)

    first = fitting(0)
    if len(rows) == 1 and profile.is_times(rows[0][1]) and kind_of(rows[0][1][0]) == "text":
        return 1
    if first is None:
        return None
    full = [cells for _, cells in rows[:first] if extent(cells) >= profile.widest]
    if any(profile.is_times(cells) or (profile.is_words(cells) and names_a_key(cells)) for cells in full):
        return first
    for i in range(first, min(first + _LOOKED_AT, len(rows) - 1)):
        cells = rows[i][1]
        wider = all(extent(before) < extent(cells) for _, before in rows[:i])
        named = (
            profile.is_words(cells) and extent(cells) >= profile.width > 1 and (wider or names_a_key(cells))
        )
        if named or (wider and _heads_with_numbers(cells, rows[i + 1][1], profile)):
            return fitting(i + 1) or i + 1
    return first


def _heads_with_numbers(cells: list[object], following: list[object], profile: Profile) -> bool:
    """Whether the numbers of a row are years or steps, which head the columns."""
    numbers = [i for i, cell in enumerate(cells[: 3 * _LOOKED_AT]) if kind_of(cell) == "number"]
    if profile.time is not None or len(numbers) < 2 or len(numbers) == extent(cells) - profile.indent:
        return False
    if all(is_year(cells[i]) for i in numbers):
        steps = set(np.diff([int(as_text(cells[i])) for i in numbers]))
        if not all(is_year(_at(following, i)) for i in numbers):
            return min(steps) >= 0 or max(steps) <= 0
        return len(numbers) > 2 and steps in ({1}, {-1})
    headings = time_headings([as_text(cells[i]) for i in numbers])
    whole = headings is not None and len(headings.times) == len(numbers)
    return (
        whole and numbers[0] > profile.indent and (names_a_key(cells) or len(as_text(cells[numbers[0]])) >= 6)
    )


def _header_place(
    rows: list[Row], first: int | None, profile: Profile, header: bool | None, gaps: set[int]
) -> int | None:
    """The header's place among `rows`. Any rows above it are titles, and any below it metadata."""
    above = [i for i, (_, cells) in enumerate(rows[:first]) if extent(cells) >= profile.width]
    above = [i for i in above if not all(map(is_missing, rows[i][1]))]
    if not above:
        return (
            first - 1 if first and extent(rows[first - 1][1]) > 1 else _numbered(rows, first, profile, header)
        )
    widest = max(extent(rows[i][1]) for i in above)
    full = [i for i in above if extent(rows[i][1]) == widest]
    words = [i for i in above if profile.is_words(rows[i][1])]
    keys = [i for i in range(_LOOKED_AT) if i == profile.indent or i not in profile.values]
    named = [i for i in above if names_a_key([_at(rows[i][1], key) for key in keys])]
    timed = [i for i in above if i not in words and profile.is_times(rows[i][1])]
    sure = timed or [i for i in named if i in words]
    options = sure or [i for i in words if i in full] or named or words or above
    if first is None or sure:
        return options[0 if first is None else -1]
    place = options[-1]
    if place < first - 1 or _describes(rows[place][1], profile):
        # Rows of metadata look like a header, and the true one is the first of their block.
        block = max((i for i in range(place + 1) if rows[i][0] in gaps), default=0)
        return next(i for i in options if i >= block)
    return place


def _describes(cells: list[object], profile: Profile) -> bool:
    """Whether a row reads as units or other metadata."""
    label, *rest = (as_text(cell) for cell in cells[profile.indent : _LOOKED_AT])
    return not label or bool(_METADATA.search(label)) or any(map(_UNIT.fullmatch, rest))


def _numbered(rows: list[Row], first: int | None, profile: Profile, header: bool | None) -> int | None:
    """With no row above the data, their first is the header only if the user says so."""
    if header:
        return first or 0
    line, cells = rows[first or 0]
    texts = [str(cell).strip() for cell in cells[: extent(cells)]]
    numbered = [int(text) for text in texts if re.fullmatch(r"\d{1,4}", text)]
    counting = len(numbered) >= max(len(texts) - 1, 1) and set(np.diff(numbered)) <= {1}
    fractions = any("." in str(cell) for cells in profile.body for cell in cells)
    if counting and numbered[0] < 2 and (len(numbered) > 2 or (texts[0] == "0" and fractions)):
        raise DataError(
            f"line {line} may be a header of numbered columns or the first row of data; say which with "
            f"{option('header', True)} or {option('header', False)}"
        )
    return None


def _end_of_metadata(rows: list[Row], start: int, profile: Profile) -> int:
    """Rows under the header are metadata up to the last that cannot be data with a mistake in it."""
    end = start
    for i, (_, cells) in enumerate(rows[start:-1], start):
        values = profile.found(cells, profile.values)
        lone = extent(cells) == profile.indent + 1 < profile.width
        if profile.time is not None:
            if profile.has_time(cells):
                break
            labelled = bool(_METADATA.search(as_text(_at(cells, profile.indent))))
            sure = "number" not in values or "text" in values or labelled
        elif "number" in values:
            break
        elif (
            profile.kinds.get(profile.indent) == "text" and profile.keyed and is_blank(cells[profile.indent])
        ):
            sure = True
        elif lone:
            label = cells[profile.indent]
            sure = (is_prose(label) or names_a_key(cells)) and label not in rows[i + 1][1]
        else:
            sure = values.count("text") > 1 or ("text" in values and _is_units(cells, profile))
        end = i + 1 if sure else end
    return end


def _is_units(cells: list[object], profile: Profile) -> bool:
    return _describes(cells, profile) or any(_UNIT.fullmatch(as_text(_at(cells, i))) for i in profile.values)


def _names(
    cells: list[object], below: list[list[object]], above: list[list[object]], profile: Profile
) -> list[str]:
    """The header's names. Where they do not tell the values apart, those of the next rows are joined on."""
    width = max(extent(cells), min(profile.widest, max(map(extent, below), default=0)))
    start = min(profile.values, default=width)
    valued = [i for i in range(start, width) if profile.kinds.get(i, "number") == "number"]

    def level(cells: list[object]) -> list[str]:
        return [as_text(_at(cells, i)).replace("\n", " ") for i in range(width)]

    def joined(levels: list[list[str]]) -> list[str]:
        names = [next(filter(None, parts), "") for parts in zip(*levels, strict=True)]
        groups = [""] * (len(levels) - 1)
        for i in valued:
            # A group's name stands over its first column only.
            groups = [upper[i] or group for upper, group in zip(levels, groups, strict=False)]
            names[i] = names[i] and "_".join(dict.fromkeys(filter(None, [*groups, levels[-1][i]])))
        return names

    def apart(names: list[str]) -> int:
        return len({names[i] for i in valued} - {""})

    levels = [level(cells)]
    for other, under in [*((row, True) for row in below), *((row, False) for row in reversed(above))]:
        more = [*levels, level(other)] if under else [level(other), *levels]
        years = [is_year(name) for i, name in enumerate(level(other)) if name and i in valued]
        dating = not under and profile.time is None and years and all(years) and is_year(_at(other, start))
        if apart(joined(more)) > apart(joined(levels)) or (dating and _are_dates(joined(more), valued)):
            levels = more
    return joined(levels)


def _are_dates(names: list[str], columns: list[int]) -> bool:
    return all(kind_of(names[i]) == "date" for i in columns[:12])


def _name_first_column(names: list[str], below: list[list[object]], profile: Profile) -> str | None:
    """Over rows of metadata the first heading is one of their labels, as Price is in Price, Ticker, Date."""
    at = profile.indent
    if not below or at >= len(names):
        return None
    corner, last = names[at], as_text(_at(below[-1], at))
    lone = extent(below[-1]) == at + 1
    if profile.time != at:
        names[at] = last if lone and _is_time_word(corner) else corner
    elif lone and _is_time_word(last):
        names[at] = last
    elif corner and last and not _is_time_word(corner):
        names[at] = "time"
    return corner if corner and names[at] != corner else None
