import gzip
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import jaxts
from jaxts._frames.panel import to_panel
from jaxts._io import layout
from jaxts._io.writing import atomically, write_table

DAYS = pd.date_range("2021-01-05", periods=12, name="date")
VALUES = np.array([1234.5, -20.25, np.nan, 3, 98765.125, 0.5, 7, 8, 9, 10, 11, 12.75])
SHAPES = {
    "long": pd.DataFrame(
        {"store": ["007"] * 12 + ["Zürich"] * 12, "date": [*DAYS] * 2, "y": [*VALUES, *-VALUES]}
    ),
    "wide": pd.DataFrame({"date": DAYS, "007": VALUES, "Zürich": -VALUES}),
    "dated": pd.DataFrame({"date": DAYS, "y": VALUES}),
    "column": pd.DataFrame({"y": VALUES}),
}


def csv(frame, **options):
    return frame.to_csv(index=False, lineterminator="\n", **options)


def workbook(frame, **options):
    file = io.BytesIO()
    frame.to_excel(file, index=False, na_rep="NA", **options)
    return file.getvalue()


SAVINGS = {
    "plain": csv,
    "bom_crlf": lambda frame: csv(frame).replace("\n", "\r\n").encode("utf-8-sig"),
    "old_mac": lambda frame: csv(frame).replace("\n", "\r"),
    "utf16_tabs": lambda frame: csv(frame, sep="\t").encode("utf-16"),
    "utf16_unmarked": lambda frame: csv(frame).encode("utf-16-le"),
    "continental": lambda frame: csv(frame, sep=";", decimal=",", date_format="%d.%m.%Y"),
    "quoted_decimal_commas": lambda frame: csv(frame, decimal=","),
    "thousands": lambda frame: csv(frame, float_format="{:,}".format),
    "declared_separator": lambda frame: "sep=|\n" + csv(frame, sep="|"),
    "spaces": lambda frame: csv(frame, sep=" ", na_rep="NA").replace(" ", "   "),
    "month_first": lambda frame: csv(frame, date_format="%m/%d/%Y"),
    "title": lambda frame: "Sales report\nExported: 3 May\n\n" + csv(frame),
    "blank_rows": lambda frame: "\n" + csv(frame).replace("\n", "\n\n"),
    "capitals": lambda frame: csv(frame.rename(columns={"date": " DATE ", "y": "Y"})),
    "row_numbers": lambda frame: frame.to_csv(),
    "gzip": lambda frame: gzip.compress(csv(frame).encode()),
    "xlsx": workbook,
    "xlsx_offset": lambda frame: workbook(frame, startrow=3, startcol=2),
    "parquet": lambda frame: frame.to_parquet(),
    "parquet_indexed": lambda frame: (frame.set_index("date") if "date" in frame else frame).to_parquet(),
}


@pytest.mark.parametrize("saving", SAVINGS)
@pytest.mark.parametrize("shape", SHAPES)
def test_every_way_of_saving_gives_the_clean_result(read, shape, saving):
    batch, labels = to_panel(read(SAVINGS[saving](SHAPES[shape])))
    assert_array_equal(batch.padded(12)[0], [VALUES, -VALUES][: len(batch)])
    assert labels.single if shape in ("dated", "column") else labels.ids.tolist() == ["007", "Zürich"]
    assert labels.times_at(0, 12)[0] == (12 if shape == "column" else pd.Timestamp("2021-01-17"))


