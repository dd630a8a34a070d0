"""The bootstrap test between two models that need not be special cases of each other."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from bbsjax.batching.resampling import Slab
from bbsjax.data.arguments import CovariateTable, SampleData
from bbsjax.data.covariates.formula import FormulaText
from bbsjax.inference.bootstrap import replicates
from bbsjax.inference.fitting.maximum_likelihood import Fit, fit_each
from bbsjax.inference.fitting.options import options_among
from bbsjax.inference.hypothesis_tests.bootstrap_pvalues import BootstrapPValues
from bbsjax.inference.hypothesis_tests.cautions import warn_of_gaps
from bbsjax.inference.hypothesis_tests.comparison import loglik_difference, set_up_models
from bbsjax.inference.hypothesis_tests.results import NonnestedResult, in_shape_of
from bbsjax.likelihood.choices import Information, LinkChoice, ModelChoice, PenaltyChoice, SolverChoice, Starts
from bbsjax.numerics.inputs import as_probability, check_resamples
from bbsjax.numerics.keys import Purpose, Seed
from bbsjax.runtime.precision import Values


def nonnested_test(
    x: SampleData,
    first: ModelChoice = "bbs",
    second: ModelChoice = "gbs2",
    *,
    level: float = 0.05,
    n_resamples: int = 999,
    seed: Seed = 0,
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
) -> NonnestedResult:
    """Two bootstrap tests, each with one model as the null and the other as the alternative.

    The statistic is the first model's unpenalised log-likelihood less the second's. A fit at a limit counts with its
    supremum, and its resamples come from the limiting law.

    Parameters
    ----------
    x
        One sample or a batch, as for ``fit``.
    first, second
        The models, by name or class.
    level
        A model is rejected if its p-value is below this.
    n_resamples
        The number of samples that a bootstrap draws.
    seed
        An integer, or a JAX key, or a key for each sample.
    penalty, strength, fixed, weights, censored, covariates, formula, link, information, solver, starts
        As for ``fit``, and for each model.

    Returns
    -------
    NonnestedResult
        With both ``pvalues``, and the model that is ``selected``, if any.

    Examples
    --------
    >>> import bbsjax as bj
    >>> round(float(bj.nonnested_test(bj.datasets.load("adhesive"), n_resamples=99).statistic), 2)
    1.1
    """
    level = as_probability(level, "level")
    n_resamples = check_resamples(n_resamples)
    if 1 / (n_resamples + 1) >= level:
        raise ValueError(
            f"with {n_resamples:,} resamples no p-value is below {level:g}; ask for {int(1 / level):,} or more"
        )
    batch, problems = set_up_models(x, (first, second), options_among(locals()))
    fits = fit_each(batch, problems)
    first_fit, second_fit = fits
    statistic = loglik_difference(first_fit, second_fit)

    def differences(slab: Slab) -> list[Values]:
        return [loglik_difference(*fit_each(slab.batch, problems))]

    def bootstrap_from(null: Fit, purpose: Purpose, sign: int) -> BootstrapPValues:
        """The test of one model. ``sign`` is that of the differences which speak against it."""
        found = BootstrapPValues.blank(batch.count)
        for rows, (values,) in replicates(null, differences, n_resamples, seed, purpose, wanted=~np.isnan(statistic)):
            found.record(rows, sign * statistic, sign * values)
        return found

    under_first = bootstrap_from(first_fit, Purpose.UNDER_FIRST_MODEL, sign=-1)
    under_second = bootstrap_from(second_fit, Purpose.UNDER_SECOND_MODEL, sign=1)
    result = NonnestedResult(
        models=(first_fit.model, second_fit.model),
        options={fit.model: fit.options for fit in fits},
        n=first_fit.n,
        statistic=in_shape_of(batch, statistic),
        pvalues={
            first_fit.model: in_shape_of(batch, under_first.pvalue),
            second_fit.model: in_shape_of(batch, under_second.pvalue),
        },
        level=level,
        n_resamples=n_resamples,
        n_failed=in_shape_of(batch, under_first.n_failed + under_second.n_failed),
        _replicates=under_first.replicates + under_second.replicates,
    )
    warn_of_gaps({"nonnested_test": result}, fits)
    return result
