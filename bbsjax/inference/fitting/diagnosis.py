"""Messages for each status other than "ok": an invalid sample, a limit, and a solver that did not converge."""

from dataclasses import replace

import numpy as np

from bbsjax.data.batch import Batch
from bbsjax.data.covariates.design import is_intercept
from bbsjax.data.least_squares import LeastSquares, too_close
from bbsjax.data.observations import Observations
from bbsjax.data.validity import fault_in, has_flat_cdf
from bbsjax.inference.fitting.maximum_likelihood import Fit
from bbsjax.inference.fitting.wording import count_of_samples, indexed_sample
from bbsjax.models.base import unchecked
from bbsjax.models.consistency import contradiction
from bbsjax.models.limits import LIMIT_WORDS, Limit
from bbsjax.models.model import gives
from bbsjax.models.regression import Predictor
from bbsjax.solvers.choice import with_solver
from bbsjax.solvers.problem import Problem, Status

_TINY = 1e-300  # keeps a column of zeros from being divided by 0
_NEGLIGIBLE_SHARE = 1e-6  # a term that contributes less than this to a collinear one is not named


def status_warning(fit: Fit) -> str | None:
    """One message on every fit that is not a success, and on a user's model that contradicts itself."""
    parts = [
        _invalid_samples(fit),
        *(_samples_at_limit(fit, limit) for limit in LIMIT_WORDS),
        _unconverged_samples(fit),
        _contradiction_in_model(fit),
    ]
    sentences = [f"{part[0].upper()}{part[1:]}." for part in parts if part]
    return " ".join(sentences) or None


def _invalid_samples(fit: Fit) -> str | None:
    rows = np.ravel(fit.solution.status) == Status.INVALID
    if not rows.any():
        return None
    first = int(rows.argmax())
    subject = count_of_samples(rows.sum(), fit.batch)
    reason = fault_at(fit.batch, first, fit.problem)
    return f'{subject} cannot be fitted (status "invalid"); in the first, {indexed_sample(first, fit.batch)}, {reason}'


def fault_at(batch: Batch, place: int, problem: Problem) -> str | None:
    """Why the sample at this place in the flattened batch cannot be fitted, or None if it can."""
    sample = batch.row_at(place)
    name = problem.model.__name__
    if problem.map.predictors and sample.failed.any():
        # The design is judged once the values are known to be valid, and before the distinct ones are counted.
        fault = fault_in(sample, 0, name) or _fault_in_design(batch.sample_at(place), problem)
        if fault:
            return fault
    return fault_in(sample, problem.distinct_values_needed, name)


def _fault_in_design(sample: Observations, problem: Problem) -> str | None:
    """Why a regression's terms cannot be estimated from this sample, or None if they can."""
    for predictor in problem.map.predictors:
        fault = _fault_in_terms(sample, problem, predictor)
        if fault:
            return fault
    return None


def _fault_in_terms(sample: Observations, problem: Problem, predictor: Predictor) -> str | None:
    layout = problem.map
    free = [name for name in predictor.terms if name not in problem.fixed]
    columns = np.stack(sample.covariates or ())
    terms = columns[[layout.terms.index(name) for name in free]]
    held = np.array([np.ravel(problem.fixed.get(name, 0.0))[0] for name in problem.spec.names])
    least_squares = LeastSquares.of(sample, terms, layout.linear_predictor(predictor.parameter, held, columns))
    n_failures = int(sample.failed.sum())
    needed = problem.distinct_values_needed
    is_scale = predictor == layout.leader
    if is_scale and too_close(False, n_failures, len(free), needed):
        rows = "row" if n_failures == 1 else "rows"
        return (
            f"the design has {len(free)} terms for {n_failures} {rows} of failures, and this "
            f"{problem.model.__name__} fit needs at least {len(free) + needed - 1}; use fewer terms"
        )
    if least_squares.collinear.any():
        place = least_squares.collinear.argmax()
        what = _collinear_with(terms[: place + 1], free)
        return f"the terms are collinear: {free[place]} is {what}, so its effect cannot be estimated; drop it"
    if is_scale and too_close(least_squares.exact, n_failures, len(free), needed):
        return "the terms fit the failures exactly, so the likelihood has no finite maximum"
    return None


def _collinear_with(terms: np.ndarray, names: list[str]) -> str:
    """Say what the last of these terms is, by its regression on those before it."""
    scaled = terms / (np.abs(terms).max(axis=1, keepdims=True) + _TINY)
    shares = np.linalg.lstsq(scaled[:-1].T, scaled[-1])[0]
    others = [names[i] for i in np.flatnonzero(np.abs(shares) > _NEGLIGIBLE_SHARE)]
    if not others:
        return "always 0"
    if len(others) == 1 and is_intercept(others[0]):
        return "constant"
    return f"a combination of {', '.join(others)}"


