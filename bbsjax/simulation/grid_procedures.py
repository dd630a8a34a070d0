"""The functions that a study file may run, and the procedure that one of its [run.NAME] tables describes.

A folder knows a procedure by its function's name and its options, so renaming one here is a change to that format.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np

from bbsjax.data.arguments import CovariateTable, SampleData
from bbsjax.inference.corrections.better_bootstrap import better_bootstrap
from bbsjax.inference.corrections.firth import firth
from bbsjax.inference.fitting.fit import fit
from bbsjax.inference.fitting.options import FIT_OPTIONS
from bbsjax.inference.hypothesis_tests.all_tests import all_tests
from bbsjax.inference.hypothesis_tests.bimodality import bimodality_test
from bbsjax.inference.hypothesis_tests.dip import dip_test
from bbsjax.inference.hypothesis_tests.goodness import goodness_of_fit
from bbsjax.inference.hypothesis_tests.gradient import gradient_test
from bbsjax.inference.hypothesis_tests.lr import lr_test
from bbsjax.inference.hypothesis_tests.nonnested import nonnested_test
from bbsjax.inference.hypothesis_tests.score import score_test
from bbsjax.inference.hypothesis_tests.signed_lr import signed_lr_test
from bbsjax.inference.hypothesis_tests.vuong import vuong_test
from bbsjax.inference.hypothesis_tests.wald import wald_test
from bbsjax.inference.intervals.sides import Side
from bbsjax.models.model import Model
from bbsjax.numerics.keys import Seed
from bbsjax.runtime.precision import Values
from bbsjax.runtime.session import current, within
from bbsjax.simulation.arguments import Procedure
from bbsjax.simulation.effects import Effects
from bbsjax.simulation.toml_values import check_keys, suggestion, typed


def confint(
    x: SampleData,
    *,
    level: float = 0.95,
    method: Literal["bootstrap", "profile", "wald", "skovgaard"] = "bootstrap",
    side: Side = "both",
    n_resamples: int = 999,
    seed: Seed = 0,
    **options: Any,
) -> dict[str, tuple[Values, Values]]:
    """Fit the samples, and give confidence intervals for the parameters."""
    return fit(x, **options).confint(level, method, n_resamples, seed, side=side)


def bias_corrected(
    x: SampleData,
    *,
    method: Literal["bootstrap", "cox-snell"] = "bootstrap",
    n_resamples: int = 999,
    seed: Seed = 0,
    **options: Any,
) -> dict[str, Values]:
    """Fit the samples, and give the estimates less their bias."""
    result = fit(x, **options)
    return {name: result.params[name] - bias for name, bias in result.bias(method, n_resamples, seed).items()}


def quantile_interval(
    x: SampleData,
    *,
    p: float,
    level: float = 0.95,
    method: Literal["bootstrap", "worst-case", "profile", "wald"] = "bootstrap",
    side: Side = "both",
    n_resamples: int = 999,
    seed: Seed = 0,
    at: CovariateTable | None = None,
    **options: Any,
) -> tuple[Values, Values]:
    """Fit the samples, and give a confidence interval for the quantile at ``p``."""
    return fit(x, **options).quantile_interval(p, level, n_resamples, seed, side=side, method=method, at=at)


_TEST_OPTIONS = ("method", "n_resamples", *FIT_OPTIONS)
_PAIR_OPTIONS = ("first", "second", *(name for name in FIT_OPTIONS if name != "model"))
_OPTIONS: dict[Procedure, tuple[str, ...]] = {
    fit: tuple(FIT_OPTIONS),
    firth: tuple(FIT_OPTIONS),
    bias_corrected: _TEST_OPTIONS,
    better_bootstrap: ("n_resamples", *(name for name in FIT_OPTIONS if name != "link")),
    lr_test: ("null", *_TEST_OPTIONS),
    score_test: ("null", *_TEST_OPTIONS),
    wald_test: ("null", *_TEST_OPTIONS),
    gradient_test: ("null", *_TEST_OPTIONS),
    signed_lr_test: ("null", "alternative", *_TEST_OPTIONS),
    bimodality_test: _TEST_OPTIONS,
    dip_test: (),
    all_tests: ("null", "alternative", "n_resamples", *FIT_OPTIONS),
    goodness_of_fit: ("statistic", *_TEST_OPTIONS),
    nonnested_test: ("level", "n_resamples", *_PAIR_OPTIONS),
    vuong_test: _PAIR_OPTIONS,
    confint: ("level", "side", *_TEST_OPTIONS),
    quantile_interval: ("p", "at", "level", "side", *_TEST_OPTIONS),
}
_FUNCTIONS = {function.__name__: function for function in _OPTIONS}
_REQUIRED_OPTIONS = {"null", "p"}  # by the functions that take them
_OPTION_TYPES = {"at": dict, "n_resamples": int, "strength": float, "level": float, "p": float}  # the rest are text


def read_procedure(name: str, table: object, law: Model, effects: Effects | None) -> Procedure:
    """The procedure of the table [run.NAME], for samples from this law, with every option checked."""
    place = f"run.{name}"
    if not re.fullmatch(r"[^\W\d]\w*", name) or name == "replication":  # so a spreadsheet cannot take it for a formula
        raise ValueError(f"[{place}]: a name starts with a letter, and has only letters, digits and _")
    options = dict(typed(table, place, dict))
    function_name = typed(options.pop("function", name), f"{place}.function", str)
    if function_name not in _FUNCTIONS:
        raise ValueError(f"[{place}] has no known function: {function_name!r}; {suggestion(function_name, _FUNCTIONS)}")
    function = _FUNCTIONS[function_name]
    known = _OPTIONS[function]
    check_keys(options, ("function", *known), _REQUIRED_OPTIONS.intersection(known), f"[{place}]")

    truths = law.params | (effects.truths(law) if effects else {})
    for key, value in options.items():
        if key in ("null", "fixed"):
            options[key] = _parameter_values(value, f"{place}.{key}", law, truths)
        elif key not in ("starts", "link"):  # which have several forms, and which the fit checks
            typed(value, f"{place}.{key}", _OPTION_TYPES.get(key, str))
    if any(isinstance(value, list | dict) for value in options.get("at", {}).values()):
        raise ValueError(f"{place}.at must have one value for each covariate")

    procedure = partial(function, **options)
    try:
        _try_on_an_empty_batch(procedure, effects)
    except ValueError as error:
        raise ValueError(f"[{place}]: {error}") from None
    return procedure


def _parameter_values(table: object, place: str, law: Model, truths: Mapping[str, float]) -> dict[str, float]:
    """A table of values for parameters, in which "truth" stands for the law's own."""
    values = {}
    for name, value in typed(table, place, dict).items():
        if value != "truth":
            values[name] = typed(value, f"{place}.{name}", float, ' or "truth"')
        elif name in truths:
            values[name] = float(truths[name])
        else:
            raise ValueError(f'{place}.{name} is "truth", but {type(law).__name__} has no {name}')
    return values


def _try_on_an_empty_batch(procedure: Procedure, effects: Effects | None) -> None:
    """An empty batch meets all of the procedure's checks, and none of its work."""
    n = effects.design.shape[0] if effects else 2
    arguments = effects.arguments_for(procedure) if effects else {}
    with within(replace(current(), notes=[])):  # the run itself gives the warnings
        procedure(np.empty((0, n)), **arguments)
