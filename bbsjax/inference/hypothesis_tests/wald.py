"""The Wald test."""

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
from bbsjax.models.limits import FLAT_LIMITS, Limit
from bbsjax.numerics.keys import Seed
from bbsjax.runtime.precision import Values


def wald_statistic(fits: NestedFits) -> Values:
    """d' V^-1 d, where d is the estimates' distance from the null and V is their covariance."""
    covariance = fits.tested_covariance(fits.full)
    distance = fits.distance_from_null(in_units_of=fits.full)
    defined = np.isfinite(covariance).all(axis=(1, 2))
    invertible = np.where(defined[:, None, None], covariance, np.eye(fits.null.count)[None])
    solved = np.linalg.solve(invertible, distance[..., None])[..., 0]
    statistic = np.where(defined, (distance * solved).sum(axis=1), np.nan)
    if fits.null.count > 1 or fits.null.constraint:
        return statistic

    # On the way to these limits, the standard error grows faster than the distance, so the statistic goes to 0.
    (name,) = fits.null.fixed
    limit = fits.full.solution.limit.ravel()
    vanishes = (limit == Limit.BOUND) & np.isinf(fits.full.params[name].ravel())
    if name != fits.problem.spec.scale:
        vanishes |= np.isin(limit, np.array(FLAT_LIMITS)) & ~defined
    return np.where(vanishes, 0.0, statistic)


def _covariance(fits: NestedFits) -> Covariance:
    return fits.covariance_at(fits.full)


WALD = Statistic(wald_statistic, covariance=_covariance)


def wald_test(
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
    """The Wald test.

    Its statistic is d' V^-1 d, for the estimates' distances d from the null and their covariance V.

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
    >>> test = bj.wald_test(bj.datasets.load("adhesive"), {"gamma": 0.0}, method="asymptotic")
    >>> round(float(test.statistic), 2)
    15.47
    """
    fits = nested_fits_for(x, null, options_among(locals()))
    return run_test(fits, Procedure("wald", WALD, method), n_resamples, seed)
