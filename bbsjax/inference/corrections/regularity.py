"""When an expansion to order 1/n may be used: the models and data that it refuses."""

from collections.abc import Mapping

import numpy as np

from bbsjax.data.batch import Batch
from bbsjax.models.base import Distribution, spec
from bbsjax.models.registry import entry_for, title
from bbsjax.models.regression import map_of
from bbsjax.runtime.precision import Values
from bbsjax.solvers.problem import Problem

REMEDY = 'use method="bootstrap" with a fit\'s bias() or with lr_test'


def irregularity(model: type[Distribution], free: tuple[str, ...], fixed: Mapping[str, Values]) -> str | None:
    """Why a model has no expansion in these parameters, as far as that shows without integrating."""
    entry = entry_for(model)
    layout = map_of(model)
    moving = [name for name, place in layout.places.items() if set(spec(model).names[place]) & set(free)]
    kinked = spec(layout.family).kinked
    excluded = [name for name in moving if name in entry.no_expansion_in]
    smooth = entry.smooth_at and all(np.all(fixed.get(name) == value) for name, value in entry.smooth_at.items())
    if kinked in moving and not smooth:
        why = f"does not hold for {title(entry.name)} with {kinked} free, in which the likelihood has kinks"
    elif excluded:
        why = f"is not built for {title(entry.name)} with {excluded[0]} free, {entry.no_expansion_in[excluded[0]]}"
    else:
        return None
    return f"the expansion {why}; {REMEDY}"


def refuse_irregular(model: type[Distribution], free: tuple[str, ...], fixed: Mapping[str, Values]) -> None:
    """Raise if a model is known to have no expansion in these parameters."""
    if reason := irregularity(model, free, fixed):
        raise ValueError(reason)


def objection_to_expansion(batch: Batch, problem: Problem, method: str) -> str | None:
    """Why a method that rests on an expansion does not apply to this fit, or None if it does."""
    if batch.parts & {"lower", "entry"}:
        return f"{method} is only for complete or right-censored data, and not {batch.kind} data; {REMEDY}"
    return irregularity(problem.model, problem.free, problem.fixed)


def objection_to_adjustment(batch: Batch, problem: Problem, method: str) -> str | None:
    """Why the likelihood ratio of this fit cannot be adjusted by "lawley" or "skovgaard", or None if it can."""
    if reason := objection_to_expansion(batch, problem, f'method="{method}"'):
        return reason
    if problem.penalty.kind != "none":
        return f'method="{method}" has no term for a penalty; use method="bootstrap", or penalty="none"'
    return None
