"""The worked examples in data/textbook, by id."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

DATA = Path(__file__).parent / "data"
EXAMPLES = {entry["id"]: entry for entry in json.loads((DATA / "textbook/examples.json").read_text("utf-8"))}


def column(file, name):
    return pd.read_csv(DATA / "textbook" / f"{file}.csv")[name].to_numpy(dtype=float)


def centred(x):
    return x - x.mean()


def seasonal_differences(x):
    return np.diff(x[12:] - x[:-12])


def check(example_id, **results):
    """Compare every expected value of an example with a result, within the example's own tolerance."""
    example = EXAMPLES[example_id]
    assert set(results) == set(example["expected"])
    for name, expected in example["expected"].items():
        assert np.size(results[name]) == np.size(expected), name
        np.testing.assert_allclose(
            results[name], expected, rtol=0, atol=example["tolerance"][name], err_msg=name
        )
