"""The stored form of a fit: how it is written, and how it is read."""

import math
from dataclasses import replace
from enum import IntEnum
from typing import NoReturn

import numpy as np

from bbsjax.data.batch import Batch
from bbsjax.data.parsing import from_rows
from bbsjax.inference.fitting.covariance import Covariance
from bbsjax.inference.fitting.maximum_likelihood import Fit
from bbsjax.inference.fitting.options import problem_for
from bbsjax.inference.fitting.result import FitResult, fit_of
from bbsjax.likelihood.choices import ModelChoice
from bbsjax.models.base import spec
from bbsjax.models.limits import Limit
from bbsjax.models.model import Model
from bbsjax.models.parameters import parameter
from bbsjax.numerics.bounds import POSITIVE, SUPPORTS, name_of_support
from bbsjax.output.storage import formats
from bbsjax.output.storage.design import is_beyond_version_4, read_design, stored_design
from bbsjax.output.storage.formats import Stored
from bbsjax.output.storage.values import as_json, per_sample
from bbsjax.runtime.precision import Values
from bbsjax.solvers.problem import Problem, Solution, Status, Survey

_LIMIT_NAMES = np.array([limit.name.lower() for limit in Limit])
_RESULT_FIELDS = ("n", "params", "se", "loglik", "objective", "aic", "bic", "status", "on_kink", "cov", "cov_fallback")


def stored_fit(result: FitResult) -> dict[str, object]:
    """A fit and its data as strict JSON values."""
    fit = fit_of(result)
    entry = fit.problem.entry
    version = _lowest_version(fit)
    fields: dict[str, object] = {"format": formats.FIT, "version": version, "model": result.model}
    if not entry.built_in:
        fields["parameters"] = list(spec(entry.model).names)
    if fit.problem.spec.support != POSITIVE:
        fields["support"] = name_of_support(fit.problem.spec.support)
    fields |= fit.options
    fields["shape"] = fit.batch.shape
    fields |= {name: getattr(result, name) for name in _RESULT_FIELDS}
    fields["limit"] = _LIMIT_NAMES[fit.solution.limit]
    fields["limit_scale"] = np.where(fit.solution.limit == Limit.NONE, np.nan, fit.solution.limit_scale)
    if _heads_for_a_bound(fit):
        fields["near_limit"] = fit.near_params
    if fit.problem.takes_starts:
        fields["n_maxima"] = result.n_maxima
    if fit.batch.design:
        fields["design"] = stored_design(fit.batch.design)
        fields["scale"] = spec(entry.model).scale
    if "link" in fields and not entry.built_in:
        fields["bounds"] = {name: list(bounds) for name, bounds in spec(entry.model).bounds.items()}
    return as_json(fields | _stored_data(fit.batch, version))


def _stored_data(batch: Batch, version: int) -> dict[str, object]:
    """Each part of the data, with a row for each sample. A part that the version has and the data lack is None."""
    rows = batch.as_rows()
    fields: dict[str, object] = {"samples": rows.pop("x", []), "weights": None, "censored": None}
    if version >= formats.VERSION_WITH_INTERVALS:
        fields |= {"lower": None, "entry": None}
    return fields | rows


def _lowest_version(fit: Fit) -> int:
    design = fit.batch.design
    entry = fit.problem.entry
    if fit.problem.spec.support != POSITIVE or (entry.built_in and not entry.known_by_parameters):
        return formats.VERSION_WITH_ANY_LAW
    if fit.estimator != "maximum":
        return formats.VERSION_WITH_ESTIMATOR
    if fit.problem.solver == "auto":
        return formats.VERSION_WITH_MIXED_SOLVERS
    if design:
        is_plain = fit.problem.map.is_accelerated and not is_beyond_version_4(design)
        return formats.VERSION_WITH_DESIGN if is_plain else formats.VERSION_WITH_ANY_DESIGN
    if fit.batch.parts & {"lower", "entry"}:
        return formats.VERSION_WITH_INTERVALS
    return formats.VERSION_AT_BOUND if _heads_for_a_bound(fit) else formats.FIRST_VERSION


def _heads_for_a_bound(fit: Fit) -> bool:
    """Whether the law of some sample is not that of its estimates, but one near them."""
    if np.any(fit.solution.limit == Limit.BOUND):
        return True
    return not np.array_equal([*fit.params.values()], [*fit.near_params.values()], equal_nan=True)


