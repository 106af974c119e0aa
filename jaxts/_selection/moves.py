"""Which ARIMA orders to try. An order is a row of p, d, q, P, D, Q and constant."""

from itertools import product
from typing import Any

import numpy as np
from jaxtyping import Bool, Int

from jaxts._families.arima.padded import BLOCK_ORDERS

Orders = Int[np.ndarray, "*candidates 7"]

# Hyndman and Khandakar (2008), as (p, q, P, Q): four starting models, and the steps from the best.
_STARTS = ((0, 0, 0, 0), (1, 0, 1, 0), (0, 1, 0, 1), (2, 2, 1, 1))
_PAIRS = ((-1, 0), (0, -1), (1, 0), (0, 1), (-1, -1), (-1, 1), (1, -1), (1, 1))
_STEPS = tuple((0, 0, *pair) for pair in _PAIRS) + tuple((*pair, 0, 0) for pair in _PAIRS)


def _as_orders(blocks: Any) -> Orders:
    orders = np.zeros((len(blocks), 7), np.int32)
    orders[:, BLOCK_ORDERS] = blocks
    return orders


def starting_orders(largest: Orders) -> Orders:
    """For each series, given the largest of each order it may have: the starts, then the barest model."""
    orders = np.minimum(_as_orders(_STARTS + _STARTS[:1]), largest[:, None])
    orders[:, :, (1, 4, 6)] = largest[:, None, (1, 4, 6)]
    orders[:, -1, 6] = 0
    return orders


def neighbours(best: Orders) -> Orders:
    """For each series, one step away in the ordinary or the seasonal orders, or in the constant."""
    orders = best[:, None] + _as_orders((*_STEPS, (0, 0, 0, 0)))
    orders[:, -1, 6] = 1 - best[:, 6]
    return orders


def all_orders(largest: Orders, total: int) -> list[Orders]:
    """Every order with at most `total` coefficients, for each series, in stages of rising size."""
    grid = np.array(list(product(*(range(size + 1) for size in largest.max(axis=0)[list(BLOCK_ORDERS)]))))
    stages = []
    for size in range(min(total, grid.sum(axis=1).max()) + 1):
        orders = np.repeat(
            np.repeat(_as_orders(grid[grid.sum(axis=1) == size]), 2, axis=0)[None], len(largest), axis=0
        )
        orders[:, :, (1, 4)], orders[:, ::2, 6] = largest[:, None, (1, 4)], 1
        stages.append(orders)
    return stages


def allowed(orders: Orders, largest: Orders) -> Bool[np.ndarray, "series candidates"]:
    return np.all((orders >= 0) & (orders <= largest[:, None]), axis=2)
