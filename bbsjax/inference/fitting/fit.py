"""Fit one sample or a batch."""

from collections.abc import Mapping

from numpy.typing import ArrayLike

from bbsjax.data.arguments import CovariateTable, SampleData
from bbsjax.data.batch import Batch
from bbsjax.data.covariates.formula import FormulaText
from bbsjax.inference.fitting.cautions import kinks_warning, late_entry_warning
from bbsjax.inference.fitting.diagnosis import status_warning
from bbsjax.inference.fitting.maximum_likelihood import fit_each
from bbsjax.inference.fitting.misfit import misfit_warning
from bbsjax.inference.fitting.options import options_among, set_up
from bbsjax.inference.fitting.result import FitResult
from bbsjax.likelihood.choices import Information, LinkChoice, ModelChoice, PenaltyChoice, SolverChoice, Starts
from bbsjax.runtime.notes import Code, warn
from bbsjax.solvers.problem import Problem


def fit(
    x: SampleData,
    model: ModelChoice = "bbs",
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
) -> FitResult:
    """Maximise the penalised likelihood of one sample, or of each sample in a batch.

    The objective is sum(weight * log L) - penalty, where L is an exact value's density, or else the probability of
    what was observed.

    Parameters
    ----------
    x
        Positive values. Shape (n,) or (n, 1) is one sample, (..., n) is a batch, and a list may hold samples
        of any sizes. For intervals, detection limits, late entry or rounding, pass a ``Lifetimes``.
    model
        A built-in model's name, such as "bbs", "weibull", "gamma" or "weibull-cure", or a subclass of ``Model``.
    penalty
        "modified-jeffreys", "jeffreys", "none", or a JAX function of the distribution that gives the amount to
        subtract. "auto" is "modified-jeffreys" for BBS, "alpha-ratio" for the mixture, and "none" for the others.
    strength
        The power phi to which the modified Jeffreys penalty is raised.
    fixed
        Parameters to hold at given values, such as ``{"gamma": 0.0}``.
    weights
        Counts or real weights: n is their sum, so shares draw a warning. An observation of weight 0 drops out.
    censored
        Booleans, True where a value is right-censored: the life is only known to be longer. If x and
        these or the weights are pandas Series, they are paired by their labels, or refused if those differ.
    covariates
        A data frame, or a mapping from names to columns. A parameter that has a formula gives way to a
        coefficient for each of its terms. A data frame is paired with a Series x by its labels.
    formula
        The scale's terms, such as ``"log(stress) + lot"``. By default they are an intercept and every column. A
        mapping gives terms to any parameters, as in ``{"scale": "log(stress)", "shape": "lot"}``. A term in
        ``offset()`` has no coefficient.
    link
        For a parameter with a formula, as in ``{"p": "probit"}``: "identity", "log", "logit", "probit" or "cloglog".
        By default it is the log for one bound, the logit for two, and the identity for none.
    information
        What the standard errors and the Jeffreys penalty use: "fisher", "published" (the paper's) or "observed".
    solver
        "profile" finds the global maximum, "newton" the best from many starts, and "bfgs" a local one. "auto" is
        "profile" wherever that applies, and otherwise "newton".
    starts
        For "newton": "auto", a count, or a list of laws to start from. The profile solver needs none.

    Returns
    -------
    FitResult
        The estimates, their standard errors and intervals, the fitted law, and a ``status``. It prints as a table.

    Raises
    ------
    ValueError
        For a wrong option, or one sample that cannot be fitted. In a batch, such a row gets the status "invalid".

    Examples
    --------
    >>> import bbsjax as bj
    >>> result = bj.fit(bj.datasets.load("adhesive"))
    >>> {name: round(float(value), 4) for name, value in result.params.items()}
    {'alpha': 0.3076, 'beta': 7.39, 'gamma': -1.3864}
    """
    batch, problem = set_up(x, options_among(locals()))
    return fit_and_warn(batch, problem)


def fit_and_warn(batch: Batch, problem: Problem) -> FitResult:
    """Fit data and options that have been checked, and give every warning that the fit calls for."""
    (found,) = fit_each(batch, [problem])
    warn(Code.STATUS, status_warning(found))
    warn(Code.MISFIT, misfit_warning(found))
    warn(Code.LATE_ENTRY, late_entry_warning(found))
    warn(Code.KINKS, kinks_warning(problem))
    return FitResult(found)
