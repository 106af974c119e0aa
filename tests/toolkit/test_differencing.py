"""What `auto_arima` settles before it fits anything."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from toolkit_series import arma, close, compilations, seasonal

from jaxts._core.batch import Batch
from jaxts._selection.differencing import Choices, settle


def settled(series, box_cox=None):
    batch = Batch.from_lengths(np.concatenate(series), np.array([len(one) for one in series]))
    return settle(batch, Choices(12, None, None, 2, 1, box_cox))


def test_each_series_gets_the_differences_it_was_built_with_and_nothing_compiles():
    noise = arma(length=300)[0]
    series = [noise, noise.cumsum(), noise.cumsum().cumsum(), seasonal()[0], np.full(40, 2.0), noise[:1]]
    with compilations() as compiled:
        d, seasonal_d, *_ = settled(series)
        power = settled([np.exp(seasonal()[0] / 10)], "auto").power
    assert not compiled
    assert d.tolist() == [0, 1, 2, 0, 0, 0] and seasonal_d.tolist() == [0, 0, 0, 1, 0, 0]
    assert power[0] < 0.2


@given(st.lists(st.integers(0, 120), min_size=2, max_size=20))
def test_a_series_is_settled_alone_as_among_others(lengths):
    series = [seasonal(12 - seed % 2, seed)[0, :length] for seed, length in enumerate(lengths)]
    alone = np.hstack([settled([one], "auto") for one in series])
    close(np.array(settled(series, "auto")), alone, 1e-5)


@pytest.mark.parametrize("length", [17, 20, 24])
def test_a_strong_season_is_found_in_two_years_or_less_and_seldom_in_noise(length):
    noise, time = np.random.default_rng(length).normal(size=(300, length)), np.arange(length)
    peaked = 100 + time + 200 * (time % 12 == 2) + 5 * noise
    peaked[::2, 7] = np.nan
    assert settled(list(peaked)).seasonal_d.all()
    assert settled(list(noise + time)).seasonal_d.mean() < 0.03
    assert not settled([1 + 0.1 * time]).seasonal_d.any()
