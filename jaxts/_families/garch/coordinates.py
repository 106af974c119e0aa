"""Coordinates in which the constraints of a GARCH model hold by construction.

Parameters are first regrouped into blocks that are each unbounded, signed (inside -1 to 1) or weights
(non-negative, summing to at most one). The betas are one block of weights, and the shock terms another,
as shares of what the betas leave; the persistence is then one exactly when those shares sum to one.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxts._core.constraints import CONSTRAINTS, Constraint, elementwise, safe_exp, well_conditioned
from jaxts._core.polynomials import from_partials, shifted, to_partials
from jaxts._core.simplex import CLOSED_SIMPLEX, OPEN_SIMPLEX, edge_margin, pinned
from jaxts._families.fields import replaced
from jaxts._families.garch.model import GARCH
from jaxts._families.shared.subsets import folded_inside

Blocks = dict[str, Array]
Chart = dict[str, Constraint]

OPEN: Chart = {
    "real": CONSTRAINTS["real"],
    "positive": elementwise(lambda value: jnp.log(value + jnp.finfo(value.dtype).tiny), safe_exp),
    "signed": elementwise(
        lambda value: jnp.arctanh(value * (1 - jnp.finfo(value.dtype).eps)),
        lambda vector: jnp.tanh(well_conditioned(vector)),
    ),
    "weights": OPEN_SIMPLEX,
}
CLOSED: Chart = {
    "real": CONSTRAINTS["real"],
    "positive": elementwise(jnp.sqrt, jnp.square),
    "signed": elementwise(lambda value: jnp.arcsin(jnp.clip(value, -1, 1)), jnp.sin),
    "weights": CLOSED_SIMPLEX,
}

_NU_RANGES = {"t": (2.05, 500.0), "skewt": (2.05, 500.0), "ged": (1.01, 50.0)}
_LARGEST_SKEW = 0.999


def layout(model: GARCH) -> dict[str, tuple[str, int]]:
    """The kind and the size of each block, in the order of the vector."""
    p, asymmetric, q = (leaf.shape[-1] for leaf in (model.alpha, model.gamma, model.beta))
    blocks = {
        "mean": ("real", int(model.constant)),
        "exog_coef": ("real", model.exog_coef.shape[-1]),
        "ar": ("signed" if is_complete(model.ar_lags) else "real", len(model.ar_lags)),
        "ma": ("signed" if is_complete(model.ma_lags) else "real", len(model.ma_lags)),
        "omega": ("real" if model.variant == "egarch" else "positive", 1),
        "variance_coef": ("real", len(model.variance_exog)),
    }
    if model.variant == "egarch":
        blocks |= {"alpha": ("real", p), "gamma": ("real", asymmetric), "beta": ("signed", q)}
    else:
        blocks |= {
            "shocks": ("weights", p + asymmetric - (model.variant == "igarch")),
            "beta": ("weights", q),
        }
    blocks |= {"nu": ("weights", int(model.nu is not None)), "skew": ("signed", int(model.skew is not None))}
    return {name: block for name, block in blocks.items() if block[1]}


def is_complete(lags: tuple[int, ...]) -> bool:
    return len(lags) == max(lags, default=0)


def to_vector(model: GARCH, blocks: Blocks, chart: Chart) -> Float[Array, " free"]:
    return jnp.concatenate([chart[kind].free(blocks[name]) for name, (kind, _) in layout(model).items()])


def from_vector(model: GARCH, vector: Float[Array, " free"], chart: Chart) -> Blocks:
    blocks, used = {}, 0
    for name, (kind, size) in layout(model).items():
        blocks[name] = chart[kind].bound(vector[used : used + size], (size,))
        used += size
    return blocks


def to_blocks(model: GARCH) -> Blocks:
    blocks = {}
    for name, (kind, _) in layout(model).items():
        if name == "shocks":
            blocks[name] = _shock_shares(model)
        elif name == "nu" and model.nu is not None:
            low, high = _NU_RANGES[model.distribution]
            blocks[name] = (1 / model.nu[None] - 1 / high) / (1 / low - 1 / high)
        elif name == "skew" and model.skew is not None:
            blocks[name] = model.skew[None] / _LARGEST_SKEW
        elif kind == "signed":
            blocks[name] = to_partials(-model.ma if name == "ma" else getattr(model, name))
        else:
            blocks[name] = jnp.atleast_1d(getattr(model, name))
    return blocks


def from_blocks(model: GARCH, blocks: Blocks) -> GARCH:
    leaves = {}
    for name, (kind, _) in layout(model).items():
        if name == "nu":
            low, high = _NU_RANGES[model.distribution]
            leaves[name] = 1 / (1 / high + (1 / low - 1 / high) * blocks[name][0])
        elif name == "skew":
            leaves[name] = _LARGEST_SKEW * blocks[name][0]
        elif kind == "signed":
            leaves[name] = (-1 if name == "ma" else 1) * from_partials(blocks[name])
        elif name != "shocks":
            leaves[name] = blocks[name].reshape(jnp.shape(getattr(model, name)))
    model = replaced(model, **leaves)
    return model if model.variant == "egarch" else _with_shocks(model, blocks.get("shocks", model.alpha[:0]))


def with_causal_mean(model: GARCH) -> GARCH:
    """The model with any AR or MA polynomial that skips lags, which no chart constrains, made causal."""
    parts = ("ar", model.ar_lags, 1), ("ma", model.ma_lags, -1)
    folded = {
        name: folded_inside(getattr(model, name), lags, (), sign)
        for name, lags, sign in parts
        if not is_complete(lags)
    }
    return replaced(model, **folded)


def _shock_shares(model: GARCH) -> Array:
    """Each lag's share of the room under the betas: that of rises, then those of falls where they differ."""
    terms, asymmetric = model.alpha, len(model.gamma)
    if asymmetric:
        lower = model._innovations().lower_variance()
        rises = model.alpha * (1 - lower * (np.arange(len(terms)) < asymmetric))
        terms = jnp.concatenate([rises, lower * (model.alpha[:asymmetric] + model.gamma)])
    shares = terms / jnp.maximum(1 - model.beta.sum(), jnp.finfo(terms.dtype).eps)
    return shares[:-1] if model.variant == "igarch" else shares


