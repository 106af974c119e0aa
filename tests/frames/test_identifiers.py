"""Several identifier columns, and the types of keys."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import stores
from numpy.testing import assert_array_equal

import jaxts
from jaxts import DataError
from jaxts._frames.labels import Labels
from jaxts._frames.panel import future_exog, to_panel, to_update

MONTHS = pd.date_range("2020-01-01", periods=8, freq="MS")
IDS = [("a_b", 1), ("a_b", 2), ("007", 1)]
KEYS = ["store", "item"]


def panel(months=MONTHS[:4]):
    rows = [(*id, month, 10.0 * row + month.month) for row, id in enumerate(IDS) for month in months]
    return pd.DataFrame(rows, columns=[*KEYS, "date", "sales"])


def round_trip(batch, labels):
    return labels.like_input(batch.padded(batch.lengths.max())[0])


def test_the_columns_stay_apart():
    frame = panel().sample(frac=1, random_state=0)
    batch, labels = to_panel(frame, id=KEYS)
    pd.testing.assert_frame_equal(round_trip(batch, labels), frame)
    for data, options in [(panel(), {"id": KEYS}), (panel().set_index(["store", "date", "item"]).sales, {})]:
        labels = Labels.from_saved(*to_panel(data, **options)[1].to_saved())
        assert labels.ids.tolist() == IDS
        assert labels.series_frame({"n": [1, 2, 3]}).loc[("007", 1), "n"] == 3
        future = labels.future_frame({"sales": np.array([[5.0], [15], [25]])})
        pd.testing.assert_frame_equal(future, panel(MONTHS[4:5]))


def test_updates_and_regressors_match_on_all_columns():
    labels = to_panel(panel().assign(price=1.0), ["price"], id=KEYS)[1]
    new = panel(MONTHS[4:6]).assign(price=lambda frame: -frame.sales)
    for rows in (new[::-1], new.astype({"item": str}), new.set_index([*KEYS, "date"])):
        batch, later = to_update(labels, rows)
        assert_array_equal(batch.padded(2)[0], [[5, 6], [15, 16], [25, 26]])
        pd.testing.assert_frame_equal(round_trip(batch, later), panel(MONTHS[4:6]))
        assert_array_equal(future_exog(labels, rows, 2)[..., 0], -batch.padded(2)[0])
    with pytest.raises(DataError, match=r"no series \('007', 2\)"):
        to_update(labels, new.assign(item=2)[4:])
    with pytest.raises(DataError, match="there is no column 'item'"):
        to_update(labels, new.drop(columns="item"))
    labels = to_panel(panel(), id=KEYS)[1]
    for rows in ({IDS[1]: [9.0]}, {IDS[1]: pd.Series(9.0, MONTHS[4:5])}):
        assert to_update(labels, rows)[1].lengths.tolist() == [0, 1, 0]


@pytest.mark.parametrize("options", [{}, {"id": "store"}, {"value": "sales", "exog": []}])
def test_a_message_names_the_columns_that_tell_series_apart(options):
    for frame in (panel(), panel().reset_index(names="id")):
        with pytest.raises(DataError, match=r"id=\['store', 'item'\]"):
            to_panel(frame, **options)


def test_an_id_that_numbers_the_rows_is_no_identifier():
    with pytest.raises(DataError, match=r"id=\['store', 'item'\]"):
        to_panel(panel().drop(columns="sales").reset_index(names="id"))


@pytest.mark.parametrize("time", [pl.Date, pl.Datetime("ms"), pl.Datetime("ns", "Asia/Kolkata")])
@pytest.mark.parametrize("store", [pl.String, pl.Categorical, pl.Enum(["007", "a_b"])])
def test_polars_keys_keep_their_types(time, store):
    old, new = (
        pl.from_pandas(panel(months)).cast({"date": time, "store": store, "item": pl.UInt8})
        for months in (MONTHS[:4], MONTHS[4:])
    )
    batch, labels = to_panel(old, id=KEYS)
    assert round_trip(batch, labels).equals(old) and round_trip(batch, labels).schema == old.schema
    again = round_trip(*to_update(labels, new))
    assert again.equals(new) and again.schema == new.schema


def test_series_are_chosen_by_identifier_or_position():
    labels = to_panel(panel(), id=KEYS)[1]
    for which, rows, single in [
        (("007", 1), [2], True),
        (("007", "1"), [2], True),
        ([IDS[2], IDS[0]], [2, 0], False),
        ("a_b", [0, 1], False),
        (-1, [2], True),
        (np.array([True, False, True]), [0, 2], False),
    ]:
        found = labels.select(which)
        assert (found[0].tolist(), found[1]) == (rows, single)
    with pytest.raises(KeyError, match=r"no series \('7', 1\)"):
        labels.select(("7", 1))


def test_every_result_of_a_fit_has_both_columns():
    frame, plain, keys = stores.panel(), stores.fitted(), ["region", "shop"]
    numbers = frame.pop("store").astype(int)
    frame = frame.assign(region=np.where(numbers < 3, "north", "south"), shop=numbers % 3)
    fit = jaxts.fit(jaxts.ARIMA((0, 1, 1)), frame, id=keys)
    assert fit.to_frame().index.names == jaxts.diagnose(fit).index.names == keys
    assert list(fit.forecast(3).to_frame())[:3] == list(fit.residuals)[:3] == [*keys, "month"]
    assert_array_equal(fit["south", 1].forecast(3).mean, plain["004"].forecast(3).mean)
    assert fit["south"].ids.tolist() == [("south", 0), ("south", 1), ("south", 2)]
    warm = jaxts.fit(jaxts.ARIMA((0, 1, 1)), frame[::-1], id=keys, start=fit, max_steps=2)
    assert warm.model.ma[::-1] == pytest.approx(fit.model.ma, abs=1e-6)
