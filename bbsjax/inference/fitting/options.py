"""A caller's arguments for a fit, checked and turned into a ``Batch`` and a ``Problem``."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from bbsjax.data.arguments import SampleData
from bbsjax.data.batch import Batch, require_uncensored
from bbsjax.data.covariates.formula import FormulaTerms
from bbsjax.data.lifetimes import is_unrounded
from bbsjax.data.parsing import as_batch
from bbsjax.inference.fitting.cautions import rounding_warning, shares_warning
from bbsjax.inference.fitting.diagnosis import fault_at
from bbsjax.likelihood.penalties import choose_penalty
from bbsjax.models.base import spec
from bbsjax.models.links import Link
from bbsjax.models.model import Model
from bbsjax.models.registry import as_model, entry_for
from bbsjax.models.regression import Predictor, map_of, regression_on
from bbsjax.models.vetting import check_methods
from bbsjax.numerics.bounds import Bounds
from bbsjax.numerics.inputs import as_real
from bbsjax.runtime.notes import Code, warn
from bbsjax.runtime.precision import Values, is_traced
from bbsjax.runtime.session import record_model
from bbsjax.solvers.choice import with_solvers
from bbsjax.solvers.problem import MOST_STARTS, Problem

# The options that define the problem, with their defaults, and those that describe the data.
FIT_OPTIONS: dict[str, object] = {
    "model": "bbs",
    "penalty": "auto",
    "strength": 1.0,
    "fixed": None,
    "information": "fisher",
    "solver": "auto",
    "starts": "auto",
    "link": None,
}
DATA_OPTIONS = ("weights", "censored", "covariates", "formula")


def problem_for(
    options: Mapping[str, Any], kinds: Collection[frozenset[str]] = (), formulas: Sequence[FormulaTerms] = ()
) -> Problem:
    """The problem that ``fit`` would make of these options, for a batch of these kinds and with these formulas."""
    unknown = options.keys() - {*FIT_OPTIONS, *DATA_OPTIONS}
    if unknown:
        known = ", ".join([*FIT_OPTIONS, *DATA_OPTIONS])
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}; fit's options are {known}")
    chosen = {name: options.get(name, default) for name, default in FIT_OPTIONS.items()}
    model = model_for(as_model(chosen["model"]), formulas, chosen["link"])
    problem = Problem(
        model=model,
        solver=chosen["solver"],
        information=chosen["information"],
        penalty=choose_penalty(model, chosen["penalty"], chosen["strength"], chosen["information"]),
        fixed=fixed_values(model, chosen["fixed"]),
        starts=_checked_starts(model, chosen["starts"]),
    )
    return with_solvers(problem, kinds)


def model_for(family: type[Model], formulas: Sequence[FormulaTerms], link: object = None) -> type[Model]:
    """The family with a predictor for each formula, under the caller's choice of links."""
    declared = spec(family)
    parameters = [_parameter_for(family, formula) for formula in formulas]
    if link is not None and not parameters:
        raise ValueError("a link needs covariates, as in covariates=df")
    if isinstance(link, Mapping):
        links = dict(link)
    elif link is None or len(parameters) == 1:
        links = dict.fromkeys(parameters, link)
    else:
        raise ValueError(f'with several formulas, link must name its parameter, as in {{"{parameters[0]}": {link!r}}}')
    for name in links.keys() - set(parameters):
        raise ValueError(f"link names {name!r}, which has no formula; those with one are {', '.join(parameters)}")
    predictors = []
    for name, formula in zip(parameters, formulas, strict=True):
        chosen = Link.chosen(links.get(name), name, declared.bounds[name])
        predictors.append(Predictor(name, chosen, formula.terms, has_offset=formula.offset is not None))
    return regression_on(family, tuple(predictors))  # type: ignore[arg-type]


def _parameter_for(family: type[Model], formula: FormulaTerms) -> str:
    """The parameter that a formula acts on, which is the scale or the location unless it says otherwise."""
    declared = spec(family)
    name = formula.parameter or declared.leading
    if name is None:
        raise ValueError(
            f"{family.__name__} has no single scale for covariates to act on. Name the parameters, as in "
            f'formula={{"{declared.names[-1]}": "stress"}}; a model of your own declares a scale as in '
            "`beta: float = parameter(above=0, scale=True)`"
        )
    if name not in declared.names:
        raise ValueError(
            f"formula names {name!r}, but {family.__name__} has the parameters {', '.join(declared.names)}"
        )
    return name


def options_among(arguments: Mapping[str, object]) -> dict[str, object]:
    """``fit``'s options, from the arguments of a function that spells them out."""
    return {name: arguments[name] for name in (*FIT_OPTIONS, *DATA_OPTIONS) if name in arguments}


def support_for(options: Mapping[str, Any]) -> Bounds:
    """That of the model which these options name."""
    return spec(as_model(options.get("model", FIT_OPTIONS["model"]))).support


