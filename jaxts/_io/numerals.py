"""Numbers as people write them."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from jaxts._core.errors import DataError, one_of

_MISSING = {
    "",
    "na",
    "n/a",
    "n.a.",
    "#n/a",
    "#na",
    "<na>",
    "nan",
    "null",
    "none",
    "\\n",
    *"-–—.?",
    "..",
    "--",
}
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_PLAIN = re.compile(r"-?\d+(\.\d+)?")
_ENOUGH_VOTES = 20
_FLAG = "decimal='.' or decimal=',' (--decimal on the command line)"


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}|\d+"
    return re.compile(
        rf"[-+]?(?:(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[-+]?\d+)?|inf|infinity)"
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def is_missing(cell: Any) -> bool:
    return isinstance(cell, str) and cell.strip().lower() in _MISSING


def is_number(cell: Any) -> bool:
    if not isinstance(cell, str) or _PLAIN.fullmatch(cell):
        return True
    return any(pattern.fullmatch(_bare(cell)) for pattern in _PATTERNS.values())


def _shows_decimal_point(cell: Any) -> bool:
    return (
        isinstance(cell, str)
        and "." in cell
        and bool(_PLAIN.fullmatch(cell))
        and not _GROUPED.fullmatch(cell)
    )


def _bare(cell: str) -> str:
    """The number without its currency or percent sign, and with a leading minus."""
    if _PLAIN.fullmatch(cell):
        return cell
    text = re.sub(r"\s", " ", cell).lower().translate({0x2212: "-", 0x2013: "-"})
    text = re.sub(r"\s*[$€£¥₹%]\s*", "", text).strip().removeprefix("'")
    text = {"true": "1", "false": "0"}.get(text, text)
    return re.sub(r"^\((.+)\)$|^(.+)-$", lambda match: "-" + (match[1] or match[2]), text)


class Numerals:
    """Reads the numbers of one file, piece by piece, holding to one decimal mark."""

    def __init__(self, decimal: str | None, separator: str | None) -> None:
        self.decimal = one_of("decimal", decimal, (None, ".", ","))
        self.separator = separator

    def parse(self, cells: np.ndarray, where: Callable[[int], str]) -> np.ndarray:
        """A vector of cells as floats. Cells that are not text are numbers already."""
        if self.decimal is None and sum(map(_shows_decimal_point, cells[:500])) >= _ENOUGH_VOTES:
            self.decimal = "."
        if self.decimal == ".":
            try:
                return np.where(cells == "", "nan", cells).astype(np.float64)
            except (ValueError, TypeError):
                pass
        codes, distinct = pd.factorize(cells, use_na_sentinel=False)

        def place(index: int) -> str:
            return f"{distinct[index]!r} at {where(int(np.argmax(codes == index)))}"

        written = [i for i, cell in enumerate(distinct) if isinstance(cell, str) and not is_missing(cell)]
        if self.decimal is None and self._settle(distinct, written, place) == ".":
            return self.parse(cells, where)
        decimal = self.decimal or "."
        values = np.array(
            [np.nan if isinstance(cell, str) or pd.isna(cell) else cell for cell in distinct], float
        )
        for i in written:
            text = _bare(distinct[i])
            if not _PATTERNS[decimal].fullmatch(text):
                mixed = f" with the decimal mark {decimal!r} of the other cells" if is_number(text) else ""
                raise DataError(f"{place(i)} is not a number{mixed}")
            values[i] = float(re.sub(rf"[^-+\w{decimal}]", "", text).replace(",", "."))
            values[i] /= 100 if "%" in distinct[i] else 1
        return values[codes]

    def _settle(self, distinct: np.ndarray, written: list[int], place: Callable[[int], str]) -> str | None:
        """Take the decimal mark from the cells that allow only one."""
        votes, doubtful, hundreds = {".": 0, ",": 0}, None, False
        for i in written:
            text = _bare(distinct[i])
            marks = [mark for mark, pattern in _PATTERNS.items() if pattern.fullmatch(text)]
            if len(marks) == 1:
                votes[marks[0]] += 1
                if votes[marks[0]] == _ENOUGH_VOTES:
                    break
            elif _GROUPED.fullmatch(text):
                doubtful = i if doubtful is None else doubtful
            hundreds |= bool(re.fullmatch(r"-?\d{3}", text))
        if any(votes.values()):
            self.decimal = max(votes, key=lambda mark: votes[mark])
        elif doubtful is not None:
            # 1.234 is a decimal unless the file looks continental; 1,234 is a thousand only beside 987.
            if "." in distinct[doubtful]:
                clear = self.separator != ";" and not hundreds
            else:
                clear = self.separator == "," and hundreds
            if not clear:
                raise DataError(
                    f"{place(doubtful)} is ambiguous: its mark may be a decimal one or group thousands, "
                    f"and no other cell settles it; say which with {_FLAG}"
                )
            self.decimal = "."
        return self.decimal
