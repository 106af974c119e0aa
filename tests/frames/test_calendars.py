"""Offsets, zones and mistyped years, against pandas' own calendars."""

import json

import numpy as np
import pandas as pd
import pytest
from dateutil.relativedelta import FR
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.tseries import offsets
from pandas.tseries.holiday import USFederalHolidayCalendar

from jaxts import DataError
from jaxts._frames.labels import Labels
from jaxts._frames.panel import to_panel, to_update

HOLIDAYS = [
    *pd.date_range("2020-01-31", periods=20, freq="2BME"),
    *pd.date_range("2020", periods=40, freq="9D"),
]
OFFSETS = [
    offsets.BusinessHour(start="09:30", end="16:30"),
    offsets.BusinessHour(2, start=["08:00", "14:00"], end=["12:00", "18:00"]),
    offsets.CustomBusinessHour(start="10:00", end="14:00", holidays=HOLIDAYS, weekmask="Sun Mon Tue"),
    offsets.CustomBusinessDay(calendar=np.busdaycalendar("1111001")),
    offsets.CustomBusinessDay(2, calendar=USFederalHolidayCalendar()),
    offsets.CustomBusinessMonthEnd(holidays=HOLIDAYS),
    offsets.CustomBusinessMonthBegin(weekmask="Wed Thu"),
    offsets.SemiMonthEnd(day_of_month=10),
    offsets.LastWeekOfMonth(weekday=4),
    offsets.FY5253Quarter(weekday=5, startingMonth=1, variation="last"),
    offsets.BQuarterEnd(startingMonth=2),
    offsets.Easter(),
    pd.DateOffset(months=1),
    pd.DateOffset(years=1, months=3),
    pd.DateOffset(weeks=2),
    pd.DateOffset(hours=5),
    pd.DateOffset(months=1, day=1, weekday=FR(3)),
]


def reloaded(labels):
    fields, arrays = labels.to_saved()
    return Labels.from_saved(json.loads(json.dumps(fields)), arrays)


def frame_of(times):
    return pd.DataFrame({"ds": times, "y": np.arange(len(times), dtype=float)})


def following(labels):
    return list(labels.times_at(0, labels.lengths[0] + np.arange(2)))


def assert_continues(times, fitted, **options):
    """The whole, and the first rows with the rest added one by one, lead to the last two times."""
    frame = frame_of(times[:-2])
    batch, labels = to_panel(frame, **options)
    assert batch.values.tolist() == frame.y.tolist() and following(labels) == list(times[-2:])
    labels = to_panel(frame[:fitted], **options)[1]
    for row in range(fitted, len(frame)):
        batch, labels = to_update(reloaded(labels), frame[row : row + 1])
        assert batch.values.tolist() == [row]
    assert list(map(str, following(labels))) == list(map(str, times[-2:]))


@pytest.mark.parametrize("offset", OFFSETS, ids=lambda offset: type(offset).__name__)
@settings(max_examples=3)
@given(day=st.integers(0, 90), skipped=st.integers(1, 10))
def test_an_offset_keeps_its_arguments(offset, day, skipped):
    start = pd.Timestamp("2020-01-31") + pd.Timedelta(days=day)
    times = pd.date_range(start + offset if "weekday" in offset.kwds else start, periods=17, freq=offset)
    assert_continues(times, 12, freq=offset)
    batch, _ = to_panel(frame_of(times.delete(skipped)), freq=offset)
    assert np.flatnonzero(np.isnan(batch.values)).tolist() == [skipped]
    assert following(to_panel(pd.Series(1.0, times[:15]))[1]) == list(times[15:])


@pytest.mark.parametrize("zone", ["+05:30", "-03:30", "+05:45", "Asia/Kolkata", "dateutil/Europe/Berlin"])
@pytest.mark.parametrize("freq", ["h", "D", "MS"])
def test_zones(zone, freq):
    assert_continues(pd.date_range("2024-03-27", periods=9, freq=freq, tz=zone), 4)


@pytest.mark.parametrize("freq", ["2h", "3h", "6h", "12h", "D"])
@pytest.mark.parametrize(
    ("zone", "change"),
    [
        ("Europe/Berlin", "2022-03-27"),
        ("America/New_York", "2022-11-06"),
        ("America/Sao_Paulo", "2017-10-15"),
    ],
)
def test_steps_on_the_wall_clock_and_in_utc_survive_summer_time(freq, zone, change):
    step = pd.Timedelta("24h" if freq == "D" else freq)
    wall = pd.date_range(pd.Timestamp(change) - 6 * step, periods=14, freq=step)
    local = wall.tz_localize(zone, nonexistent="shift_forward")
    assert_continues(local, 5)
    assert_continues(local, 5, freq=freq)
    assert_continues(pd.date_range(local[0], periods=14, freq=step), 5)


def test_written_offsets_continue_one_row_at_a_time():
    for freq, start in (("h", "2022-03-26 20:00"), ("D", "2022-03-22")):
        times = pd.date_range(start, periods=9, freq=freq, tz="Europe/Berlin")
        frame = frame_of([time.isoformat() for time in times])
        labels = to_panel(frame[:4])[1]
        for row in range(4, 9):
            batch, labels = to_update(labels, frame[row : row + 1])
            assert batch.values.tolist() == [row]


