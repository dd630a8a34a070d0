"""Vuong's asymptotic test between two models."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from bbsjax.batching.rows import map_rows
from bbsjax.data.arguments import CovariateTable, SampleData
from bbsjax.data.covariates.formula import FormulaText
from bbsjax.data.observations import Observations
from bbsjax.inference.fitting.maximum_likelihood import fit_each
from bbsjax.inference.fitting.options import options_among
from bbsjax.inference.hypothesis_tests.cautions import warn_of_gaps
from bbsjax.inference.hypothesis_tests.comparison import loglik_difference, set_up_models
from bbsjax.inference.hypothesis_tests.results import HypothesisResult, result_of_test
from bbsjax.likelihood.choices import Information, LinkChoice, ModelChoice, PenaltyChoice, SolverChoice, Starts
from bbsjax.models.base import Distribution
from bbsjax.runtime.programs import program

_SAME_LAW = 1e-6  # two fits whose log-likelihood terms differ by less than this differ only by the solvers' error


@program
@jax.vmap
def _vuong_statistic(first: Distribution, second: Distribution, data: Observations) -> jax.Array:
    """sqrt(n) mean(d) / sd(d), for the differences d between the observations' log-likelihoods.

    It is NaN where one fit has reached the other's law, as GBS2 can the lognormal, since it is then 0 / 0.
    """
    differences = data.terms(first) - data.terms(second)
    n = data.weights.sum()
    mean = jnp.sum(data.weights * differences) / n
    sd = jnp.sqrt(jnp.sum(data.weights * (differences - mean) ** 2) / n)
    return jnp.where(sd > _SAME_LAW, jnp.sqrt(n) * mean / sd, jnp.nan)


def vuong_test(
    x: SampleData,
    first: ModelChoice = "bbs",
    second: ModelChoice = "gbs2",
    *,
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
    """Vuong's (1989) asymptotic test that two models are equally close to the truth.

    With d each observation's log-likelihood under the first model less that under the second, the statistic is
    sqrt(n) mean(d) / sd(d).

    Parameters
    ----------
    x
        One sample or a batch, as for ``fit``.
    first, second
        The models, by name or class. Neither may be a special case of the other. They may share one, as BBS and GBS2
        share BS, and the test then assumes that the truth is not that shared law.
    penalty, strength, fixed, weights, censored, covariates, formula, link, information, solver, starts
        As for ``fit``, and for each model.

    Returns
    -------
    HypothesisResult
        A positive ``statistic`` favours the first. The ``pvalue`` is two-sided.

    Examples
    --------
    >>> import bbsjax as bj
    >>> round(float(bj.vuong_test(bj.datasets.load("adhesive")).statistic), 2)
    0.64
    """
    from scipy.special import ndtr  # slow to import

    batch, problems = set_up_models(x, (first, second), options_among(locals()))
    one, other = (problem.entry for problem in problems)
    if one.name in (*other.special_cases, *other.also_contains) or other.name in (
        *one.special_cases,
        *one.also_contains,
    ):
        raise ValueError("Vuong's test is invalid for a model and its special case; use lr_test or nonnested_test")
    fits = fit_each(batch, problems)
    both_fitted = ~np.isnan(loglik_difference(*fits))
    statistic = map_rows(_vuong_statistic, [fit.dist for fit in fits], batch, both_fitted)
    result = result_of_test(fits, test="vuong", statistic=statistic, pvalue=2 * ndtr(-np.abs(statistic)))
    warn_of_gaps({"vuong_test": result}, fits)
    return result
