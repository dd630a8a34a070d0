"""Words for samples that cannot be fitted, and for fits that did not end at a finite maximum."""

from dataclasses import replace

import numpy as np

from bbsjax.data.basis import LeastSquares, too_close
from bbsjax.data.batch import Batch
from bbsjax.data.covariates.design import INTERCEPT
from bbsjax.data.observations import Observations
from bbsjax.data.rounding import coarse_step
from bbsjax.data.validity import fault_in, has_flat_cdf
from bbsjax.inference.fitting.fitted import Fit
from bbsjax.models.base import unchecked
from bbsjax.models.consistency import contradiction
from bbsjax.models.limits import LIMIT_WORDS, Limit
from bbsjax.models.model import gives
from bbsjax.models.regression import kinked_in, standard
from bbsjax.solvers.choice import with_solver
from bbsjax.solvers.problem import Problem, Status

_FEW_ENTERED = 10
UNWATCHED = f"ages by which under {_FEW_ENTERED} units had entered"


def fault_at(batch: Batch, place: int, problem: Problem) -> str | None:
    """Why the sample at this place in the flattened batch cannot be fitted, if it cannot."""
    sample, needed, name = batch.row_at(place), problem.distinct_values_needed, problem.model.__name__
    if not problem.terms or not sample.failed.any():
        return fault_in(sample, needed, name)
    return (
        fault_in(sample, 0, name) or _fault_in_design(batch.sample_at(place), problem) or fault_in(sample, needed, name)
    )


def _fault_in_design(sample: Observations, problem: Problem) -> str | None:
    fixed = np.array([np.ravel(problem.fixed.get(name, np.nan))[0] for name in problem.terms])
    fit, free, failures = LeastSquares.of(sample, fixed), np.isnan(fixed).sum(), int(sample.failed.sum())
    needed = problem.distinct_values_needed
    if needed > 1 and failures < free + needed - 1:
        return (
            f"the design has {free} terms for {failures} row{'s' * (failures != 1)} of failures, and this "
            f"{problem.model.__name__} fit needs at least {free + needed - 1}; use fewer terms"
        )
    if fit.collinear.any():
        place, columns = fit.collinear.argmax(), np.stack(sample.covariates or ())
        sizes, earlier = np.abs(columns).max(1) + 1e-300, np.flatnonzero(np.isnan(fixed[: fit.collinear.argmax()]))
        shares = np.linalg.lstsq((columns / sizes[:, None])[earlier].T, columns[place] / sizes[place])[0]
        others = [problem.terms[i] for i in earlier[np.abs(shares) > 1e-6]]
        what = (
            "constant" if others == [INTERCEPT] else f"a combination of {', '.join(others)}" if others else "always 0"
        )
        return f"the terms are collinear: {problem.terms[place]} is {what}, so its effect cannot be estimated; drop it"
    if too_close(sample, fit, free, needed):
        return "the terms fit the failures exactly, so the likelihood has no finite maximum"
    return None


def looks_like_shares(batch: Batch) -> str | None:
    """Weights are counts, so shares or percentages give a wrong n."""
    for weights in (group.data.weights for group in batch.groups if "weights" in group.data.parts):
        with np.errstate(all="ignore"):
            total, used = weights.sum(1, dtype=float), np.count_nonzero(weights, axis=1)
        shares = (total > 0) & (total < 1.05) | (np.abs(total - 100) < 0.5) & (used != 100)
        if (shares := shares & (weights > np.floor(weights)).any(1)).any():
            return (
                f"The weights add up to {total[shares][0]:.3g}, so they look like shares or percentages. Their sum is "
                "taken as n, on which the standard errors, the tests and a penalty's pull depend: pass the counts."
            )
    return None


def looks_rounded(batch: Batch, of_fit: bool) -> str | None:
    """Of a batch, only the first sample is examined, which costs nothing."""
    if not batch.groups or not batch.count or not (step := coarse_step(batch.groups[0].rows(0), of_fit)):
        return None
    return (
        f"The values lie on a step of {step:.6g}, which is coarse enough to mislead "
        f"{'the test of fit' if of_fit else 'the tests, and to suggest two modes where there is one'}. If they are "
        f"rounded, pass Lifetimes.rounded(x, {step:.6g}), or to a command --resolution {step:.6g}. If they are the "
        "inspections that found the failures, give the inspection before each as its lower bound instead."
    )


def unwatched(batch: Batch, ages: np.ndarray) -> np.ndarray:
    """For each sample of the flattened batch, whether only a few of its units had entered by its age."""
    return batch.entered_by(ages) < np.minimum(_FEW_ENTERED, np.ravel(batch.sizes()) / 2)


def hidden_lives(fit: Fit) -> str | None:
    """With late entry, the likelihood hardly depends on the part of a law that lies before the entries."""
    if "entry" not in fit.batch.parts or fit.problem.terms:
        return None
    rows = unwatched(fit.batch, np.ravel(fit.law(Limit.NONE).ppf(0.25))) & np.ravel(fit.success)
    if not rows.any():
        return None
    return (
        (f"In {rows.sum():,} of {rows.size:,} samples, the" if fit.batch.shape else "The")
        + f" fit puts over a quarter of the lives at {UNWATCHED}. The data say little of those ages, where a model "
        "with two modes can hide one: compare several models."
    )