def _samples_at_limit(fit: Fit, limit: Limit) -> str | None:
    rows = np.ravel(fit.solution.limit) == limit
    if not rows.any():
        return None
    where = LIMIT_WORDS[limit]
    if not fit.batch.shape:
        where = limit_words(fit, 0)
    elif limit == Limit.BOUND:
        where += f", and in the first at {limit_words(fit, int(rows.argmax()))}"
    subject = count_of_samples(rows.sum(), fit.batch)
    return f'no finite maximum for {subject} (status "limit"): the supremum is at {where}'


def limit_words(fit: Fit, place: int) -> str:
    """Say where the supremum is, for the sample at this place in the flattened batch."""
    limit = np.ravel(fit.solution.limit)[place]
    if limit != Limit.BOUND:
        return LIMIT_WORDS[limit]
    at_bound = [name for name, flags in fit.at_bound.items() if np.ravel(flags)[place]]
    words = "the bound " + " and ".join(f"{name} = {np.ravel(fit.params[name])[place]:g}" for name in at_bound)
    separation = fit.separations.get(place)
    if not separation:
        return words
    if separation.has_survivors and separation.has_left_censored:
        words += ", as the terms part some units that were found failed from others that had not failed"
    elif separation.has_survivors:
        words += ", as when a category or a stress has no failures"
    else:
        words += ", as when a category or a stress has only left-censored values"
    terms = fit.problem.terms
    unsigned = np.array(terms)[np.isnan(separation.sides(np.eye(len(terms))))]
    if unsigned.size:
        words += f"; the data do not settle even the sign of {' or '.join(unsigned)}"
    return words


def _unconverged_samples(fit: Fit) -> str | None:
    rows = np.ravel(fit.solution.status) == Status.NOT_CONVERGED
    if not rows.any():
        return None
    subject = count_of_samples(rows.sum(), fit.batch)
    cause = _why_unconverged(fit, int(rows.argmax()))
    return f'the solver did not converge for {subject} (status "not_converged"); {cause}'


def _why_unconverged(fit: Fit, place: int) -> str:
    """The most specific cause that can be found, for the sample at this place in the flattened batch."""
    problem = fit.problem
    which = "in the first, " if fit.batch.shape else ""
    if source := _source_of_nan(fit, place):
        return which + source
    if not problem.map.predictors and has_flat_cdf(fit.batch.sample_at(place)):
        return f"{which}the share that has failed does not rise with age, so there is no finite maximum"
    default_solver = with_solver(replace(problem, solver="auto"), fit.batch.parts).solver
    if default_solver != problem.solver and not problem.takes_starts:
        return f"it also stops on a kink or on the way to a limit, which the {default_solver} solver does not"
    return "the likelihood may be unbounded or flat, or peak at the support's edge or on an undeclared kink"


def _source_of_nan(fit: Fit, place: int) -> str | None:
    """Name the user's code that gives NaN where the search of this sample stopped, if any does."""
    problem = fit.problem
    loglik = np.ravel(fit.solution.loglik)[place]
    objective = np.ravel(fit.solution.objective)[place]
    if callable(problem.penalty.kind) and np.isfinite(loglik) and np.isnan(objective):
        return "the penalty gave NaN"
    params = [np.ravel(values)[place] for values in fit.near_params.values()]
    if problem.entry.built_in or np.isfinite(loglik) or not np.isfinite(params).all():
        return None
    sample = fit.batch.sample_at(place)
    law = sample.own(unchecked(problem.model, *params))
    by_method = {"log_density": law.logpdf(sample.x)}
    if sample.censored.any() or sample.parts & {"lower", "entry"}:
        method = "log_survival" if gives(law, "log_survival") else "cumulative"
        by_method[method] = law.logsf(sample.x)
    for method, values in by_method.items():
        wrong = np.isnan(values)
        if wrong.any():
            first = wrong.argmax()
            its_params = [np.broadcast_to(value, wrong.shape)[first] for value in law.params.values()]
            return (
                f"{method} gave NaN at {wrong.sum():,} of the {wrong.size:,} values, such as x = {sample.x[first]:g} "
                f"under {unchecked(law, *its_params)!r}; check its formula, and the parameters' bounds"
            )
    return None


def _contradiction_in_model(fit: Fit) -> str | None:
    """Say how the methods of a user's model disagree at the first successful fit, if they do."""
    rows = np.ravel(fit.success)
    if fit.problem.entry.built_in or not rows.any():
        return None
    params = [np.ravel(values)[rows.argmax()] for values in fit.solution.params]
    first_unit = fit.batch.sample_at(int(rows.argmax())).map(lambda values: values[0])
    words = contradiction(first_unit.own(unchecked(fit.problem.model, *params)))
    return f"in your model, {words}" if words else None
