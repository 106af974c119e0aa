"""Sizes beyond which jaxts refuses at once instead of exhausting memory."""

from jaxts._core.errors import DataError

MAX_STATE_DIMENSION = 2_000
MAX_HORIZON = 100_000
MAX_LENGTH = 20_000_000
MAX_RESULT_VALUES = 1_000_000_000


def check_state_dimension(dimension: int) -> None:
    if dimension > MAX_STATE_DIMENSION:
        raise ValueError(
            f"the model needs {dimension:,} states, above the limit of {MAX_STATE_DIMENSION:,}; "
            "describe a long season with jaxts.fourier terms as regressors instead"
        )


def check_horizon(horizon: int, series: int = 1) -> None:
    """`series` counts everything that gets its own forecast, simulated paths included."""
    if horizon > MAX_HORIZON:
        raise ValueError(f"a horizon of {horizon:,} is above the limit of {MAX_HORIZON:,}")
    if horizon * series > MAX_RESULT_VALUES:
        raise ValueError(
            f"{series:,} series or paths of {horizon:,} steps are above the limit of "
            f"{MAX_RESULT_VALUES:,} values; forecast part of the batch at a time"
        )


def check_length(length: int) -> None:
    if length > MAX_LENGTH:
        raise DataError(f"a series of {length:,} rows is above the limit of {MAX_LENGTH:,}")
