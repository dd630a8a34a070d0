"""Warnings for data that look mistaken, and for fits that succeed but need care.

Each ``..._warning`` gives the words, or None if there is nothing to say.
"""

import numpy as np

from bbsjax.data.batch import Batch
from bbsjax.data.rounding import coarse_step
from bbsjax.inference.fitting.maximum_likelihood import Fit
from bbsjax.inference.fitting.wording import count_of_samples
from bbsjax.models.limits import Limit
from bbsjax.models.regression import kinked_in
from bbsjax.solvers.problem import Problem

_LARGEST_SUM_OF_SHARES = 1.05  # rounded shares may add up to a little over 1
_PERCENT_ROUNDING = 0.5  # and rounded percentages may miss 100 by this much
_FEW_ENTERED = 10  # units. An age by which fewer had come under observation is called unwatched.
UNWATCHED = f"ages by which under {_FEW_ENTERED} units had entered"


def shares_warning(batch: Batch) -> str | None:
    """Warn of weights that look like shares or percentages. Weights are counts, so those would give a wrong n."""
    for group in batch.groups:
        weights = group.data.weights
        if weights is None:
            continue
        with np.errstate(all="ignore"):
            total = weights.sum(axis=1, dtype=float)
            n_used = np.count_nonzero(weights, axis=1)
        like_shares = (total > 0) & (total < _LARGEST_SUM_OF_SHARES)
        like_percentages = (np.abs(total - 100) < _PERCENT_ROUNDING) & (n_used != 100)
        has_fractions = (weights > np.floor(weights)).any(axis=1)
        suspect = (like_shares | like_percentages) & has_fractions
        if suspect.any():
            return (
                f"The weights add up to {total[suspect][0]:.3g}, so they look like shares or percentages. Their sum is "
                "taken as n, on which the standard errors, the tests and a penalty's pull depend: pass the counts."
            )
    return None


def rounding_warning(batch: Batch, for_test_of_fit: bool) -> str | None:
    """Warn of values that lie on a coarse step. To cost nothing, it examines only a batch's first sample."""
    if not batch.groups or not batch.count:
        return None
    step = coarse_step(batch.groups[0].rows(0), for_test_of_fit)
    if not step:
        return None
    misled = "the test of fit" if for_test_of_fit else "the tests, and to suggest two modes where there is one"
    return (
        f"The values lie on a step of {step:.6g}, which is coarse enough to mislead {misled}. If they are "
        f"rounded, pass Lifetimes.rounded(x, {step:.6g}), or to a command --resolution {step:.6g}. If they are the "
        "inspections that found the failures, give the inspection before each as its lower bound instead."
    )


def is_unwatched(batch: Batch, ages: np.ndarray) -> np.ndarray:
    """For each sample of the flattened batch, whether only a few of its units had entered by its age."""
    return batch.entered_by(ages) < np.minimum(_FEW_ENTERED, np.ravel(batch.sizes()) / 2)


def late_entry_warning(fit: Fit) -> str | None:
    """Warn of a fit that puts many lives before the entries, where the likelihood hardly depends on the law."""
    if "entry" not in fit.batch.parts or fit.problem.map.predictors:
        return None
    lower_quartile = np.ravel(fit.law(Limit.NONE).ppf(0.25))
    rows = is_unwatched(fit.batch, lower_quartile) & np.ravel(fit.success)
    if not rows.any():
        return None
    subject = f"In {count_of_samples(rows.sum(), fit.batch)}, the fit" if fit.batch.shape else "The fit"
    return (
        f"{subject} puts over a quarter of the lives at {UNWATCHED}. The data say little of those ages, where a model "
        "with two modes can hide one: compare several models."
    )


def kinks_warning(problem: Problem) -> str | None:
    """Warn that the observed information is wrong for a free parameter in which the likelihood has kinks."""
    kinked = [name for name in kinked_in(problem.model) if name in problem.free]
    smooth_at = problem.entry.smooth_at
    is_smooth = smooth_at and all(problem.fixed.get(name) == value for name, value in smooth_at.items())
    if problem.information != "observed" or is_smooth or not kinked:
        return None
    if not problem.spec.kinked:
        what = "the coefficients, so their standard errors are"
    else:
        what = f"{kinked[0]}, so its standard error is"
    return f'The observed information misses the kinks in {what} off; use "fisher".'
