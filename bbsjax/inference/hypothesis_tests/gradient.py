"""Terrell's gradient test."""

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
from bbsjax.runtime.precision import Values


def gradient_statistic(fits: NestedFits) -> Values:
    """U' d, where U is the tested parameters' score and d is their estimates' distance from the null."""
    return (fits.score * fits.distance_from_null(in_units_of=fits.restricted)).sum(axis=1)


GRADIENT = Statistic(gradient_statistic)


def gradient_test(
    x: SampleData,
    null: NullValues,
    *,
    method: Literal["bootstrap", "double-bootstrap", "asymptotic"] = "bootstrap",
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
    """Terrell's gradient test.

    Its statistic is U' d, for the penalised score U at the restricted fit and the estimates' distances d from the null.

    Parameters
    ----------
    x
        One sample or a batch, as for ``fit``.
    null
        As for ``lr_test``.
    method
        As for ``lr_test``.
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
    >>> test = bj.gradient_test(bj.datasets.load("adhesive"), {"gamma": 0.0}, method="asymptotic")
    >>> round(float(test.statistic), 2)
    5.6
    """
    fits = nested_fits_for(x, null, options_among(locals()))
    return run_test(fits, Procedure("gradient", GRADIENT, method), n_resamples, seed)
