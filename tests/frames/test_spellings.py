"""Random panels in many spellings read back right, and their updates keep the spelling."""

import datetime
import json

import numpy as np
import pandas as pd
import pytest
from babel.dates import format_date
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from jaxts import DataError
from jaxts._frames.labels import Labels
from jaxts._frames.months import LANGUAGES
from jaxts._frames.panel import future_exog, to_panel, to_update
from jaxts._frames.spelling import Hints
from jaxts._frames.times import read_times, remember
from jaxts._frames.wording import interface, option


def written(heading, form, convert=str):
    return lambda times: {heading: [convert(time.strftime(form)) for time in times]}


def parts(**forms):
    return lambda times: {name: times.strftime(form).astype(int) for name, form in forms.items()}


def local(heading, pattern, language):
    return lambda times: {heading: [format_date(time, pattern, language) for time in times]}


def both(*spellings):
    return lambda times: {name: cells for spelling in spellings for name, cells in spelling(times).items()}


SPELLINGS = {
    "day first": ("D", written("when", "%d/%m/%Y")),
    "month first": ("D", written("when", "%m/%d/%Y")),
    "compact days": ("B", written("Stichtag", "%Y%m%d", int)),
    "compact months": ("MS", written("period", "%Y%m", int)),
    "dotted months": ("MS", written("date", "%Y.%m", float)),
    "year before month name": ("MS", written("Month", "%Y %b")),
    "months before years": ("MS", written("date", "%m.%Y")),
    "short year before month": ("MS", written("x", "%y-%b")),
    "weeks before years": ("W-MON", written("Calendar Week", "%V.%G")),
    "compact weeks": ("W-MON", written("period", "%G%V", int)),
    "dashed weeks": ("W-MON", written("year_week", "%G-%V")),
    "named weeks": ("W-MON", written("x", "%GW%V")),
    "weeks first": ("W-MON", written("x", "KW %V/%G")),
    "compact quarters": ("QS", lambda times: {"Quarter": 10 * times.year + times.quarter}),
    "dashed quarters": ("QS", lambda times: {"qtr": [f"{t.year}-{t.quarter}" for t in times]}),
    "French quarters": ("QS", local("x", "QQQ y", "fr")),
    "German quarters": ("QS", local("x", "QQQQ y", "de")),
    "Polish quarters": ("QS", local("x", "QQQ y", "pl")),
    "half years": ("6MS", lambda times: {"x": [f"{t.year}-S{t.month // 6 + 1}" for t in times]}),
    "French months": ("MS", local("x", "MMM y", "fr")),
    "German short years": ("MS", local("x", "LLL yy", "de")),
    "Spanish days": ("D", local("x", "full", "es")),
    "Portuguese days": ("D", local("x", "full", "pt")),
    "Russian days": ("D", local("x", "long", "ru")),
    "Japanese days": ("D", local("x", "long", "ja")),
    "year, month": ("MS", parts(Year="%Y", Month="%m")),
    "month, year": ("MS", parts(mois="%m", année="%Y")),
    "year, month name": ("MS", both(parts(a="%Y"), local("b", "LLLL", "pl"))),
    "year, quarter": ("QS", both(parts(FiscalYear="%Y"), local("b", "QQQ", "en"))),
    "year, week": ("W-MON", parts(YEAR="%G", WEEK="%V")),
    "year, day": ("D", parts(year="%Y", doy="%j")),
    "year to day": ("D", parts(year="%Y", month="%m", day="%d")),
    "year to hour": ("h", parts(year="%Y", month="%m", day="%d", hour="%H")),
    "year to minute": ("15min", parts(YR="%Y", MO="%m", DY="%d", HR="%H", minute="%M")),
    "date, time": ("12h", both(written("Date", "%d/%m/%Y"), written("Time", "%H.%M.%S"))),
    "date, hour": ("h", both(written("date", "%Y-%m-%d"), parts(hour="%H"))),
    "date, 24-hour number": ("90min", both(written("Date", "%Y-%m-%d"), parts(Time="%H%M"))),
    "date, start": ("6h", both(written("Day", "%d %b %Y"), written("Start", "%H:%M"))),
    "typed date, time": ("30min", lambda times: {"date": times.date, "time": times.time}),
}


