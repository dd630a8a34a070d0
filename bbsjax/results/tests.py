"""The results of hypothesis tests."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bbsjax.inference.fitted import Fit
from bbsjax.inference.verdicts import NonnestedVerdict, SingleVerdict, Verdict, shared_fields
from bbsjax.presentation.hypotheses import describe_nonnested, describe_test
from bbsjax.results.storage import stored_verdict


class _Stored(Verdict):
    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON values, with a format version. ``from_dict`` reads them back."""
        return stored_verdict(self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Stored) and self.to_dict() == other.to_dict()


class HypothesisResult(SingleVerdict, _Stored):
    """What a test returns. ``statistic`` and ``pvalue`` are NaN where it is undefined, as for an invalid row."""

    def __repr__(self) -> str:
        return describe_test(self)


class NonnestedResult(NonnestedVerdict, _Stored):
    """What ``nonnested_test`` returns. ``statistic`` is the first model's log-likelihood less the second's."""

    def __repr__(self) -> str:
        return describe_nonnested(self)


def result_of_test(
    fits: Sequence[Fit], flat: dict[str, Any], replicates: Sequence[np.ndarray] = (), **fields: Any
) -> HypothesisResult:
    """The defaults are those of an asymptotic test of whole models."""
    blank = {"mc_se": np.nan, "n_failed": 0, "uncorrected": False, "cov_fallback": False}
    plain: dict[str, Any] = {"method": "asymptotic", "null": {}, "alternative": "two-sided", "n_resamples": 0}
    return HypothesisResult(**shared_fields(fits, blank | flat, replicates), **(plain | fields))
