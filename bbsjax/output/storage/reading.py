"""Results from their stored form."""

import math
from collections.abc import Mapping
from dataclasses import replace
from enum import IntEnum
from functools import partial
from typing import Any, NoReturn

import numpy as np

from bbsjax.data.batch import Batch
from bbsjax.data.parsing import from_rows
from bbsjax.inference.fitting.covariance import Covariance
from bbsjax.inference.fitting.maximum_likelihood import Fit
from bbsjax.inference.fitting.options import problem_for
from bbsjax.inference.fitting.result import FitResult
from bbsjax.inference.hypothesis_tests.results import HypothesisResult, NonnestedResult
from bbsjax.models.base import spec
from bbsjax.models.limits import Limit
from bbsjax.models.model import Model
from bbsjax.models.parameters import parameter
from bbsjax.models.registry import MODELS, as_model, entry_for
from bbsjax.output.storage.design import read_design
from bbsjax.output.storage.writing import FIT, LATEST_FIT_VERSION, NONNESTED, TEST, VERSION, VERSION_WITH_INTERVALS
from bbsjax.solvers.problem import Problem, Solution, Status, Survey


def _unstored_penalty(_: Any) -> NoReturn:
    raise ValueError("this result was fitted with a penalty function, which JSON does not store")


def from_dict(stored: Mapping[str, Any], model: Any = None) -> Any:
    """The fit or test result that ``to_dict`` stored, in this or any earlier release.

    Parameters
    ----------
    stored
        The dict, as read from JSON.
    model
        For a fit of your own model, its class. Without that, the fit has all its numbers but can compute nothing
        new.

    Returns
    -------
    FitResult, HypothesisResult or NonnestedResult
        Equal to the one that was stored.

    Examples
    --------
    >>> import bbsjax as bj
    >>> result = bj.fit(bj.datasets.load("adhesive"))
    >>> bj.from_dict(result.to_dict()) == result
    True
    """
    readers: dict[str, Any] = {FIT: partial(_read_fit, model=model), TEST: _read_test, NONNESTED: _read_nonnested}
    if not isinstance(stored, Mapping) or stored.get("format") not in list(readers):
        raise ValueError(f'this is not a stored result: expected a dict whose "format" is one of {tuple(readers)}')
    latest = LATEST_FIT_VERSION if stored["format"] == FIT else VERSION
    if (version := stored.get("version")) not in range(VERSION, latest + 1):
        raise ValueError(f"this result has format version {version!r}, and this bbsjax reads up to {latest}; upgrade")
    if model is not None and stored["format"] == FIT:
        given, names = as_model(model), stored.get("parameters")
        if entry_for(given).name != stored.get("model") or list(spec(given).names) != (
            names or list(spec(given).names)
        ):
            raise ValueError(
                f"this is a fit of {stored.get('model')}, with other parameters or another name than yours"
            )
    try:
        return readers[stored["format"]](stored)
    except KeyError as error:
        raise ValueError(f"the stored result is damaged: {error} is missing or unknown") from None
    except (TypeError, ValueError, AttributeError) as error:
        raise ValueError(f"the stored result is damaged: {error}") from None


def _shaped(stored: Mapping[str, Any], values: Any, kind: type = float, *more: int) -> Any:
    return np.array(values, kind).reshape((*stored["shape"], *more))[()]


def _read_shared(stored: Mapping[str, Any]) -> dict[str, Any]:
    n = _shaped(stored, stored["n"])
    options = {model: dict(stored["options"][model]) for model in stored["models"]}
    for model, own in options.items():
        own["fixed"] = _in_order(own["fixed"], model, own)
    return {
        "models": tuple(stored["models"]),
        "options": options,
        "n": n.astype(np.int64) if np.all(np.isfinite(n) & (n == np.rint(n))) else n,
        "statistic": _shaped(stored, stored["statistic"]),
        "n_resamples": stored["n_resamples"],
        "n_failed": _shaped(stored, stored["n_failed"], int),
    }


def _in_order(values: Mapping[str, float], model: str, options: Mapping[str, Any]) -> dict[str, float]:
    """As the model lists its parameters, since a JSON object's keys may have been sorted. A user's stay as they are."""
    own = spec(MODELS[model].model).names if model in MODELS else ()
    places = {name: place for place, name in enumerate([*own, *options.get("terms", ())])}
    return {name: values[name] for name in sorted(values, key=lambda name: places.get(name, -1))}