def reloaded(labels):
    fields, arrays = labels.to_saved()
    return Labels.from_saved(json.loads(json.dumps(fields)), arrays)


def following(labels, horizon=2):
    return labels.future_frame({"mean": np.zeros((len(labels), horizon))})


def read(cells, heading="x", **hints):
    return read_times(pd.DataFrame({heading: cells}), lambda row: f"row {row}", Hints(**hints))[0]


@pytest.mark.parametrize("name", SPELLINGS)
@settings(max_examples=2)
@given(seed=st.integers(0, 10**6))
def test_a_panel_reads_back_and_updates_row_by_row_as_the_whole_does(name, seed):
    rng, (freq, spell) = np.random.default_rng(seed), SPELLINGS[name]
    start = pd.Timestamp("1985-01-01") + pd.Timedelta(days=int(rng.integers(9000)))
    times = pd.date_range(start.replace(month=1, day=1) if freq == "6MS" else start, periods=45, freq=freq)
    values = rng.normal(size=(2, 43))
    values[:, rng.integers(1, 38)] = np.nan
    series, steps = np.nonzero(~np.isnan(values))
    frame = pd.DataFrame({"shop": "007", "item": series, **spell(times[steps]), "y": values[series, steps]})
    old = frame[steps < 40].iloc[:: rng.choice([1, -1])]
    batch, labels = to_panel(old, id=["shop", "item"])
    rows = labels.positions([("007", 0), ("007", 1)])
    assert_array_equal(batch.padded(40)[0][rows], values[:, :40])
    assert list(labels.times_at(0, np.arange(40))) == list(times[:40])
    for step in range(40, 43):
        batch, labels = to_update(reloaded(labels), frame[steps == step])
        assert_array_equal(batch.values[rows], values[:, step])
    assert following(labels)[labels.time_name].tolist() == [*times[43:]] * 2


@pytest.mark.parametrize("language", LANGUAGES)
def test_month_names_in_every_language(language):
    months = pd.date_range("2020-01-01", periods=12, freq="MS")
    for width in ("LLL", "LLLL", "MMMM"):
        names = [format_date(month, width, language) for month in months]
        _, labels = to_panel(pd.DataFrame({"a": 2020, "b": names, "c": 1.0}))
        assert list(labels.times_at(0, np.arange(12))) == list(months)
        if not any(map(str.isdigit, names[0])):
            assert list(read([f"{name} 2020" for name in names])) == list(months)


def test_names_that_resemble_months_stay_identifiers():
    for ids in (["Jan", "Mai"], ["Set 12", "Set 13"]):
        frame = pd.DataFrame({"who": np.repeat(ids, 3), "year": [2001, 2002, 2003] * 2, "y": 1.0})
        assert to_panel(frame)[1].ids.tolist() == ids


def test_month_names_never_become_identifiers_unasked():
    frame = pd.DataFrame({"Jahr": np.repeat([2020, 2021], 3), "b": ["Januar", "Februar", "März"] * 2, "y": 1})
    with pytest.raises(DataError, match=r"names months.*time=\['Jahr', 'b'\]"):
        to_panel(frame, time="Jahr")
    assert len(to_panel(frame, time="Jahr", id="b")[1]) == 3
    with pytest.raises(DataError, match="'Januar' at row 0 is a month without a year.*freq='rows'"):
        to_panel(frame[["b", "y"]])


@pytest.mark.parametrize("heading", ["Fiscal Year", "Jahr", "Season", "Unnamed: 0"])
@pytest.mark.parametrize("form", ["{0}", "{0}-{2:02}", "{0}/{1}", "FY{0}", "FY {0}–{2:02}"])
def test_years_under_any_heading_newest_first(heading, form):
    years = np.arange(2010, 1999, -1)
    cells = years if form == "{0}" else [form.format(year, year + 1, (year + 1) % 100) for year in years]
    frame = pd.DataFrame({heading: cells, "Revenue": years * 1.5})
    batch, labels = to_panel(frame[1:], value="Revenue")
    assert_array_equal(batch.values, 1.5 * years[:0:-1])
    assert following(to_update(labels, frame[:1])[1])[heading].tolist() == [2011, 2012]


