"""The result that hypothesis tests share."""

from typing import NamedTuple

from jaxtyping import Array, Float


class TestResult(NamedTuple):
    """A test's outcome for each series."""

    statistic: Float[Array, "*batch"]
    p_value: Float[Array, "*batch"]
