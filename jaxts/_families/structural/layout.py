"""Which components a structural model has, and the parts of its form that no parameter changes."""

import dataclasses
from collections.abc import Sequence
from functools import cache
from numbers import Real
from typing import NamedTuple, cast

import numpy as np
from jaxtyping import Float

from jaxts._core.errors import whole_number
from jaxts._core.polynomials import differencing

# Each trend's states, and the variances that move them.
TRENDS = {
    "none": (0, ()),
    "constant": (1, ()),
    "level": (1, ("level_variance",)),
    "line": (2, ()),
    "drift": (2, ("level_variance",)),
    "smooth": (2, ("slope_variance",)),
    "linear": (2, ("level_variance", "slope_variance")),
}
VARIANCES = (
    "irregular_variance",
    "level_variance",
    "slope_variance",
    "seasonal_variance",
    "cycle_variance",
    "arma_variance",
    "exog_variance",
)


class Season(NamedTuple):
    period: float
    harmonics: int | None
    """None for the dummy form."""


class Block(NamedTuple):
    """Some diffuse states with a fixed transition."""

    transition: Float[np.ndarray, "m m"]
    design: Float[np.ndarray, " m"]
    shocked: Float[np.ndarray, "variances m"]
    """For each of the block's variances, 1 at the states that it moves."""


@dataclasses.dataclass(frozen=True)
class Layout:
    trend: str
    seasons: tuple[Season, ...]
    cycle: bool
    arma: tuple[int, int]
    irregular: bool
    drifting: tuple[int, ...] | bool
    fixed: tuple[tuple[str, tuple[float, ...]], ...]

    @property
    def trend_states(self) -> int:
        return TRENDS[self.trend][0]

    @property
    def diffuse_states(self) -> int:
        """Those of the trend and the seasons."""
        return self.trend_states + sum(self.season_states(index) for index in range(len(self.seasons)))

    @property
    def stationary_states(self) -> int:
        p, q = self.arma
        return 2 * self.cycle + (max(p, q + 1) if p + q else 0)

    def drifting_columns(self, regressors: int) -> list[int]:
        return list(range(regressors) if self.drifting is True else self.drifting or ())

    def steady_columns(self, regressors: int) -> list[int]:
        return [column for column in range(regressors) if column not in self.drifting_columns(regressors)]

    def harmonics(self, index: int) -> list[int]:
        """A trigonometric season's harmonics, less those that a dummy or an earlier season has."""
        period, count = self.seasons[index]

        def covered(harmonic: int, other: Season) -> bool:
            multiple = harmonic * other.period / period
            return abs(multiple - round(multiple)) < 1e-9 and round(multiple) <= (other.harmonics or np.inf)

        others = [s for i, s in enumerate(self.seasons) if i != index and (i < index or s.harmonics is None)]
        return [j for j in range(1, (count or 0) + 1) if not any(covered(j, other) for other in others)]

    def season_states(self, index: int) -> int:
        period, count = self.seasons[index]
        return (
            int(period) - 1
            if count is None
            else sum(1 if 2 * j == period else 2 for j in self.harmonics(index))
        )


def seasons_from(
    period: float | Sequence[float] | None, harmonics: int | Sequence[int | None] | None
) -> tuple[Season, ...]:
    """The constructor's `period` and `harmonics`, checked."""
    periods = (
        () if period is None else (period,) if np.ndim(period) == 0 else tuple(cast(Sequence[float], period))
    )
    counts: tuple = tuple(harmonics) if isinstance(harmonics, list | tuple) else (harmonics,) * len(periods)
    if len(counts) != len(periods) or (harmonics is not None and not periods and counts != harmonics):
        raise ValueError("harmonics must be one number, or one for each period")
    seasons = []
    for length, count in zip(periods, counts, strict=True):
        if isinstance(length, bool) or not isinstance(length, Real) or not 2 <= float(length) < np.inf:
            raise ValueError(f"a period must be a number of at least 2, not {length!r}")
        length = float(length)
        if count is None and length % 1:
            raise ValueError(f"a period of {length:g} is not a whole number, so it needs harmonics")
        if count is not None and 2 * whole_number("harmonics", count, 1) > length:
            raise ValueError(f"a period of {length:g} has at most {int(length // 2)} harmonics, not {count}")
        seasons.append(Season(length, None if count is None else int(count)))
    dummies = [int(season.period) for season in seasons if season.harmonics is None]
    if any(np.gcd(a, b) > 1 for i, a in enumerate(dummies) for b in dummies[:i]):
        raise ValueError(
            "dummy seasons whose periods share a factor cannot be told apart; give harmonics for the longer"
        )
    return tuple(seasons)


@cache
def fixed_blocks(layout: Layout) -> tuple[Block, ...]:
    """The trend, if there is one, then each season."""
    size, variances = TRENDS[layout.trend]
    moved = np.eye(size)[[("level_variance", "slope_variance").index(name) for name in variances]]
    blocks = [Block(np.triu(np.ones((size, size))), np.eye(1, size)[0], moved)] if size else []
    for index, (period, count) in enumerate(layout.seasons):
        size = layout.season_states(index)
        if count is None:
            transition = np.eye(size, k=-1) - np.eye(size, 1)
            blocks.append(Block(transition, np.eye(1, size)[0], np.eye(1, size)))
            continue
        transition, design = np.zeros((size + 1, size + 1)), np.zeros(size)
        for place, harmonic in enumerate(layout.harmonics(index)):
            pair, angle = slice(2 * place, 2 * place + 2), 2 * np.pi * harmonic / period
            transition[pair, pair] = [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
            design[2 * place] = 1
        # Exact zeros let the diffuse start-up see that a quarter turn reveals nothing of a state.
        transition[abs(transition) < 1e-15] = 0
        blocks.append(Block(transition[:size, :size], design, np.ones((1, size))))
    return tuple(blocks)


class Reduced(NamedTuple):
    """A model whose differences are a moving average, with autocovariances linear in its variances."""

    differencing: Float[np.ndarray, " lags"]
    autocovariances: Float[np.ndarray, "variances lags"]
    """For a unit variance of the irregular (if there is one), the trend's shocks and the season's."""
    constant: float
    """The diffuse log-likelihood less the log-density of the differences."""


@cache
def reduced(layout: Layout) -> Reduced | None:
    """None unless the model is a trend, one complete season and an irregular, or some of them."""
    if layout.stationary_states or layout.drifting or len(layout.seasons) > 1:
        return None
    polynomial = differencing(layout.trend_states)
    for period, count in layout.seasons:
        if period % 1 or count not in (None, period // 2):
            return None
        polynomial = np.convolve(polynomial, np.ones(int(period)))
    size = len(polynomial)

    def autocovariances(responses: np.ndarray) -> np.ndarray:
        averages = (np.convolve(polynomial, response)[:size] for response in responses)
        return np.sum([np.correlate(average, average, "full")[size - 1 :] for average in averages], axis=0)

    rows, starts = [autocovariances(np.eye(1, size))] * layout.irregular, []
    for block in fixed_blocks(layout):
        responses = [np.zeros_like(block.design), block.design]
        while len(responses) < size:
            responses.append(responses[-1] @ block.transition)
        rows += [autocovariances(np.transpose(responses)[shocked > 0]) for shocked in block.shocked]
        starts.append(np.array(responses[1:]))
    return Reduced(polynomial, np.array(rows), -float(np.linalg.slogdet(np.hstack(starts))[1]))
