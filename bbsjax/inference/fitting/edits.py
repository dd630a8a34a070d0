"""Whether a user's model or penalty has been edited since a fit, whose estimates then belong to other code."""

from bbsjax.runtime.editions import edition_of, user_code_in
from bbsjax.solvers.problem import Problem

# A new start, quantile or sampler leaves the likelihood, and so the estimates, as they were.
_OF_THE_OBJECTIVE = ("log_density", "cumulative", "log_survival", "log_interval_probability", "penalty")


def objective_digests(problem: Problem) -> dict[str, str]:
    """A digest of what each part of the objective that a user wrote now computes, by the part's name."""
    digests: dict[str, str] = {}
    for code in user_code_in((problem.model, problem.penalty.kind)):
        traces = edition_of(code).traces
        digests |= {name: traces[name].digest for name in _OF_THE_OBJECTIVE if name in traces}
    return digests


def check_unedited(problem: Problem, when_fitted: dict[str, str]) -> None:
    """Raise if the digests are no longer those that were taken at the fit."""
    if not when_fitted:
        return
    now = objective_digests(problem)
    edited = [name for name in _OF_THE_OBJECTIVE if now.get(name) != when_fitted.get(name)]
    if edited:
        what = "the penalty" if edited[0] == "penalty" else f"{problem.model.__name__}.{edited[0]}"
        raise ValueError(f"{what} has been edited since this fit, whose estimates belong to the old code; fit again")
