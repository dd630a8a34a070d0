"""Choosing between models that are not special cases of each other."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.batching.resampling import Slab
from bbsjax.batching.rows import map_rows
from bbsjax.batching.samples import Samples
from bbsjax.distributions.base import Distribution
from bbsjax.inference.bootstrap import replicates
from bbsjax.inference.diagnosis import FitWarning
from bbsjax.inference.fit import check_one_sample, fit_each, fit_samples
from bbsjax.inference.hypotheses.engine import problem_for, set_up
from bbsjax.inference.hypotheses.pvalues import Tally, warn_of_gaps
from bbsjax.inference.hypotheses.result import HypothesisResult
from bbsjax.inference.result import FitResult
from bbsjax.numerics.inputs import as_probability
from bbsjax.numerics.keys import Purpose, check_resamples
from bbsjax.numerics.precision import Values
from bbsjax.solvers.problem import Problem


class Comparison(dict[str, FitResult]):
    """Fits by their model's name. It prints as a table."""

    def __repr__(self) -> str:
        from bbsjax.presentation.hypotheses import describe_comparison

        return describe_comparison(self)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class NonnestedResult:
    """What ``nonnested_test`` returns. One sample gives scalars, and a batch gives arrays of the batch's shape."""

    statistic: Values  # the first model's log-likelihood less the second's
    pvalues: dict[str, Values]  # with each model as the null
    level: float
    n_resamples: int
    n_failed: Values

    @property
    def mc_se(self) -> dict[str, Values]:
        """The Monte Carlo standard error of each p-value."""
        return {name: np.sqrt(p * (1 - p) / self.n_resamples) for name, p in self.pvalues.items()}

    @property
    def outcome(self) -> Values:
        """Which are rejected: "R1" neither, "R2" the second, "R3" the first, "R4" both; "" with no statistic."""
        first, second = (p < self.level for p in self.pvalues.values())
        outcomes = np.where(np.isnan(self.statistic), "", np.array(["R1", "R2", "R3", "R4"])[2 * first + second])
        return outcomes if outcomes.ndim else str(outcomes)

    @property
    def selected(self) -> Values:
        """The model that is not rejected, the more likely one if neither is, and otherwise None."""
        outcome = np.asarray(self.outcome)
        more_likely = np.where(self.statistic >= 0, 0, 1)
        index = np.select([outcome == "R1", outcome == "R2", outcome == "R3"], [more_likely, 0, 1], 2)
        return np.array([*self.pvalues, None], dtype=object)[index[()]]

    def to_dict(self) -> dict[str, Any]:
        """The result as strict JSON values, with a format version. ``from_dict`` reads them back."""
        from bbsjax.inference.storage import to_dict

        return to_dict(self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, NonnestedResult) and self.to_dict() == other.to_dict()

    def __repr__(self) -> str:
        from bbsjax.presentation.hypotheses import describe_nonnested

        return describe_nonnested(self)


def _set_up(x: Any, models: Sequence[Any], options: Mapping[str, Any]) -> tuple[Samples, list[Problem], str]:
    """Each model takes the options. ``strength`` goes only to those with the modified Jeffreys penalty."""
    plain = [problem_for({**options, "model": model, "strength": 1.0}) for model in models]
    if len({problem.model for problem in plain}) < max(len(plain), 2):
        raise ValueError("a comparison needs two or more different models")
    takes = [problem.penalty.kind == "modified-jeffreys" for problem in plain]
    problems = [
        problem_for({**options, "model": problem.model}) if strong or not any(takes) else problem
        for problem, strong in zip(plain, takes, strict=True)
    ]
    samples, _, information = set_up(x, {**options, "model": models[0], "strength": 1.0})
    for problem in problems:
        check_one_sample(samples, problem)
    return samples, problems, information


def _difference(fits: Sequence[FitResult]) -> np.ndarray:
    first, second = (np.where(fit._reached, fit.loglik, np.nan) for fit in fits)
    return np.ravel(first - second)


