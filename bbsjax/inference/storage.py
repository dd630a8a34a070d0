"""Results as JSON values. docs/fitting.md and docs/tests.md describe the formats.

A change to the format needs a new version number, and ``from_dict`` must go on reading every older one.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NoReturn

import numpy as np

from bbsjax.batching.inputs import from_rows
from bbsjax.distributions.interface import Model
from bbsjax.distributions.models import MODELS, as_model
from bbsjax.inference.covariance import Covariance
from bbsjax.inference.hypotheses.result import HypothesisResult, NonnestedResult, Verdict
from bbsjax.inference.options import make_problem
from bbsjax.inference.result import FitResult
from bbsjax.solvers.problem import Limit, Solution, Status

_FIT, _TEST, _NONNESTED, _VERSION = "bbsjax.fit", "bbsjax.test", "bbsjax.nonnested", 1
_LIMIT_NAMES = np.array([limit.name.lower() for limit in Limit])


def _unstored_penalty(_: Any) -> NoReturn:
    raise ValueError("this result was fitted with a penalty function, which JSON does not store")


def _encode(value: Any) -> Any:
    """Strict JSON has no NaN or infinity, so they become null, "inf" and "-inf"."""
    if isinstance(value, np.ndarray | np.generic):
        plain = value.dtype.kind != "f" or np.isfinite(value).all()
        return value.tolist() if plain else _encode(value.tolist())
    if isinstance(value, dict):
        return {key: _encode(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_encode(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value


def to_dict(result: FitResult | Verdict) -> dict[str, Any]:
    if not isinstance(result, FitResult):
        stored = {"format": _TEST, "version": _VERSION, "shape": np.shape(result.statistic)}
        stored |= {name: value for name, value in vars(result).items() if not name.startswith("_")}
        if stored.get("dip_pvalue") is None:  # an optional key
            stored.pop("dip_pvalue", None)
        if isinstance(result, NonnestedResult):
            verdict = {"outcome": result.outcome, "selected": result.selected}
            stored |= {"format": _NONNESTED, **verdict}
        return _encode(stored)
    samples = result._samples
    rows, weights, censored = samples.as_rows()
    fields = ("n", "params", "se", "loglik", "objective", "aic", "bic", "status", "on_kink", "cov", "cov_fallback")
    return _encode(
        {
            "format": _FIT,
            "version": _VERSION,
            "model": result.model,
            **({} if result.model in MODELS else {"parameters": list(result.params)}),
            **result._options,
            "shape": samples.shape,
            **{field: getattr(result, field) for field in fields},
            "limit": _LIMIT_NAMES[result._found.limit],
            "limit_scale": np.where(result._found.limit == Limit.NONE, np.nan, result._found.limit_scale),
            "samples": rows,
            "weights": weights,
            "censored": censored,
        }
    )


def from_dict(stored: Mapping[str, Any], model: Any = None) -> Any:
    """The fit or test result that ``to_dict`` stored, in this or any earlier release.

    A fit of your own model has all its numbers, but needs its class as ``model`` to compute anything new.

    >>> import bbsjax as bj
    >>> result = bj.fit(bj.datasets.load("adhesive"))
    >>> bj.from_dict(result.to_dict()) == result
    True
    """
    readers: dict[str, Any] = {_FIT: partial(_read_fit, model=model), _TEST: _read_test, _NONNESTED: _read_nonnested}
    if not isinstance(stored, Mapping) or stored.get("format") not in list(readers):
        raise ValueError(f'this is not a stored result: expected a dict whose "format" is one of {tuple(readers)}')
    if stored.get("version") != _VERSION:
        version = stored.get("version")
        raise ValueError(f"this result has format version {version!r}, and this bbsjax reads up to {_VERSION}; upgrade")
    if model is not None and stored["format"] == _FIT:
        given, names = as_model(model), stored.get("parameters")
        if given._label != stored.get("model") or list(given._names) != (names or list(given._names)):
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
    return {
        "models": tuple(stored["models"]),
        "options": {model: stored["options"][model] for model in stored["models"]},
        "n": n.astype(np.int64) if np.all(np.isfinite(n) & (n == np.rint(n))) else n,
        "statistic": _shaped(stored, stored["statistic"]),
        "n_resamples": stored["n_resamples"],
        "n_failed": _shaped(stored, stored["n_failed"], int),
    }


def _read_test(stored: Mapping[str, Any]) -> HypothesisResult:
    kinds = {"pvalue": float, "mc_se": float, "uncorrected": bool, "cov_fallback": bool}
    fields: dict[str, Any] = {name: _shaped(stored, stored[name], kind) for name, kind in kinds.items()}
    fields |= {name: stored[name] for name in ("test", "method", "null", "alternative")}
    if (modes := stored["modes"]) is not None:
        fields["modes"] = _shaped(stored, modes, float, 2 if stored["shape"] else len(modes))
    if "dip_pvalue" in stored:
        fields["dip_pvalue"] = _shaped(stored, stored["dip_pvalue"])
    return HypothesisResult(**_read_shared(stored), **fields)


def _read_nonnested(stored: Mapping[str, Any]) -> NonnestedResult:
    pvalues = {name: _shaped(stored, stored["pvalues"][name]) for name in stored["models"]}
    return NonnestedResult(**_read_shared(stored), pvalues=pvalues, level=stored["level"])


def _stand_in(name: str, parameters: list[str]) -> type[Model]:
    """A user's model, of which JSON holds only the names."""

    def lacks(*_: Any) -> NoReturn:
        raise ValueError(f"JSON does not store the code of {name}; read the result with from_dict(stored, {name})")

    members = {"__annotations__": dict.fromkeys(parameters, float), "_lacks": classmethod(lacks)}
    return type(name, (Model,), members)


def _read_fit(stored: Mapping[str, Any], model: Any) -> FitResult:
    shape, array = tuple(stored["shape"]), partial(_shaped, stored)

    def codes(names: Any, kind: Any) -> Any:
        return array([kind[str(name).upper()] for name in np.ravel(names)], np.int8)

    has_function = stored["penalty"] == "function"
    options = (stored[key] for key in ("strength", "fixed", "information", "solver"))
    if model is None:
        model = _stand_in(stored["model"], stored["parameters"]) if "parameters" in stored else stored["model"]
    problem = make_problem(model, "none" if has_function else stored["penalty"], *options)
    if has_function:
        problem = replace(problem, penalty=replace(problem.penalty, kind=_unstored_penalty))
    names = problem.model._names
    if len(stored["samples"]) != math.prod(shape):
        raise ValueError(f"it has {len(stored['samples'])} samples for a batch of shape {shape}")
    rows, weights, censored = (
        None if part is None else [np.array(row, float) for row in part]
        for part in (stored["samples"], stored["weights"], stored.get("censored"))
    )

    found = Solution(
        tuple(array(stored["params"][name]) for name in names),
        *(array(stored["loglik"]), array(stored["objective"])),
        *(codes(stored["status"], Status), codes(stored["limit"], Limit), array(stored["limit_scale"])),
    )
    samples = from_rows(shape, rows or [], weights, censored)
    result = FitResult(samples, problem, stored["information"], found, array(stored["on_kink"], bool))
    result.__dict__["_covariance"] = Covariance(
        array(stored["cov"], float, len(names), len(names)),
        np.stack([array(stored["se"][name]) for name in names], axis=-1),
        None,
        array(stored["cov_fallback"], bool),
    )
    return result
