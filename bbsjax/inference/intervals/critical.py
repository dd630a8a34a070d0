"""Critical values from a parametric bootstrap."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bbsjax.batching.resampling import resamples
from bbsjax.batching.samples import Samples
from bbsjax.inference.hypotheses.bootstrap import resample_sizes
from bbsjax.inference.result import FitResult
from bbsjax.numerics.keys import Purpose, as_key, check_resamples


def rank_for(probability: float, n_resamples: int) -> int:
    """The order statistic of the resamples that one more draw stays under with this probability."""
    rank = math.ceil(probability * (check_resamples(n_resamples) + 1) - 1e-9)
    if rank > n_resamples:
        raise ValueError(f"this level needs at least {math.ceil(1 / (1 - probability) - 1 - 1e-9):,} resamples")
    return rank


def critical_values(
    fit: FitResult, statistic: Callable[[np.ndarray, Samples], np.ndarray], rank: int, n_resamples: int, seed: Any
) -> tuple[np.ndarray, int]:
    """For each row, that order statistic of ``statistic(rows, resamples)`` and of its negative: shape (rows, 2).

    Also the number of resamples that failed. They count as extreme, which widens an interval.
    """
    sizes = resample_sizes(fit)
    critical, failed, waiting = np.full((len(sizes), 2), np.nan), 0, np.empty((2, 0))
    for rows, slab in resamples(fit.dist, sizes, n_resamples, as_key(seed), Purpose.INTERVALS):
        values = statistic(rows, slab)
        failed += int(np.isnan(values).sum())
        waiting = np.concatenate([waiting, [rows, values]], axis=1)  # a row's resamples can span two slabs
        whole, waiting = np.split(waiting, [waiting.shape[1] // n_resamples * n_resamples], axis=1)
        places, values = whole[0, ::n_resamples].astype(int), whole[1].reshape(-1, n_resamples)
        for column, signed in enumerate((values, -values)):
            critical[places, column] = np.sort(np.where(np.isnan(signed), np.inf, signed), axis=1)[:, rank - 1]
    return critical, failed