def read_fit(stored: Stored, model: ModelChoice | None) -> FitResult:
    """The fit that was stored. ``model`` is the class of a user's model, if the user has given it."""
    batch = _read_batch(stored)
    problem = _read_problem(stored, model, batch)
    names = problem.spec.names
    covariance = Covariance(
        matrix=per_sample(stored, stored["cov"], own_shape=(len(names), len(names))),
        se=np.stack(_by_parameter(stored, "se", names), axis=-1),
        relative=None,
        fallback=per_sample(stored, stored["cov_fallback"], bool),
    )
    on_kink = per_sample(stored, stored["on_kink"], bool)
    estimator = stored.get("estimator", "maximum")
    if estimator not in ("maximum", "firth"):
        raise ValueError(f"it has the unknown estimator {estimator!r}")
    return FitResult(Fit(batch, problem, _read_solution(stored, problem), on_kink, covariance, estimator=estimator))


def _read_batch(stored: Stored) -> Batch:
    shape = tuple(stored["shape"])
    if len(stored["samples"]) != math.prod(shape):
        raise ValueError(f"it has {len(stored['samples'])} samples for a batch of shape {shape}")
    parts = {"x": stored["samples"], "weights": stored["weights"], "censored": stored.get("censored")}
    if stored["version"] >= formats.VERSION_WITH_INTERVALS:
        parts |= {"lower": stored["lower"], "entry": stored["entry"]}
    rows = {}
    for name, part in parts.items():
        if part is not None:
            rows[name] = [np.array(row, float) for row in part]
    batch = from_rows(shape, SUPPORTS[stored.get("support", "positive")], **rows)
    if "terms" in stored or "design" in stored:
        return batch.with_design(read_design(stored))
    return batch


def _read_problem(stored: Stored, model: ModelChoice | None, batch: Batch) -> Problem:
    if model is None and "parameters" in stored:
        model = _stand_in(stored)
    has_penalty_function = stored["penalty"] == "function"
    options = {key: stored[key] for key in ("strength", "fixed", "information", "solver")}
    options["link"] = stored.get("link")
    options["model"] = model or stored["model"]
    options["penalty"] = "none" if has_penalty_function else stored["penalty"]
    problem = problem_for(options, batch.kinds, batch.formulas)
    if has_penalty_function:
        problem = replace(problem, penalty=replace(problem.penalty, kind=_unstored_penalty))
    starts = stored.get("starts", 0)  # a count, or the parameters of each of the user's laws
    if not isinstance(starts, int):
        starts = tuple(tuple(float(law[name]) for name in problem.spec.names) for law in starts)
    return replace(problem, starts=starts)


def _read_solution(stored: Stored, problem: Problem) -> Solution:
    names = problem.spec.names
    solution = Solution(
        params=_by_parameter(stored, "params", names),
        loglik=per_sample(stored, stored["loglik"]),
        objective=per_sample(stored, stored["objective"]),
        status=_codes(stored, "status", Status),
        limit=_codes(stored, "limit", Limit),
        limit_scale=per_sample(stored, stored["limit_scale"]),
    )
    if not problem.takes_starts:
        return solution
    has_near = "near_limit" in stored or np.any(solution.limit == Limit.BOUND)
    near = _by_parameter(stored, "near_limit", names) if has_near else solution.params
    maxima = per_sample(stored, stored["n_maxima"], np.int8)
    return solution._replace(survey=Survey(near, maxima))


def _by_parameter(stored: Stored, key: str, names: tuple[str, ...]) -> tuple[Values, ...]:
    return tuple(per_sample(stored, stored[key][name]) for name in names)


def _codes(stored: Stored, key: str, kind: type[IntEnum]) -> Values:
    """The codes of a field that is stored by name, such as the status."""
    codes = [kind[str(name).upper()] for name in np.ravel(stored[key])]
    return per_sample(stored, codes, np.int8)


class _StandIn(Model):
    """The base of a user's model of which JSON holds only the names."""

    @classmethod
    def _lacks(cls, what: str, method: str) -> NoReturn:
        name = cls.__name__
        raise ValueError(f"JSON does not store the code of {name}; read the result with from_dict(stored, {name})")


def _stand_in(stored: Stored) -> type[Model]:
    scale = stored.get("scale")
    bounds = stored.get("bounds", {})
    fields = {}
    for field in stored["parameters"]:
        low, high = map(float, bounds.get(field, (0 if field == scale else -math.inf, math.inf)))
        fields[field] = parameter(above=low, below=high, scale=field == scale)
    members = {"__annotations__": dict.fromkeys(fields, float), **fields}
    return type(stored["model"], (_StandIn,), members, support=stored.get("support"))


def _unstored_penalty(_: object) -> NoReturn:
    raise ValueError("this result was fitted with a penalty function, which JSON does not store")
