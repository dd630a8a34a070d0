"""The law of the dip in uniform samples, the least favourable of the usual unimodal ones. It depends on n alone.

``python -m bench.dip --table`` simulates dip_law.csv: for each n, the values of sqrt(n) times the dip that are exceeded
with the probabilities in its first line.
"""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

TABLE = Path(__file__).with_suffix(".csv")
_ROUNDING = 1e-9  # the share by which a computed dip may exceed its true value


class _DipQuantiles(NamedTuple):
    sizes: np.ndarray
    tails: np.ndarray  # probabilities, in decreasing order
    quantiles: np.ndarray  # of sqrt(n) times the dip, with a row for each size and a column for each tail


@cache
def _table() -> _DipQuantiles:
    values = np.genfromtxt(TABLE, delimiter=",")
    return _DipQuantiles(sizes=values[1:, 0], tails=values[0, 1:], quantiles=values[1:, 1:])


def smallest_pvalue() -> float:
    """Any dip beyond the table has this p-value, which is then an upper bound."""
    return float(_table().tails[-1])


def dip_pvalues(dips: np.ndarray, n: np.ndarray) -> np.ndarray:
    """The p-values of dips, interpolated in 1 / sqrt(n) between the table's sizes, and in log p between its quantiles.

    sqrt(n) times the dip has a limiting law, for which the table's largest size stands.
    """
    sizes, tails, quantiles = _table()
    pvalues = np.full(dips.shape, np.nan)
    for size in np.unique(n[~np.isnan(dips)]):
        place = np.interp(-(size**-0.5), -(sizes**-0.5), np.arange(len(sizes)))
        below = int(place)
        above = min(below + 1, len(sizes) - 1)
        share = place % 1
        own = (1 - share) * quantiles[below] + share * quantiles[above]
        rows = n == size
        pvalues[rows] = np.exp(np.interp(dips[rows] * size**0.5, own, np.log(tails)))
    # No dip is below 1 / (2 n), and small samples often have just that.
    return np.where(2 * n * dips < 1 + _ROUNDING, 1.0, pvalues.clip(tails[-1], 1))
