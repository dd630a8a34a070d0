"""The parametric bootstrap that tests and intervals share. Its memory does not grow with the batch."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from bbsjax.batching.resampling import Slab, resamples
from bbsjax.inference.fitting.maximum_likelihood import Fit, fit_each
from bbsjax.inference.intervals.profile import extreme_shapes
from bbsjax.numerics.inputs import check_resamples
from bbsjax.numerics.keys import Purpose, Seed, row_streams
from bbsjax.runtime.precision import float64


def replicates(
    fit: Fit,
    statistics: Callable[[Slab], Sequence[np.ndarray]],
    n_resamples: int,
    seed: Seed,
    purpose: Purpose,
    wanted: Any = True,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """A few rows of the flattened batch at a time, and their resamples' statistics: shape (statistics, rows, B).

    A row is left out if it is not wanted, or has no fitted law to draw from.
    """
    fit.batch.check_whole_weights()
    sizes = np.where(wanted & np.ravel(fit.reached), np.ravel(fit.n), 0).astype(int)
    waiting: list[np.ndarray] = []  # a row's resamples can span several slabs
    for slab in resamples(fit.dist, fit.batch, sizes, n_resamples, row_streams(seed, fit.batch.shape), purpose):
        with float64():  # on a device, the statistics are JAX's own arithmetic
            waiting.append(np.array([slab.rows, *statistics(slab)], float))
        if whole := sum(part.shape[1] for part in waiting) // n_resamples:
            ready, *waiting = np.split(np.concatenate(waiting, axis=1), [whole * n_resamples], axis=1)
            yield ready[0, ::n_resamples].astype(int), ready[1:].reshape(-1, whole, n_resamples)


def calibration(fit: Fit, method: str, level: float = 0.95) -> tuple[list[Fit], Callable[[Slab], list[Fit]]]:
    """The fits to resample from, and a function that gives a slab's fits at each level of resampling.

    The fast double bootstrap (Davidson & MacKinnon 2007) has a second level, with one resample of each resample. The
    worst-case bootstrap has one level, from each of the most extreme shapes that the data allow with this confidence.
    """

    def levels(slab: Slab) -> list[Fit]:
        first = fit_each(slab.batch, [fit.problem])
        return first if method == "worst-case" else first + fit_each(slab.redraw(first[0].dist), [fit.problem])

    return extreme_shapes(fit, level) if method == "worst-case" else [fit], levels


def rank_for(probability: float, n_resamples: int) -> int:
    """The order statistic of the resamples that one more draw stays under with this probability."""
    rank = math.ceil(probability * (check_resamples(n_resamples) + 1) - 1e-9)
    if rank > n_resamples:
        raise ValueError(f"this level needs at least {math.ceil(1 / (1 - probability) - 1 - 1e-9):,} resamples")
    return max(rank, 1)


def order_statistic(values: np.ndarray, rank: Any, failed_as: float = np.inf) -> np.ndarray:
    """In each row, the value of this rank from the smallest, which is 1. Beyond the largest, it is infinite."""
    ordered = np.sort(np.where(np.isnan(values), failed_as, values), axis=1)
    ordered = np.pad(ordered, ((0, 0), (0, 1)), constant_values=np.inf)
    return ordered[np.arange(len(values)), rank - 1]
