"""The test of goodness of fit. Its statistics are in ``cdf_distances``."""

from collections.abc import Mapping
from functools import reduce
from typing import Literal

from numpy.typing import ArrayLike

from bbsjax.batching.resampling import Slab
from bbsjax.data.arguments import CovariateTable, SampleData
from bbsjax.data.covariates.formula import FormulaText
from bbsjax.inference.bootstrap import bootstrap_plan, replicates
from bbsjax.inference.fitting.maximum_likelihood import Fit, fit_each
from bbsjax.inference.fitting.options import options_among, set_up
from bbsjax.inference.hypothesis_tests.bootstrap_pvalues import BootstrapPValues
from bbsjax.inference.hypothesis_tests.cautions import warn_of_gaps
from bbsjax.inference.hypothesis_tests.cdf_distances import DISTANCES, cdf_distance
from bbsjax.inference.hypothesis_tests.results import HypothesisResult, result_of_test
from bbsjax.likelihood.choices import Information, LinkChoice, ModelChoice, PenaltyChoice, SolverChoice, Starts
from bbsjax.numerics.inputs import check_resamples
from bbsjax.numerics.keys import Purpose, Seed
from bbsjax.runtime.precision import Values

# A single bootstrap would be conservative: the distance's law changes with gamma, whose estimate is biased.
_METHODS = ("double-bootstrap", "worst-case")


def goodness_of_fit(
    x: SampleData,
    model: ModelChoice = "bbs",
    *,
    statistic: Literal["ad", "ks", "cvm"] = "ad",
    method: Literal["double-bootstrap", "worst-case"] = "double-bootstrap",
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
) -> HypothesisResult:
    """Test whether x comes from the model, by the distance between the data's CDF and the fitted one.

    The p-value is from a bootstrap that refits every resample. A life that is known only to lie in an interval, or
    beyond a censoring time, is spread over that range as the fit predicts. Rounding counts against the model unless
    the data are ``Lifetimes.rounded``.

    Parameters
    ----------
    x
        One sample or a batch, as for ``fit``.
    statistic
        Anderson-Darling's, Kolmogorov-Smirnov's or Cramér-von Mises's.
    method
        "double-bootstrap" is the fast double bootstrap. "worst-case" gives the largest p-value under the most extreme
        shapes that the data allow; prefer it for BBS with under 25 values.
    n_resamples
        The number of samples that a bootstrap draws.
    seed
        An integer, or a JAX key, or a key for each sample.
    model, penalty, strength, fixed, weights, censored, covariates, formula, link, information, solver, starts
        As for ``fit``.

    Returns
    -------
    HypothesisResult
        A small ``pvalue`` rejects the model.

    Examples
    --------
    >>> import bbsjax as bj
    >>> bool(bj.goodness_of_fit(bj.datasets.load("adhesive"), n_resamples=99).pvalue > 0.05)
    True
    """
    if statistic not in DISTANCES:
        raise ValueError(f"statistic must be one of {DISTANCES}, not {statistic!r}")
    if method not in _METHODS:
        raise ValueError(f"method must be one of {_METHODS}, not {method!r}")
    n_resamples = check_resamples(n_resamples)
    batch, problem = set_up(x, options_among(locals()), for_test_of_fit=True)
    (fit,) = fit_each(batch, [problem])
    result = goodness_of(fit, statistic, method, n_resamples, seed)
    warn_of_gaps({"goodness_of_fit": result}, [fit])
    return result


def goodness_of(fit: Fit, statistic: str, method: str, n_resamples: int, seed: Seed) -> HypothesisResult:
    """The test of a fit that has been made, with no checks and no warnings."""
    observed = cdf_distance(fit, statistic)
    plan = bootstrap_plan(fit, method)

    def distances(slab: Slab) -> list[Values]:
        return [cdf_distance(refitted, statistic) for refitted in plan.refit(slab)]

    def bootstrap_from(source: Fit) -> BootstrapPValues:
        found = BootstrapPValues.blank(fit.batch.count)
        for rows, by_level in replicates(source, distances, n_resamples, seed, Purpose.GOODNESS_OF_FIT):
            found.record(rows, observed, *by_level)
        return found

    bootstrap = reduce(BootstrapPValues.least_significant, map(bootstrap_from, plan.sources))
    return result_of_test(
        [fit],
        test=statistic,
        method=method,
        statistic=observed,
        pvalue=bootstrap.pvalue,
        mc_se=bootstrap.mc_se,
        n_resamples=n_resamples,
        n_failed=bootstrap.n_failed,
        replicates=bootstrap.replicates,
    )
