"""Workbooks, Parquet and compression."""

import bz2
import datetime
import io

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlwt

import jaxts
from jaxts._io.writing import write_table

DAYS = pd.date_range("2020-01-30", periods=4, name="ds")


def saved(book):
    book.save(file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize("epoch", [1900, 1904])
@pytest.mark.parametrize("format", ["xlsx", "xls"])
def test_day_numbers_and_merged_cells(read, format, epoch):
    numbers = (DAYS - pd.Timestamp("1904" if epoch == 1904 else "1899-12-30")).days.tolist()
    rows = [("id", "date", "y"), *zip(["a", None, "b", None], numbers, [1.5, 2, 3, 4], strict=True)]
    if format == "xlsx":
        book = openpyxl.Workbook()
        book.epoch = datetime.datetime(1904, 1, 1) if epoch == 1904 else book.epoch
        for row in rows:
            book.active.append(row)
        book.active.merge_cells("A2:A3")
        book.active.merge_cells("A4:A5")
    else:
        book = xlwt.Workbook()
        book.dates_1904 = epoch == 1904
        sheet = book.add_sheet("data")
        for (row, column), cell in np.ndenumerate(np.array(rows, object)):
            if cell is not None:
                sheet.write_merge(row, row + (row > 0 and not column), column, column, cell)
    assert read(saved(book)).y.to_dict() == dict(
        zip(zip("aabb", DAYS, strict=True), [1.5, 2, 3, 4], strict=True)
    )


def test_a_workbook_is_read_as_it_is_shown(read):
    book = openpyxl.Workbook()
    book.active.append(["id", "date", "time", "y"])
    for hour, value in enumerate([1, 2, "#DIV/0!"]):
        book.active.append([7, datetime.date(2020, 1, 1), datetime.time(hour), value])
        book.active.cell(hour + 2, 1).number_format = "000"
    with pytest.raises(jaxts.DataError, match="'#DIV/0!' at line 4"):
        read(saved(book))
    found = read(saved(book), na_values="#DIV/0!")
    assert found.index.tolist() == [("007", time) for time in pd.date_range("2020", periods=3, freq="h")]


def test_a_written_workbook_has_column_widths_and_a_frozen_header(tmp_path):
    write_table(
        pd.DataFrame(
            {"id": "a long name of a shop", "ds": DAYS, "at": DAYS + pd.Timedelta("1h"), "y": 1 / 3}
        ),
        tmp_path / "out.xlsx",
    )
    sheet = openpyxl.load_workbook(tmp_path / "out.xlsx").active
    assert sheet.freeze_panes == "A2"
    assert [sheet.column_dimensions[letter].width for letter in "ABCD"] == [23, 12, 21, 13]


@pytest.mark.parametrize("level", [1, 5, 9])
def test_bzip2(read, level):
    content = bz2.compress(b"y\n1\n2\n", level)
    assert read(content).y.tolist() == [1, 2]
    with pytest.raises(jaxts.DataError, match="damaged"):
        read(content[:20] + bytes(20))


def part(id):
    return pd.DataFrame({"unique_id": id, "ds": DAYS, "y": np.arange(4.0) + ord(id)})


def test_a_directory_has_the_parts_that_pyarrow_finds(tmp_path):
    for folder in ("data/_temporary", "far"):
        (tmp_path / folder).mkdir(parents=True)
    for id, name in zip(
        "abcde",
        ["data/a.parquet", "data/000001_0", "far/c.parq", "data/_temporary/d.parquet", "data/.e"],
        strict=True,
    ):
        part(id).to_parquet(tmp_path / name)
    (tmp_path / "data/_SUCCESS").touch()
    (tmp_path / "data/link").symlink_to(tmp_path / "far")
    expected = pd.read_parquet(tmp_path / "data").set_index(["unique_id", "ds"])
    assert jaxts.read(tmp_path / "data").y.to_dict() == expected.y.to_dict() and len(expected) == 12


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (lambda path: path.write_text("a note"), "part .*other is not readable Parquet"),
        (lambda path: part("b").drop(columns="y").to_parquet(path), "other differs .* column 'y'"),
        (lambda path: part("b").assign(unique_id=1).to_parquet(path), "other differs .* column 'unique_id'"),
    ],
)
def test_an_odd_part_is_named(tmp_path, write, message):
    part("a").to_parquet(tmp_path / "first")
    write(tmp_path / "other")
    with pytest.raises(jaxts.DataError, match=message):
        jaxts.read(tmp_path)


def test_a_null_partition_key_is_no_identifier(tmp_path):
    frame = pd.concat([part("a"), part("b").assign(unique_id=None)])
    pq.write_to_dataset(pa.Table.from_pandas(frame, preserve_index=False), tmp_path, ["unique_id"])
    with pytest.raises(jaxts.DataError, match="'unique_id' is missing"):
        jaxts.read(tmp_path)


def test_a_stored_range_counts_only_at_its_own_length(tmp_path):
    table = pa.Table.from_pandas(pd.DataFrame({"y": [5.0, 3, 8, 1]}, pd.RangeIndex(1980, 1984, name="year")))
    pq.write_table(table, tmp_path / "whole", row_group_size=3)
    assert jaxts.read(tmp_path / "whole").y.to_dict() == pd.read_parquet(tmp_path / "whole").y.to_dict()
    pq.write_table(table.slice(1), tmp_path / "cut")
    with pytest.warns(UserWarning, match="'year' is left out"):
        assert jaxts.read(tmp_path / "cut").y.to_dict() == pd.read_parquet(tmp_path / "cut").y.to_dict()