def missed_kinks(problem: Problem) -> str | None:
    kinked, smooth_at = [name for name in kinked_in(problem.model) if name in problem.free], problem.entry.smooth_at
    smooth = smooth_at and all(problem.fixed.get(name) == value for name, value in smooth_at.items())
    if problem.information != "observed" or smooth or not kinked:
        return None
    what = (
        "the coefficients, so their standard errors are" if problem.terms else f"{kinked[0]}, so its standard error is"
    )
    return f'The observed information misses the kinks in {what} off; use "fisher".'


def limit_words(fit: Fit, place: int) -> str:
    """Where the supremum is, for the sample at this place in the flattened batch."""
    if (limit := np.ravel(fit.solution.limit)[place]) != Limit.BOUND:
        return LIMIT_WORDS[limit]
    gone = [name for name, flags in fit.at_bound.items() if np.ravel(flags)[place]]
    words = "the bound " + " and ".join(f"{name} = {np.ravel(fit.params[name])[place]:g}" for name in gone)
    if not (separation := fit.separations.get(place)):
        return words
    if separation.has_survivors and separation.has_left_censored:
        words += ", as the terms part some units that were found failed from others that had not failed"
    elif separation.has_survivors:
        words += ", as when a category or a stress has no failures"
    else:
        words += ", as when a category or a stress has only left-censored values"
    terms = fit.problem.terms
    unsigned = np.array(terms)[np.isnan(separation.sides(np.eye(len(terms))))]
    return words + (f"; the data do not settle even the sign of {' or '.join(unsigned)}" if unsigned.size else "")


def _source_of_nan(fit: Fit, place: int) -> str | None:
    """Words for the user's code that gives NaN where the search of this sample stopped, if any does."""
    problem = fit.problem
    loglik, objective = (np.ravel(values)[place] for values in (fit.solution.loglik, fit.solution.objective))
    if callable(problem.penalty.kind) and np.isfinite(loglik) and np.isnan(objective):
        return "the penalty gave NaN"
    params = [np.ravel(values)[place] for values in fit.near_params.values()]
    if problem.entry.built_in or np.isfinite(loglik) or not np.isfinite(params).all():
        return None
    sample = fit.batch.sample_at(place)
    law = sample.own(unchecked(problem.model, *params))
    values = {"log_density": law.logpdf(sample.x)}
    if sample.censored.any() or sample.parts & {"lower", "entry"}:
        values["log_survival" if gives(law, "log_survival") else "cumulative"] = law.logsf(sample.x)
    for method, found in values.items():
        wrong = np.isnan(found)
        if wrong.any():
            first = wrong.argmax()
            there = unchecked(law, *(np.broadcast_to(value, wrong.shape)[first] for value in law.params.values()))
            return (
                f"{method} gave NaN at {wrong.sum():,} of the {wrong.size:,} values, such as x = {sample.x[first]:g} "
                f"under {there!r}; check its formula, and the parameters' bounds"
            )
    return None


def trouble(fit: Fit) -> str | None:
    """One message on every fit that is not a success, and on a user's model that contradicts itself."""
    batch, problem, found = fit.batch, fit.problem, fit.solution
    status, parts, built_in = np.ravel(found.status), [], problem.entry.built_in

    def subject(rows: np.ndarray) -> str:
        return f"{rows.sum():,} of {rows.size:,} samples" if batch.shape else "the sample"

    if (rows := status == Status.INVALID).any():
        place = int(rows.argmax())
        index = ", ".join(map(str, np.unravel_index(place, batch.shape)))
        reason = fault_at(batch, place, problem)
        parts.append(f'{subject(rows)} cannot be fitted (status "invalid"); in the first, x[{index}], {reason}')
    for limit, law in LIMIT_WORDS.items():
        if (rows := np.ravel(found.limit) == limit).any():
            if not batch.shape:
                law = limit_words(fit, 0)
            elif limit == Limit.BOUND:
                law += f", and in the first at {limit_words(fit, int(rows.argmax()))}"
            parts.append(f'no finite maximum for {subject(rows)} (status "limit"): the supremum is at {law}')
    if (rows := status == Status.NOT_CONVERGED).any():
        default = with_solver(replace(problem, solver="auto"), batch.parts).solver
        advice = "; the likelihood may be unbounded or flat, or peak at the support's edge or on an undeclared kink"
        if default != problem.solver and not problem.takes_starts:
            advice = f"; it also stops on a kink or on the way to a limit, which the {default} solver does not"
        if not problem.terms and has_flat_cdf(batch.sample_at(int(rows.argmax()))):
            where = "in the first, " if batch.shape else ""
            advice = f"; {where}the share that has failed does not rise with age, so there is no finite maximum"
        if source := _source_of_nan(fit, int(rows.argmax())):
            advice = f"; {'in the first, ' if batch.shape else ''}{source}"
        parts.append(f'the solver did not converge for {subject(rows)} (status "not_converged"){advice}')
    if not built_in and (rows := status == Status.OK).any():
        fitted = standard(unchecked(problem.model, *(np.ravel(values)[rows.argmax()] for values in found.params)))
        parts += [f"in your model, {words}"] if (words := contradiction(fitted)) else []
    return ". ".join(part[0].upper() + part[1:] for part in parts) + "." if parts else None
