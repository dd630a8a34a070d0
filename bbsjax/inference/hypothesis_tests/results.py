"""The results of hypothesis tests. They import their renderers from ``output`` only when asked to use them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bbsjax.inference.fitting.maximum_likelihood import Fit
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

    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON values, with a format version. ``from_dict`` reads them back."""
        from bbsjax.output.storage.hypothesis_tests import stored_verdict

        return stored_verdict(self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Verdict) and self.to_dict() == other.to_dict()


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HypothesisResult(Verdict):
    """What a test returns. It prints as a table. One sample gives scalars, and a batch arrays of its shape.

    Attributes
    ----------
    statistic, pvalue
        NaN where the test is undefined, as for an invalid row.
    mc_se
        The Monte Carlo standard error of a bootstrap p-value; NaN for the other methods.
    test
        "lr", "score", "wald", "gradient", "signed_lr", "ad", "ks", "cvm", "vuong" or "dip".
    method, null, alternative
        As they were asked for. A test of whole models has an empty null.
    models, options, n
        The models' names, the options of each one's fits, and the sample's size.
    n_resamples, n_failed
        The number of resamples, which is 0 if the method needs none, and of those that gave no statistic and so
        count as extreme.
    uncorrected
        Whether a corrected signed LR test reports R itself.
    cov_fallback
        Whether the score or Wald test leaves the penalty's curvature out of the information.
    modes, dip_pvalue
        For the bimodality test, the fitted density's modes and the dip test's p-value. Otherwise None.
    """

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

    def __repr__(self) -> str:
        from bbsjax.output.text.hypothesis_tests import describe_test

        return describe_test(self)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NonnestedResult(Verdict):
    """What ``nonnested_test`` returns. It prints as a table.

    Attributes
    ----------
    statistic
        The first model's log-likelihood less the second's.
    pvalues
        By name, with each model as the null.
    level
        A model is rejected if its p-value is below this.
    models, options, n
        The models' names, the options of each one's fits, and the sample's size.
    n_resamples, n_failed
        The number of resamples, which is 0 if the method needs none, and of those that gave no statistic and so
        count as extreme.
    """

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

    def __repr__(self) -> str:
        from bbsjax.output.text.hypothesis_tests import describe_nonnested

        return describe_nonnested(self)

    def _outcomes(self) -> tuple[np.ndarray, np.ndarray]:
        first, second = self.pvalues.values()
        return outcomes(self.statistic, first, second, self.level)


def undecided(verdict: Verdict) -> str | None:
    """Words on the verdicts that would change if the failed resamples were not extreme."""
    levels: Sequence[float]
    if isinstance(verdict, NonnestedResult):
        levels, highest = [verdict.level], np.array([*verdict.pvalues.values()])
    elif isinstance(verdict, HypothesisResult) and verdict.method.endswith("bootstrap"):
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


def result_of_test(
    fits: Sequence[Fit], flat: dict[str, Any], replicates: Sequence[np.ndarray] = (), **fields: Any
) -> HypothesisResult:
    """The defaults are those of an asymptotic test of whole models."""
    blank = {"mc_se": np.nan, "n_failed": 0, "uncorrected": False, "cov_fallback": False}
    plain: dict[str, Any] = {"method": "asymptotic", "null": {}, "alternative": "two-sided", "n_resamples": 0}
    return HypothesisResult(**shared_fields(fits, blank | flat, replicates), **(plain | fields))
