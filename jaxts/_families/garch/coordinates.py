"""Coordinates in which the constraints of a GARCH model hold by construction.

Parameters are first regrouped into blocks that are each unbounded, signed (inside -1 to 1) or weights
(non-negative, summing to at most one). The betas are one block of weights, and the shock terms another,
as shares of what the betas leave; the persistence is then one exactly when those shares sum to one.
Blocks hold free parameters only, and weights count from the floor that the fixed ones set.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxts._core.constraints import CONSTRAINTS, Constraint, elementwise, safe_exp, well_conditioned
from jaxts._core.polynomials import from_partials, shifted, to_partials
from jaxts._core.simplex import CLOSED_SIMPLEX, OPEN_SIMPLEX, edge_margin, pinned
from jaxts._families.fields import replaced
from jaxts._families.garch.fixed import DEFAULT_NU, ROUNDING
from jaxts._families.garch.model import FIXABLE, GARCH
from jaxts._families.shared.subsets import folded_inside
from jaxts._statespace.distributions import SkewT, rising_root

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
    size = {name: model._held(name).size for name in FIXABLE}

    def polynomial(name: str) -> tuple[str, int]:
        return "signed" if model._held(name).complete else "real", size[name]

    blocks = {
        "mean": ("real", size["mean"]),
        "exog_coef": ("real", model.exog_coef.shape[-1]),
        "ar": polynomial("ar"),
        "ma": polynomial("ma"),
        "omega": ("real" if model.variant == "egarch" else "positive", size["omega"]),
        "variance_coef": ("real", len(model.variance_exog)),
    }
    if model.variant == "egarch":
        blocks |= {
            "alpha": ("real", size["alpha"]),
            "gamma": ("real", size["gamma"]),
            "beta": polynomial("beta"),
        }
    else:
        weights = {"shocks": size["alpha"] + size["gamma"], "beta": size["beta"]}
        blocks |= {name: ("weights", count - (name == _closing(model))) for name, count in weights.items()}
    blocks |= {"nu": ("weights", size["nu"]), "skew": ("signed", size["skew"])}
    return {name: block for name, block in blocks.items() if block[1] > 0}


def _closing(model: GARCH) -> str | None:
    """The block of an integrated model whose last weight is what the others leave."""
    return None if model.variant != "igarch" else "shocks" if model._held("alpha").size else "beta"


def to_vector(model: GARCH, blocks: Blocks, chart: Chart) -> Float[Array, " free"]:
    pieces = [chart[kind].free(blocks[name]) for name, (kind, _) in layout(model).items()]
    return jnp.concatenate(pieces) if pieces else model.alpha[:0]


def from_vector(model: GARCH, vector: Float[Array, " free"], chart: Chart) -> Blocks:
    blocks, used = {}, 0
    for name, (kind, size) in layout(model).items():
        blocks[name] = chart[kind].bound(vector[used : used + size], (size,))
        used += size
    return blocks


def to_blocks(model: GARCH) -> Blocks:
    blocks = {} if model.variant == "egarch" else _weight_shares(model)
    for name, (kind, size) in layout(model).items():
        if name in blocks:
            blocks[name] = blocks[name][:size]
            continue
        leaf = jnp.atleast_1d(getattr(model, name))
        if name == "nu":
            low, high = _inverse_nu_range(model)
            blocks[name] = (1 / leaf - low) / (high - low)
        elif name == "skew":
            low, high = _skew_range(model)
            blocks[name] = (leaf - (high + low) / 2) / ((high - low) / 2)
        elif kind == "signed":
            blocks[name] = to_partials(-leaf if name == "ma" else leaf)
        else:
            blocks[name] = model._held(name).pick(leaf) if name in FIXABLE else leaf
    return {name: blocks[name] for name in layout(model)}


def from_blocks(model: GARCH, blocks: Blocks) -> GARCH:
    model = with_fixed(model)
    for name, (kind, _) in layout(model).items():
        block = blocks[name]
        if name == "nu":
            low, high = _inverse_nu_range(model)
            leaf = 1 / (low + (high - low) * block)
        elif name == "skew":
            low, high = _skew_range(model)
            leaf = (high + low) / 2 + (high - low) / 2 * block
        elif kind == "weights":
            continue
        elif kind == "signed":
            leaf = (-1 if name == "ma" else 1) * from_partials(block)
        elif name in FIXABLE:
            held = model._held(name)
            leaf = held.fill(folded_inside(block, *held.subset, 1) if name == "beta" else block)
        else:
            leaf = block
        model = replaced(model, **{name: leaf.reshape(jnp.shape(getattr(model, name)))})
    return model if model.variant == "egarch" else _with_weights(model, blocks)


def with_fixed(model: GARCH) -> GARCH:
    return replaced(model, **{name: model._held(name).imposed(getattr(model, name)) for name in FIXABLE})


def with_causal_mean(model: GARCH) -> GARCH:
    """The model with any AR or MA polynomial that no chart constrains made causal."""
    for name, sign in ("ar", 1), ("ma", -1):
        if not (held := model._held(name)).complete:
            folded = folded_inside(held.pick(getattr(model, name)), *held.subset, sign)
            model = replaced(model, **{name: held.fill(folded)})
    return model


def _inverse_nu_range(model: GARCH) -> tuple[Array | float, Array | float]:
    low, high = _NU_RANGES[model.distribution]
    if "skew" not in dict(model.fixed):
        return 1 / high, 1 / low
    skew = model.skew
    assert skew is not None
    return _narrowed(model, lambda x: SkewT(1 / x, skew), 1 / DEFAULT_NU["skewt"], (1 / high, 1 / low))


def _skew_range(model: GARCH) -> tuple[Array | float, Array | float]:
    nu = model.nu
    assert nu is not None
    return _narrowed(model, lambda x: SkewT(nu, x), 0.0, (-_LARGEST_SKEW, _LARGEST_SKEW))


def _narrowed(
    model: GARCH, innovations: Callable[[Array], SkewT], centre: float, ends: tuple[float, float]
) -> tuple[Array | float, Array | float]:
    """The range of a skewed t's parameter in which fixed asymmetric weights keep the persistence in bounds.

    The constructor has checked that they do at `centre`.
    """
    floor = model._floor()
    if model.variant != "gjr" or min(floor.room(0.0), floor.room(1.0)) > -ROUNDING:
        return ends

    def limit(end: Array) -> Array:
        def excess(share: Array) -> Array:
            return -jnp.asarray(floor.room(innovations(centre + share * (end - centre)).lower_variance()))

        one = jnp.ones_like(end)
        return centre + jnp.where(excess(one) > 0, rising_root(excess, 0 * one, one), 1) * (end - centre)

    low, high = jax.vmap(limit)(jnp.asarray(ends, model.omega.dtype))
    return low, high


def _room(model: GARCH) -> tuple[Array, Array | float, Array]:
    """The persistence left to the free weights, E(z²; z < 0), and what a unit of each free alpha takes."""
    alpha, gamma, dtype = model._held("alpha"), model._held("gamma"), model.omega.dtype
    lower = model._innovations().lower_variance() if gamma.lags else 0.5
    # Where its gamma is free too, an alpha stands for rises alone.
    alone = np.pad(gamma.free, (0, len(alpha.lags) - len(gamma.lags)))[alpha.free]
    room = jnp.maximum(jnp.asarray(model._floor().room(lower), dtype), 0)
    return room, lower, 1 - lower * jnp.asarray(alone, dtype)


def _weight_shares(model: GARCH) -> Blocks:
    """The betas' shares of the room, and the shares of what they leave: for rises, then for falls."""
    (room, lower, costs), eps = _room(model), jnp.finfo(model.omega.dtype).eps
    rises = model._held("alpha").pick(model.alpha - model._floor().alpha.astype(room.dtype)) * costs
    falls = lower * model._held("gamma").pick(model.alpha[: len(model.gamma)] + model.gamma)
    beta = model._held("beta").pick(model.beta)
    shocks = jnp.concatenate([rises, falls]) / jnp.maximum(room - beta.sum(), eps)
    return {"shocks": shocks, "beta": beta / jnp.maximum(room, eps)}


