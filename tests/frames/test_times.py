import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from jaxts import DataError, datasets
from jaxts._frames.panel import to_panel, to_update

PERIODS = {
    **{"MS": 12, "ME": 12, "BME": 12, "BMS": 12, "QS": 4, "QE-NOV": 4, "YS": None, "YE-JUN": None},
    **{"W-WED": 52, "2W": 26, "D": 7, "B": 5, "h": 24, "15min": 96, "min": 60, "SMS": None, "WOM-2TUE": None},
}


def following(labels, horizon=3):
    return list(labels.times_at(0, labels.lengths[0] + np.arange(horizon)))


def dated(times, **options):
    return to_panel(pd.DataFrame({"ds": times, "y": np.arange(len(times), dtype=float)}), **options)


@pytest.mark.parametrize("freq", PERIODS)
@given(
    start=st.integers(0, 20_000), skipped=st.integers(1, 28), zone=st.sampled_from([None, "Europe/London"])
)
def test_a_skipped_date_is_a_gap_and_the_future_follows_the_calendar(freq, start, skipped, zone):
    times = pd.date_range(
        pd.Timestamp("1975-01-01") + pd.Timedelta(days=start), periods=34, freq=freq, tz=zone
    )
    batch, labels = dated(times[:30].delete(skipped))
    assert np.flatnonzero(np.isnan(batch.values)).tolist() == [skipped]
    assert labels.period == PERIODS[freq]
    assert following(labels) == list(times[30:33])
    assert following(to_update(labels, pd.Series([1.0], times[30:31]))[1]) == list(times[31:])


@pytest.mark.parametrize(
    "times",
    [
        pd.period_range("2020-01", periods=9, freq="M"),
        pd.period_range("2020Q2", periods=9, freq="Q-MAR"),
        pd.period_range("2020-01-06", periods=9, freq="W"),
        pd.timedelta_range(0, periods=9, freq="10s"),
        pd.date_range("2020-03-29", periods=9, freq="h", tz="Europe/Berlin"),
        pd.date_range("2020-03-29", periods=9, freq="h", tz="+05:30"),
        pd.date_range("2020-01-01 12:00", periods=9, freq="bh"),
        pd.date_range("2020-07-01", periods=9, freq=pd.offsets.CDay(holidays=["2020-07-03", "2020-07-10"])),
        pd.DatetimeIndex([pd.Timestamp("2020-08-30") + pd.DateOffset(months=i) for i in range(9)]),
        pd.Index(range(1790, 1880, 10), name="year"),
        pd.Index(1949 + np.arange(9) / 12),
    ],
)
def test_other_indexes(times):
    batch, labels = to_panel(pd.Series(np.arange(6.0), times[:6]))
    assert_array_equal(batch.values, np.arange(6))
    assert following(labels) == (
        pytest.approx(list(times[6:])) if times.dtype.kind == "f" else list(times[6:])
    )


def test_series_may_fall_on_different_days_of_the_week():
    days = pd.to_datetime(["2024-01-01", "2024-01-08", "2024-01-03", "2024-01-10"])
    batch, labels = to_panel(pd.DataFrame({"unique_id": [1, 1, 2, 2], "ds": days, "y": 1.0}))
    assert batch.lengths.tolist() == [2, 2]
    assert list(labels.times_at([0, 1], 2)) == list(pd.to_datetime(["2024-01-15", "2024-01-17"]))


def test_irregular_dates_are_refused_until_a_frequency_is_named():
    times = pd.to_datetime(
        ["2020-01-01", "2020-02-01", "2020-03-01", "2020-04-17", "2020-06-01", "2020-07-01"]
    )
    with pytest.raises(DataError, match="irregular: 2020-03-01 is followed by 2020-04-17.*freq="):
        dated(times)
    assert_array_equal(dated(times, freq="MS")[0].values, [0, 1, 2, 3, np.nan, 4, 5])
    assert_array_equal(dated(times[::-1], freq="rows")[0].values, [5, 4, 3, 2, 1, 0])
    with pytest.raises(DataError, match="2020-02-01 at row 1 is not a whole number of steps of 7 days"):
        dated(times, freq="W")


