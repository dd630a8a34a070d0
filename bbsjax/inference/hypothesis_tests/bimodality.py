"""The test for two modes, which joins a signed likelihood ratio test of gamma to the dip test."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from bbsjax.data.arguments import CovariateTable, SampleData
from bbsjax.data.covariates.formula import FormulaText
from bbsjax.inference.fitting.options import options_among
from bbsjax.inference.hypothesis_tests.dip import dips_of
from bbsjax.inference.hypothesis_tests.nulls import nested_fits_for
from bbsjax.inference.hypothesis_tests.pvalue_methods import Procedure, run_test
from bbsjax.inference.hypothesis_tests.results import HypothesisResult
from bbsjax.inference.hypothesis_tests.signed_lr import SIGNED_LR
from bbsjax.likelihood.choices import Information, LinkChoice, ModelChoice, PenaltyChoice, SolverChoice, Starts
from bbsjax.models.regression import standard
from bbsjax.numerics.keys import Seed
from bbsjax.solvers.problem import Status


def bimodality_test(
    x: SampleData,
    *,
    method: Literal["bootstrap", "double-bootstrap", "asymptotic", "fraser", "severini"] = "bootstrap",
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
    """Test for two modes, by ``signed_lr_test`` of gamma >= 0 against gamma < 0, and by ``dip_test``.

    gamma < 0 measures a flat top as well as a trough, so a small ``pvalue`` shows only that the data are flatter than
    BS. The evidence of a trough is ``dip_pvalue``. Print the result for a verdict from both.

    Parameters
    ----------
    x
        One sample or a batch, as for ``fit``.
    method
        As for ``signed_lr_test``.
    n_resamples
        The number of samples that a bootstrap draws.
    seed
        An integer, or a JAX key, or a key for each sample.
    model, penalty, strength, fixed, weights, censored, covariates, formula, link, information, solver, starts
        As for ``fit``.

    Returns
    -------
    HypothesisResult
        It also has the fitted density's ``modes``, and ``dip_pvalue``, which is NaN for a sample that is censored,
        has weights that are not counts, or cannot be fitted. With covariates, these are of each life over its
        scale, so the modes are multiples of the median. Both are None if the covariates change more than that.

    Examples
    --------
    >>> import bbsjax as bj
    >>> bj.bimodality_test(bj.datasets.load("adhesive"), method="asymptotic").modes.round(1)
    array([ 4.4, 10.4])
    """
    fits = nested_fits_for(x, {"gamma": 0.0}, options_among(locals()))
    result = run_test(fits, Procedure("signed_lr", SIGNED_LR, method), n_resamples, seed, alternative="less")
    invalid = fits.full.solution.status == Status.INVALID
    if fits.problem.map.predictors and not fits.problem.map.is_accelerated:
        return result
    dip_pvalue = np.where(invalid, np.nan, dips_of(fits.batch).pvalue)[()]
    return replace(result, modes=standard(fits.full.dist).modes(), dip_pvalue=dip_pvalue)
