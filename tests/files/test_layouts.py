"""Small files in the shapes that statistical offices, data sets and other programs write."""

import ast
import calendar
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import jaxts

NAN = np.nan
MONTHS = pd.date_range("2020-01", periods=14, freq="MS")
VALUES = [100.5 + 3 * i + i % 4 for i in range(14)]


def rows(form):
    return "".join(form.format(t=t, y=y) + "\n" for t, y in zip(MONTHS, VALUES, strict=True))


BODY = rows("{t:%Y-%m},{y}")
AROUND_A_SERIES = {
    "key_value_preamble": (
        "Station,Foo\nYear,2020\nUpdated,2021-03-01\nMonat,Wert\n" + BODY,
        "Monat",
        "Wert",
    ),
    "long_preamble": ("Terms; of use, apply\n" * 120 + "date,y\n" + BODY, "date", "y"),
    "many_comments": ('# A 12" gauge, read daily\n' * 400 + "date,y\n" + BODY, "date", "y"),
    "commented_header": ("# made by a logger\n# date,y\n" + BODY, "date", "y"),
    "comments_between": ("date,y\n" + BODY.replace("2020-05", "#recalibrated\n2020-05"), "date", "y"),
    "units": ("date,depth\n,[mm]\n" + BODY, "date", "depth"),
    "metadata": (
        "Title,Prices\nCDID,AB12\nDecimals,2\nRelease date,18-02-2021\nNotes,\n" + BODY,
        "time",
        "Prices",
    ),
    "metadata_and_flags": (
        '"",K.1,K.1_FLAGS\n"",Gold in London,\nunit,USD,\nlast update,2021-10-02 13:40:39,\n'
        + rows("{t:%Y-%m},{y},")
        + '"","General: 1 ounce is 31.1 g."\n',
        "time",
        "K.1",
    ),
    "status_letters": (
        "Libellé;Indice;Codes\nidBank;010605951;\nPériode;;\n" + rows("{t:%Y-%m};{y};A")[:-2] + "P\n",
        "Période",
        "Indice",
    ),
    "three_header_rows": ("Price,Close\nTicker,XYZ\nDate,\n" + rows("{t:%Y-%m-%d},{y}"), "Date", "Close"),
    "footer": (
        "date,y\n" + BODY + "\nSource:,A survey\n1,Provisional figure\np,estimate\nRows:,14\n",
        "date",
        "y",
    ),
    "unnamed_year_and_month": (
        "Table: 611\nPrices;;\n;;Index\n;;2015=100\n"
        + rows("{t:%Y};{t:%B};{y}")
        + "______\n© An office, 2021\ncreated: 2021-07-21 / 20:00:51\n",
        "date",
        "Index",
    ),
    "year_on_its_first_month": (
        "year,month,y\n" + re.sub(r"\d{4}(?=,(?!Jan))", "", rows("{t:%Y},{t:%b},{y}")),
        "date",
        "y",
    ),
    "aligned_with_a_decimal_date": (
        "#   decimal  mean\n"
        + "".join(
            f" {t.year} {t.month:4} {t.year + (t.month - 0.5) / 12:10.3f} {y:8}\n"
            for t, y in zip(MONTHS, VALUES, strict=True)
        ),
        "date",
        None,
    ),
    "months_across": (
        f"Means\nYear,{','.join(calendar.month_abbr[1:])},J-D\n2020,{','.join(map(str, VALUES[:12]))},7\n"
        f"2021,{VALUES[12]},{VALUES[13]}{',***' * 11}\n",
        "time",
        "y",
    ),
    "row_numbers_under_a_hash": (
        "#,date,y\n" + "".join(f"{i},{row}\n" for i, row in enumerate(BODY.split(), 1)),
        "date",
        "y",
    ),
}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", AROUND_A_SERIES)
def test_a_series_is_found_whatever_surrounds_it(read, name):
    content, time, value = AROUND_A_SERIES[name]
    frame = read(content)
    assert_array_equal(frame.index, MONTHS)
    assert frame.to_numpy().tolist() == [[y] for y in VALUES]
    assert frame.index.name == time and value in (None, frame.columns[0])


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        (
            "Source,Survey,\n\nUpdated,2020-01-25,\n\n"
            'Name,Code,Measure,2018,2019,2020,\n"A, b",AB,People,,,,\nC,CC,People,4,5,6,\n',
            {"id": "Code"},
            {
                ("AB", 2018): NAN,
                ("AB", 2019): NAN,
                ("AB", 2020): NAN,
                ("CC", 2018): 4,
                ("CC", 2019): 5,
                ("CC", 2020): 6,
            },
        ),
        (
            "Land,Series,2019 [YR2019],2020 [YR2020]\nA,x,1,..\nA,z,3,4\nB,x,5,6\n"
            ",,,\nData from database: ours,,,\n",
            {},
            {
                ("A", "x", 2019): 1,
                ("A", "x", 2020): NAN,
                ("A", "z", 2019): 3,
                ("A", "z", 2020): 4,
                ("B", "x", 2019): 5,
                ("B", "x", 2020): 6,
            },
        ),
        (
            "unit,geo\\time\t2021 \t2020 \nN,AA\t810 bp\t: c\nN,BB\t5 \t6 e\n",
            {},
            {("N,AA", 2021): 810, ("N,AA", 2020): NAN, ("N,BB", 2021): 5, ("N,BB", 2020): 6},
        ),
        (
            "TIME,2019,,2020,\nGEO (Labels),,,,\nPeru,1,p,2,\nChad,3,,:,\n\n"
            "Special value,,,,\n:,not available,,,\n",
            {},
            {("Peru", 2019): 1, ("Peru", 2020): 2, ("Chad", 2019): 3, ("Chad", 2020): NAN},
        ),
        (
            "Province,Country,Lat,1/30/20,1/31/20\n,Peru,-9.1,1,2\n,Chad,15.4,3,4\nX,Chad,15.1,5,6\n",
            {},
            {
                (*id, pd.Timestamp(2020, 1, day)): 2 * i + day - 29
                for i, id in enumerate([("", "Peru"), ("", "Chad"), ("X", "Chad")])
                for day in (30, 31)
            },
        ),
        (
            "V1,V2,V3,V4,V5\nW1,5,6,7,8\nW2,9,,1,\nW3,2\n",
            {},
            {
                ("W1", 1): 5,
                ("W1", 2): 6,
                ("W1", 3): 7,
                ("W1", 4): 8,
                ("W2", 1): 9,
                ("W2", 2): NAN,
                ("W2", 3): 1,
                ("W3", 1): 2,
            },
        ),
        (
            "id,item,store,d_7,d_8,d_9,d_10\na_1,a,S1,0,1,2,3\na_2,a,S2,4,5,6,7\n",
            {"id": ["item", "store"]},
            {("a", f"S{1 + i // 4}", 7 + i % 4): i for i in range(8)},
        ),
        ("unit,geo\\time\t2020\t2021\nN,AA\t1\t2\n", {"id": "geo"}, {("AA", 2020): 1, ("AA", 2021): 2}),
        ("id,2018,2019,Change,2020\na,1,2,9,3\n", {}, {("a", 2018): 1, ("a", 2019): 2, ("a", 2020): 3}),
        ("id,d_1,d_2,d_3,d_4,d_6\na,1,2,3,4,6\n", {}, {("a", step): step for step in (1, 2, 3, 4, 6)}),
        (
            "Area,Y1961,Y1961F,Y1962,Y1962F,Y1963,Y1963F\na,1,A,2,E,3,A\n",
            {},
            {("a", 1960 + i): i for i in (1, 2, 3)},
        ),
        ("year,y\n2019,1.5r\n2020,200p\n", {}, {2019: 1.5, 2020: 200}),
        ("a,b\nNA,NA\n3,5\n4.5,6\n", {}, {0: NAN, 1: 3, 2: 4.5}),
        ("y,\n1,\n2,\n", {}, {0: 1, 1: 2}),
        ("2019,2020,Name\n1,２．５,a\n", {}, {("a", 2019): 1, ("a", 2020): 2.5}),
        (
            "id,2019,2020,2021\n,-,-,-\na,1901,1950,1800\n",
            {},
            {("a", 2019): 1901, ("a", 2020): 1950, ("a", 2021): 1800},
        ),
        (
            "id,1,2,3\na,5,6,7\nb,8,9,4\n",
            {},
            {("a", 1): 5, ("a", 2): 6, ("a", 3): 7, ("b", 1): 8, ("b", 2): 9, ("b", 3): 4},
        ),
        (
            "Region,2019,,2020,\n,Q3,Q4,Q1,Q2\nN,1,2,3,4\nS,5,6,7,8\n",
            {},
            {
                ("NS"[i // 4], pd.Timestamp("2019-07") + pd.DateOffset(months=3 * (i % 4))): i + 1
                for i in range(8)
            },
        ),
        (
            "Quarter,2019,2020\nQ1,1,5\nQ2,2,6\nQ3,3,7\nQ4,4,8\n",
            {},
            dict(zip(pd.date_range("2019", periods=8, freq="QS"), range(1, 9), strict=True)),
        ),
        ("store,t,y\na,1,5\n,2,6\nb,1,7\n,2,8\n", {}, {("a", 1): 5, ("a", 2): 6, ("b", 1): 7, ("b", 2): 8}),
        ("sku,t,y\n# 1,1,5\n# 1,2,\n# 2,1,7\n", {}, {("# 1", 1): 5, ("# 1", 2): NAN, ("# 2", 1): 7}),
        ("t,a,b\nt,y\n1,5\n2,6\n", {"skip_rows": 1}, {1: 5, 2: 6}),
        (
            "year,y\n2019,1\nTotal,1\n2020,-9\n2021,shut\n",
            {"na_values": ["Total", "shut", -9]},
            {2019: 1, 2020: NAN, 2021: NAN},
        ),
        (
            "t,y\n1, $-   \n2,...\n3,***\n4,x\n5,7.5 (p)\n6,8*\n7,(D)\n",
            {},
            {1: 0, 2: NAN, 3: NAN, 4: NAN, 5: 7.5, 6: 8, 7: NAN},
        ),
    ],
)
def test_layouts_of_panels(read, content, options, expected):
    found = read(content, **options).iloc[:, 0]
    assert found.index.tolist() == list(expected)
    assert_array_equal(found, list(expected.values()))


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("t,s1,s2,s3,s4\n1,5,6,7,8\n2,1,2,3,4\n", ["s1", "s2", "s3", "s4"]),
        ("date,2019,2020,2021\n2020-01,5,6,7\n2020-02,1,2,3\n", ["2019", "2020", "2021"]),
        ("id,y1,y2,y3,y4\na,5,6,7,8\na,1,2,3,4\n", ["id", "y1", "y2", "y3", "y4"]),
        (
            "Price,Close,Close,Low,Low\nTicker,A,B,A,B\nDate,,,,\n2020-01-02,1,2,3,4\n",
            ["Close_A", "Close_B", "Low_A", "Low_B"],
        ),
        (
            ",North,,South,\ndate,sold,paid,sold,paid\n2020-01-02,1,2,3,4\n",
            ["North_sold", "North_paid", "South_sold", "South_paid"],
        ),
    ],
)
def test_columns_that_are_not_times_stay_columns(read, content, columns):
    assert list(read(content)) == columns