@pytest.mark.parametrize(
    "times",
    [
        pd.date_range("2021-01-01", periods=6, tz="Europe/Berlin"),
        pd.date_range("2021-01-01", periods=6, freq="h"),
        pd.timedelta_range(0, periods=6, freq="10s"),
    ],
)
def test_arrow_times(times):
    frame = frame_of(times[:4]).convert_dtypes(dtype_backend="pyarrow")
    for data in (frame, frame.set_index("ds"), frame.astype({"ds": "category"})):
        assert list(map(str, following(to_panel(data)[1]))) == list(map(str, times[4:]))


def test_arrow_text():
    frame = pd.DataFrame({"year": 2020, "name": ["Jan", "Feb", "Mar"], "y": 1.0})
    labels = to_panel(frame.convert_dtypes(dtype_backend="pyarrow"))[1]
    assert following(labels) == list(pd.to_datetime(["2020-04-01", "2020-05-01"]))


def test_nanoseconds_are_right_or_refused():
    assert_continues(pd.date_range("2024-01-01 00:00:00.000000123", periods=8, freq="2us"), 4)
    for freq in ("100ns", "1500ns"):
        times = pd.date_range("2024", periods=6, freq=freq)
        for data in (
            frame_of(times),
            pd.Series(1.0, times),
            frame_of(times - times[0]),
            frame_of(times.astype(str)),
        ):
            with pytest.raises(DataError, match="no whole number of microseconds.*freq='rows'"):
                to_panel(data)
        assert len(to_panel(frame_of(times), freq="rows")[0].values) == 6


@pytest.mark.parametrize("freq", ["B", "D", "W", "MS", "QS"])
@settings(max_examples=8)
@given(row=st.integers(0, 29), year=st.sampled_from([1021, 2001, 2210, 2102, 2040]))
def test_a_mistyped_year_is_named(freq, row, year):
    cells = list(pd.date_range("2020-03-02", periods=30, freq=freq).strftime("%Y-%m-%d"))
    labels = to_panel(frame_of(cells[:20]))[1]
    cells[row] = f"{year}{cells[row][4:]}"
    with pytest.raises(DataError, match=f"{cells[row]} at row {row}.*correct its year"):
        to_panel(frame_of(cells))
    if row >= 20:
        with pytest.raises(DataError, match=f"{cells[row]} at row {row - 20}"):
            to_update(labels, frame_of(cells[20:]))


@pytest.mark.parametrize("typo", [2102, 20122, 212, 2026])
def test_a_mistyped_year_among_years(typo):
    years = [*range(2000, 2012), typo, *range(2013, 2024)]
    with pytest.raises(DataError, match=f"{typo} at row 12"):
        to_panel(pd.DataFrame({"year": years, "y": 1.0}))


@pytest.mark.parametrize(
    ("freq", "right", "wrong"), [("MS", "2022-03-01", "2023-03-01"), ("B", "2021-03-05", "2022-03-05")]
)
def test_a_year_that_is_one_out_is_named(freq, right, wrong):
    cells = pd.Series(pd.date_range("2020", "2022-12-31", freq=freq).astype(str)).replace(right, wrong)
    for rows in (cells, cells[::-1]):
        with pytest.raises(DataError, match=f"{wrong} at row .* stands between"):
            to_panel(frame_of(rows.tolist()))


def test_a_mistyped_year_of_twelve_months_is_named():
    frame = pd.DataFrame({"year": np.repeat([2019, 2200, 2021, 2022], 12), "month": [*range(1, 13)] * 4})
    with pytest.raises(DataError, match="2200-01-01 at row 12 is 177 years from"):
        to_panel(frame.assign(y=1.0))


@settings(max_examples=10)
@given(seed=st.integers(0, 10**6), freq=st.sampled_from(["D", "W", "MS", "QS", "YS"]))
def test_sound_times_in_any_order_are_not_blamed(seed, freq):
    rng, times = np.random.default_rng(seed), pd.date_range("1980", periods=40, freq=freq)
    times = times.delete(rng.choice(np.arange(1, 39), 3, replace=False))
    by_season = np.lexsort((times.year, times.month))
    for order in (rng.permutation(37), by_season, np.roll(np.arange(37), rng.integers(37))):
        assert to_panel(frame_of(times[order]))[1].lengths.tolist() == [40]


def test_a_real_pause_can_be_confirmed():
    months = pd.date_range("2020", periods=60, freq="MS")
    frame = frame_of(months[[*range(12), 40]])
    with pytest.raises(DataError, match="2023-05-01 at row 12.*freq='MS'"):
        to_panel(frame)
    with pytest.warns(UserWarning, match="2023-05-01 at row 12"):
        assert len(to_panel(frame, freq="MS")[0].values) == 41
    labels = to_panel(frame[:12])[1]
    with pytest.raises(DataError, match="add the skipped times with missing values"):
        to_update(labels, frame[12:])
    assert to_update(labels, pd.Series(np.nan, months[12:41]))[1].lengths.tolist() == [29]
    busy = frame_of(months).assign(unique_id="busy")
    assert to_panel(pd.concat([frame.assign(unique_id="rare"), busy]))[1].lengths.tolist() == [41, 60]
