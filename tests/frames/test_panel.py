import graphlib
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from jaxts import DataError, _frames
from jaxts._frames.labels import Labels
from jaxts._frames.panel import future_exog, to_panel, to_update

NAN = np.nan
MONTHS = pd.date_range("2020-01-01", periods=12, freq="MS")


def long_frame():
    return pd.DataFrame(
        {
            "unique_id": ["007"] * 4 + ["b"] * 3,
            "ds": [*MONTHS[:4], *MONTHS[[2, 3, 5]]],
            "y": [1.0, 2, 3, 4, 10, 20, 40],
        }
    )


def series_of(batch):
    return [batch.series(row) for row in range(len(batch))]


def assert_series(batch, expected):
    assert len(batch) == len(expected)
    for found, wanted in zip(series_of(batch), expected, strict=True):
        assert_array_equal(found, wanted)


def round_trip(batch, labels):
    return labels.like_input(batch.padded(batch.lengths.max())[0])


def next_times(labels, horizon=2):
    return labels.future_frame({"mean": np.zeros((len(labels), horizon))})[labels.time_name].tolist()


def test_arrays_and_lists_need_no_pandas():
    code = (
        "import sys; from jaxts._frames.panel import *\n"
        "_, labels = to_panel([[1, 2], [3]], [[1, 2], [3]]); to_update(labels, [4, 5], [6, 7])\n"
        "future_exog(labels, [1, 2, 3], 3); assert 'pandas' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


def test_no_import_runs_in_a_circle_even_inside_a_function():
    files = Path(_frames.__file__).parent.glob("*.py")
    imports = {
        file.stem: re.findall(r"from jaxts\._frames\.(\w+)", file.read_text("utf-8")) for file in files
    }
    assert list(graphlib.TopologicalSorter(imports).static_order())[-1] == "panel"


@pytest.mark.parametrize(
    ("y", "options", "expected", "single"),
    [
        ([1, None, 3], {}, [[1, NAN, 3]], True),
        (np.array([[1, 2], [3, NAN]]), {}, [[1, 2], [3, NAN]], False),
        (np.array([[1, 2], [3, 0]]), {"lengths": [2, 1]}, [[1, 2], [3]], False),
        ([[], [1, 2], np.array([3])], {}, [[], [1, 2], [3]], False),
        ({"a": [1, 2], "b": [3]}, {}, [[1, 2], [3]], False),
        (np.ma.array([1, 2], mask=[0, 1]), {}, [[1, NAN]], True),
        (pd.Series([1, None], dtype="Int64"), {}, [[1, NAN]], True),
        (pl.Series([1, None]), {}, [[1, NAN]], True),
        ([[1, 2], [3, 4]], {"vector": True}, [[[1, 2], [3, 4]]], True),
        ([np.ones((2, 2)), np.ones((1, 2))], {"vector": True}, [np.ones((2, 2)), np.ones((1, 2))], False),
    ],
)
def test_containers(y, options, expected, single):
    batch, labels = to_panel(y, **options)
    assert_series(batch, expected)
    assert labels.single == single and batch.values.dtype == np.float64


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (np.ones((2, 2, 2)), {}, "3 axes"),
        (np.ones(3), {"vector": True}, "outputs"),
        (["1", "oops"], {}, "oops"),
        ("sales.csv", {}, "jaxts.read"),
        (np.array([1j]), {}, "real"),
        (np.ones((2, 3)), {"lengths": [4, 1]}, "from 0 to 3"),
        (np.ones(3), {"time": "ds"}, "for frames"),
        (np.ones((2, 3)), {"exog": np.ones((2, 3))}, r"\(2, 3, regressors\)"),
        (long_frame(), {"value": "Y2"}, "no column 'Y2'"),
        (long_frame().assign(price=1.0), {}, "'price'"),
        (long_frame().assign(y=[1, 2, "x", 4, 5, 6, 7]), {}, "'x' at row 2, column 'y'"),
        (long_frame().iloc[[0, 1, 2, 1]], {}, "2020-02-01 of series '007': row 3 repeats row 1"),
        (pd.DataFrame({"id": range(12), "date": MONTHS, "sales": 1.0}), {}, "any of 'id', 'sales'"),
        (pd.DataFrame({"date": MONTHS, "y": 1.0, "price": 2.0}), {}, "'price'"),
        (long_frame().iloc[:0], {}, "no rows"),
        (long_frame().assign(unique_id=["a"] * 6 + [None]), {}, "missing at row 6"),
    ],
)
def test_refusals(y, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        to_panel(y, **options)


@given(st.permutations(range(7)))
def test_rows_in_any_order_give_the_same_series_and_come_back_in_place(order):
    frame = long_frame().iloc[order]
    batch, labels = to_panel(frame)
    found = dict(zip(labels.ids, series_of(batch), strict=True))
    assert_array_equal(found["007"], [1, 2, 3, 4])
    assert_array_equal(found["b"], [10, 20, NAN, 40])
    pd.testing.assert_frame_equal(round_trip(batch, labels), frame)


@pytest.mark.parametrize(
    "convert",
    [
        lambda frame: frame,
        lambda frame: frame.assign(ds=frame.ds.dt.strftime("%b %Y")),
        lambda frame: frame.assign(ds=frame.ds.dt.date),
        lambda frame: frame.assign(ds=frame.ds.dt.strftime("%Y%m").astype(int)),
        lambda frame: frame.astype({"unique_id": "category"}),
        lambda frame: frame.set_axis(["Store", "Month", "Sales"], axis=1),
        lambda frame: frame.set_index(["unique_id", "ds"]).y,
        lambda frame: frame.set_index("ds"),
        lambda frame: {id: rows.set_index("ds").y for id, rows in frame.groupby("unique_id")},
        lambda frame: [rows.set_index("ds").y.rename(id) for id, rows in frame.groupby("unique_id")],
        lambda frame: pl.from_pandas(frame),
        lambda frame: pl.from_pandas(frame).with_columns(pl.col("ds").cast(pl.Date)).lazy(),
    ],
)
def test_each_series_of_a_long_frame_continues_after_its_own_last_row(convert):
    batch, labels = to_panel(convert(long_frame()))
    assert_series(batch, [[1, 2, 3, 4], [10, 20, NAN, 40]])
    assert labels.ids.tolist() == ["007", "b"] and labels.period == 12
    assert next_times(labels) == list(MONTHS[[4, 5, 6, 7]])
    assert_series(to_panel(round_trip(batch, labels))[0], series_of(batch))


def test_wide_frames():
    wide = pd.DataFrame({"a": [1.0, 2, 4], "b": [5, 6, NAN]}, MONTHS[[0, 1, 3]].rename("month"))
    for frame in (wide, wide.iloc[::-1], wide.reset_index(), wide.T, pl.from_pandas(wide.reset_index())):
        batch, labels = to_panel(frame)
        assert_series(batch, [[1, 2, NAN, 4], [5, 6, NAN, NAN]])
        assert type(round_trip(batch, labels)) is type(frame)
    batch, labels = to_panel(wide)
    pd.testing.assert_frame_equal(round_trip(batch, labels), wide.asfreq("MS"), check_freq=False)
    one = round_trip(batch.take([1]), labels.take(1, single=True))
    pd.testing.assert_series_equal(one, wide.b.asfreq("MS"), check_freq=False)
    batch, labels = to_panel(wide, vector=True)
    assert labels.single and labels.output_names == ("a", "b") and batch.values.shape == (4, 2)
    future = labels.future_frame({"mean": np.arange(4).reshape(1, 2, 2)})
    assert future.to_numpy().tolist()[1:3] == [[MONTHS[4], "b", 1], [MONTHS[5], "a", 2]]


def test_an_index_left_by_sorting_is_not_a_time():
    assert_series(to_panel(pd.Series([1, 2, 3], [2, 0, 1]))[0], [[1, 2, 3]])
    assert_series(to_panel(pd.Series([1, 2, NAN, 4, 5]).dropna())[0], [[1, 2, NAN, 4, 5]])


def test_an_extra_column_is_a_regressor_only_by_name():
    frame = long_frame().assign(price=np.arange(7.0), note="x")
    with pytest.warns(UserWarning, match="'price', 'note' left out"):
        assert to_panel(frame, value="y")[0].regressors == 0
    assert to_panel(frame, [])[0].regressors == 0
    batch, labels = to_panel(frame, ["price"])
    assert labels.exog_names == ("price",)
    assert_array_equal(batch.series_exog(1)[:, 0], [4, 5, NAN, 6])


def test_regressors_follow_their_rows_or_dates():
    frame = long_frame().iloc[::-1]
    month = frame.ds.dt.month
    dated = pd.Series(np.arange(1.0, 13), MONTHS, name="m").iloc[::-1]
    keyed = frame[["unique_id", "ds"]].assign(m=month).sample(frac=1, random_state=0)
    for exog in (month.to_numpy(), month.rename("m"), dated, dated.reset_index(), keyed):
        batch, _ = to_panel(frame, exog)
        assert_array_equal(batch.series_exog(0)[[0, 1, 3], 0], [3, 4, 6])
        assert_array_equal(batch.series_exog(1)[:, 0], [1, 2, 3, 4])
    wide = pd.DataFrame({"a": [2.0, 1], "b": [4.0, 3]}, MONTHS[[1, 0]])
    batch, _ = to_panel(wide, wide.to_numpy().T[..., None])
    assert_array_equal(batch.series_exog(1)[:, 0], [3, 4])


@pytest.mark.parametrize("y", [np.ones(12), np.ones((2, 12)), pd.Series(1.0, MONTHS)])
def test_a_regressor_may_be_named_like_a_time(y):
    _, labels = to_panel(y, pd.DataFrame({"time": range(12), "month": MONTHS.month}))
    assert labels.exog_names == ("time", "month")
    assert_array_equal(future_exog(labels, {"month": [1], "time": [12]}, 1), [[[12, 1]]])


def test_future_regressors_match_by_name_and_date():
    _, labels = to_panel(long_frame().assign(a=0.0, b=0.0), ["a", "b"])
    future = pd.DataFrame({"b": -np.arange(12.0), "a": np.arange(12.0)}, MONTHS)
    assert_array_equal(future_exog(labels, future, 2), [[[4, -4], [5, -5]], [[6, -6], [7, -7]]])
    assert_array_equal(future_exog(labels, {"b": [1, 2], "a": [3, 4]}, 2), [[[3, 1], [4, 2]]])
    with pytest.raises(DataError, match="must include 'b'"):
        future_exog(labels, future.rename(columns={"b": "c"}), 2)
    with pytest.raises(DataError, match="'a' of series 'b' is missing or infinite at 2021-01-01"):
        future_exog(labels, future, 7)
    with pytest.raises(ValueError, match=r"\(a, b\).*next 2 rows"):
        future_exog(labels, None, 2)
    with pytest.raises(ValueError, match=r"shape \(3,\) or \(3, regressors\)"):
        future_exog(labels, np.ones((2, 2)), 3)
    with pytest.warns(UserWarning, match="'c' left out"):
        future_exog(labels, future.assign(c=1), 2)


def test_updates_continue_each_clock():
    _, labels = to_panel(long_frame())
    batch, new = to_update(labels, pd.DataFrame({"unique_id": ["b"], "ds": MONTHS[[7]], "y": [9]}))
    assert_series(batch, [[], [NAN, 9]])
    assert next_times(new, 1) == list(MONTHS[[4, 8]])
    batch, new = to_update(labels, [5, 6])
    assert_series(batch, [[5], [6]])
    assert next_times(new, 1) == list(MONTHS[[5, 7]])
    batch, _ = to_update(labels, pd.DataFrame({"b": [1], "007": [2]}, MONTHS[[6]]))
    assert_series(batch, [[NAN, NAN, 2], [1]])
    assert_series(to_update(labels, pd.Series({"b": 1, "007": 2}))[0], [[2], [1]])
    assert_series(to_update(labels, {"b": [1, 2]})[0], [[], [1, 2]])


@pytest.mark.parametrize(
    ("id", "date", "message"),
    [
        ("b", "2020-06-01", "overlaps.*start at 2020-07-01"),
        ("7", "2020-07-01", "no series '7'"),
        ("b", "2020-07-15", "not a whole number of steps of 1 month"),
    ],
)
def test_wrong_updates(id, date, message):
    with pytest.raises(DataError, match=message):
        to_update(to_panel(long_frame())[1], pd.DataFrame({"unique_id": [id], "ds": [date], "y": [1]}))


def test_one_row_updates_with_regressors():
    _, labels = to_panel(np.ones(4), np.ones((4, 2)))
    batch, _ = to_update(labels, 3.0, [1, 2])
    assert_array_equal(batch.series_exog(0), [[1, 2]])
    _, labels = to_panel(np.ones((3, 4)), np.ones((3, 4, 1)))
    batch, _ = to_update(labels, [1, 2, 3], [4, 5, 6])
    assert_array_equal(batch.series_exog(2), [[6]])
    _, labels = to_panel(np.ones((4, 2)), vector=True)
    assert_series(to_update(labels, [1, 2])[0], [[[1, 2]]])


def test_labels_survive_their_saved_form():
    _, labels = to_panel(long_frame().assign(x=1), "x")
    again = Labels.from_saved(*labels.to_saved())
    assert again.ids.tolist() == ["007", "b"] and again.exog_names == ("x",)
    assert next_times(again) == next_times(labels)
