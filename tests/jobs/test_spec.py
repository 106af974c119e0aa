import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jaxts
from jaxts import ARIMA, ARMA, GARCH, ExponentialSmoothing
from jaxts._families.registry import traits_of
from jaxts._jobs.spec import parse_spec

SPECS = {
    "arima(0,1,1)(0,1,1)[12]": lambda: ARIMA((0, 1, 1), (0, 1, 1, 12)),
    " SARIMA (1, 0, 0) (1, 1, 0) ": lambda: ARIMA((1, 0, 0), (1, 1, 0, 4)),
    "arima(1,0,0)(1,0,0,7)": lambda: ARIMA((1, 0, 0), (1, 0, 0, 7)),
    "ARIMA(0,1,1) with drift": lambda: ARIMA((0, 1, 1), constant=True),
    "arima([1,3],0,0,box_cox=0,fixed={ar1:-0.2})": lambda: ARIMA(
        ([1, 3], 0, 0), box_cox=0, fixed={"ar1": -0.2}
    ),
    "ar(2) with zero mean": lambda: ARMA(2, 0, constant=False),
    "snaive": lambda: ARIMA((0, 0, 0), (0, 1, 0, 4)),
    "garch(1,1)": lambda: GARCH(1, 1),
    "arch(2,mean=zero)": lambda: GARCH(2, 0, mean="zero"),
    "ARMA(1,1)-GJR-GARCH(1,1)-t": lambda: GARCH(1, 1, mean=ARMA(1, 1), variant="gjr", distribution="t"),
    "holt": lambda: ExponentialSmoothing(trend="additive"),
    "ETS(A,Ad,M)[12]": lambda: ExponentialSmoothing(trend="damped", seasonal="multiplicative", period=12),
    "structural(linear,seasonal,cycle)": lambda: jaxts.Structural("linear", period=4, cycle=True),
    "structural(level,harmonics=3)[52.18]": lambda: jaxts.Structural(period=52.18, harmonics=3),
    "farima(1,d,0)": lambda: jaxts.FARIMA(1, 0),
    "setar(2,1,delay=2)": lambda: jaxts.ThresholdAR((2, 1), delay=2),
    "transfer(1,0,delay=3)": lambda: jaxts.TransferFunction((1, 0), delay=3),
    "var(2)": lambda: jaxts.VAR(2),
    "varma(1,1)": lambda: jaxts.VARMA(1, 1),
}


@pytest.mark.parametrize("text", SPECS)
def test_a_spec_is_the_model_that_it_reads_as(text):
    spec, expected = parse_spec(text), SPECS[text]()
    model = spec.model(lambda: 4)
    assert (
        jax.tree.structure(model) == jax.tree.structure(expected)
        and spec.vector == traits_of(expected).vector
    )
    jax.tree.map(np.testing.assert_array_equal, model, expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("arima(0,1,1", "cannot read"),
        ("arima(0,1)", r"arima\(p,d,q\)"),
        ("arima(0,1,1)[12]", "no seasonal part"),
        ("arima(0,-1,1)", "whole number"),
        ("arima(0,0,0)(1,0,0)[99999]", "limit"),
        ("garch(1,1,distributon=t)", "did you mean 'distribution'"),
        ("ets(A,X,N)", "the trend N, A or Ad"),
        ("farima(1,0.3,0)", "d is estimated"),
        ("print(1)", "no model 'print'"),
        ("os.getcwd()", "cannot read"),
    ],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(ValueError, match=message):
        parse_spec(text)


@given(
    name=st.sampled_from(["arima", "garch", "ets", "structural", "select", "auto", "setar", "var", "farima"]),
    arguments=st.lists(st.sampled_from(["1", "0.5", "a", "[]", "none", "ar(1)", "'x'", "{}"]), max_size=3),
    ending=st.sampled_from(["", "[12]", "[a]", "(1)", "-t"]),
)
def test_nonsense_is_only_ever_a_value_error(name, arguments, ending):
    text = f"{name}({','.join(arguments)}){ending}"
    try:
        assert callable(parse_spec(text).fitter(lambda: 12))
    except ValueError as error:
        assert repr(text) in str(error)
