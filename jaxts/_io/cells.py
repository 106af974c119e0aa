"""What a single cell holds: a number, a date, a word or nothing."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from typing import Any, Literal

from jaxts._frames.dates import looks_like_date

Kind = Literal["missing", "number", "date", "text"]

PLAIN = re.compile(r"-?\d+(\.\d+)?")
YEAR = re.compile(r"1[6-9]\d\d|2[01]\d\d")
_MISSING = re.compile(
    r"|n/?a|n\.a\.?|#n/?a|<na>|nan|null|none|\\n|[-–—.…?*:/_·•]+|:\s*@?[a-z]{1,3}", re.IGNORECASE
)
# These could also be names or headings, so they count only among numbers.
_WITHHELD = re.compile(
    r"x+|n[./]?[dc]\.?|k\.? ?a\.?|s\.o\.?|n/s|missing|no data|not (available|applicable)|\(?[-.]+\)?"
    r"|\(([a-z]|na|nm)\)|\[[a-z]\]",
    re.IGNORECASE,
)
# Eurostat's letters, a letter in brackets, or a sign of a footnote. Not k, m or bn, which multiply.
_FLAG = re.compile(
    r"(?<=[\d%])(\s+(?!bn$)[bcdefnprsuz]{1,3}|\s+[EPR]|\s*\([A-Za-z]\)|\s*\[[A-Za-z]\]|\s*[*†‡]+"
    r"|(?:(?<=[.,]\d)|(?<=[\d.,]\d\d))[pre])$"
)
_ASCII = {0x2212: "-", 0x2013: "-"} | {wide: chr(wide - 0xFEE0) for wide in range(0xFF0B, 0xFF1A)}
"""Minus signs, and the full-width figures of East Asian keyboards."""
_CURRENCY = "$€£¥₹"
_ACCOUNTING_ZERO = re.compile(rf"[{_CURRENCY}]\s*-\s*\?*|-\s*\?*\s*[{_CURRENCY}]")


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"[1-9]\d{{0,2}}(?:[{group} '’]\d{{3}})+|[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}|\d+"
    return re.compile(
        rf"[-+]?(?:(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[-+]?\d+)?|inf|infinity)"
    )


NUMBERS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
"""A bare number, by its decimal mark."""


def as_text(cell: object) -> str:
    """A name or identifier as written, less outer spaces and the mark that kept it from being a formula."""
    return re.sub(r"^'(?=[-=+@])", "", unicodedata.normalize("NFC", str(cell).strip()))


def is_blank(cell: object) -> bool:
    return isinstance(cell, str) and not cell.strip()


def is_missing(cell: object) -> bool:
    return isinstance(cell, str) and bool(_MISSING.fullmatch(cell.strip()))


def is_absent(cell: object, marks: Collection[str] = ()) -> bool:
    """Whether a cell among numbers stands for no value. `marks` are the user's own."""
    if not isinstance(cell, str):
        return False
    return is_missing(cell) or cell.strip() in marks or bool(_WITHHELD.fullmatch(cell.strip()))


def is_flagged(cell: str) -> bool:
    return bool(_FLAG.search(cell.strip()))


def bare(cell: str) -> str:
    """A number without its flag, currency or percent sign, and with a leading minus."""
    if PLAIN.fullmatch(cell):
        return cell
    text = _FLAG.sub("", re.sub(r"\s", " ", cell).strip()).lower().translate(_ASCII)
    if _ACCOUNTING_ZERO.fullmatch(text):
        return "0"
    text = re.sub(rf"\s*[{_CURRENCY}%]\s*", "", text).strip().removeprefix("'")
    text = {"true": "1", "false": "0"}.get(text, text)
    return re.sub(r"^\((.+)\)$|^(.+)-$", lambda match: "-" + (match[1] or match[2]), text)


def is_number(cell: object) -> bool:
    if not isinstance(cell, str) or PLAIN.fullmatch(cell):
        return True
    return any(pattern.fullmatch(bare(cell)) for pattern in NUMBERS.values())


def is_year(cell: object) -> bool:
    return bool(YEAR.fullmatch(str(cell).strip()))


def is_prose(cell: object) -> bool:
    """Whether a cell reads as a remark, or is a ruled line."""
    remark = r"[^\W\d].*[ :]|[ :].*[^\W\d]|^[-_=*]{4,}$|^```"
    return isinstance(cell, str) and bool(re.search(remark, cell.strip())) and kind_of(cell) != "date"


def kind_of(cell: object, marks: Collection[str] = ()) -> Kind:
    """Codes such as 007 are text, and so are remarks such as "Stand: 2021-07-21" and "Updated 5 May 2021"."""
    if not isinstance(cell, str):
        return "number"
    text = cell.strip()
    if is_missing(text) or text in marks:
        return "missing"
    if re.fullmatch(r"0\d+|[^\W\d][^\d:]*:.*|\D*[a-z]{3}ed\b.*", text):
        return "text"
    return "number" if is_number(text) else "date" if looks_like_date(text) else "text"


def usual_kind(cells: Iterable[object], marks: Collection[str] = ()) -> Kind:
    """The kind of most of a column's cells."""
    cells = list(cells)
    kinds = [kind_of(cell, marks) for cell in cells]
    # A column of nothing but X may be an identifier.
    coded = "number" in kinds or all(is_absent(cell) and str(cell).strip().upper() != "X" for cell in cells)
    if coded:
        kinds = [kind for kind, cell in zip(kinds, cells, strict=True) if not is_absent(cell)]
    filled: tuple[Kind, ...] = ("number", "date", "text")
    return max(filled, key=kinds.count) if set(kinds) - {"missing"} else "missing"


def spread(cells: Any, count: int = 12) -> Any:
    """A few cells from all parts of a sequence."""
    return cells[:: len(cells) // count + 1]
