"""The signed likelihood ratio test. Its higher-order corrections are in ``r_star``."""

from collections.abc import Mapping
from typing import Literal

from numpy.typing import ArrayLike

from bbsjax.data.arguments import CovariateTable, SampleData
from bbsjax.data.covariates.formula import FormulaText
from bbsjax.inference.fitting.options import options_among
from bbsjax.inference.hypothesis_tests.nested_fits import NestedFits
from bbsjax.inference.hypothesis_tests.nulls import NullValues, nested_fits_for
from bbsjax.inference.hypothesis_tests.pvalue_methods import Procedure, Statistic, run_test
from bbsjax.inference.hypothesis_tests.r_star import CORRECTIONS
from bbsjax.inference.hypothesis_tests.results import HypothesisResult
from bbsjax.likelihood.choices import (
    Alternative,
    Information,
    LinkChoice,
    ModelChoice,
    PenaltyChoice,
    SolverChoice,
    Starts,
)
from bbsjax.numerics.keys import Seed

SIGNED_LR = Statistic(NestedFits.signed_root, more_methods=CORRECTIONS, on_request=("skovgaard",), signed=True)


def signed_lr_test(
    x: SampleData,
    null: NullValues,
    *,
    alternative: Alternative = "less",
    method: Literal["bootstrap", "double-bootstrap", "asymptotic", "fraser", "severini", "skovgaard"] = "bootstrap",
    n_resamples: int = 999,
    seed: Seed = 0,
    model: ModelChoice = "bbs",
    penalty: PenaltyChoice = "auto",
    strength: float = 1.0,
    fixed: Mapping[str, float] | None = None,
    weights: ArrayLike | None = None,
    censored: ArrayLike | None = None,
    covariates: CovariateTable | None = None,
    formula: FormulaText = None,
    link: LinkChoice = None,
    information: Information = "fisher",
    solver: SolverChoice = "auto",
    starts: Starts = "auto",
) -> HypothesisResult:
    """The signed likelihood ratio test, which can be one-sided.

    R = sign(estimate - null) sqrt(W), for the W of ``lr_test``.

    Parameters
    ----------
    x
        One sample or a batch, as for ``fit``.
    null
        The value of one parameter, or of one function of the law.
    alternative
        Where the parameter lies if the null is false.
    method
        The bootstraps are as for ``lr_test``. "asymptotic" uses the normal law, and so do the
        corrections "fraser" (Fraser-Reid-Wu) and "severini", which need complete data and are invalid for BBS's
        beta. "skovgaard" is his r*, which holds where it does in ``lr_test``.
    n_resamples
        The number of samples that a bootstrap draws.
    seed
        An integer, or a JAX key, or a key for each sample.
    model, penalty, strength, fixed, weights, censored, covariates, formula, link, information, solver, starts
        As for ``fit``.

    Returns
    -------
    HypothesisResult
        With the ``statistic`` and its ``pvalue``.

    Examples
    --------
    >>> import bbsjax as bj
    >>> test = bj.signed_lr_test(bj.datasets.load("adhesive"), {"gamma": 0.0}, method="asymptotic")
    >>> round(float(test.statistic), 2)
    -2.94
    """
    fits = nested_fits_for(x, null, options_among(locals()))
    return run_test(fits, Procedure("signed_lr", SIGNED_LR, method), n_resamples, seed, alternative)