def compare(x: Any, models: Sequence[Any] = ("bs", "bbs", "gbs2"), **options: Any) -> Comparison:
    """The models' fits by name, which print as a table of log-likelihood, AIC and BIC. ``options`` are ``fit``'s."""
    samples, problems, information = _set_up(x, [models] if isinstance(models, str) else models, options)
    fits = Comparison()
    for problem in problems:
        fit = fit_samples(samples, problem, information)
        fits[fit.model] = fit
    return fits


def nonnested_test(
    x: Any,
    first: Any = "bbs",
    second: Any = "gbs2",
    *,
    level: float = 0.05,
    n_resamples: int = 999,
    seed: Any = 0,
    **options: Any,
) -> NonnestedResult:
    """The paper's two bootstrap tests, each with one model as the null and the other as the alternative.

    The statistic is the difference of the unpenalised log-likelihoods. A fit at a limit counts with its supremum,
    and its resamples come from the limiting law. ``options`` are those of ``fit``.
    """
    level, n_resamples = as_probability(level, "level"), check_resamples(n_resamples)
    samples, problems, information = _set_up(x, (first, second), options)

    def difference(slab: Slab) -> list[np.ndarray]:
        return [_difference(fit_each(slab.samples, problems, information))]

    fits = fit_each(samples, problems, information)
    statistic, pvalues, failed = _difference(fits), {}, np.zeros(samples.count, int)
    for fit, sign, purpose in zip(fits, (-1, 1), (Purpose.UNDER_FIRST_MODEL, Purpose.UNDER_SECOND_MODEL), strict=True):
        tally = Tally.blank(samples.count)
        for rows, (values,) in replicates(fit, difference, n_resamples, seed, purpose, wanted=~np.isnan(statistic)):
            tally.record(rows, sign * statistic, sign * values)
        pvalues[fit.model] = tally.pvalue.reshape(samples.shape)[()]
        failed += tally.failed
    if (missing := np.isnan(statistic).sum()) or failed.any():
        message = f"A fit failed for {missing:,} samples, which get no p-values, and for {failed.sum():,} resamples."
        warnings.warn(message, FitWarning, stacklevel=2)
    statistic, failed = statistic.reshape(samples.shape)[()], failed.reshape(samples.shape)[()]
    return NonnestedResult(statistic=statistic, pvalues=pvalues, level=level, n_resamples=n_resamples, n_failed=failed)


@jax.jit
@jax.vmap
def _vuong(first: Distribution, second: Distribution, data: tuple[jax.Array, jax.Array]) -> jax.Array:
    x, weights = data
    terms = jnp.where(weights > 0, first._logpdf(x) - second._logpdf(x), 0)
    total = jnp.sum(weights * terms)
    return total / jnp.sqrt(jnp.sum(weights * (terms - total / weights.sum()) ** 2))


def vuong_test(x: Any, first: Any = "bbs", second: Any = "gbs2", **options: Any) -> HypothesisResult:
    """Vuong's (1989) asymptotic test that two models are equally close to the truth.

    A positive statistic favours the first. ``options`` are those of ``fit``.
    """
    from scipy.special import ndtr  # slow to import

    samples, problems, information = _set_up(x, (first, second), options)
    if len(problems[0].free) != len(problems[1].free):
        raise ValueError("Vuong's test is invalid for a model and its special case; use lr_test or nonnested_test")
    fits = fit_each(samples, problems, information)
    statistic = map_rows(_vuong, [fit.dist for fit in fits], samples, ~np.isnan(_difference(fits)))
    models = " - ".join(fit.model for fit in fits)
    result = HypothesisResult._of(fits[0], statistic, 2 * ndtr(-np.abs(statistic)), test="vuong", model=models)
    warn_of_gaps({"vuong_test": result}, fits[0], stacklevel=2)
    return result
