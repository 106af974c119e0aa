"""A sheet of an xlsx workbook as rows of cells."""

import datetime
import re
from collections.abc import Iterator
from itertools import islice
from typing import IO, Any
from xml.etree.ElementTree import ParseError
from zipfile import BadZipFile
from zlib import error as ZlibError

from jaxts._core.errors import DataError, import_extra
from jaxts._frames.headings import lookup
from jaxts._frames.wording import listing
from jaxts._io.text import SAMPLE_ROWS, Row


def sheet_rows(file: IO[bytes], sheet: str | None) -> list[Row]:
    """Numbers stay numbers; dates and everything else become text."""
    openpyxl = import_extra("openpyxl", "excel", "reading xlsx")
    try:
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        name = _choose_sheet(book, sheet)
        rows = [(line, [_cell(cell) for cell in row]) for line, row in enumerate(_rows(book[name]), 1)]
        if any("" in cells for _, cells in rows):
            _refuse_uncomputed(book[name], openpyxl.load_workbook(file, read_only=True)[name])
    except (BadZipFile, KeyError, OSError, ParseError, ZlibError) as error:
        raise DataError(f"this is not a readable xlsx workbook ({error})") from None
    return rows


def _rows(sheet: Any) -> Iterator[Any]:
    sheet.reset_dimensions()  # Some programs record a wrong size, which would cut the rows short.
    return sheet.iter_rows()


def _choose_sheet(book: Any, sheet: str | None) -> str:
    names = [page.title for page in book.worksheets]
    if sheet is not None:
        found = lookup(names, sheet)
        if found is None:
            raise DataError(f"there is no sheet {sheet!r}; the sheets are {listing(names)}")
        return str(found)
    tables = [page.title for page in book.worksheets if page.sheet_state == "visible" and _has_numbers(page)]
    if len(tables) > 1:
        raise DataError(
            f"the sheets {listing(tables)} all hold data; name one with sheet= (--sheet on the command line)"
        )
    return (tables or names)[0]


def _has_numbers(sheet: Any) -> bool:
    rows = islice(_rows(sheet), SAMPLE_ROWS)
    return sum(any(re.fullmatch(r"[-\d., ]+", str(cell.value)) for cell in row) for row in rows) > 1


def _cell(cell: Any) -> Any:
    value = cell.value
    if isinstance(value, datetime.datetime):
        # Times are stored as fractions of a day, which fill handles leave a millisecond or so off.
        rounded = (value + datetime.timedelta(milliseconds=5)).replace(microsecond=0)
        return str(rounded if abs((rounded - value).total_seconds()) <= 0.005 else value)
    if type(value) is int and re.fullmatch("00+", cell.number_format):
        return f"{value:0{len(cell.number_format)}}"
    return value if type(value) in (int, float) else "" if value is None else str(value)


def _refuse_uncomputed(values: Any, formulas: Any) -> None:
    for shown, written in zip(_rows(values), _rows(formulas), strict=True):
        for result, cell in zip(shown, written, strict=True):
            if cell.data_type == "f" and result.value is None and result.data_type not in ("s", "str"):
                raise DataError(
                    f"the formula in cell {cell.coordinate} has no stored result; open the workbook in a "
                    "spreadsheet program and save it again"
                )
