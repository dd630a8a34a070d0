"""Censoring times for a bootstrap, by the conditional scheme of Davison & Hinkley (1997), section 3.5.

A censored unit keeps its own censoring time. One that failed gets a draw from the Kaplan-Meier estimate of the
censoring times' law, given that it is no earlier than the failure. If that law has mass left over, the unit may not
be censored at all.
"""

import numpy as np

from bbsjax.likelihood.objective import Data


def censoring_times(sample: Data, uniform: np.ndarray) -> np.ndarray:
    """For one sorted sample with whole weights, a time for each of its n units in each row of ``uniform``."""
    counts = 1 if sample.weights is None else sample.weights.astype(int)
    x, censored = np.repeat(sample.x, counts), np.repeat(sample.censored, counts)
    uncensored_share = np.cumprod(1 - censored / np.arange(len(x), 0, -1))  # failures come first among ties
    drawn = np.searchsorted(-uncensored_share, -uniform * uncensored_share)
    return np.where(censored, x, np.append(x, np.inf)[drawn])
