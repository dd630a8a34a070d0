"""A caller's arguments for a fit, checked and turned into a ``Batch`` and a ``Problem``."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from bbsjax.data.batch import Batch
from bbsjax.data.lifetimes import is_unrounded
from bbsjax.data.parsing import as_batch
from bbsjax.inference.fitting.diagnosis import fault_at, looks_like_shares, looks_rounded
from bbsjax.likelihood.penalties import choose_penalty
from bbsjax.models.base import spec
from bbsjax.models.model import Model
from bbsjax.models.registry import as_model, entry_for
from bbsjax.models.regression import regression_on, terms_of
from bbsjax.models.vetting import check_methods
from bbsjax.numerics.inputs import as_real
from bbsjax.runtime.notes import Code, warn
from bbsjax.runtime.precision import Values, is_traced
from bbsjax.runtime.session import record_model
from bbsjax.solvers.choice import with_solvers
from bbsjax.solvers.problem import MOST_STARTS, Problem

FIT_OPTIONS: dict[str, Any] = {
    "model": "bbs",
    "penalty": "auto",
    "strength": 1.0,
    "fixed": None,
    "information": "fisher",
    "solver": "auto",
    "starts": "auto",
}
DATA_OPTIONS = ("weights", "censored", "covariates", "formula")


def problem_for(
    options: Mapping[str, Any], kinds: Collection[frozenset[str]] = (), terms: tuple[str, ...] = ()
) -> Problem:
    """The problem that ``fit`` would make of these options, for a batch of these kinds and with these terms."""
    if unknown := options.keys() - {*FIT_OPTIONS, *DATA_OPTIONS}:
        known = ", ".join([*FIT_OPTIONS, *DATA_OPTIONS])
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}; fit's options are {known}")
    model, penalty, strength, fixed, information, solver, starts = (options.get(*o) for o in FIT_OPTIONS.items())
    family: Any = as_model(model)
    family = regression_on(family, terms) if terms else family
    chosen = choose_penalty(family, penalty, strength, information)
    problem = Problem(family, solver, information, chosen, fixed_values(family, fixed), _starts(family, starts))
    return with_solvers(problem, kinds)


def options_among(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """``fit``'s options, from the arguments of a function that spells them out."""
    return {name: arguments[name] for name in (*FIT_OPTIONS, *DATA_OPTIONS) if name in arguments}


def batch_for(x: Any, options: Mapping[str, Any]) -> Batch:
    return as_batch(x, *map(options.get, DATA_OPTIONS))


def set_up(x: Any, options: Mapping[str, Any], of_fit: bool = False) -> tuple[Batch, Problem]:
    """The data and the problem for these options, checked, with a warning if the data look mistaken."""
    batch, problem = set_up_quietly(x, options)
    warn_of_data(x, batch, of_fit)
    return batch, problem


def set_up_quietly(x: Any, options: Mapping[str, Any]) -> tuple[Batch, Problem]:
    """The data and the problem for these options, checked."""
    batch = batch_for(x, options)
    problem = problem_for(options, batch.kinds, batch.terms)
    check_data(batch, [problem])
    return batch, problem


def check_data(batch: Batch, problems: Sequence[Problem]) -> None:
    """Raise if one of these problems cannot be solved for such data."""
    if is_traced(problems):
        raise ValueError("an option is traced by jit, grad or vmap; use bbsjax.estimate there")
    for problem in problems:
        record_model(problem.entry.name, spec(problem.model).names, bool(problem.terms))
        if not problem.entry.built_in:
            check_methods(problem.entry.model)
        if problem.penalty.kind == "jeffreys":
            batch.require_uncensored(
                "the Jeffreys penalty", "it rests on a complete sample's information; use the default"
            )
        if problem.information == "published":
            batch.require_uncensored('information="published"', "use the default")
        if not batch.shape and (fault := fault_at(batch, 0, problem)):
            raise ValueError(fault)


def warn_of_data(x: Any, batch: Batch, of_fit: bool = False) -> None:
    """``of_fit`` is for a test of fit, which finer rounding can move than any other."""
    warn(Code.SHARES, looks_like_shares(batch))
    if not is_unrounded(x):
        warn(Code.ROUNDING, looks_rounded(batch, of_fit))


def _starts(model: type[Model], starts: Any) -> int | tuple[tuple[float, ...], ...]:
    if isinstance(starts, str) and starts == "auto":
        return 0
    if isinstance(starts, int | np.integer) and not isinstance(starts, bool) and 1 <= starts <= MOST_STARTS:
        return int(starts)
    laws = [starts] if isinstance(starts, Model) else starts
    if not isinstance(laws, list | tuple) or not 1 <= len(laws) <= MOST_STARTS:
        raise ValueError(f'starts must be "auto", a count from 1 to {MOST_STARTS:,} or a list of laws, not {starts!r}')
    if terms_of(model):
        raise ValueError('with covariates, starts must be "auto" or a count')
    for law in laws:
        if type(law) is not model:
            example = f"{model.__name__}({', '.join(spec(model).names)})"
            raise ValueError(f"each of starts must be a law of the model, as in {example}, not {law!r}")
        if is_traced(law) or any(np.ndim(value) or np.isnan(value) for value in law.params.values()):
            raise ValueError(f"each of starts must have one plain number for each parameter, which {law!r} has not")
    return tuple(tuple(map(float, law.params.values())) for law in laws)


def fixed_values(model: type[Model], fixed: Any, option: str = "fixed") -> dict[str, Values]:
    if fixed is None:
        return {}
    if not isinstance(fixed, Mapping):
        raise ValueError(f'{option} must map names to values, as in {{"beta": 1.0}}, not {fixed!r}')
    values = {}
    for text, given in fixed.items():
        name = text.replace("`", "") if isinstance(text, str) else text  # a term may be spelt as in its formula
        if name not in spec(model).names:
            what = model.__name__ + " regression" * bool(terms_of(model))
            raise ValueError(f"{what} has no parameter {name!r}; it has {', '.join(spec(model).names)}")
        value = values[name] = as_real(given, name)
        if np.ndim(value) or (not is_traced(value) and np.isnan(value)):
            raise ValueError(f"{name} must be fixed at one number, not {given!r}")
        if not is_traced(value):
            spec(model).bounds[name].check(name, value)
    low, high = ordering[:2] if (ordering := entry_for(model).ordering) else ("", "")
    if {low, high} <= values.keys() and not is_traced(values) and values[low] > values[high]:
        raise ValueError(f"{low} may not exceed {high}")
    return {name: values[name] for name in spec(model).names if name in values}
