"""The parametric bootstrap that tests and intervals share. Its memory does not grow with the batch."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bbsjax.batching.resampling import Slab, resamples
from bbsjax.inference.fitting.maximum_likelihood import Fit, fit_each
from bbsjax.inference.intervals.profile import extreme_shapes
from bbsjax.numerics.inputs import check_resamples
from bbsjax.numerics.keys import Purpose, Seed, Streams, row_streams
from bbsjax.runtime.devices import placed
from bbsjax.runtime.precision import Values

_ROUNDING = 1e-9  # a rank that is above a whole number by less than this is that number


def replicates(
    fit: Fit,
    statistics: Callable[[Slab], Sequence[Values]],
    n_resamples: int,
    seed: Seed | Streams,
    purpose: Purpose,
    wanted: Values = True,
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield a few rows of the flattened batch at a time, with the statistics of their resamples.

    Those have the shape (statistics, rows, resamples). A row is left out if it is not wanted, or has no fitted law to
    draw from.
    """
    fit.batch.check_whole_weights()
    sizes = np.where(wanted & np.ravel(fit.reached), np.ravel(fit.n), 0).astype(int)
    streams = seed if isinstance(seed, Streams) else row_streams(seed, fit.batch.shape)
    # A row's resamples can span several slabs, so they wait here. Each is a column: its row, and then its statistics.
    waiting: list[np.ndarray] = []
    slabs = resamples(fit.dist, fit.batch, sizes, n_resamples, streams, purpose)
    while True:
        with placed(n_resamples * sizes.sum()):  # which must end before each yield, or it would hold for the caller
            slab = next(slabs, None)
            if slab is None:
                return
            waiting.append(np.array([slab.rows, *statistics(slab)], float))
        n_ready = sum(part.shape[1] for part in waiting) // n_resamples
        if not n_ready:
            continue
        ready, rest = np.split(np.concatenate(waiting, axis=1), [n_ready * n_resamples], axis=1)
        waiting = [rest]
        rows = ready[0, ::n_resamples].astype(int)
        yield rows, ready[1:].reshape(-1, n_ready, n_resamples)


class BootstrapPlan(NamedTuple):
    """How to resample a statistic whose law depends on the model's shape."""

    sources: list[Fit]  # the fits to resample from
    refit: Callable[[Slab], list[Fit]]  # gives a slab's fits at each level of resampling


def bootstrap_plan(fit: Fit, method: str, level: float = 0.95) -> BootstrapPlan:
    """The plan of the worst-case bootstrap, or for any other method that of the fast double bootstrap.

    The worst-case bootstrap has one level, from each of the most extreme shapes that the data allow with this
    confidence. The fast double bootstrap (Davidson & MacKinnon 2007) has a second, with one resample of each resample.
    """

    def one_level(slab: Slab) -> list[Fit]:
        return fit_each(slab.batch, [fit.problem])

    def two_levels(slab: Slab) -> list[Fit]:
        (first,) = fit_each(slab.batch, [fit.problem])
        (second,) = fit_each(slab.redraw(first.dist), [fit.problem])
        return [first, second]

    if method == "worst-case":
        return BootstrapPlan(extreme_shapes(fit, level), one_level)
    return BootstrapPlan([fit], two_levels)


def rank_for(probability: float, n_resamples: int) -> int:
    """The order statistic of the resamples that one more draw stays under with this probability."""
    rank = math.ceil(probability * (check_resamples(n_resamples) + 1) - _ROUNDING)
    if rank > n_resamples:
        needed = math.ceil(1 / (1 - probability) - 1 - _ROUNDING)
        raise ValueError(f"this level needs at least {needed:,} resamples")
    return max(rank, 1)


def order_statistic(values: np.ndarray, rank: np.ndarray | int, failed_as: float = np.inf) -> np.ndarray:
    """In each row, the value of this rank from the smallest, which is 1. Beyond the largest, it is infinite."""
    ordered = np.sort(np.where(np.isnan(values), failed_as, values), axis=1)
    ordered = np.pad(ordered, ((0, 0), (0, 1)), constant_values=np.inf)
    return ordered[np.arange(len(values)), rank - 1]
