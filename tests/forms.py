"""Random state-space forms and series with gaps, in a few shapes so that tests share compilations."""

import numpy as np

from jaxts import StateSpace

ROWS = 10


def random_form(seed, kind):
    """With correlated noises and offsets: "scalar", "mixed" (2 diffuse states) and "varying"."""
    random = np.random.default_rng(seed)
    m, k = (3, 1) if kind == "scalar" else (4, 2) if kind == "mixed" else (3, 4)
    time = (ROWS,) * (kind == "varying")
    root = random.normal(size=(*time, m + k, m + k + 1))
    noise = root @ root.mT
    transition = random.normal(size=(*time, m, m))
    transition *= 0.9 / abs(np.linalg.eigvals(transition)).max()
    fields = {
        "transition": transition,
        "design": random.normal(size=(*time, k, m)),
        "state_cov": noise[..., :m, :m],
        "observation_cov": noise[..., m:, m:],
        "cross_cov": noise[..., :m, m:],
        "state_offset": random.normal(size=(*time, m)),
        "observation_offset": random.normal(size=(*time, k)),
    }
    if kind == "scalar":
        fields["design"], fields["cross_cov"] = fields["design"][0], fields["cross_cov"][:, 0]
        fields["observation_cov"], fields["observation_offset"] = noise[m, m], fields["observation_offset"][0]
        return StateSpace(**fields)
    if kind == "varying":
        start = {"initial_mean": random.normal(size=m), "initial_cov": noise[0, -m:, -m:]}
        return StateSpace(**fields, **start, diffuse=[True, False, False], time_varying=fields)
    transition[:, :2] = [[1, 1], [0, 1], [0, 0], [0, 0]]
    transition[2:, 2:] *= 0.9 / abs(np.linalg.eigvals(transition[2:, 2:])).max()
    return StateSpace(**fields, diffuse=[True, True, False, False])


def random_series(seed, form, rows=ROWS):
    """About a quarter of the values are missing, though none in the fourth and fifth rows."""
    random = np.random.default_rng(seed + 1)
    y = 3 * random.normal(size=(rows, form.outputs) if form.outputs else rows)
    gaps = random.random(y.shape) < 0.3
    gaps[3:5] = False
    return np.where(gaps, np.nan, y)


def local_level(level=1469.1, noise=15099.0):
    return StateSpace(
        transition=[[1.0]], design=[1.0], state_cov=[[level]], observation_cov=noise, diffuse=True
    )


def nile():
    from statsmodels.datasets import nile

    return nile.load().data["volume"].to_numpy(dtype=float)
