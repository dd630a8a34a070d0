"""Whatever a procedure returns, as named columns with one value for each replication.

Study folders store these columns, so a change to those of a built-in result is a change to that format.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bbsjax.data.frames import decoded, frame_columns
from bbsjax.inference.fitting.estimate import Estimate
from bbsjax.inference.fitting.result import STATUS_NAMES, FitResult, fit_of
from bbsjax.inference.hypothesis_tests.results import HypothesisResult, NonnestedResult
from bbsjax.inference.hypothesis_tests.statistics import CORRECTIONS

Columns = dict[str, np.ndarray]


def named_columns(name: str, result: Any, rows: int) -> Columns:
    """The parts of a result are named "name.part"."""
    if (parts := _parts(name, result)) is not None:
        nested = (named_columns(f"{name}.{part}", value, rows) for part, value in parts.items())
        return {label: column for columns in nested for label, column in columns.items()}
    column = np.array(decoded(result))
    if column.shape != (rows,):
        raise ValueError(
            f"{name} has shape {column.shape}, not ({rows},): a procedure takes a batch with a sample in each row, and "
            "returns one value for each (as with axis=1), a dict of such arrays, a (low, high) pair, a fit or a test"
        )
    if column.dtype == object and all(isinstance(value, str) for value in column):
        column = column.astype(str)
    if column.dtype.kind not in "biufU":
        raise ValueError(f"{name} must be real numbers, booleans or strings, not values of type {column.dtype}")
    return {name: column}


def _parts(name: str, result: Any) -> Mapping[str, Any] | None:
    if isinstance(result, FitResult):
        own = {} if fit_of(result).problem.entry.built_in else {"model": np.full(np.shape(result.loglik), result.model)}
        return result.params | {"loglik": result.loglik, "status": result.status, "on_kink": result.on_kink} | own
    if isinstance(result, Estimate):
        return result.params | {"loglik": result.loglik, "status": STATUS_NAMES[np.asarray(result.status)]}
    if isinstance(result, HypothesisResult):
        applies = {"statistic": True, "pvalue": True, "n_failed": result.n_resamples > 0}
        applies |= {"uncorrected": result.method in CORRECTIONS, "cov_fallback": result.test in ("score", "wald")}
        return {field: getattr(result, field) for field, wanted in applies.items() if wanted}
    if isinstance(result, NonnestedResult):
        pvalues = {f"{model}.pvalue": pvalue for model, pvalue in result.pvalues.items()}
        verdict = {"outcome": result.outcome, "selected": [model or "none" for model in np.ravel(result.selected)]}
        return {"statistic": result.statistic, **pvalues, **verdict, "n_failed": result.n_failed}
    if hasattr(result, "_asdict"):
        return {field: value for field, value in result._asdict().items() if field in result._fields}
    if (columns := frame_columns(result, name)) is not None:
        return columns
    if isinstance(result, tuple) and len(result) == 2:
        if np.any(np.asarray(result[0]) > np.asarray(result[1])):
            raise ValueError(f"{name} is a pair, so an interval, but low is above high; return a dict for two values")
        return {"low": result[0], "high": result[1]}
    return result if isinstance(result, Mapping) else None
