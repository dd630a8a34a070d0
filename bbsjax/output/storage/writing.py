"""The stored form of each result, as strict JSON values. docs/fitting.md and docs/tests.md describe the formats.

A change to a format needs a new version number, and ``from_dict`` must go on reading every older one.
"""

import math
from typing import Any

import numpy as np

from bbsjax.inference.fitting.maximum_likelihood import Fit
from bbsjax.inference.fitting.result import FitResult, fit_of
from bbsjax.inference.hypothesis_tests.results import NonnestedResult, Verdict
from bbsjax.models.base import spec
from bbsjax.models.limits import Limit
from bbsjax.output.storage.design import needs_counts, stored_design

FIT, TEST, NONNESTED, VERSION = "bbsjax.fit", "bbsjax.test", "bbsjax.nonnested", 1
VERSION_AT_BOUND = 2  # of a fit with a supremum at a bound, which version 1 has no way to say
VERSION_WITH_INTERVALS = 3  # of a fit to data with intervals or late entry
VERSION_WITH_DESIGN = 4  # of a regression
LATEST_FIT_VERSION = 5  # of a batch whose samples took different solvers, or a design that its counts have changed

_LIMIT_NAMES = np.array([limit.name.lower() for limit in Limit])
_OF_A_FIT = ("n", "params", "se", "loglik", "objective", "aic", "bic", "status", "on_kink", "cov", "cov_fallback")
_OF_A_VERDICT = ("models", "options", "n", "statistic", "n_resamples", "n_failed")
_OF_A_TEST = ("test", "method", "null", "alternative", "pvalue", "mc_se", "uncorrected", "cov_fallback", "modes")
_OF_NONNESTED = ("pvalues", "level", "outcome", "selected")


def stored_fit(result: FitResult) -> dict[str, Any]:
    fit = fit_of(result)
    rows, found = fit.batch.as_rows(), fit.solution
    design = fit.batch.design
    version = _version(fit)
    more = dict.fromkeys(("lower", "entry")) if version >= VERSION_WITH_INTERVALS else {}
    return _encode(
        {
            "format": FIT,
            "version": version,
            "model": result.model,
            **({} if fit.problem.entry.built_in else {"parameters": list(spec(fit.problem.entry.model).names)}),
            **fit.options,
            "shape": fit.batch.shape,
            **{field: getattr(result, field) for field in _OF_A_FIT},
            "limit": _LIMIT_NAMES[found.limit],
            "limit_scale": np.where(found.limit == Limit.NONE, np.nan, found.limit_scale),
            **({"near_limit": fit.near_params} if _heads_for_a_bound(fit) else {}),
            **({"n_maxima": result.n_maxima} if fit.problem.takes_starts else {}),
            **({"design": stored_design(design), "scale": spec(fit.problem.entry.model).scale} if design else {}),
            "samples": rows.pop("x", []),
            **{"weights": None, "censored": None, **more, **rows},
        }
    )


def _version(fit: Fit) -> int:
    """The lowest that can express it."""
    if fit.problem.solver == "auto" or (fit.batch.design and needs_counts(fit.batch.design)):
        return LATEST_FIT_VERSION
    if fit.batch.design:
        return VERSION_WITH_DESIGN
    if fit.batch.parts & {"lower", "entry"}:
        return VERSION_WITH_INTERVALS
    return VERSION_AT_BOUND if _heads_for_a_bound(fit) else VERSION


def _heads_for_a_bound(fit: Fit) -> bool:
    """Whether the law of some sample is not that of its estimates, but one near them."""
    if np.any(fit.solution.limit == Limit.BOUND):
        return True
    return not np.array_equal([*fit.params.values()], [*fit.near_params.values()], equal_nan=True)


def stored_verdict(verdict: Verdict) -> dict[str, Any]:
    kind, own = (NONNESTED, _OF_NONNESTED) if isinstance(verdict, NonnestedResult) else (TEST, _OF_A_TEST)
    optional = () if getattr(verdict, "dip_pvalue", None) is None else ("dip_pvalue",)
    fields = {field: getattr(verdict, field) for field in (*_OF_A_VERDICT, *own, *optional)}
    return _encode({"format": kind, "version": VERSION, "shape": np.shape(verdict.statistic), **fields})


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
