"""A caller's options for a fit, checked and turned into a ``Problem``."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bbsjax.distributions.interface import Model
from bbsjax.distributions.models import as_model
from bbsjax.likelihood.penalties import choose_penalty
from bbsjax.numerics.inputs import as_real
from bbsjax.numerics.precision import Values, is_traced
from bbsjax.solvers.dispatch import choose_solver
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
    return Problem(family, choose_solver(family, chosen, solver), chosen, fixed_values(family, fixed))


def problem_for(options: Mapping[str, Any]) -> Problem:
    """The problem that ``fit`` would make of these options."""
    if unknown := options.keys() - {*FIT_OPTIONS, "weights", "censored"}:
        known = ", ".join([*FIT_OPTIONS, "weights", "censored"])
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}; fit's options are {known}")
    return make_problem(**{name: options.get(name, default) for name, default in FIT_OPTIONS.items()})


def fixed_values(model: type[Model], fixed: Any, option: str = "fixed") -> dict[str, Values]:
    if fixed is None:
        return {}
    if not isinstance(fixed, Mapping):
        raise ValueError(f'{option} must map names to values, as in {{"beta": 1.0}}, not {fixed!r}')
    values = {}
    for name, given in fixed.items():
        if name not in model._names:
            raise ValueError(f"{model.__name__} has no parameter {name!r}; it has {', '.join(model._names)}")
        value = values[name] = as_real(given, name)
        if np.ndim(value) or (not is_traced(value) and np.isnan(value)):
            raise ValueError(f"{name} must be fixed at one number, not {given!r}")
        if not is_traced(value):
            model._check(name, value)
    return {name: values[name] for name in model._names if name in values}
