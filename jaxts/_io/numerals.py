"""Columns of numbers as people write them: decimal marks, flags and marks for no value."""

import re
import warnings
from collections.abc import Callable, Collection, Hashable, Sequence

import numpy as np
import pandas as pd

from jaxts._core.errors import DataError
from jaxts._frames.wording import Where, listing, option
from jaxts._io.cells import NUMBERS, PLAIN, bare, is_absent, is_flagged, is_number

_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_ENOUGH_VOTES = 20

Place = Callable[[int], str]
"""Names a distinct cell and where it first stands, given its place among the distinct ones."""


class _OtherDecimalMark(DataError):
    """Several cells are numbers only under the decimal mark that the rest do not have."""


class Numerals:
    """Reads the numbers of one file, piece by piece, holding each column to one decimal mark."""

    def __init__(
        self, decimal: str | None, marks: Collection[str] = (), separator: str | None = None
    ) -> None:
        self.decimal, self.marks, self.separator = decimal, marks, separator
        self.flagged: str | None = None
        """A cell whose flag was dropped."""
        self._may_split = decimal is None
        self._own: dict[Hashable, Numerals] = {}
        self._zero_dashes: list[Hashable] | None = None

    def parse(self, block: np.ndarray, names: Sequence[Hashable], where: Where) -> np.ndarray:
        """A (rows, columns) block of cells as floats. Cells that are not text are numbers already."""
        if not self._own:
            try:
                values = self._flat(block.ravel(), names, where).reshape(block.shape)
            except _OtherDecimalMark as error:
                if not self._may_split or len(names) == 1:
                    raise DataError(str(error)) from None
                # A column that was edited in a spreadsheet of another language has a mark of its own.
                self._own = {name: Numerals(None, self.marks, self.separator) for name in names}
            else:
                self._may_split = False
                return self._with_zero_dashes(block, values, names)
        columns = [self._own[name].parse(block[:, [i]], [name], where) for i, name in enumerate(names)]
        return np.hstack(columns)

    def _flat(self, cells: np.ndarray, names: Sequence[Hashable], where: Where) -> np.ndarray:
        if self.decimal is None and sum(map(_shows_decimal_point, cells[:500])) >= _ENOUGH_VOTES:
            self.decimal = "."
        if self.decimal == ".":
            try:
                return np.where(cells == "", "nan", cells).astype(np.float64)
            except (ValueError, TypeError):
                pass
        codes, distinct = pd.factorize(cells, use_na_sentinel=False)

        def place(index: int) -> str:
            row, column = divmod(int(np.argmax(codes == index)), len(names))
            return f"{distinct[index]!r} at {where(row)}, column {names[column]!r},"

        written = {
            i: bare(cell)
            for i, cell in enumerate(distinct)
            if isinstance(cell, str) and not is_absent(cell, self.marks)
        }
        self.decimal = self.decimal or self._settled(written, place)
        decimal = self.decimal or "."
        values = np.array(
            [np.nan if isinstance(cell, str) or pd.isna(cell) else cell for cell in distinct], float
        )
        odd = [i for i, text in written.items() if not NUMBERS[decimal].fullmatch(text)]
        if any("£" in distinct[i] for i in written):  # Beside pounds, p is pence and no flag.
            odd += [i for i in written if distinct[i].strip().endswith("p")]
        if odd:
            raise _refusal([distinct[i] for i in odd], place(odd[0]), decimal)
        for i, text in written.items():
            if text is not distinct[i] and is_flagged(distinct[i]):
                self.flagged = self.flagged or distinct[i].strip()
            values[i] = float(re.sub(rf"[^-+\w{decimal}]", "", text).replace(",", "."))
            values[i] /= 100 if "%" in distinct[i] else 1
        return values[codes]

    def _settled(self, written: dict[int, str], place: Place) -> str | None:
        """The decimal mark, from the cells that allow only one."""
        votes, doubtful, hundreds = {".": 0, ",": 0}, None, False
        for i, text in written.items():
            marks = [mark for mark, pattern in NUMBERS.items() if pattern.fullmatch(text)]
            if len(marks) == 1:
                votes[marks[0]] += 1
                if votes[marks[0]] == _ENOUGH_VOTES:
                    break
            elif _GROUPED.fullmatch(text):
                doubtful = i if doubtful is None else doubtful
            hundreds |= bool(re.fullmatch(r"-?\d{3}", text))
        if any(votes.values()):
            return max(votes, key=lambda mark: votes[mark])
        if doubtful is None:
            return None
        # 1.234 is a decimal unless the file looks continental; 1,234 is a thousand only beside 987.
        if "." in written[doubtful]:
            clear = self.separator != ";" and not hundreds
        else:
            clear = self.separator == "," and hundreds
        if not clear:
            raise DataError(
                f"{place(doubtful)} is ambiguous: its mark may be a decimal one or group thousands, and no "
                f"other cell settles it; say which with {option('decimal', '.')} or {option('decimal', ',')}"
            )
        return "."

    def _with_zero_dashes(
        self, block: np.ndarray, values: np.ndarray, names: Sequence[Hashable]
    ) -> np.ndarray:
        """Statistical offices write dots for unknown and a dash for exactly zero, and then never a 0."""
        if self._zero_dashes is None:
            self._zero_dashes = []
            for i in np.flatnonzero(np.isnan(values).any(axis=0)).tolist() if "-" not in self.marks else ():
                used = {str(cell).strip() for cell in pd.unique(block[np.isnan(values[:, i]), i])}
                official = (
                    "-" in used and used & {".", "...", "…"} and used <= {"-", ".", "...", "…", "x", "/"}
                )
                signs = set(np.sign(values[~np.isnan(values[:, i]), i]))
                self._zero_dashes += [names[i]] if official and signs == {-1, 1} else []
            if self._zero_dashes:
                warnings.warn(
                    f"'-' is read as zero in {listing(self._zero_dashes)}, where dots mark missing values; "
                    f"if it is missing too, say {option('na_values', '-')}",
                    stacklevel=2,
                )
        for i in map(list(names).index, self._zero_dashes):
            values[[str(cell).strip() == "-" for cell in block[:, i]], i] = 0
        return values


def _refusal(odd: list[str], place: str, decimal: str) -> DataError:
    if is_number(odd[0]) and is_flagged(odd[0]) and NUMBERS[decimal].fullmatch(bare(odd[0])):
        return DataError(f"{place} is in pence and others are in pounds; write all in one unit")
    if is_number(odd[0]):
        error = _OtherDecimalMark if sum(map(is_number, odd[:50])) > 2 else DataError
        return error(f"{place} is not a number with the decimal mark {decimal!r} of the other cells")
    words = list(dict.fromkeys(cell.strip() for cell in odd[:50] if not is_number(cell)))
    if len(words) > 5:
        return DataError(f"{place} is not a number; name the columns of numbers with {option('value')}")
    return DataError(
        f"{place} is not a number; correct it, or count it as missing with "
        f"{option('na_values', words if len(words) > 1 else words[0])}"
    )


def _shows_decimal_point(cell: object) -> bool:
    return (
        isinstance(cell, str) and "." in cell and bool(PLAIN.fullmatch(cell)) and not _GROUPED.fullmatch(cell)
    )
