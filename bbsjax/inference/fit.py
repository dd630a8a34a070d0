"""Fit one sample or a batch."""

from collections.abc import Mapping, Sequence
from typing import Any

import jax

from bbsjax.batching.fitting import solve_samples
from bbsjax.batching.inputs import as_samples
from bbsjax.batching.samples import Samples
from bbsjax.distributions.models import is_users_model
from bbsjax.distributions.vetting import check_methods
from bbsjax.inference.diagnosis import fault_in, missed_kinks, trouble, warn
from bbsjax.inference.options import make_problem, problem_for
from bbsjax.inference.result import FitResult
from bbsjax.numerics.precision import is_traced
from bbsjax.solvers.problem import Problem


def fit(
    x: Any,
    model: Any = "bbs",
    *,
    penalty: Any = "auto",
    strength: float = 1.0,
    fixed: Mapping[str, float] | None = None,
    weights: Any = None,
    censored: Any = None,
    information: str = "fisher",
    solver: str = "auto",
) -> FitResult:
    """Maximise the penalised likelihood of one sample, or of each sample in a batch.

    Parameters
    ----------
    x
        Positive values. Shape (n,) or (n, 1) is one sample, (..., n) is a batch, and a list may hold samples
        of any sizes.
    model
        "bbs", "bs", "gbs2", or a subclass of ``Model``.
    penalty
        "modified-jeffreys", "jeffreys", "none", or a JAX function of the distribution that gives the amount to
        subtract. "auto" is "modified-jeffreys" for BBS and "none" for the others.
    strength
        The power phi to which the modified Jeffreys penalty is raised.
    fixed
        Parameters to hold at given values, such as ``{"gamma": 0.0}``.
    weights
        Counts or real weights. n is their sum, and an observation of weight 0 drops out.
    censored
        Booleans, True where a value is right-censored: the life is only known to be longer.
    information
        What the standard errors and the Jeffreys penalty use: "fisher", "published" (the paper's) or "observed".
    solver
        "profile" finds the global maximum, and "bfgs" a local one. "auto" is "profile" wherever that applies.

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
    problem = make_problem(model, penalty, strength, fixed, information, solver)
    return fit_samples(as_samples(x, weights, censored), problem, information)


def set_up(x: Any, options: Mapping[str, Any]) -> tuple[Samples, Problem, str]:
    """The data, the problem and the information, from ``fit``'s options."""
    problem, samples = problem_for(options), as_samples(x, options.get("weights"), options.get("censored"))
    information = options.get("information", "fisher")
    check_samples(samples, problem, information)
    return samples, problem, information


def check_samples(samples: Samples, problem: Problem, information: str) -> None:
    """Raise for options that these data cannot take, and for a lone sample that cannot be fitted."""
    if is_users_model(problem.model):
        check_methods(problem.model)
    if problem.penalty.kind == "jeffreys":
        samples.refuse_censoring("the Jeffreys penalty", "it rests on a complete sample's information; use the default")
    if information == "published":
        samples.refuse_censoring('information="published"', "use the default")
    if not samples.shape and (fault := fault_in(samples, 0, problem)):
        raise ValueError(fault)


def fit_samples(samples: Samples, problem: Problem, information: str) -> FitResult:
    """The fit for checked options. Its warnings point at the caller's caller."""
    if is_traced(problem):
        raise ValueError("an option is traced by jit, grad or vmap; use bbsjax.estimate there")
    check_samples(samples, problem, information)
    (result,) = fit_each(samples, [problem], information)
    for message in filter(None, (trouble(samples, problem, result._found), missed_kinks(problem, information))):
        warn(message, stacklevel=3)
    return result


def fit_each(samples: Samples, problems: Sequence[Problem], information: str) -> list[FitResult]:
    """One fit for each problem, with no checks and no warnings."""
    shaped = jax.tree.map(lambda column: column.reshape(samples.shape)[()], solve_samples(samples, problems))
    return [FitResult(samples, problem, information, *parts) for problem, parts in zip(problems, shaped, strict=True)]


def refit(fit: FitResult, samples: Samples) -> FitResult:
    """Other samples, fitted with the same options."""
    return fit_each(samples, [fit._problem], fit._information)[0]
