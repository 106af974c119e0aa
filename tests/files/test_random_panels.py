"""Random panels, written in each layout by pandas or plain formatting, come back as they were."""

import calendar
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

QUICK = settings(
    max_examples=15,
    derandomize=True,
    phases=[Phase.generate],
    report_multiple_bugs=False,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
LABELS = ["007", "NA", "# 1", "Zürich", "a, b", "New York", "x;y", "B2"]
MISSING = ["", "NA", "...", ":", "***", "-", "n/a", "x", "#N/A"]
TITLES = ["Quarterly report", "# a comment", "Source{s}Survey", "Year{s}2020", "Updated:{s}2020-01-25", ""]
NOTES = ["", "Source: a survey", "_______", "Note:{s}subject to change", "© 2021 An office"]


@st.composite
def panels(draw, freqs=("YS", "QS", "MS", "ME", "W", "D", "B", "h")):
    """A Series indexed by store, item and time."""
    pairs = st.tuples(st.sampled_from(LABELS), st.sampled_from(LABELS))
    ids = draw(st.lists(pairs, min_size=2, max_size=4, unique=True))
    start = f"{draw(st.integers(1950, 2020))}-01-01"
    times = pd.date_range(start, periods=draw(st.integers(13, 30)), freq=draw(st.sampled_from(freqs)))
    random = np.random.default_rng(draw(st.integers(0, 999)))
    values = random.normal(50, 10 ** draw(st.integers(1, 4)), (len(ids), len(times))).round(2)
    values[:, 1:-1][random.random(values[:, 1:-1].shape) < 0.1] = np.nan
    index = pd.MultiIndex.from_tuples([(*id, time) for id in ids for time in times])
    return pd.Series(values.ravel(), index.set_names(["store", "item", "date"]), name="sales")


@st.composite
def styles(draw):
    """Writes a frame as delimited text, with titles, flags, marks and notes."""
    s, decimal = draw(st.sampled_from([(",", "."), (";", ","), ("\t", "."), ("|", ".")]))
    missing, flag = draw(st.sampled_from(MISSING)), draw(st.sampled_from(["", " p", " be", "*", " (r)"]))
    above, below = (draw(st.lists(st.sampled_from(lines), max_size=3)) for lines in (TITLES, NOTES))

    def number(value):
        return f"{value:.2f}".replace(".", decimal) + flag * (int(value) % 3 == 0)

    def write(frame, **options):
        table = frame.to_csv(sep=s, na_rep=missing, float_format=number, lineterminator="\n", **options)
        return "".join(f"{line.format(s=s)}\n" for line in above) + table + "\n".join(below).format(s=s)

    return write


def assert_same(found, expected):
    found, expected = found.squeeze(axis=1).sort_index(), expected.sort_index()
    assert found.index.tolist() == expected.index.tolist()
    np.testing.assert_array_equal(found, expected)


@QUICK
@given(panels(), styles(), st.randoms(use_true_random=False))
def test_long_in_any_order(read, panel, write, random):
    assert_same(
        read(write(panel.sample(frac=1, random_state=random.randrange(99))), id=["store", "item"]), panel
    )


@QUICK
@given(panels(("MS", "D", "h")), styles())
def test_long_with_the_time_in_parts(read, panel, write):
    frame = panel.reset_index()
    parts = {part: getattr(frame.date.dt, part) for part in ("year", "month", "day", "hour")}
    frame = frame.drop(columns="date").assign(**parts)
    assert_same(read(write(frame, index=False), id=["store", "item"]), panel)


@QUICK
@given(panels(), styles(), st.booleans())
def test_times_across(read, panel, write, newest_first):
    wide = panel.unstack().sort_index(axis=1, ascending=not newest_first).rename(columns=str)
    if (wide.columns.str[4:] == "-01-01 00:00:00").all():
        wide, panel = (
            wide.rename(columns=lambda name: name[:4]),
            panel.rename(lambda time: time.year, level="date"),
        )
    wide.insert(0, "unit", "pieces")
    assert_same(read(write(wide), id=["store", "item"]), panel)


@QUICK
@given(panels(("MS",)), styles())
def test_a_row_for_each_year_and_months_across(read, panel, write):
    frame = panel.reset_index()
    frame = frame.assign(Year=frame.date.dt.year, month=frame.date.dt.month)
    wide = frame.pivot(index=["store", "item", "Year"], columns="month", values="sales")
    assert_same(
        read(write(wide.rename(columns=calendar.month_abbr.__getitem__)), id=["store", "item"]), panel
    )


@QUICK
@given(panels(), styles(), st.sampled_from(["d_", "V", "F", "t"]))
def test_numbered_steps_of_unequal_lengths(read, panel, write, prefix):
    wide = panel.unstack().fillna(1.25).reset_index(drop=True).rename("S{}".format).rename_axis("name")
    wide.columns = range(1, len(wide.columns) + 1)
    wide.iloc[0, 5:] = np.nan
    assert_same(read(write(wide.add_prefix(prefix))), wide.stack().dropna())


@QUICK
@given(panels(), styles())
def test_several_header_rows(read, panel, write):
    wide = panel.unstack(["store", "item"]).set_axis(
        pd.MultiIndex.from_tuples([(f"g{i // 2}", "AB"[i % 2]) for i in range(4)], names=["Price", "Ticker"])[
            : len(panel.unstack())
        ],
        axis=1,
    )
    found = read(write(wide))
    assert list(found) == ["_".join(name) for name in wide] and found.index.tolist() == wide.index.tolist()
    np.testing.assert_array_equal(found, wide)


@QUICK
@given(panels(("YS", "QS", "MS", "W", "D", "h")))
def test_monash(read, panel):
    panel = panel.rename({"# 1": "1"})  # In this format a line that starts with # is a comment.
    wide = panel.unstack()
    words = {"Y": "yearly", "Q": "quarterly", "M": "monthly", "W": "weekly", "D": "daily", "h": "hourly"}
    lines = ["@attribute store string", "@attribute item string", "@attribute start date"]
    lines += [f"@frequency {words[pd.infer_freq(wide.columns)[0]]}", "@data"]
    for (store, item), row in wide.iterrows():
        values = ",".join(map(str, row)).replace("nan", "?")
        lines.append(f"{store}:{item}:{wide.columns[0]:%Y-%m-%d %H-%M-%S}:{values}")
    assert_same(read("\n".join(lines), id=["store", "item"]), panel)


@pytest.mark.parametrize("engine", ["openpyxl", "odf"])
@settings(QUICK, max_examples=4)
@given(panel=panels(), top=st.integers(0, 3), left=st.integers(0, 2))
def test_workbooks_with_merged_identifiers(read, engine, panel, top, left):
    panel.to_excel(file := io.BytesIO(), engine=engine, startrow=top, startcol=left * (engine != "odf"))
    assert_same(read(file.getvalue(), id=["store", "item"]), panel)
