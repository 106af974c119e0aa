"""A structural model as the form of `walks`: its seasons stand still, and their loadings turn instead.

A trigonometric season is a regression on sines and cosines whose coefficients are random walks, because
rotating its shocks changes nothing. A dummy season is the first difference of a seasonal random walk,
which has one walk for each place in the period. The trend, the cycle and the ARMA noise keep their states.
"""

from collections.abc import Sequence
from typing import cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxts._core.precision import namespace
from jaxts._families.structural.layout import Layout
from jaxts._families.structural.model import Structural
from jaxts._statespace import walks


def system_of(model: Structural, dtype: np.dtype) -> walks.System:
    layout, none = model._layout, jnp.zeros(0, dtype)
    variances = [
        jnp.broadcast_to(model.seasonal_variance[index], (count,))
        for index, count in enumerate(_season_walks(layout))
    ]
    variances += [model.exog_variance] if layout.drifting else []
    noise = model.irregular_variance if layout.irregular else jnp.zeros((), dtype)
    moving = [none, *[none.reshape(0, 0)] * 3]
    if parts := model._trend_parts(dtype) + model._stationary_parts(dtype):
        form = sum(parts[1:], parts[0])
        moving = [form.design, form.transition, form.state_cov, cast(Array, form.initial_cov)]
    return walks.System._make([*moving, jnp.concatenate([none, *variances]), noise])


def start_up(
    layout: Layout,
    system: walks.System,
    drifting: Float[Array, "time drifting"],
    observed: Bool[Array, " time"],
    inside: Bool[Array, " time"],
) -> walks.StartUp:
    """The prior is flat in the model's own diffuse states, which sets the likelihood's constant."""
    blocks = [np.eye(len(system.design), layout.trend_states)]
    for season, count in zip(layout.seasons, _season_walks(layout), strict=True):
        # The walk of i rows ago is the sum of the seasonal effects from then back.
        sums = np.triu(np.ones((count, count - 1)))[-np.arange(count)]
        blocks.append(np.eye(count) if season.harmonics else sums)
    unknown = jnp.asarray(_block_diagonal([*blocks, np.eye(drifting.shape[1])]), drifting.dtype)
    return walks.start_up(system, unknown, _loadings(layout, drifting), observed, inside)


def rows_of(
    layout: Layout, drifting: Float[Array, "time drifting *lanes"], schedule: walks.Schedule
) -> walks.Rows:
    following, dtype = jnp.arange(1, len(drifting) + 1, dtype=jnp.int32), drifting.dtype
    shocked = [
        jnp.ones((len(following), count), dtype) if season.harmonics else _places(following, count, dtype)
        for season, count in zip(layout.seasons, _season_walks(layout), strict=True)
    ]
    always = jnp.ones(drifting.shape[:2] + (1,) * (drifting.ndim - 2), dtype)
    return walks.Rows(_loadings(layout, drifting), _beside(shocked, always), schedule)


def own_states(layout: Layout, time: Int[Array, ""], dtype: np.dtype) -> Float[Array, "own recast"]:
    """The model's own states at a row, as weights on the recast ones. Drifting coefficients are left out."""
    blocks = [jnp.eye(layout.trend_states + layout.stationary_states, dtype=dtype)]
    for index, (season, count) in enumerate(zip(layout.seasons, _season_walks(layout), strict=True)):
        if not season.harmonics:
            blocks.append(
                _season_loadings(layout, index, time - jnp.arange(count - 1, dtype=time.dtype), dtype)
            )
            continue
        cos, sin = jnp.repeat(_waves(layout, index, time[None], dtype)[0], 2, axis=0)[:count].T
        pairs = np.eye(count, k=1, dtype=dtype) * (np.arange(count) % 2 == 1)
        blocks.append(cos * np.eye(count, dtype=dtype) + sin * (pairs - pairs.T))
    weights, moving = _block_diagonal(blocks), len(blocks[0])
    return jnp.concatenate(
        [weights[: layout.trend_states], weights[moving:], weights[layout.trend_states : moving]]
    )


def _block_diagonal(blocks: Sequence[Array | np.ndarray]) -> Array:
    """Unlike `jax.scipy.linalg.block_diag`, this keeps constants on the host and takes empty blocks."""
    xp, edges = namespace(blocks), np.cumsum([0, *(block.shape[1] for block in blocks)]).tolist()
    placed = zip(blocks, edges, edges[1:], strict=False)
    return xp.concatenate([xp.pad(block, [(0, 0), (low, edges[-1] - high)]) for block, low, high in placed])


def _season_walks(layout: Layout) -> list[int]:
    return [
        layout.season_states(index) + (not season.harmonics) for index, season in enumerate(layout.seasons)
    ]


def _loadings(
    layout: Layout, drifting: Float[Array, "time drifting *lanes"]
) -> Float[Array, "time walks *#lanes"]:
    times = jnp.arange(len(drifting), dtype=jnp.int32)
    seasons = [_season_loadings(layout, index, times, drifting.dtype) for index in range(len(layout.seasons))]
    return _beside(seasons, drifting)


def _season_loadings(layout: Layout, index: int, times: Int[Array, " time"], dtype: np.dtype) -> Array:
    count = _season_walks(layout)[index]
    if not layout.seasons[index].harmonics:
        return _places(times, count, dtype) - _places(times - 1, count, dtype)
    return _waves(layout, index, times, dtype).reshape(len(times), count + count % 2)[:, :count]


def _waves(
    layout: Layout, index: int, times: Int[Array, " time"], dtype: np.dtype
) -> Float[Array, "time harmonics 2"]:
    period, harmonics = layout.seasons[index].period, np.array(layout.harmonics(index), dtype)
    phases = (times.astype(dtype)[:, None] % period * harmonics) % period
    angles = phases * (2 * np.pi / period)
    waves = jnp.stack([jnp.cos(angles), jnp.sin(angles)], axis=-1)
    # Exact zeros let the diffuse start-up see that a quarter turn reveals nothing of a state.
    return jnp.where(abs(waves) < 8 * jnp.finfo(dtype).eps, 0, waves)


def _places(times: Int[Array, " time"], period: int, dtype: np.dtype) -> Float[Array, "time period"]:
    return (times[:, None] % period == jnp.arange(period, dtype=times.dtype)).astype(dtype)


def _beside(shared: list[Float[Array, "time _"]], own: Float[Array, "time _ *lanes"]) -> Array:
    """Columns that all lanes share, then each lane's own. With none of those, one lane stands for all."""
    lanes = own.shape[2:] if own.shape[1] or not shared else (1,) * (own.ndim - 2)
    spread = [
        jnp.broadcast_to(each.reshape(*each.shape, *[1] * len(lanes)), each.shape + lanes) for each in shared
    ]
    return jnp.concatenate(spread + [own] * (own.shape[2:] == lanes), axis=1)
