"""The results of hypothesis tests."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bbsjax.inference.fitting.fitted import Fit
from bbsjax.inference.hypothesis_tests.verdicts import NonnestedVerdict, SingleVerdict, Verdict, shared_fields
from bbsjax.output.storage.writing import stored_verdict
from bbsjax.output.text.hypothesis_tests import describe_nonnested, describe_test


class _Stored(Verdict):
    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON values, with a format version. ``from_dict`` reads them back."""
        return stored_verdict(self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Stored) and self.to_dict() == other.to_dict()


class HypothesisResult(SingleVerdict, _Stored):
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

    def __repr__(self) -> str:
        return describe_test(self)


class NonnestedResult(NonnestedVerdict, _Stored):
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

    def __repr__(self) -> str:
        return describe_nonnested(self)


def result_of_test(
    fits: Sequence[Fit], flat: dict[str, Any], replicates: Sequence[np.ndarray] = (), **fields: Any
) -> HypothesisResult:
    """The defaults are those of an asymptotic test of whole models."""
    blank = {"mc_se": np.nan, "n_failed": 0, "uncorrected": False, "cov_fallback": False}
    plain: dict[str, Any] = {"method": "asymptotic", "null": {}, "alternative": "two-sided", "n_resamples": 0}
    return HypothesisResult(**shared_fields(fits, blank | flat, replicates), **(plain | fields))
