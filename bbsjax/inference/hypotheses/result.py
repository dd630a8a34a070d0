"""The result of a hypothesis test."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bbsjax.inference.result import FitResult
from bbsjax.numerics.precision import Values


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class HypothesisResult:
    """What a test returns. One sample gives scalars, and a batch gives arrays of the batch's shape.

    ``statistic`` and ``pvalue`` are NaN where the test is undefined, as for a row that cannot be fitted.
    """

    test: str  # "lr", "score", "wald", "gradient", "signed_lr", "ad", "ks", "cvm" or "vuong"
    method: str
    model: str
    null: dict[str, float]  # empty for a test of whole models
    alternative: str
    n: Values
    statistic: Values
    pvalue: Values
    mc_se: Values  # the Monte Carlo standard error of a bootstrap p-value; NaN for the other methods
    n_resamples: int  # 0 if the method needs none
    n_failed: Values  # resamples with no statistic; a bootstrap p-value counts them as extreme
    uncorrected: Values  # where a corrected signed LR test reports R itself
    modes: Values = None  # of the fitted density, for the bimodality test

    @classmethod
    def _of(cls, fit: FitResult, statistic: np.ndarray, pvalue: np.ndarray, **fields: Any) -> Self:
        """From flat arrays. The defaults are those of an asymptotic test of the whole fitted model."""
        plain: dict[str, Any]
        plain = {"method": "asymptotic", "model": fit.model, "null": {}, "alternative": "two-sided", "n_resamples": 0}
        blank = {"mc_se": np.nan, "n_failed": 0, "uncorrected": False}
        flat = {name: np.full(len(statistic), fields.pop(name, value)) for name, value in blank.items()}
        flat |= {"statistic": statistic, "pvalue": pvalue}
        shaped: dict[str, Any] = {name: values.reshape(fit._samples.shape)[()] for name, values in flat.items()}
        return cls(n=fit.n, **(plain | shaped | fields))

    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON values, with a format version. ``from_dict`` reads them back."""
        from bbsjax.inference.storage import to_dict

        return to_dict(self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, HypothesisResult) and self.to_dict() == other.to_dict()

    def __repr__(self) -> str:
        from bbsjax.presentation.hypotheses import describe_test

        return describe_test(self)
