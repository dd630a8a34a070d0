"""The results of hypothesis tests. They import their renderers from ``output`` only when asked to use them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bbsjax.data.batch import Batch
from bbsjax.inference.fitting.maximum_likelihood import Fit
from bbsjax.runtime.precision import Values

_USUAL_LEVELS = (0.01, 0.05, 0.1)
_ROUNDING = 1e-12  # in a p-value
_FIRST, _SECOND, _NEITHER = range(3)  # the model that is selected


def binomial_error(pvalue: Values, n_resamples: int) -> Values:
    """A bootstrap p-value's Monte Carlo standard error, which is not 0 even when the p-value is 1."""
    return np.sqrt(pvalue * np.maximum(1 - pvalue, 1 / (n_resamples + 1)) / n_resamples)


class NonnestedOutcomes(NamedTuple):
    """What the tests of two models against each other decide, for each sample."""

    names: np.ndarray  # which are rejected: "R1" neither, "R2" the second, "R3" the first, "R4" both
    selected: np.ndarray  # 0 for the first model, 1 for the second, and 2 for neither


def outcomes(statistic: Values, first: Values, second: Values, level: float) -> NonnestedOutcomes:
    """Decide between two models, from the difference of their log-likelihoods and the p-value under each."""
    first_rejected = first < level
    second_rejected = second < level
    names = np.select(
        [np.isnan(statistic), first_rejected & second_rejected, first_rejected, second_rejected],
        ["", "R4", "R3", "R2"],
        default="R1",
    )
    more_likely = np.where(statistic >= 0, _FIRST, _SECOND)
    selected = np.select([names == "R1", names == "R2", names == "R3"], [more_likely, _FIRST, _SECOND], _NEITHER)
    return NonnestedOutcomes(names, selected)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Verdict:
    """What every test's result holds."""

    models: tuple[str, ...]
    options: dict[str, dict[str, Any]]
    n: Values
    statistic: Values
    n_resamples: int
    n_failed: Values
    # For one sample, each bootstrap's replicates of the statistic, with large values the extreme ones.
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
        names = self._outcomes().names
        return names if names.ndim else str(names)

    @property
    def selected(self) -> Values:
        """The model that is not rejected, the more likely one if neither is, and otherwise None."""
        choices = np.array([*self.pvalues, None], dtype=object)
        return choices[self._outcomes().selected[()]]

    def __repr__(self) -> str:
        from bbsjax.output.text.hypothesis_tests import describe_nonnested

        return describe_nonnested(self)

    def _outcomes(self) -> NonnestedOutcomes:
        first, second = self.pvalues.values()
        return outcomes(self.statistic, first, second, self.level)


def undecided(verdict: Verdict) -> str | None:
    """Say which verdicts would change if the resamples that failed were not counted as extreme, if any would."""
    levels: Sequence[float]
    if isinstance(verdict, NonnestedResult):
        levels = [verdict.level]
        highest = np.array(list(verdict.pvalues.values()))
    elif isinstance(verdict, HypothesisResult) and verdict.method.endswith("bootstrap"):
        levels = _USUAL_LEVELS
        highest = np.array([verdict.pvalue])
    else:
        return None
    step = 1 / (verdict.n_resamples + 1)  # what one resample adds to a p-value
    lowest = np.maximum(highest - step * verdict.n_failed, step)

    def straddles(level: float) -> np.ndarray:
        return ((lowest <= level + _ROUNDING) & (highest >= level) & (lowest < highest)).any(axis=0)

    crossed = np.array([straddles(level) for level in levels])
    if not crossed.any():
        return None
    which = " or ".join(f"{100 * level:g}%" for level, rows in zip(levels, crossed, strict=True) if rows.any())
    if crossed.ndim > 1:
        return f"They could change the verdict at the {which} level in {crossed.any(axis=0).sum():,} of the samples."
    return f"They could change the verdict at the {which} level: the p-value could be as low as {lowest.min():.3g}."


def replicates_of(verdict: Verdict) -> Sequence[np.ndarray]:
    """The replicates of each bootstrap behind one sample's result, for the package's own use."""
    return verdict._replicates


def in_shape_of(batch: Batch, values: Values) -> Values:
    """A value for each row of the flattened batch, or one for all of them, as a result holds it."""
    return np.full(batch.count, values).reshape(batch.shape)[()]


def result_of_test(
    fits: Sequence[Fit],
    *,
    test: str,
    statistic: Values,
    pvalue: Values,
    method: str = "asymptotic",
    null: dict[str, float] | None = None,
    alternative: str = "two-sided",
    mc_se: Values = np.nan,
    n_resamples: int = 0,
    n_failed: Values = 0,
    replicates: Sequence[np.ndarray] = (),
    uncorrected: Values = False,
    cov_fallback: Values = False,
) -> HypothesisResult:
    """A result from flat arrays, for a fit of each model. The defaults suit an asymptotic test of whole models."""
    batch = fits[0].batch
    return HypothesisResult(
        models=tuple(fit.model for fit in fits),
        options={fit.model: fit.options for fit in fits},
        n=fits[0].n,
        test=test,
        method=method,
        null=null or {},
        alternative=alternative,
        statistic=in_shape_of(batch, statistic),
        pvalue=in_shape_of(batch, pvalue),
        mc_se=in_shape_of(batch, mc_se),
        n_resamples=n_resamples,
        n_failed=in_shape_of(batch, n_failed),
        uncorrected=in_shape_of(batch, uncorrected),
        cov_fallback=in_shape_of(batch, cov_fallback),
        _replicates=replicates,
    )