@pytest.mark.parametrize(
    ("content", "options", "values", "following"),
    [
        ("1.5\n2\n4\n", {}, [1.5, 2, 4], "row 3"),
        ("2020-01,5\n2020-02,6\n", {}, [5, 6], "2020-03-01"),
        ("Jahr;Wert\n1990;5\n1991;7\n1992;6\n", {}, [5, 7, 6], "time 1993"),
        ("Year,Month,y\n2020,Nov,1\n2020,Dec,2\n2021,Feb,3\n", {}, [1, 2, np.nan, 3], "2021-03-01"),
        ("year,quarter,y\n2020,4,1\n2021,1,2\n", {}, [1, 2], "2021-04-01"),
        ("date,time,y\n2020-01-01,23:00,1\n2020-01-02,00:00,2\n", {}, [1, 2], "2020-01-02 01:00:00"),
        ("item,2020-01,2020-02\n007,1,2\nNA,3,4\n", {}, [1, 2, 3, 4], "2020-03-01"),
        ("country,2019,2020,2021\nPeru,1,2,5\nChad,3,4,9\n", {}, [1, 2, 5, 3, 4, 9], "time 2022"),
        ("timestamp,y\n1577836800,1\n1577840400,2\n", {}, [1, 2], "2020-01-01 02:00:00"),
        ("Filiale;Monat;Umsatz\n007;31.01.2024;1.204,5\n007;29.02.2024;9\n", {}, [1204.5, 9], "2024-03-31"),
        ("shop,t,n\n007,1,5\n007,2,6\n012,3,7\n012,4,8\n", {}, [5, 6, 7, 8], "time 3"),
        ("date,y\n43831,1\n43862,2\n43891,3\n", {}, [1, 2, 3], "2020-04-01"),
        ("t,y\n1,$1 000\n2,(5)\n3,−2\n4,50%\n\nSource: a survey\n", {}, [1000, -5, -2, 0.5], "time 5"),
        ("d,y\n01/02/2020,1\n01/03/2020,2\n", {"date_format": "%d/%m/%Y"}, [1, 2], "2020-04-01"),
        ("t;y\n1;1.234\n2;987\n", {"decimal": ","}, [1234, 987], "time 3"),
        ("y\n1\n\n3\n4\n", {"blank_rows": "missing"}, [1, np.nan, 3, 4], "row 4"),
        ("y\n1\n\n3\n4\n", {"blank_rows": "skip"}, [1, 3, 4], "row 3"),
        ("0\n1.5\n2.5\n", {"header": True}, [1.5, 2.5], "row 2"),
        ("n,t,y,note\n1,1,5,a\n1,2,6,b\n", {"id": "N", "value": "y"}, [5, 6], "time 3"),
    ],
)
def test_layouts(read, content, options, values, following):
    batch, labels = to_panel(read(content, **options))
    assert_array_equal(batch.values, values)
    assert labels.time_label(0, labels.lengths[0]) == following


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no data"),
        ("date,y\n", "no rows"),
        ("name,2019,2020,2021\n", "no rows"),
        ("date,y\n01/02/2020,1\n01/03/2020,2\n", "ambiguous: '01/02/2020' at line 2.*date_format="),
        ("t;y\n1;1.234\n2;987\n", "'1.234' at line 2, column 'y', is ambiguous.*decimal="),
        ("t;y\n1;1.5\n2;2.5\n3;3,5\n", "'3,5' at line 4.*decimal mark"),
        ("t,y\n1,£1.10\n2,120p\n", "'120p' at line 3.*pence"),
        ("1,5\n2,25\n", "separator="),
        ("0,1,2\n1.5,2,3\n", "header=False"),
        ("y\n1\n\n3\n4\n", "line 3 is blank.*blank_rows="),
        ("y\n1\n2\noops\n4\n", "'oops' at line 4, column 'y'"),
        ("date,y\n2020-01,oops\n2020-02,1\n2020-03,1\n", "'oops' at line 2"),
        ("date,y\n2020-01,1\n2020-02,1\nTotal,2\n", "'Total' at line 4"),
        ("Title\n\nid,t,y\na,1,1\na,2,1\na,1,5\n", "duplicate time 1 of series 'a': line 6 repeats line 4"),
        ("date,y\n2020-01,1\n2020-02,1,234\n2020-03,1\n", "line 3 has 3 cells"),
        ("date,a,b\n2020-01,1,2\n2020-02,1\n2020-03,1,2\n", "line 3 has 2 cells"),
        ("date,a,a\n2020-01,1,2\n", "'a' appears twice"),
        ("id,t,y,note\na,1,1,good\na,2,1,bad\n", "'note' holds text.*value="),
        ("t,é,ü,ö,".encode() + b"\xe9\n1,1,1,1,1\n", "not valid utf-8.*encoding="),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(128, 256)), "encoding="),
        (workbook(SHAPES["wide"])[:500], "not a readable xlsx"),
        (SHAPES["wide"].to_parquet()[:500], "not readable Parquet"),
        (gzip.compress(b"y\n1\n2\n")[:-6], "damaged"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "bytes",
)
def test_doubt_and_damage_get_a_message(read, content, message):
    with pytest.raises(jaxts.DataError, match=message):
        read(content)