def _read_test(stored: Mapping[str, Any]) -> HypothesisResult:
    kinds = {"pvalue": float, "mc_se": float, "uncorrected": bool, "cov_fallback": bool}
    fields: dict[str, Any] = {name: _shaped(stored, stored[name], kind) for name, kind in kinds.items()}
    fields |= {name: stored[name] for name in ("test", "method", "null", "alternative")}
    for model in stored["models"]:
        fields["null"] = _in_order(stored["null"], model, stored["options"][model])
    if (modes := stored["modes"]) is not None:
        fields["modes"] = _shaped(stored, modes, float, 2 if stored["shape"] else len(modes))
    if "dip_pvalue" in stored:
        fields["dip_pvalue"] = _shaped(stored, stored["dip_pvalue"])
    return HypothesisResult(**_read_shared(stored), **fields)


def _read_nonnested(stored: Mapping[str, Any]) -> NonnestedResult:
    pvalues = {name: _shaped(stored, stored["pvalues"][name]) for name in stored["models"]}
    return NonnestedResult(**_read_shared(stored), pvalues=pvalues, level=stored["level"])


class _StandIn(Model):
    """The base of a user's model of which JSON holds only the names."""

    @classmethod
    def _lacks(cls, what: str, method: str) -> NoReturn:
        name = cls.__name__
        raise ValueError(f"JSON does not store the code of {name}; read the result with from_dict(stored, {name})")


def _stand_in(name: str, parameters: list[str], scale: str | None) -> type:
    fields = {field: parameter(above=0, scale=True) if field == scale else parameter() for field in parameters}
    return type(name, (_StandIn,), {"__annotations__": dict.fromkeys(fields, float), **fields})


def _read_fit(stored: Mapping[str, Any], model: Any) -> FitResult:
    batch = _read_batch(stored)
    problem = _read_problem(stored, model, batch)
    names = problem.spec.names
    covariance = Covariance(
        matrix=_shaped(stored, stored["cov"], float, len(names), len(names)),
        se=np.stack(_by_name(stored, "se", names), axis=-1),
        relative=None,
        fallback=_shaped(stored, stored["cov_fallback"], bool),
    )
    on_kink = _shaped(stored, stored["on_kink"], bool)
    return FitResult(Fit(batch, problem, _read_solution(stored, problem), on_kink, covariance))


def _read_batch(stored: Mapping[str, Any]) -> Batch:
    shape = tuple(stored["shape"])
    if len(stored["samples"]) != math.prod(shape):
        raise ValueError(f"it has {len(stored['samples'])} samples for a batch of shape {shape}")
    parts = {"x": stored["samples"], "weights": stored["weights"], "censored": stored.get("censored")}
    if stored["version"] >= VERSION_WITH_INTERVALS:
        parts |= {"lower": stored["lower"], "entry": stored["entry"]}
    rows = {name: [np.array(row, float) for row in part] for name, part in parts.items() if part is not None}
    batch = from_rows(shape, **rows)
    if "terms" not in stored and "design" not in stored:
        return batch
    return batch.with_design(read_design(stored))


def _read_problem(stored: Mapping[str, Any], model: Any, batch: Batch) -> Problem:
    if model is None and "parameters" in stored:
        model = _stand_in(stored["model"], stored["parameters"], stored.get("scale"))
    has_function = stored["penalty"] == "function"
    options = {key: stored[key] for key in ("strength", "fixed", "information", "solver")}
    options["model"] = model or stored["model"]
    options["penalty"] = "none" if has_function else stored["penalty"]
    problem = problem_for(options, batch.kinds, batch.terms)
    if has_function:
        problem = replace(problem, penalty=replace(problem.penalty, kind=_unstored_penalty))
    starts = stored.get("starts", 0)
    if not isinstance(starts, int):
        starts = tuple(tuple(float(law[name]) for name in problem.spec.names) for law in starts)
    return replace(problem, starts=starts)


def _read_solution(stored: Mapping[str, Any], problem: Problem) -> Solution:
    names = problem.spec.names
    found = Solution(
        params=_by_name(stored, "params", names),
        loglik=_shaped(stored, stored["loglik"]),
        objective=_shaped(stored, stored["objective"]),
        status=_codes(stored, "status", Status),
        limit=_codes(stored, "limit", Limit),
        limit_scale=_shaped(stored, stored["limit_scale"]),
    )
    if not problem.takes_starts:
        return found
    has_near = "near_limit" in stored or np.any(found.limit == Limit.BOUND)
    near = _by_name(stored, "near_limit", names) if has_near else found.params
    return found._replace(survey=Survey(near, _shaped(stored, stored["n_maxima"], np.int8)))


def _by_name(stored: Mapping[str, Any], key: str, names: tuple[str, ...]) -> tuple[Any, ...]:
    return tuple(_shaped(stored, stored[key][name]) for name in names)


def _codes(stored: Mapping[str, Any], key: str, kind: type[IntEnum]) -> Any:
    return _shaped(stored, [kind[str(name).upper()] for name in np.ravel(stored[key])], np.int8)