def test_a_group_of_columns_is_chosen_by_its_name(read):
    content = "Price,Close,Close,Low,Low\nTicker,A,B,A,B\nDate,,,,\n2020-01-02,1,2,3,4\n"
    assert read(content, value="low").iloc[0].to_dict() == {"Low_A": 3, "Low_B": 4}


def test_monash_files(read):
    head = "# Made up\n@relation r\n@attribute name string\n@attribute state string\n@attribute start date\n"
    frame = read(
        head + "@frequency quarterly\n@data\nT1:X:2020-01-01 00-00-00:1.5,?,3\nT2:X:2019-12-31 00-00-00:4,5\n"
    )
    times = pd.to_datetime(["2020-01-01", "2020-04-01", "2020-07-01", "2019-12-31", "2020-03-31"])
    assert frame.index.tolist() == list(zip(["T1"] * 3 + ["T2"] * 2, times, strict=True))
    assert_array_equal(frame.y, [1.5, NAN, 3, 4, 5])
    assert read("@attribute name string\n@data\nT1:7,8\n").y.to_dict() == {("T1", 1): 7, ("T1", 2): 8}
    with pytest.raises(jaxts.DataError, match="'oops' at line 3, value 2"):
        read("@attribute name string\n@data\nT1:7,oops\n")


