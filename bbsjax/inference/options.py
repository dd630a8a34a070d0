"""A caller's arguments for a fit, checked and turned into a ``Batch`` and a ``Problem``."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bbsjax.inference.diagnosis import fault_at, looks_like_shares
from bbsjax.lifetimes.batch import Batch
from bbsjax.lifetimes.parsing import as_batch
from bbsjax.likelihood.penalties import choose_penalty
from bbsjax.models.base import spec
from bbsjax.models.model import Model
from bbsjax.models.registry import as_model
from bbsjax.models.vetting import check_methods
from bbsjax.numerics.inputs import as_real
from bbsjax.runtime.precision import Values, is_traced
from bbsjax.runtime.session import warn
from bbsjax.solvers.choice import with_solver
from bbsjax.solvers.problem import Problem

FIT_OPTIONS = {
    "model": "bbs",
    "penalty": "auto",
    "strength": 1.0,
    "fixed": None,
    "information": "fisher",
    "solver": "auto",
}


def make_problem(model: Any, penalty: Any, strength: Any, fixed: Any, information: str, solver: str) -> Problem:
    family = as_model(model)
    chosen = choose_penalty(family, penalty, strength, information)
    return with_solver(Problem(family, solver, information, chosen, fixed_values(family, fixed)))


def problem_for(options: Mapping[str, Any]) -> Problem:
    """The problem that ``fit`` would make of these options."""
    if unknown := options.keys() - {*FIT_OPTIONS, "weights", "censored"}:
        known = ", ".join([*FIT_OPTIONS, "weights", "censored"])
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}; fit's options are {known}")
    return make_problem(**{name: options.get(name, default) for name, default in FIT_OPTIONS.items()})


def set_up(x: Any, options: Mapping[str, Any], problems: Sequence[Problem], stacklevel: int) -> Batch:
    """The data that go with these options, checked for each problem. A ``stacklevel`` of 0 gives no warning."""
    batch = as_batch(x, options.get("weights"), options.get("censored"))
    if is_traced(problems):
        raise ValueError("an option is traced by jit, grad or vmap; use bbsjax.estimate there")
    for problem in problems:
        if not problem.entry.built_in:
            check_methods(problem.model)
        if problem.penalty.kind == "jeffreys":
            batch.require_complete(
                "the Jeffreys penalty", "it rests on a complete sample's information; use the default"
            )
        if problem.information == "published":
            batch.require_complete('information="published"', "use the default")
        if not batch.shape and (fault := fault_at(batch, 0, problem)):
            raise ValueError(fault)
    if stacklevel and (message := looks_like_shares(batch)):
        warn(message, stacklevel + 1)
    return batch


def fixed_values(model: type[Model], fixed: Any, option: str = "fixed") -> dict[str, Values]:
    if fixed is None:
        return {}
    if not isinstance(fixed, Mapping):
        raise ValueError(f'{option} must map names to values, as in {{"beta": 1.0}}, not {fixed!r}')
    values = {}
    for name, given in fixed.items():
        if name not in spec(model).names:
            raise ValueError(f"{model.__name__} has no parameter {name!r}; it has {', '.join(spec(model).names)}")
        value = values[name] = as_real(given, name)
        if np.ndim(value) or (not is_traced(value) and np.isnan(value)):
            raise ValueError(f"{name} must be fixed at one number, not {given!r}")
        if not is_traced(value):
            spec(model).bounds[name].check(name, value)
    return {name: values[name] for name in spec(model).names if name in values}