def test_mixed_frequencies_are_refused():
    times = [*pd.date_range("2020", periods=60, freq="D"), *pd.date_range("2020", periods=9, freq="MS")]
    with pytest.raises(DataError, match="series 'b' are regular but further apart"):
        to_panel(pd.DataFrame({"unique_id": ["a"] * 60 + ["b"] * 9, "ds": times, "y": 1.0}))


def test_a_sparse_grid_is_refused_before_it_is_built():
    with pytest.raises(DataError, match="4 rows span .* steps of 1 second, above the limit"):
        dated(["2020-01-01 00:00:00", "2020-01-01 00:00:01", "2020-01-01 00:00:02", "2220-01-01 00:00:00"])
    times = np.tile([0, 1, 2, 99_999], 600)
    with pytest.raises(DataError, match="skipped rows, above the limit"):
        to_panel(pd.DataFrame({"unique_id": np.arange(600).repeat(4), "ds": times, "y": 1.0}))


@pytest.mark.parametrize(
    ("freq", "form"),
    [
        *(("D", form) for form in ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%Y/%m/%d", "%Y%m%d", "%d-%b-%y"]),
        *(("D", form) for form in ["%A, %B %d, %Y", "%d %b %Y", "%d%b%Y", "%Y-%m-%dT%H:%M:%SZ"]),
        *(
            ("MS", form)
            for form in ["%Y-%m", "%b-%y", "%B %Y", "%Y %b", "%m/%Y", "%YM%m", "%Y.%m", "%d.%m.%Y"]
        ),
        ("W-MON", "%G-W%V"),
        ("W-MON", "%G%V"),
        ("5h", "%m/%d/%Y %I:%M %p"),
    ],
)
def test_date_spellings(freq, form):
    times = pd.date_range("1967-12-25", periods=43, freq=freq)
    batch, labels = dated(times[:40].strftime(form))
    assert len(batch.values) == 40 and following(labels) == list(times[40:])


@pytest.mark.parametrize("form", ["2020Q{}", "2020-Q{}", "Q{} 2020"])
def test_quarters(form):
    assert following(dated([form.format(quarter) for quarter in (2, 3, 4)])[1], 1) == [pd.Timestamp("2021")]


def test_offsets_that_change_with_summer_time_leave_no_gap():
    times = pd.date_range("2020-03-29", periods=9, freq="h", tz="Europe/Berlin")
    batch, labels = dated([time.isoformat() for time in times[:6]])
    assert len(batch.values) == 6 and following(labels) == list(times[6:])


def test_unreadable_and_ambiguous_dates():
    with pytest.raises(
        DataError, match="ambiguous: '01/02/2020' at row 1 may be 1 February 2020 or 2 January"
    ):
        dated(["01/01/2020", "01/02/2020", "01/03/2020"])
    with pytest.raises(DataError, match="'2020-02-30' at row 1"):
        dated(["2020-02-28", "2020-02-30", "2020-03-01"])


@pytest.mark.parametrize(
    ("name", "rows", "total", "period"),
    [
        # The totals are R's sum() of AirPassengers, LakeHuron, presidents, Nile and lynx.
        ("airline", 144, 40363, 12),
        ("lake_huron", 98, 56742.4, None),
        ("presidents", 120, 6419, 4),
        ("nile", 100, 91935, None),
        ("lynx", 114, 175334, None),
    ],
)
def test_datasets_agree_with_r(name, rows, total, period):
    batch, labels = to_panel(getattr(datasets, name)())
    assert (len(batch.values), labels.period) == (rows, period)
    assert np.nansum(batch.values) == pytest.approx(total, rel=1e-12)


def test_the_other_datasets_have_their_sizes():
    sizes = {"sunspots": (100,), "accidental_deaths": (72,), "dem2gbp": (1974,), "sales_lead": (150, 2)}
    assert {name: getattr(datasets, name)().shape for name in sizes} == sizes
    train, test = datasets.m3_monthly()
    batch, labels = to_panel(train)
    assert len(batch) == 1428 and not np.isnan(batch.values).any()
    assert_array_equal(labels.future_frame({"y": np.zeros((1428, 18))})["ds"], test["ds"])