def test_stacked_frequencies(read):
    content = "Title,GDP\nUnit,m\n2019,1\n2020,2\n2020 Q3,3\n2020 Q4,4\n2020 NOV,5\n2020 DEC,6\n"
    with pytest.warns(UserWarning, match="only the months are read.*freq='Y'"):
        assert read(content).GDP.to_dict() == {pd.Timestamp("2020-11"): 5, pd.Timestamp("2020-12"): 6}
    assert read(content, freq="Y").GDP.to_dict() == {2019: 1, 2020: 2}
    assert read(content, freq="quarterly").GDP.to_dict() == {
        pd.Timestamp("2020-07"): 3,
        pd.Timestamp("2020-10"): 4,
    }


def test_codes_for_missing_values(read, recwarn):
    content = "date,y\n" + BODY.replace(str(VALUES[3]), "-99.99", 1)
    with pytest.warns(UserWarning, match="-99.99 at line 6.*read as missing"):
        assert np.flatnonzero(read("# Missing months are -99.99.\n" + content).y.isna()).tolist() == [3]
    with pytest.warns(UserWarning, match="-99.99 at line 5.*na_values=-99.99"):
        assert read(content).y.iloc[3] == -99.99
    assert np.flatnonzero(read(content, na_values=-99.99).y.isna()).tolist() == [3]
    assert read("# 2 missing in 2020\nt,y\n1,2\n2,950\n3,999\n4,900\n").y.tolist() == [2, 950, 999, 900]
    assert not recwarn.list


