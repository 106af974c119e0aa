"""Delimited text as rows of cells: the encoding and the separator."""

import codecs
import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice
from typing import IO, Any

from jaxts._core.errors import DataError

Row = tuple[int, list[Any]]
"""A line number and its cells. An empty line has no cells."""

SAMPLE_ROWS = 300
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = [*(f"cp125{i}" for i in range(9)), "cp850", "mac_roman", "cp932", "gb18030", "cp949", "big5"]
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_ENCODING_FLAG = "encoding= (--encoding on the command line)"


def text_rows(file: IO[bytes], encoding: str | None, separator: str | None) -> tuple[Iterator[Row], str]:
    """The rows of a file, read as they are needed, and its separator."""
    lines = _lines(file, encoding or _find_encoding(file))
    head = list(islice(lines, SAMPLE_ROWS))
    if head and (declared := re.fullmatch(r'"?sep=(.)"?\s*', head[0], re.IGNORECASE)):
        separator, head[0] = separator or declared[1], "\n"
    separator = _SEPARATOR_NAMES.get(separator or "", separator) or _find_separator(head)
    if len(separator) != 1:
        raise ValueError(f"separator must be one character, 'tab' or 'space', not {separator!r}")
    return _rows(chain(head, lines), separator), separator


def _lines(file: IO[bytes], encoding: str) -> Iterator[str]:
    try:
        codecs.lookup(encoding)
        for line in io.TextIOWrapper(file, encoding, newline=""):
            if "\0" in line:
                raise DataError(f"this is not text in {encoding}; if it is text, name its {_ENCODING_FLAG}")
            yield line.lstrip("\ufeff").removesuffix("\x1a")
    except LookupError:
        raise ValueError(f"{encoding!r} is not an encoding; usual ones are utf-8 and cp1252") from None
    except UnicodeError as error:
        raise DataError(f"the text is not valid {encoding} ({error}); name its {_ENCODING_FLAG}") from None


def _find_encoding(file: IO[bytes]) -> str:
    try:
        block = file.read(1 << 20)
        marked = next((name for mark, name in _MARKS.items() if block.startswith(mark)), None)
        if marked:
            return marked
        if 4 * block.count(0) > len(block):
            return "utf-16-le" if block[1::2].count(0) > block[::2].count(0) else "utf-16-be"
        decoder = codecs.getincrementaldecoder("utf-8")()
        while block:
            try:
                decoder.decode(block)
            except UnicodeDecodeError:
                # Mostly valid UTF-8 is damaged UTF-8, and reading it will say so.
                text = block.decode("utf-8", "replace")
                damaged = len(re.findall("[^\0-\x7f\ufffd]", text)) > 2 * text.count("\ufffd")
                return "utf-8" if damaged or 0 in block else _code_page(block)
            block = file.read(1 << 20)
        return "utf-8"
    finally:
        file.seek(0)


def _code_page(block: bytes) -> str:
    """A guess, with a warning: no file says which legacy code page it has. Only names can be affected."""
    words = list(dict.fromkeys(re.findall(rb"[^,;\t|\r\n\"]*[\x80-\xff][^,;\t|\r\n\"]*", block[:100_000])))
    words = words or re.findall(rb"[\x80-\xff]+", block)
    encoding = "cp1252"
    if re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", block):
        from charset_normalizer import from_bytes

        guesses = list(from_bytes(b" ".join(words[:1000]), cp_isolation=_CODE_PAGES))
        scores = [(guess.chaos, guess.coherence) for guess in guesses]
        if not guesses or scores[0] in scores[1:]:
            raise DataError(f"the text is not UTF-8, and its code page is unclear; name its {_ENCODING_FLAG}")
        encoding = guesses[0].encoding
    warnings.warn(
        f"the text is not UTF-8 and was read as {encoding}, giving {words[0].decode(encoding, 'replace')!r}; "
        f"if that is wrong, name its {_ENCODING_FLAG}",
        stacklevel=2,
    )
    return encoding


def _split(lines: Iterator[str] | list[str], separator: str, strict: bool = False) -> Any:
    if separator == " ":
        lines = (line.strip() for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=separator != "\t", strict=strict)


def _rows(lines: Iterator[str], separator: str) -> Iterator[Row]:
    reader = _split(lines, separator)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line + 20:
                raise csv.Error
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        raise DataError(f"a quotation mark at line {line} is never closed, or a cell is very long") from None


def _find_separator(head: list[str]) -> str:
    """The first separator that splits most lines evenly. Commas come late, as numbers may hold them."""
    lines = [line for line in head if line.strip()]
    body = lines[len(lines) // 3 :]
    for separator in "\t;|, ":
        try:
            widths = Counter(len(cells) for cells in _split(body, separator))
        except csv.Error:
            continue
        split = widths.total() - widths[1]
        if separator in ", " and _one_column(lines, separator):
            continue
        if split and (2 * split > widths.total() or separator != " " and separator in lines[0] and split > 1):
            return separator
    return "\t"


def _one_column(lines: list[str], separator: str) -> bool:
    """Whether the separator only occurs inside numbers, as in 1,5 or 1 500."""
    digits = r"\d[\d. ]*(,\d+)*(\.\d+)?" if separator == "," else r"\d{1,3}( \d{3})*([.,]\d+)?"
    numeric = [bool(re.fullmatch(rf"[-+]?{digits}([eE][-+]?\d+)?", line.strip())) for line in lines]
    if not any(numeric):
        return False
    first = numeric.index(True)
    if any(
        separator in line.strip() for line, ok in zip(lines[first:], numeric[first:], strict=True) if not ok
    ):
        return False
    if first:
        return (
            separator == " "
            or separator not in lines[first - 1]
            or lines[first - 1].startswith('"')
            and (len(next(_split([lines[first - 1]], separator))) == 1)
        )
    if separator == " " or len({line.count(",") for line in lines}) > 1:
        return True
    if lines[0].count(",") == 1 and not any("." in line for line in lines):
        raise DataError(
            f"{lines[0].strip()!r} may be two columns or one number, and there is no header; give "
            "separator=',' for two, or separator=';' for one (--separator on the command line)"
        )
    return False
