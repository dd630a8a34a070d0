"""The empirical CDF, which under censoring is Kaplan and Meier's."""

from typing import NamedTuple

import numpy as np

from bbsjax.lifetimes.observations import Observations


class Empirical(NamedTuple):
    times: np.ndarray  # the distinct failure times
    cdf: np.ndarray  # at each of them

    @classmethod
    def of(cls, sample: Observations) -> "Empirical":
        """From ``Batch.sample_at``."""
        times, which = np.unique(sample.x, return_inverse=True)
        failed, gone = (np.bincount(which, w) for w in (sample.weights * ~sample.censored, sample.weights))
        survival = np.cumprod(1 - failed / np.cumsum(gone[::-1])[::-1])
        return cls(times[failed > 0], 1 - survival[failed > 0])

    @property
    def steps(self) -> np.ndarray:
        return np.diff(self.cdf, prepend=0)

    def quantile(self, p: float) -> float:
        """The first time at which the CDF reaches p, or midway along a stretch at p. NaN if it never does."""
        first, last = np.searchsorted(self.cdf, [p - 1e-12, p + 1e-12])
        return float(self.times[[first, min(last, len(self.times) - 1)]].mean()) if first < len(self.times) else np.nan
