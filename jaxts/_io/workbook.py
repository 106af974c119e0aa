"""A sheet of an xlsx, xls or ods workbook as rows of cells. python-calamine reads the values."""

import datetime
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import Any, NamedTuple
from xml.etree import ElementTree

from jaxts._core.errors import DataError, import_extra
from jaxts._frames.headings import lookup
from jaxts._frames.wording import listing, option
from jaxts._io.text import SAMPLE_ROWS, Row

Span = tuple[tuple[int, int], tuple[int, int]]
"""The first and last (row, column) of merged cells."""

_ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
# A number format such as 000, an error such as #DIV/0!, or a formula with no result after it.
_BEYOND_VALUES = re.compile(rb'formatCode="00+"| t="e"|(?:</f>|<f\b[^>]*/>)(?!<v>[^<])')


class Sheet(NamedTuple):
    name: str
    rows: list[Row]
    """Numbers stay numbers; dates and everything else become text."""
    epoch: int
    """The year that the workbook's day numbers count from."""


def read_sheet(content: bytes, sheet: str | None) -> Sheet:
    calamine = import_extra("python_calamine", "excel", "reading a workbook")
    try:
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
        name = _choose_sheet(book, sheet, calamine)
        page = book.get_sheet_by_name(name)
        grid = [[_cell(value) for value in row] for row in page.to_python(skip_empty_area=False)]
        parts = _xml_parts(content)
        if "xl/workbook.xml" in parts and any(map(_BEYOND_VALUES.search, parts.values())):
            _restore_shown(grid, content, name)
        for span in page.merged_cell_ranges or _ods_spans(parts.get("content.xml", b""), name):
            _unmerge(grid, span)
    except calamine.PasswordError:
        raise DataError("this workbook is encrypted; save it without a password") from None
    except (calamine.CalamineError, zipfile.BadZipFile, zlib.error, ElementTree.ParseError) as error:
        raise DataError(f"this is not a readable xlsx, xls or ods workbook ({error})") from None
    return Sheet(name, list(enumerate(grid, 1)), _epoch(content, parts))


def _choose_sheet(book: Any, sheet: str | None, calamine: Any) -> str:
    pages = [page for page in book.sheets_metadata if page.typ == calamine.SheetTypeEnum.WorkSheet]
    names = [page.name for page in pages]
    if sheet is not None:
        found = lookup(names, sheet)
        if found is None:
            raise DataError(f"there is no sheet {sheet!r}; the sheets are {listing(names)}")
        return str(found)
    if not names:
        raise DataError("this workbook has no sheet of cells")
    shown = [page.name for page in pages if page.visible == calamine.SheetVisibleEnum.Visible]
    tables = shown if len(shown) < 2 else [name for name in shown if _has_numbers(book, name)]
    if len(tables) > 1:
        raise DataError(
            f"the sheets {listing(tables)} all hold data; name one, as in {option('sheet', tables[0])}"
        )
    return (tables or names)[0]


def _has_numbers(book: Any, name: str) -> bool:
    rows = book.get_sheet_by_name(name).to_python(nrows=SAMPLE_ROWS)
    return sum(any(re.fullmatch(r"[-\d., ]+", str(value)) for value in row) for row in rows) > 1


def _cell(value: object) -> Any:
    if isinstance(value, datetime.time):
        return _cell(datetime.datetime.combine(datetime.date(2000, 1, 1), value)).partition(" ")[2]
    if isinstance(value, datetime.datetime):
        # Times are stored as fractions of a day, which fill handles leave a millisecond or so off.
        rounded = (value + datetime.timedelta(milliseconds=5)).replace(microsecond=0)
        return str(rounded if abs((rounded - value).total_seconds()) <= 0.005 else value)
    if type(value) is float and value.is_integer() and abs(value) < 2**53:
        return int(value)
    return value if type(value) in (int, float) else str(value)


def _xml_parts(content: bytes) -> dict[str, bytes]:
    if not content.startswith(b"PK"):
        return {}
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        wanted = r"content\.xml|xl/(workbook|styles|worksheets/[^/]+)\.xml"
        return {name: archive.read(name) for name in archive.namelist() if re.fullmatch(wanted, name)}


def _epoch(content: bytes, parts: dict[str, bytes]) -> int:
    if parts:
        declared = rb"""date1904=["'](1|true)|null-date [^>]*1904-"""
        return 1904 if any(re.search(declared, part) for part in parts.values()) else 1900
    # The first Date1904 record after the start of an xls workbook ([MS-XLS] 2.4.77).
    record = re.search(
        rb"(?s)\x09\x08.\x00\x00[\x05\x06]\x05\x00.*?\x22\x00\x02\x00([\x00\x01])\x00", content
    )
    return 1904 if record and record[1] == b"\x01" else 1900


def _restore_shown(grid: list[list[object]], content: bytes, name: str) -> None:
    """What calamine drops from an xlsx sheet: the zeros of 007, errors, and formulas never computed."""
    openpyxl = import_extra("openpyxl", "excel", "reading xlsx")

    def cells(data_only: bool) -> Iterator[Any]:
        sheet = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)[name]
        sheet.reset_dimensions()  # Some programs record a wrong size, which would cut the rows short.
        return (cell for row in sheet.iter_rows() for cell in row)

    for shown, written in zip(cells(True), cells(False), strict=True):
        if written.data_type == "f" and shown.value is None and shown.data_type not in ("s", "str"):
            raise DataError(
                f"the formula in cell {written.coordinate} has no stored result; open the workbook in a "
                "spreadsheet program and save it again"
            )
        if type(shown.value) is int and re.fullmatch("00+", shown.number_format):
            grid[shown.row - 1][shown.column - 1] = f"{shown.value:0{len(shown.number_format)}}"
        elif shown.data_type == "e" and shown.value:
            grid[shown.row - 1][shown.column - 1] = shown.value


def _ods_spans(xml: bytes, name: str) -> Iterator[Span]:
    """calamine reports merged cells for Excel's formats only."""
    if b"-spanned" not in xml:
        return

    def count(element: ElementTree.Element, what: str) -> int:
        return max(int(element.get(f"{_ODS}number-{what}", 1)), 1)

    tables = ElementTree.fromstring(xml).iter(f"{_ODS}table")
    top = 0
    for row in next(table for table in tables if table.get(f"{_ODS}name") == name).iter(f"{_ODS}table-row"):
        left = 0
        for cell in row:
            rows, columns = count(cell, "rows-spanned"), count(cell, "columns-spanned")
            if rows * columns > 1:
                yield (top, left), (top + rows - 1, left + columns - 1)
            left += count(cell, "columns-repeated")
        top += count(row, "rows-repeated")


def _unmerge(grid: list[list[object]], span: Span) -> None:
    """A label merged down a column belongs to each of its rows. One merged across is a title or a group."""
    (top, left), (bottom, _) = span
    for row in grid[top + 1 : bottom + 1]:
        if left >= len(row) or row[left] != "":  # pandas writes spans that are too long into ods.
            break
        row[left] = grid[top][left]