def _with_weights(model: GARCH, blocks: Blocks) -> GARCH:
    shares = {name: blocks.get(name, model.alpha[:0]) for name in ("shocks", "beta")}
    if closing := _closing(model):
        shares[closing] = jnp.append(shares[closing], jnp.maximum(1 - shares[closing].sum(), 0))
    (room, lower, costs), (alpha, gamma, beta) = _room(model), map(model._held, ("alpha", "gamma", "beta"))
    betas = room * shares["beta"][: beta.size]
    terms = shares["shocks"] * jnp.maximum(room - betas.sum(), 0)
    alphas = alpha.fill(terms[: alpha.size] / costs + model._floor().alpha[alpha.free].astype(room.dtype))
    gammas = gamma.fill(terms[alpha.size :] / lower - gamma.pick(shifted(alphas, 0, len(gamma.lags))))
    return replaced(model, alpha=alphas, gamma=gammas, beta=beta.fill(betas))


def at_edge(model: GARCH, blocks: Blocks) -> Bool[Array, ""]:
    """Whether a bounded block is at its limit, or free weights have taken the persistence to one."""
    distances = [jnp.ones(1, model.omega.dtype)]
    for name, (kind, _) in layout(model).items():
        if kind == "signed":
            distances.append(1 - jnp.abs(blocks[name]))
        elif kind == "weights":
            distances.append(jnp.append(blocks[name], 1 - blocks[name].sum()))
        elif name == "beta":
            distances.append(1 - jnp.abs(to_partials(model.beta)))
    left = [1 - blocks[name].sum(keepdims=True) for name in ("shocks", "beta") if name in blocks]
    if model.variant in ("garch", "gjr") and left:
        distances.append(_room(model)[0] * jnp.stack(left).prod(axis=0))
    return jnp.concatenate(distances).min() < edge_margin(model.omega.dtype)


def held(model: GARCH, blocks: Blocks) -> Bool[Array, " free"]:
    """Which entries of the vector stand for values on an edge."""
    edges = {"weights": pinned, "signed": lambda values: pinned((1 + values) / 2)}
    flags = [edges.get(kind, jnp.isnan)(blocks[name]) for name, (kind, _) in layout(model).items()]
    return jnp.concatenate([jnp.zeros(0, bool), *flags])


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