def test_shuffled_years():
    years = np.random.default_rng(0).permutation(np.arange(2000, 2010))
    assert to_panel(pd.DataFrame({"Vintage": years, "y": years - 2000}))[0].values.tolist() == [*range(10)]


def test_new_rows_may_split_a_time_that_the_fit_had_whole():
    labels = to_panel(pd.DataFrame({"month": ["2020-11", "2020-12"], "y": 1.0}))[1]
    assert to_update(labels, pd.DataFrame({"year": [2021], "month": 2, "y": 1.0}))[1].lengths.tolist() == [2]


def test_an_index_of_years_newest_first():
    y = pd.Series([3.0, 2, 1], range(2023, 2020, -1))
    assert_array_equal(to_panel(y.rename_axis("Season"))[0].values, [1, 2, 3])
    with pytest.warns(UserWarning, match="2023 down to 2021, is taken as years"):
        assert_array_equal(to_panel(y)[0].values, [1, 2, 3])


def test_values_near_2000_are_not_years():
    frame = pd.DataFrame({"a": [1990, 2013, 2004, 1971, 2020], "b": 1.0})
    assert to_panel(frame)[1].ids.tolist() == ["a", "b"]
    assert to_panel(pd.DataFrame({"month": range(1, 6), "a": frame.a}))[1].ids.tolist() == ["a"]


def test_values_and_labels_may_be_called_like_a_time_in_another_language():
    frame = pd.DataFrame({"mm": [0, 0, 0, 3, 0, 0, 1, 0], "data": np.arange(8.0) ** 2})
    assert to_panel(frame)[1].ids.tolist() == ["mm", "data"]
    assert to_panel(pd.DataFrame({"tag": ["A1", "A1", "B2", "B2"], "y": 1.0}))[1].ids.tolist() == ["A1", "B2"]
    hours = pd.DataFrame({"year": 2020, "month": 1, "day": 1, "hour": range(3), "min": [4, 7, 5], "max": 9})
    assert to_panel(hours)[1].ids.tolist() == ["min", "max"]


def test_the_heading_or_freq_tells_weeks_from_months():
    frame = pd.DataFrame({"period": 202401 + np.arange(12), "y": 1.0})
    with pytest.raises(DataError, match="month or a week.*freq='MS' or freq='W'"):
        to_panel(frame)
    week, month = pd.Timestamp(datetime.date.fromisocalendar(2024, 13, 1)), pd.Timestamp("2025")
    for heading, freq, expected in [("period", "W", week), ("period", "MS", month), ("Week", None, week)]:
        labels = to_panel(frame.rename(columns={"period": heading}), freq=freq)[1]
        assert following(labels)[heading][0] == expected
    assert read(["202412"], date_format="%G%V")[0] == week - pd.Timedelta(weeks=1)


@pytest.mark.parametrize("cells", [range(202401, 202414), [202352, 202401, 202402], ["2024-19", "2024-20"]])
def test_a_run_of_weeks_needs_no_heading(cells):
    assert set(read(list(cells)).diff()[1:]) == {pd.Timedelta(weeks=1)}


def test_weeks_that_are_not_iso_weeks_follow_the_cdc():
    frame = pd.DataFrame({"year": [1997, 1997, 1998], "week": [52, 53, 1], "y": 1.0})
    labels = to_panel(frame)[1]
    assert list(labels.times_at(0, [0, 1, 2])) == list(pd.date_range("1997-12-21", periods=3, freq="W-SUN"))
    assert to_update(labels, frame[:1].assign(year=1998, week=2))[1].lengths.tolist() == [1]