def _with_shocks(model: GARCH, shares: Array) -> GARCH:
    if model.variant == "igarch":
        shares = jnp.append(shares, jnp.maximum(1 - shares.sum(), 0))
    terms, p, asymmetric = shares * jnp.maximum(1 - model.beta.sum(), 0), len(model.alpha), len(model.gamma)
    if not asymmetric:
        return replaced(model, alpha=terms)
    lower = model._innovations().lower_variance()
    alpha = terms[:p] / (1 - lower * (np.arange(p) < asymmetric))
    return replaced(model, alpha=alpha, gamma=terms[p:] / lower - shifted(alpha, 0, asymmetric))


def at_edge(model: GARCH, blocks: Blocks) -> Bool[Array, ""]:
    """Whether a bounded block is at its limit, or the persistence at one."""
    distances = [jnp.ones_like(blocks["omega"])]
    for name, (kind, _) in layout(model).items():
        if kind == "signed":
            distances.append(1 - jnp.abs(blocks[name]))
        elif kind == "weights":
            distances.append(jnp.append(blocks[name], 1 - blocks[name].sum()))
    if model.variant in ("garch", "gjr") and "beta" in blocks:
        distances.append((1 - blocks["beta"].sum(keepdims=True)) * (1 - blocks["shocks"].sum()))
    return jnp.concatenate(distances).min() < edge_margin(blocks["omega"].dtype)


def held(model: GARCH, blocks: Blocks) -> Bool[Array, " free"]:
    """Which entries of the vector stand for values on an edge."""
    edges = {"weights": pinned, "signed": lambda values: pinned((1 + values) / 2)}
    return jnp.concatenate(
        [edges.get(kind, jnp.isnan)(blocks[name]) for name, (kind, _) in layout(model).items()]
    )


def inside(model: GARCH, blocks: Blocks, margin: float) -> Blocks:
    """Blocks pulled off their edges, where the closed chart has no slope to follow."""
    moved = dict(blocks)
    for name, (kind, _) in layout(model).items():
        if kind == "signed":
            moved[name] = jnp.clip(blocks[name], margin - 1, 1 - margin)
        elif kind != "real":
            raised = jnp.maximum(blocks[name], margin)
            moved[name] = raised / jnp.maximum(raised.sum() + margin, 1) if kind == "weights" else raised
    return moved
