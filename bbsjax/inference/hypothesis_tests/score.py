"""Rao's score test."""

from collections.abc import Mapping
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from bbsjax.data.arguments import CovariateTable, SampleData
from bbsjax.data.covariates.formula import FormulaText
from bbsjax.inference.fitting.covariance import Covariance
from bbsjax.inference.fitting.options import options_among
from bbsjax.inference.hypothesis_tests.nested_fits import NestedFits
from bbsjax.inference.hypothesis_tests.nulls import NullValues, nested_fits_for
from bbsjax.inference.hypothesis_tests.pvalue_methods import Procedure, Statistic, run_test
from bbsjax.inference.hypothesis_tests.results import HypothesisResult
from bbsjax.likelihood.choices import Information, LinkChoice, ModelChoice, PenaltyChoice, SolverChoice, Starts
from bbsjax.numerics.keys import Seed
from bbsjax.runtime.precision import Values


def score_statistic(fits: NestedFits) -> Values:
    """U' K^-1 U, where U is the tested parameters' score and K^-1 is their block of the inverse information."""
    inverse_information = fits.tested_covariance(fits.restricted)
    return np.einsum("ri,rij,rj->r", fits.score, inverse_information, fits.score)


def _covariance(fits: NestedFits) -> Covariance:
    return fits.covariance_at(fits.restricted)


SCORE = Statistic(score_statistic, covariance=_covariance, needs_complete_data=True)


def score_test(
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
    """The score test, for complete data.

    Its statistic is U' K^-1 U, for the penalised score U and information K at the restricted fit.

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
    >>> test = bj.score_test(bj.datasets.load("adhesive"), {"gamma": 0.0}, method="asymptotic")
    >>> round(float(test.statistic), 2)
    7.33
    """
    fits = nested_fits_for(x, null, options_among(locals()))
    return run_test(fits, Procedure("score", SCORE, method), n_resamples, seed)