def batch_for(x: SampleData, options: Mapping[str, Any]) -> Batch:
    """The data that ``fit`` would make of x and these options."""
    weights, censored, covariates, formula = map(options.get, DATA_OPTIONS)
    return as_batch(x, weights, censored, covariates, formula, support_for(options))


def set_up(x: SampleData, options: Mapping[str, object], for_test_of_fit: bool = False) -> tuple[Batch, Problem]:
    """The data and the problem for these options, checked, with a warning if the data look mistaken."""
    batch, problem = set_up_quietly(x, options)
    warn_of_data(x, batch, for_test_of_fit)
    return batch, problem


def set_up_quietly(x: SampleData, options: Mapping[str, object]) -> tuple[Batch, Problem]:
    """The data and the problem for these options, checked."""
    batch = batch_for(x, options)
    problem = problem_for(options, batch.kinds, batch.formulas)
    check_data(batch, [problem])
    return batch, problem


def check_data(batch: Batch, problems: Sequence[Problem]) -> None:
    """Raise if one of these problems cannot be solved for such data."""
    if is_traced(problems):
        raise ValueError("an option is traced by jit, grad or vmap; use bbsjax.estimate there")
    for problem in problems:
        record_model(problem.entry.name, spec(problem.model).names, bool(problem.map.predictors))
        check_problem(problem, batch.parts)
        if not batch.shape and (fault := fault_at(batch, 0, problem)):
            raise ValueError(fault)


def check_problem(problem: Problem, parts: frozenset[str]) -> None:
    """Raise if the model's code is unsound, or the options do not suit data with these parts."""
    if not problem.entry.built_in:
        check_methods(problem.entry.model)
    if problem.penalty.kind == "jeffreys":
        require_uncensored(
            parts, "the Jeffreys penalty", "it rests on a complete sample's information; use the default"
        )
    if problem.information == "published":
        require_uncensored(parts, 'information="published"', "use the default")


def warn_of_data(x: object, batch: Batch, for_test_of_fit: bool = False) -> None:
    """Warn if the data look mistaken. A test of fit is misled by finer rounding than anything else is."""
    warn(Code.SHARES, shares_warning(batch))
    if not is_unrounded(x):
        warn(Code.ROUNDING, rounding_warning(batch, for_test_of_fit))


def _checked_starts(model: type[Model], starts: object) -> int | tuple[tuple[float, ...], ...]:
    """The option ``starts`` as ``Problem`` holds it: 0 for "auto", a count, or each law's parameters."""
    if isinstance(starts, str) and starts == "auto":
        return 0
    if isinstance(starts, int | np.integer) and not isinstance(starts, bool) and 1 <= starts <= MOST_STARTS:
        return int(starts)
    laws = [starts] if isinstance(starts, Model) else starts
    if not isinstance(laws, list | tuple) or not 1 <= len(laws) <= MOST_STARTS:
        raise ValueError(f'starts must be "auto", a count from 1 to {MOST_STARTS:,} or a list of laws, not {starts!r}')
    if map_of(model).predictors:
        raise ValueError('with covariates, starts must be "auto" or a count')
    for law in laws:
        if type(law) is not model:
            example = f"{model.__name__}({', '.join(spec(model).names)})"
            raise ValueError(f"each of starts must be a law of the model, as in {example}, not {law!r}")
        if is_traced(law) or any(np.ndim(value) or np.isnan(value) for value in law.params.values()):
            raise ValueError(f"each of starts must have one plain number for each parameter, which {law!r} has not")
    return tuple(tuple(map(float, law.params.values())) for law in laws)


def fixed_values(model: type[Model], fixed: object, option: str = "fixed") -> dict[str, Values]:
    """Check the values at which an option holds parameters, and put them in the model's order."""
    if fixed is None:
        return {}
    if not isinstance(fixed, Mapping):
        raise ValueError(f'{option} must map names to values, as in {{"beta": 1.0}}, not {fixed!r}')
    values = {}
    for text, given in fixed.items():
        if callable(text):
            raise ValueError(
                f"{option} takes the parameters' names; a function can be held at a value in a test's null"
            )
        name = text.replace("`", "") if isinstance(text, str) else text  # a term may be spelt as in its formula
        values[name] = _checked_value(model, name, given)
    ordering = entry_for(model).ordering
    if ordering:
        low, high = ordering.low, ordering.high
        if low in values and high in values and not is_traced(values) and values[low] > values[high]:
            raise ValueError(f"{low} may not exceed {high}")
    return {name: values[name] for name in spec(model).names if name in values}


def _checked_value(model: type[Model], name: str, given: object) -> Values:
    if name not in spec(model).names:
        what = f"{model.__name__} regression" if map_of(model).predictors else model.__name__
        raise ValueError(f"{what} has no parameter {name!r}; it has {', '.join(spec(model).names)}")
    value = as_real(given, name)
    if np.ndim(value) or (not is_traced(value) and np.isnan(value)):
        raise ValueError(f"{name} must be fixed at one number, not {given!r}")
    if not is_traced(value):
        spec(model).bounds[name].check(name, value)
    return value
