"""What hypothesis tests find, as plain data. One sample gives scalars, and a batch arrays of its shape."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bbsjax.inference.fitting.fitted import Fit
from bbsjax.runtime.precision import Values

_USUAL_LEVELS = (0.01, 0.05, 0.1)


def binomial_error(pvalue: Values, n_resamples: int) -> Values:
    """A bootstrap p-value's Monte Carlo standard error, which is not 0 even when the p-value is 1."""
    return np.sqrt(pvalue * np.maximum(1 - pvalue, 1 / (n_resamples + 1)) / n_resamples)


def outcomes(statistic: Values, first: Values, second: Values, level: float) -> tuple[np.ndarray, np.ndarray]:
    """From the p-value under each of two models: "R1" to "R4", and which is selected (0 or 1, or 2 for neither)."""
    names = np.array(["R1", "R2", "R3", "R4"])[2 * (first < level) + (second < level)]
    names = np.where(np.isnan(statistic), "", names)
    return names, np.select([names == "R1", names == "R2", names == "R3"], [np.where(statistic >= 0, 0, 1), 0, 1], 2)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Verdict:
    """What every test's result holds."""

    models: tuple[str, ...]
    options: dict[str, dict[str, Any]]
    n: Values
    statistic: Values
    n_resamples: int
    n_failed: Values
    # For one sample, those of each bootstrap, with large values the extreme ones.
    _replicates: Sequence[np.ndarray] = ()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SingleVerdict(Verdict):
    """The attributes of ``HypothesisResult``."""

    test: str
    method: str
    null: dict[str, float]
    alternative: str
    pvalue: Values
    mc_se: Values
    uncorrected: Values
    cov_fallback: Values
    modes: Values = None
    dip_pvalue: Values = None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NonnestedVerdict(Verdict):
    """The attributes of ``NonnestedResult``."""

    pvalues: dict[str, Values]
    level: float

    @property
    def mc_se(self) -> dict[str, Values]:
        """The Monte Carlo standard error of each p-value."""
        return {name: binomial_error(p, self.n_resamples) for name, p in self.pvalues.items()}

    @property
    def outcome(self) -> Values:
        """Which are rejected: "R1" neither, "R2" the second, "R3" the first, "R4" both; "" with no statistic."""
        names = self._outcomes()[0]
        return names if names.ndim else str(names)

    @property
    def selected(self) -> Values:
        """The model that is not rejected, the more likely one if neither is, and otherwise None."""
        return np.array([*self.pvalues, None], dtype=object)[self._outcomes()[1][()]]

    def _outcomes(self) -> tuple[np.ndarray, np.ndarray]:
        first, second = self.pvalues.values()
        return outcomes(self.statistic, first, second, self.level)


def undecided(verdict: Verdict) -> str | None:
    """Words on the verdicts that would change if the failed resamples were not extreme."""
    levels: Sequence[float]
    if isinstance(verdict, NonnestedVerdict):
        levels, highest = [verdict.level], np.array([*verdict.pvalues.values()])
    elif isinstance(verdict, SingleVerdict) and verdict.method.endswith("bootstrap"):
        levels, highest = _USUAL_LEVELS, np.array([verdict.pvalue])
    else:
        return None
    step = 1 / (verdict.n_resamples + 1)
    lowest = np.maximum(highest - step * verdict.n_failed, step)
    crossed = np.array([((lowest <= a + 1e-12) & (highest >= a) & (lowest < highest)).any(0) for a in levels])
    if not crossed.any():
        return None
    which = " or ".join(f"{100 * level:g}%" for level, rows in zip(levels, crossed, strict=True) if rows.any())
    if crossed.ndim > 1:
        return f"They could change the verdict at the {which} level in {crossed.any(0).sum():,} of the samples."
    return f"They could change the verdict at the {which} level: the p-value could be as low as {lowest.min():.3g}."


def replicates_of(verdict: Verdict) -> Sequence[np.ndarray]:
    return verdict._replicates


def shared_fields(fits: Sequence[Fit], flat: dict[str, Any], replicates: Sequence[np.ndarray] = ()) -> dict[str, Any]:
    """For a verdict on these fits. ``flat`` holds the fields that have a value for each row, or one for all."""
    batch, options = fits[0].batch, {fit.model: fit.options for fit in fits}
    shaped = {name: np.full(batch.count, values).reshape(batch.shape)[()] for name, values in flat.items()}
    return shaped | {"models": tuple(options), "options": options, "n": fits[0].n, "_replicates": replicates}