def test_an_update_never_guesses_afresh():
    labels = to_panel(pd.DataFrame({"x": ["29/03/2024", "30/03/2024", "31/03/2024"], "y": 1.0}))[1]
    with pytest.raises(DataError, match="'04/13/2024' at row 0 as a date with the day first"):
        to_update(labels, pd.DataFrame({"x": ["04/13/2024"], "y": 1.0}))
    assert to_update(labels, pd.DataFrame({"x": ["2024-04-01"], "y": 1.0}))[1].lengths.tolist() == [1]
    labels = to_panel(pd.Series(1.0, pd.date_range("2024-01-01", periods=3, freq="W-MON", name="ds")))[1]
    cells = pd.DataFrame({"ds": [202404], "y": 1.0})
    assert to_update(labels, cells)[1].lengths.tolist() == [1]
    times, spelling = read_times(cells[["ds"]], str, Hints(date_format="%Y%m"))
    assert to_update(labels, remember(cells.assign(ds=times), spelling))[1].lengths.tolist() == [1]


def test_future_regressors_have_the_spelling_of_the_fit():
    for keys in ({"week": 202401 + np.arange(6)}, {"year": 2024, "week": np.arange(1, 7)}):
        frame = pd.DataFrame(keys | {"price": np.arange(6.0)})
        labels = to_panel(frame[:4].assign(y=1.0), ["price"])[1]
        assert future_exog(labels, frame[::-1], 2).ravel().tolist() == [4, 5]


@pytest.mark.parametrize(
    ("cells", "odd"),
    [
        (["2020", "2021", "2022", "2023*"], "2023*"),
        (["Total", "2021", "2022", "2023"], "Total"),
        (["2020-11", "2020-12", "2020-31", "2021-02"], "2020-31"),
        ([202011, 202012, 202113, 202102], "202113"),
        (["2020-W52", "2021-W01", "2021-W54"], "2021-W54"),
        (["2018-19", "2019-20", "2020-22", "2021-22"], "2020-22"),
        (["janv. 2020", "févr. 2020", "mras 2020", "avr. 2020"], "mras 2020"),
        (["3 May 2021", "4 May 2021", "Released 5 May 2021"], "Released 5 May 2021"),
        (["2020 JAN", "2020 FEB", "2020 Q1", "2020 MAR"], "2020 Q1"),
        (["2020-01-01", "2020-01-02", "2020", "2020-01-04"], "2020"),
        (["202011", "202012", "n/a", "202102"], "n/a"),
    ],
)
def test_the_odd_cell_gets_the_blame(cells, odd):
    with pytest.raises(DataError) as error:
        read(cells)
    assert f"'{odd}' at row {[str(cell) for cell in cells].index(odd)}" in str(error.value)


def test_the_formats_that_a_message_offers_work():
    cells = ["1-2-20 06:00", "1-3-20 06:00"]
    with pytest.raises(DataError, match="date_format='%d-%m-%y' or date_format='%m-%d-%y'"):
        read(cells, file=True)
    assert read(cells, date_format="%d-%m-%y")[1] == pd.Timestamp("2020-03-01 06:00")


def test_unreadable_times_can_be_ignored_unless_they_run_backwards():
    frame = pd.DataFrame({"Month": ["1-11", "1-12", "2-01"], "y": [1.0, 2, 3]})
    with pytest.raises(DataError, match="'1-11' at row 0.*freq='rows'"):
        to_panel(frame)
    with pytest.warns(UserWarning, match="times are ignored"):
        batch, labels = to_panel(frame, freq="rows")
    assert batch.values.tolist() == [1, 2, 3] and to_update(labels, frame[:1])[1].following.tolist() == [4]
    with pytest.raises(DataError, match="'oops' at row 1 as a date$"):
        to_panel(frame.assign(Month=["2020-03-01", "oops", "2020-01-01"]), freq="rows")


def test_numbers_in_files():
    assert read(["43831"], "date", file=True)[0] == pd.Timestamp("2020")
    assert read(["42369"], "date", file=True, epoch=1904)[0] == pd.Timestamp("2020")
    assert read(["1704067200", "1704070800"], "timestamp", file=True)[0] == pd.Timestamp("2024")
    assert list(read([1958.2027, 1958.2877, 1958.3699])) == list(
        pd.date_range("1958-03", "1958-05", freq="MS")
    )


def test_options_are_spelled_for_the_interface():
    expected = {"python": "id=['a b', 'c']", "command line": "--id 'a b,c'", "config": 'id = ["a b", "c"]'}
    for name, spelled in expected.items():
        with interface(name):
            assert option("id", ("a b", "c")) == spelled
