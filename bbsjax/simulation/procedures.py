"""What a procedure's arguments tell a study before it runs: the models that it fits, and roughly what it costs."""

import inspect
from contextlib import suppress
from functools import partial
from typing import Any, cast

from bbsjax.inference.fitting.options import FIT_OPTIONS, problem_for
from bbsjax.inference.hypothesis_tests.pvalue_methods import LEVELS
from bbsjax.likelihood.choices import ModelChoice
from bbsjax.simulation.arguments import Procedure
from bbsjax.simulation.identity import is_ours

Arguments = dict[str, Any]

_MODEL_ARGUMENTS = ("model", "first", "second")

# Guesses at work, counted in fits by the fast path. They set the size of a chunk, and so how a study's sums round.
_USERS_PROCEDURE = 500
_SLOW_FIT = 40  # by a model's own solver, with covariates or an unusual penalty
_GENERAL_FIT = 400  # by Newton's method or BFGS
_BETTER_BOOTSTRAP = 40
_QUADRATURE = 400  # for one sample's analytic correction
_FITS_PER_RESAMPLE = 3
_INTERVAL_ENDS = 6
_PROFILE_SCAN = 2000  # fits in the search for those ends
_RESAMPLE_SETS = LEVELS | {"worst-case": 4}  # by method


def named_arguments(procedure: Procedure) -> Arguments:
    """The procedure's named arguments, with the values that it would use."""
    try:
        defaults = {name: parameter.default for name, parameter in inspect.signature(procedure).parameters.items()}
    except (TypeError, ValueError):  # a builtin with no signature
        defaults = {}
    return defaults | getattr(procedure, "keywords", {})


def models_named_by(procedure: Procedure) -> list[ModelChoice]:
    """The models that one of our functions would fit, as its arguments give them."""
    arguments = named_arguments(procedure)
    named = [arguments[name] for name in _MODEL_ARGUMENTS if name in arguments]
    named += arguments.get("models", ())
    if not named and "options" in arguments:  # it passes them on to a fit
        return [cast(ModelChoice, FIT_OPTIONS["model"])]
    return named


def work_in_fits(procedure: Procedure, with_covariates: bool) -> float:
    """A guess at the procedure's work on one sample, in fits by the fast path."""
    function = procedure.func if isinstance(procedure, partial) else procedure
    if not is_ours(function):
        return _USERS_PROCEDURE
    arguments = named_arguments(procedure)
    each_fit = _work_of_a_fit(arguments, with_covariates)
    if function.__name__ == "better_bootstrap":
        return max(each_fit, _BETTER_BOOTSTRAP)

    fits = 1
    resamples = arguments.get("n_resamples", 0)
    if isinstance(resamples, int) and resamples > 0:
        sets = _RESAMPLE_SETS.get(str(arguments.get("method", "bootstrap")), 0)
        fits += _FITS_PER_RESAMPLE * sets * resamples
    if arguments.get("method") in ("lawley", "skovgaard") or function.__name__ in ("firth", "bias_corrected"):
        fits += _QUADRATURE // each_fit
    if function.__name__ == "confint" and arguments.get("method") != "wald":
        fits = _INTERVAL_ENDS * fits + _PROFILE_SCAN
    return each_fit * fits


def _work_of_a_fit(arguments: Arguments, with_covariates: bool) -> int:
    models = [arguments[name] for name in _MODEL_ARGUMENTS if name in arguments] or ["bbs"]
    options = {name: arguments[name] for name in ("penalty", "solver") if name in arguments}
    unusual_penalty = arguments.get("penalty") == "jeffreys" or arguments.get("strength", 1) != 1
    for model in models:
        with suppress(ValueError, TypeError):  # the procedure itself will say what is wrong
            if problem_for(options | {"model": model}).solver != "profile":
                return _GENERAL_FIT
    return _SLOW_FIT if unusual_penalty or with_covariates else 1