def test_each_column_may_have_its_own_decimal_mark_and_a_dash_may_be_zero(read):
    content = "t;a;b\n1;60.5;.\n2;60.8;0,5\n3;60.8;-\n4;60.7;-0,2\n5;61.1;0,7\n"
    with pytest.warns(UserWarning, match="'-' is read as zero in 'b'.*na_values='-'"):
        assert_array_equal(read(content).T, [[60.5, 60.8, 60.8, 60.7, 61.1], [NAN, 0.5, 0, -0.2, 0.7]])
    assert_array_equal(read(content, na_values="-").b, [NAN, 0.5, NAN, -0.2, 0.7])


@pytest.mark.parametrize(
    ("content", "blamed", "count"),
    [
        ("date,y\n2020-01,shut\n2020-02,1\n2020-03,1\n", "'shut' at line 2", 3),
        ("date,y\n2020-01,1.5\n2020-02,5 k\n2020-03,1\n", "'5 k' at line 3", 3),
        ("date,y\noops,4\n2020-02,1\n2020-03,1\n2020-04,1\n", "'oops' at line 2", 3),
        ("id,t,y\na,1,1\na,2,1\nb,1,1\nAll,,3\n", "time is missing at line 5", 3),
        ("id,2019,2020,2021\na,1,2,3\nb,4,shut,6\nc,1,2,3\n", "'shut' at line 3 for 2020", 9),
        ("date,y\n" + BODY + "Total,2\n", "'Total' at line 16", 14),
        ("date,y\n" + BODY.replace("2020-05", "Second part\n2020-05"), "line 6 holds only", 14),
        ("id,t,y,note\na,1,1,good\na,2,1,bad\n", "'note' holds text", 2),
        ('"A title\nt,y\n' + "".join(f"{t},5\n" for t in range(30)), "quotation mark at line 1", 30),
    ],
)
def test_the_option_that_a_message_names_then_works(read, content, blamed, count):
    with pytest.raises(jaxts.DataError, match=blamed) as caught:
        read(content)
    name, value = re.search(r"(\w+)=('[^']+'|\[.+?\]|\d+)", str(caught.value)).groups()
    assert len(read(content, **{name: ast.literal_eval(value)})) == count


def test_a_series_with_a_name_of_words_keeps_its_first_and_last_rows(read):
    assert_array_equal(read("id,y\nNew York,\nNew York,2\nNew York,3\nNew York,\n").y, [NAN, 2, 3, NAN])


def test_a_mistyped_heading_does_not_cut_the_series_short(read):
    with pytest.raises(jaxts.DataError, match="'2020-0x' is not a time"):
        read("id,2020-01,2020-02,2020-0x,2020-04\na,1,2,3,4\n")


def test_a_fiscal_year_across_the_header_is_refused(read):
    months = [*calendar.month_abbr[7:], *calendar.month_abbr[1:7]]
    with pytest.raises(jaxts.DataError, match="do not start with the calendar year"):
        read(f"Year,{','.join(months)}\n2020{',1' * 12}\n2021{',2' * 12}\n")
