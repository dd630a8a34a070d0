"""The least-squares fit of a sample's log lives, which shows what would stop a regression from being fitted."""

from typing import NamedTuple

import numpy as np

from bbsjax.data.covariates.orthogonal import COLLINEAR, orthogonal
from bbsjax.data.observations import Observations
from bbsjax.numerics.arrays import namespace
from bbsjax.runtime.precision import Values

EXACT_FIT = 1e-11  # a smaller residual of a log life is rounding error


class LeastSquares(NamedTuple):
    """The fit on some terms, for one sample of NumPy arrays."""

    residuals: np.ndarray
    collinear: np.ndarray  # for each term, whether the earlier ones determine it
    exact: bool  # whether it leaves no failure a residual

    @classmethod
    def of(cls, data: Observations, terms: np.ndarray, known: np.ndarray | float = 0.0) -> "LeastSquares":
        """``terms`` has a row for each free term, and ``known`` is what offsets and fixed terms add to the logs."""
        free = np.ones(len(terms), bool)
        # The logs come last, so what is left of them once they are orthogonal to the terms is the residuals.
        given = np.concatenate([terms, (data.support.to_line(data.middle) - known)[None]])
        found = orthogonal(given, starting_weights(data), free)
        among_failures = found if data.uncensored else orthogonal(given, data.counts * data.failed, free)
        missed = data.failed & (~data.exact | (np.abs(among_failures.columns[-1]) > EXACT_FIT))
        return cls(found.columns[-1], found.left[:-1] < COLLINEAR, not missed.any())


def starting_weights(data: Observations) -> Values:
    """Weights for a rough fit, along the last axis.

    Failures have their full weight. A law must reach the survivors too, so theirs is cut only to the failures' share.
    """
    counts = data.counts
    share_failed = (counts * data.failed).sum(-1, keepdims=True) / counts.sum(-1, keepdims=True)
    return counts * namespace(data.x).where(data.failed, 1, share_failed)


def too_close(exact: Values, failures: Values, free: Values, needed: Values) -> Values:
    """Whether this many free terms of the scale could fit the failures so closely that the likelihood has no bound.

    ``needed`` is the number of distinct failures that the model needs when there are no covariates.
    """
    return (needed > 1) & (exact | (failures < free + needed - 1))
