"""Tests of a null hypothesis on the parameters.

Each takes one sample or a batch, and any of ``fit``'s options. A bootstrap draws ``n_resamples`` samples from the
restricted fit, and tests of one null with one seed draw the same ones.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from bbsjax.data.arguments import CovariateTable, SampleData
from bbsjax.inference.fitting.options import options_among
from bbsjax.inference.hypothesis_tests.dip import dip_of
from bbsjax.inference.hypothesis_tests.engine import fits_for, objection, run_tests
from bbsjax.inference.hypothesis_tests.results import HypothesisResult
from bbsjax.inference.hypothesis_tests.statistics import STATISTICS
from bbsjax.likelihood.choices import Alternative, Information, ModelChoice, PenaltyChoice, SolverChoice, Starts
from bbsjax.models.regression import standard
from bbsjax.numerics.keys import Seed
from bbsjax.solvers.problem import Status


def lr_test(
    x: SampleData,
    null: Mapping[str, float],
    *,
    method: Literal["bootstrap", "double-bootstrap", "asymptotic", "bartlett", "lawley"] = "bootstrap",
    n_resamples: int = 999,
    seed: Seed = 0,
    model: ModelChoice = "bbs",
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
    """The likelihood ratio test.

    W = 2 (l(full) - l(restricted)), where l is the log-likelihood less the penalty, and the restricted fit holds the
    null's values.

    Parameters
    ----------
    x
        One sample or a batch, as for ``fit``.
    null
        Values for one or more parameters, such as ``{"gamma": 0.0}``.
    method
        "bootstrap" draws resamples from the restricted fit. "double-bootstrap" corrects its p-value by one more
        sample from each of those, at twice the cost; for a BBS regression, "bootstrap" does so too. "asymptotic"
        uses the chi-squared law, which rejects too often in small samples. "bartlett" first rescales W by the
        resamples' mean, and "lawley" by ``bartlett_factor``, which needs complete data, a smooth model and no penalty.
    n_resamples
        The number of samples that a bootstrap draws.
    seed
        An integer, or a JAX key, or a key for each sample.
    model, penalty, strength, fixed, weights, censored, covariates, formula, information, solver, starts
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
    fits = fits_for(x, null, options_among(locals()))
    return run_tests(fits, [("lr", method)], "two-sided", n_resamples, seed).popitem()[1]


