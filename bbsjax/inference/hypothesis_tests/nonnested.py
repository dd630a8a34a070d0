"""Choosing between models that are not special cases of each other."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from bbsjax.batching.resampling import Slab
from bbsjax.batching.rows import map_rows
from bbsjax.data.arguments import CovariateTable, SampleData
from bbsjax.data.batch import Batch
from bbsjax.data.observations import Observations
from bbsjax.inference.bootstrap import replicates
from bbsjax.inference.fitting.fit import fit_and_warn
from bbsjax.inference.fitting.maximum_likelihood import Fit, fit_each
from bbsjax.inference.fitting.options import batch_for, check_data, options_among, problem_for, warn_of_data
from bbsjax.inference.fitting.result import Comparison
from bbsjax.inference.hypothesis_tests.pvalues import Tally, warn_of_gaps
from bbsjax.inference.hypothesis_tests.results import HypothesisResult, NonnestedResult, result_of_test, shared_fields
from bbsjax.likelihood.choices import Information, ModelChoice, PenaltyChoice, SolverChoice, Starts
from bbsjax.models.base import Distribution
from bbsjax.models.registry import as_model
from bbsjax.numerics.arrays import namespace
from bbsjax.numerics.inputs import as_probability, check_resamples
from bbsjax.numerics.keys import Purpose, Seed
from bbsjax.runtime.precision import Values
from bbsjax.runtime.programs import program
from bbsjax.solvers.problem import Problem

_SAME_LAW = 1e-6  # two fits whose log-likelihood terms differ by less than this differ only by the solvers' error


def _set_up(x: SampleData, models: Sequence[Any], options: Mapping[str, Any]) -> tuple[Batch, list[Problem]]:
    """Each model takes the options. ``strength`` goes only to those with the modified Jeffreys penalty.

    Of a list of starts, each takes its own laws, and has the default starts if there are none.
    """
    families, starts = [as_model(model) for model in models], options.get("starts", "auto")
    starts = [starts] if isinstance(starts, Distribution) else starts
    shared_out = isinstance(starts, list | tuple) and starts and all(type(law) in families for law in starts)

    batch = batch_for(x, options)

    def problem_of(model: Any, **more: Any) -> Problem:
        own = ([law for law in starts if type(law) is model] or "auto") if shared_out else starts
        return problem_for({**options, "model": model, "starts": own, **more}, batch.kinds, batch.terms)

    plain = [problem_of(model, strength=1.0) for model in families]
    if len({problem.entry.name for problem in plain}) < max(len(plain), 2):
        raise ValueError("a comparison needs two or more different models, with different names")
    takes = [problem.penalty.kind == "modified-jeffreys" for problem in plain]
    problems = [
        problem_of(problem.entry.model) if strong or not any(takes) else problem
        for problem, strong in zip(plain, takes, strict=True)
    ]
    check_data(batch, problems)
    warn_of_data(x, batch)
    return batch, problems


def _difference(fits: Sequence[Fit]) -> Values:
    first, second = (namespace(fit.solution.loglik).where(fit.reached, fit.solution.loglik, np.nan) for fit in fits)
    return (first - second).ravel()


def compare(
    x: SampleData,
    models: Sequence[ModelChoice] = ("bs", "bbs", "gbs2"),
    *,
    penalty: PenaltyChoice = "auto",
    strength: float = 1.0,
    fixed: Mapping[str, float] | None = None,
    weights: ArrayLike | None = None,
    censored: ArrayLike | None = None,
    covariates: CovariateTable | None = None,
    formula: str | None = None,
    information: Information = "fisher",
    solver: SolverChoice = "auto",
    starts: Starts = "auto",
) -> Comparison:
    """Fit several models to the same data, to compare their log-likelihoods, AIC and BIC.

    ``strength`` goes only to the models with the modified Jeffreys penalty. Of a list of ``starts``, each takes its
    own laws.

    Parameters
    ----------
    x
        One sample or a batch, as for ``fit``.
    models
        Two or more names or classes.
    penalty, strength, fixed, weights, censored, covariates, formula, information, solver, starts
        As for ``fit``, and for each model.

    Returns
    -------
    dict of FitResult
        By each model's name. It prints as a table.

    Examples
    --------
    >>> import bbsjax as bj
    >>> {name: round(float(fit.aic), 1) for name, fit in bj.compare(bj.datasets.load("adhesive")).items()}
    {'bs': 264.5, 'bbs': 260.1, 'gbs2': 262.3}
    """
    batch, problems = _set_up(x, [models] if isinstance(models, str) else models, options_among(locals()))
    fits = Comparison()
    for problem in problems:
        fits[problem.entry.name] = fit_and_warn(batch, problem)
    return fits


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
    formula: str | None = None,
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
    penalty, strength, fixed, weights, censored, covariates, formula, information, solver, starts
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
    level, n_resamples = as_probability(level, "level"), check_resamples(n_resamples)
    if 1 / (n_resamples + 1) >= level:
        raise ValueError(
            f"with {n_resamples:,} resamples no p-value is below {level:g}; ask for {int(1 / level):,} or more"
        )
    batch, problems = _set_up(x, (first, second), options_among(locals()))

    def difference(slab: Slab) -> list[np.ndarray]:
        return [_difference(fit_each(slab.batch, problems))]

    fits = fit_each(batch, problems)
    statistic, pvalues, failed, kept = _difference(fits), {}, np.zeros(batch.count, int), []
    for fit, sign, purpose in zip(fits, (-1, 1), (Purpose.UNDER_FIRST_MODEL, Purpose.UNDER_SECOND_MODEL), strict=True):
        tally = Tally.blank(batch.count)
        for rows, (values,) in replicates(fit, difference, n_resamples, seed, purpose, wanted=~np.isnan(statistic)):
            tally.record(rows, sign * statistic, sign * values)
        pvalues[fit.model] = tally.pvalue.reshape(batch.shape)[()]
        failed += tally.failed
        kept += tally.kept
    flat = {"statistic": statistic, "n_failed": failed}
    result = NonnestedResult(**shared_fields(fits, flat, kept), pvalues=pvalues, level=level, n_resamples=n_resamples)
    warn_of_gaps({"nonnested_test": result}, fits)
    return result


@program
@jax.vmap
def _vuong(first: Distribution, second: Distribution, data: Observations) -> jax.Array:
    """NaN where one fit has reached the other's law, as GBS2 can the lognormal, since it is then 0 / 0."""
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
    formula: str | None = None,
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
    penalty, strength, fixed, weights, censored, covariates, formula, information, solver, starts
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

    batch, problems = _set_up(x, (first, second), options_among(locals()))
    one, other = (problem.entry for problem in problems)
    if one.name in other.special_cases or other.name in one.special_cases:
        raise ValueError("Vuong's test is invalid for a model and its special case; use lr_test or nonnested_test")
    fits = fit_each(batch, problems)
    statistic = map_rows(_vuong, [fit.dist for fit in fits], batch, ~np.isnan(_difference(fits)))
    result = result_of_test(fits, {"statistic": statistic, "pvalue": 2 * ndtr(-np.abs(statistic))}, test="vuong")
    warn_of_gaps({"vuong_test": result}, fits)
    return result