def test_a_code_page_is_never_guessed_silently(read):
    with pytest.warns(UserWarning, match="read as cp1252, giving 'Zürich'.*encoding="):
        assert list(read("t,Zürich\n1,5\n2,6\n".encode("cp1252"))) == ["Zürich"]
    content = "t,Нижний Новгород\n1,5\n2,6\n".encode("cp1251")
    with pytest.raises(jaxts.DataError, match="code page is unclear.*encoding="):
        read(content)
    assert list(read(content, encoding="cp1251")) == ["Нижний Новгород"]


def test_workbooks_with_several_tables_or_bare_formulas(read):
    book = openpyxl.Workbook()
    for sheet, last in ((book.active, 3), (book.create_sheet("Plan"), "=A2+A3")):
        for cell in ("y", 1, 2, last):
            sheet.append([cell])
    book.save(file := io.BytesIO())
    with pytest.raises(jaxts.DataError, match="'Sheet', 'Plan'.*sheet="):
        read(file.getvalue())
    with pytest.raises(jaxts.DataError, match="formula in cell A4"):
        read(file.getvalue(), sheet="Plan")
    assert read(file.getvalue(), sheet="Sheet").y.tolist() == [1, 2, 3]


def test_a_file_read_in_pieces_keeps_one_reading(read, monkeypatch):
    monkeypatch.setattr(layout, "CHUNK_CELLS", 1)
    frame = pd.DataFrame({"date": pd.date_range("2020", periods=700), "y": np.arange(700) + 0.125})
    found = read(csv(frame, sep=";", decimal=",", date_format="%d/%m/%Y"))
    assert_array_equal(found.index, frame.date)
    assert_array_equal(found.y, frame.y)


def test_a_partitioned_parquet_directory(tmp_path):
    SHAPES["long"].to_parquet(tmp_path, partition_cols=["store"], index=False)
    batch, labels = to_panel(jaxts.read(tmp_path))
    assert labels.ids.tolist() == ["007", "Zürich"]
    assert_array_equal(batch.series(1), -VALUES)


@given(values=st.lists(st.floats(allow_nan=False), min_size=2, max_size=5))
def test_numbers_come_back_exactly(tmp_path, values):
    write_table(pd.DataFrame({"t": range(len(values)), "y": values}), tmp_path / "out.csv")
    assert jaxts.read(tmp_path / "out.csv").y.tolist() == values


@pytest.mark.parametrize("suffix", ["csv", "tsv", "xlsx"])
def test_text_is_never_written_as_a_formula(tmp_path, suffix):
    ids = ["=1+1", "+cmd", "-cmd", "@SUM(A1)", "007", "-5"]
    path = tmp_path / f"out.{suffix}"
    write_table(pd.DataFrame({"id": ids, "t": 1, "=y": -1.5}), path)
    if suffix == "xlsx":
        assert {cell.data_type for row in openpyxl.load_workbook(path).active for cell in row} == {"s", "n"}
    else:
        cells = pd.read_csv(path, sep="," if suffix == "csv" else "\t", dtype=str)
        assert [*cells.id, cells.columns[2]] == ["'=1+1", "'+cmd", "'-cmd", "'@SUM(A1)", "007", "-5", "'=y"]
    assert jaxts.read(path)["=y"].to_dict() == {(id, 1): -1.5 for id in ids}


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "out.csv"
    path.write_text("old")
    with pytest.raises(RuntimeError), atomically(path) as file:
        file.write(b"new")
        raise RuntimeError
    assert [entry.read_text() for entry in tmp_path.iterdir()] == ["old"]
