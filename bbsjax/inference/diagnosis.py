"""Words for samples that cannot be fitted, and for fits that did not end at a finite maximum."""

import warnings

import numpy as np

from bbsjax.batching.context import current
from bbsjax.batching.samples import Samples
from bbsjax.distributions.consistency import contradiction
from bbsjax.distributions.models import is_users_model
from bbsjax.solvers.problem import MAX_SPAN, Limit, Problem, Solution, Status


class FitWarning(UserWarning):
    """A fit has no finite maximum or did not converge, or its standard errors need care."""


def warn(message: str, stacklevel: int) -> None:
    """A ``FitWarning``, at this level as the caller counts. A simulation collects them, and gives one at its end."""
    if (notes := current().notes) is None:
        warnings.warn(message, FitWarning, stacklevel=stacklevel + 1)
    else:
        notes.append(message)


_LIMITS = {
    Limit.LAPLACE: "the Laplace Birnbaum-Saunders limit, as alpha and gamma grow without bound",
    Limit.HALF_ESCAPED: "the limit in which half of the mass goes with beta to 0 or infinity",
    Limit.LOGNORMAL: "the lognormal limit, as alpha and nu go to 0",
    Limit.HUGE_ALPHA: "a GBS2 law of two narrow peaks, whose alpha is too large for float64",
}


def fault_in(samples: Samples, place: int, problem: Problem) -> str | None:
    """Why the sample at this place in the flattened batch cannot be fitted, if it cannot."""
    group = next(group for group in samples.groups if place in group.places)
    row = np.flatnonzero(group.places == place)[0]
    x = np.asarray(group.x[row], float)
    weights = np.ones_like(x) if group.weights is None else group.weights[row].astype(float)
    if not x.size:
        return "the sample is empty"
    used, tiny = weights != 0, np.finfo(float).tiny
    for name, values, wrong, rule in (
        ("weights", weights, ~((weights >= 0) & (weights < np.inf)), "finite and not negative"),
        ("x", x, used & ~((x > 0) & (x < np.inf)), "positive and finite"),
        ("x", x, used & (x < tiny), f"at least {tiny:.1e}"),
    ):
        if wrong.any():
            first, count = wrong.argmax(), wrong.sum()
            others = f"{count} of {x.size} values {'is' if count == 1 else 'are'} not"
            return f"{name} must be {rule}, but {others}: the first is {values[first]:g}, at position {first}"
    x = x[used]
    if not x.size:
        return "all the weights are 0"
    if x.max() / MAX_SPAN > x.min():
        return f"the values run from {x.min():g} to {x.max():g}, and their ratio may be at most {MAX_SPAN:g}"
    if group.censored is not None:
        distinct, needed = len(np.unique(x[~group.censored[row][used]])), problem.distinct_values_needed
        needs = f"this {problem.model.__name__} fit needs at least {needed}"
        return f"the sample has {distinct} distinct failure times, and {needs}" if distinct < needed else None
    distinct = 1 + (x.max() > x.min()) + int(np.any((x > x.min()) & (x < x.max())))
    if distinct < problem.distinct_values_needed:
        has = (
            "only one value"
            if x.size == 1
            else ("one distinct value (it is constant)", "two distinct values")[distinct - 1]
        )
        needs = f"this {problem.model.__name__} fit needs at least {problem.distinct_values_needed} distinct values"
        return f"the sample has {has}, and {needs}"
    return None


def missed_kinks(problem: Problem, information: str) -> str | None:
    kinked = problem.model._kinked_under(problem.fixed)
    if information != "observed" or kinked not in problem.free:
        return None
    return f'The observed information misses the kinks in {kinked}, so its standard error is off; use "fisher".'


def describe_limit(limit: int) -> str:
    return _LIMITS[Limit(limit)]


def trouble(samples: Samples, problem: Problem, found: Solution) -> str | None:
    """One message on every fit that is not a success, and on a user's model that contradicts itself."""
    status, parts, built_in = np.ravel(found.status), [], not is_users_model(problem.model)

    def subject(rows: np.ndarray) -> str:
        return f"{rows.sum():,} of {rows.size:,} samples" if samples.shape else "the sample"

    if (rows := status == Status.INVALID).any():
        place = int(rows.argmax())
        index = ", ".join(map(str, np.unravel_index(place, samples.shape)))
        reason = fault_in(samples, place, problem)
        parts.append(f'{subject(rows)} cannot be fitted (status "invalid"); in the first, x[{index}], {reason}')
    for limit, law in _LIMITS.items():
        if (rows := np.ravel(found.limit) == limit).any():
            parts.append(f'no finite maximum for {subject(rows)} (status "limit"): the supremum is at {law}')
    if (rows := status == Status.NOT_CONVERGED).any():
        advice = "; BFGS also stops on a kink, which the profile solver does not" if problem.solver == "bfgs" else ""
        advice = advice if built_in else "; there may be no finite maximum, or a kink, or the start may be poor"
        parts.append(f'the solver did not converge for {subject(rows)} (status "not_converged"){advice}')
    if not built_in and (rows := status == Status.OK).any():
        fitted = problem.model(*(np.ravel(values)[rows.argmax()] for values in found.params))
        parts += [f"in your model, {words}"] if (words := contradiction(fitted)) else []
    return ". ".join(part[0].upper() + part[1:] for part in parts) + "." if parts else None