def score_test(
    x: SampleData,
    null: Mapping[str, float],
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
    formula: str | None = None,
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
        Values for one or more parameters, such as ``{"gamma": 0.0}``.
    method
        As for ``lr_test``.
    n_resamples
        The number of samples that a bootstrap draws.
    seed
        An integer, or a JAX key, or a key for each sample.
    model, penalty, strength, fixed, weights, censored, covariates, formula, information, solver, starts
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
    fits = fits_for(x, null, options_among(locals()))
    return run_tests(fits, [("score", method)], "two-sided", n_resamples, seed).popitem()[1]


def wald_test(
    x: SampleData,
    null: Mapping[str, float],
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
    formula: str | None = None,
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
        Values for one or more parameters, such as ``{"gamma": 0.0}``.
    method
        As for ``lr_test``.
    n_resamples
        The number of samples that a bootstrap draws.
    seed
        An integer, or a JAX key, or a key for each sample.
    model, penalty, strength, fixed, weights, censored, covariates, formula, information, solver, starts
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
    fits = fits_for(x, null, options_among(locals()))
    return run_tests(fits, [("wald", method)], "two-sided", n_resamples, seed).popitem()[1]


def gradient_test(
    x: SampleData,
    null: Mapping[str, float],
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
    formula: str | None = None,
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
        Values for one or more parameters, such as ``{"gamma": 0.0}``.
    method
        As for ``lr_test``.
    n_resamples
        The number of samples that a bootstrap draws.
    seed
        An integer, or a JAX key, or a key for each sample.
    model, penalty, strength, fixed, weights, censored, covariates, formula, information, solver, starts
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
    fits = fits_for(x, null, options_among(locals()))
    return run_tests(fits, [("gradient", method)], "two-sided", n_resamples, seed).popitem()[1]


def signed_lr_test(
    x: SampleData,
    null: Mapping[str, float],
    *,
    alternative: Alternative = "less",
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
    formula: str | None = None,
    information: Information = "fisher",
    solver: SolverChoice = "auto",
    starts: Starts = "auto",
) -> HypothesisResult:
    """The signed likelihood ratio test, which can be one-sided.

    R = sign(estimate - null) sqrt(W), for the W of ``lr_test``.

    Parameters
    ----------
    x
        One sample or a batch, as for ``fit``.
    null
        The value of one parameter.
    alternative
        Where the parameter lies if the null is false.
    method
        The bootstraps are as for ``lr_test``. "asymptotic" uses the normal law, and so do the
        corrections "fraser" (Fraser-Reid-Wu) and "severini", which need complete data and are invalid for BBS's
        beta.
    n_resamples
        The number of samples that a bootstrap draws.
    seed
        An integer, or a JAX key, or a key for each sample.
    model, penalty, strength, fixed, weights, censored, covariates, formula, information, solver, starts
        As for ``fit``.

    Returns
    -------
    HypothesisResult
        With the ``statistic`` and its ``pvalue``.

    Examples
    --------
    >>> import bbsjax as bj
    >>> test = bj.signed_lr_test(bj.datasets.load("adhesive"), {"gamma": 0.0}, method="asymptotic")
    >>> round(float(test.statistic), 2)
    -2.94
    """
    fits = fits_for(x, null, options_among(locals()))
    return run_tests(fits, [("signed_lr", method)], alternative, n_resamples, seed).popitem()[1]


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
    formula: str | None = None,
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
    model, penalty, strength, fixed, weights, censored, covariates, formula, information, solver, starts
        As for ``fit``.

    Returns
    -------
    HypothesisResult
        It also has the fitted density's ``modes``, and ``dip_pvalue``, which is NaN for a sample that is censored,
        has weights that are not counts, or cannot be fitted. With covariates, these are of each life over its
        scale, so the modes are multiples of the median.

    Examples
    --------
    >>> import bbsjax as bj
    >>> bj.bimodality_test(bj.datasets.load("adhesive"), method="asymptotic").modes.round(1)
    array([ 4.4, 10.4])
    """
    fits = fits_for(x, {"gamma": 0.0}, options_among(locals()))
    result = run_tests(fits, [("signed_lr", method)], "less", n_resamples, seed).popitem()[1]
    dip_pvalue = np.where(fits.full.solution.status == Status.INVALID, np.nan, dip_of(fits.batch)[1])[()]
    return replace(result, modes=standard(fits.full.dist).modes(), dip_pvalue=dip_pvalue)


def all_tests(
    x: SampleData,
    null: Mapping[str, float],
    *,
    alternative: Alternative = "two-sided",
    n_resamples: int = 999,
    seed: Seed = 0,
    model: ModelChoice = "bbs",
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
) -> dict[str, HypothesisResult]:
    """Every test that is valid for this null, from one set of fits and resamples.

    It takes every method but "double-bootstrap" and "lawley".

    Parameters
    ----------
    x
        One sample or a batch, as for ``fit``.
    null
        Values for one or more parameters, such as ``{"gamma": 0.0}``.
    alternative
        For the signed LR tests alone.
    n_resamples
        The number of samples that a bootstrap draws.
    seed
        An integer, or a JAX key, or a key for each sample.
    model, penalty, strength, fixed, weights, censored, covariates, formula, information, solver, starts
        As for ``fit``.

    Returns
    -------
    dict of HypothesisResult
        By the keys "lr_bootstrap", "score_asymptotic", "signed_lr_fraser" and so on.

    Examples
    --------
    >>> import bbsjax as bj
    >>> tests = bj.all_tests(bj.datasets.load("adhesive"), {"gamma": 0.0}, n_resamples=99)
    >>> round(float(tests["lr_asymptotic"].pvalue), 4)
    0.0033
    """
    fits = fits_for(x, null, options_among(locals()))
    wanted = [
        (test, method)
        for test, kind in STATISTICS.items()
        for method in kind.methods
        if not objection(fits, test, method)
    ]
    return run_tests(fits, wanted, alternative, n_resamples, seed)
