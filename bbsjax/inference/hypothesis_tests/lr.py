"""The likelihood ratio test."""

from collections.abc import Mapping
from typing import Literal

from numpy.typing import ArrayLike

from bbsjax.data.arguments import CovariateTable, SampleData
from bbsjax.data.covariates.formula import FormulaText
from bbsjax.inference.fitting.options import options_among
from bbsjax.inference.hypothesis_tests.nested_fits import NestedFits
from bbsjax.inference.hypothesis_tests.nulls import NullValues, nested_fits_for
from bbsjax.inference.hypothesis_tests.pvalue_methods import Procedure, Statistic, run_test
from bbsjax.inference.hypothesis_tests.results import HypothesisResult
from bbsjax.likelihood.choices import Information, LinkChoice, ModelChoice, PenaltyChoice, SolverChoice, Starts
from bbsjax.numerics.keys import Seed

LR = Statistic(NestedFits.lr, more_methods=("bartlett",), on_request=("lawley", "skovgaard"))


def lr_test(
    x: SampleData,
    null: NullValues,
    *,
    method: Literal["bootstrap", "double-bootstrap", "asymptotic", "bartlett", "lawley", "skovgaard"] = "bootstrap",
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
    """The likelihood ratio test.

    W = 2 (l(full) - l(restricted)), where l is the log-likelihood less the penalty, and the restricted fit holds the
    null's values.

    Parameters
    ----------
    x
        One sample or a batch, as for ``fit``.
    null
        Values for one or more parameters, such as ``{"gamma": 0.0}``, or for functions of the law, as in
        ``{lambda law: law.sf(100): 0.9}``.
    method
        "bootstrap" draws resamples from the restricted fit. "double-bootstrap" corrects its p-value by one more
        sample from each of those, at twice the cost; for a BBS regression, "bootstrap" does so too. "asymptotic"
        uses the chi-squared law, which rejects too often in small samples. "bartlett" first rescales W by the
        resamples' mean, and "lawley" by ``bartlett_factor``. "skovgaard" is his adjusted statistic. The last two take
        no resamples, and need a smooth model, no penalty, and complete or right-censored data.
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
    >>> test = bj.lr_test(bj.datasets.load("adhesive"), {"gamma": 0.0}, method="asymptotic")
    >>> round(float(test.statistic), 4)
    8.6268
    """
    fits = nested_fits_for(x, null, options_among(locals()))
    return run_test(fits, Procedure("lr", LR, method), n_resamples, seed)
