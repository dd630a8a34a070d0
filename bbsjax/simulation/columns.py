"""Whatever a procedure returns, as named columns with one value for each replication.

Study folders store these columns, so a change to those of a built-in result is a change to that format.
"""

from collections.abc import Mapping
from typing import NamedTuple, cast

import numpy as np

from bbsjax.data.frames import decoded, frame_columns
from bbsjax.inference.fitting.estimate import Estimate
from bbsjax.inference.fitting.result import STATUS_NAMES, FitResult, fit_of
from bbsjax.inference.hypothesis_tests.r_star import CORRECTIONS
from bbsjax.inference.hypothesis_tests.results import HypothesisResult, NonnestedResult

Columns = dict[str, np.ndarray]
Parts = Mapping[str, object]


def named_columns(name: str, result: object, rows: int, truths: Mapping[int, np.ndarray] | None = None) -> Columns:
    """A procedure's result as columns of this many rows. The parts of a result are named "name.part".

    ``truths`` has the true value for each interval of a function, by the ``id`` of its lower end.
    """
    if truths and isinstance(result, tuple) and len(result) == 2 and id(result[0]) in truths:
        return _columns_of_band(name, result, truths[id(result[0])], rows)
    parts = _parts(name, result)
    if parts is not None:
        columns: Columns = {}
        for part, value in parts.items():
            columns |= named_columns(f"{name}.{part}", value, rows, truths)
        return columns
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


def _columns_of_band(name: str, ends: tuple, truth: np.ndarray, rows: int) -> Columns:
    """The interval for each of a function's values, with its truth if that is known."""
    columns: Columns = {}
    for index, value in np.ndenumerate(truth):
        own = name + "".join(f"[{place}]" for place in index)
        columns |= named_columns(own, tuple(np.asarray(end)[..., *index] for end in ends), rows)
        if not np.isnan(value):
            columns[f"{own}.truth"] = np.full(rows, value)
    return columns


def _parts(name: str, result: object) -> Parts | None:
    """The parts of a result that has several, or None if it should be one column."""
    if isinstance(result, FitResult):
        return _parts_of_fit(result)
    if isinstance(result, Estimate):
        return result.params | {"loglik": result.loglik, "status": STATUS_NAMES[np.asarray(result.status)]}
    if isinstance(result, HypothesisResult):
        return _parts_of_test(result)
    if isinstance(result, NonnestedResult):
        return _parts_of_nonnested_test(result)
    if hasattr(result, "_asdict"):  # a named tuple, or one of SciPy's results
        record = cast(NamedTuple, result)
        return {field: value for field, value in record._asdict().items() if field in record._fields}
    columns = frame_columns(result, name)
    if columns is not None:
        return columns
    if isinstance(result, tuple) and len(result) == 2:
        low, high = result
        if np.any(np.asarray(low) > np.asarray(high)):
            raise ValueError(f"{name} is a pair, so an interval, but low is above high; return a dict for two values")
        return {"low": low, "high": high}
    return result if isinstance(result, Mapping) else None


def _parts_of_fit(result: FitResult) -> Parts:
    parts = result.params | {"loglik": result.loglik, "status": result.status, "on_kink": result.on_kink}
    if not fit_of(result).problem.entry.known_by_parameters:
        parts["model"] = np.full(np.shape(result.loglik), result.model)
    return parts


def _parts_of_test(result: HypothesisResult) -> Parts:
    parts: dict[str, object] = {"statistic": result.statistic, "pvalue": result.pvalue}
    if result.n_resamples > 0:
        parts["n_failed"] = result.n_failed
    if result.method in (*CORRECTIONS, "skovgaard"):
        parts["uncorrected"] = result.uncorrected
    if result.test in ("score", "wald"):
        parts["cov_fallback"] = result.cov_fallback
    return parts


def _parts_of_nonnested_test(result: NonnestedResult) -> Parts:
    return {
        "statistic": result.statistic,
        **{f"{model}.pvalue": pvalue for model, pvalue in result.pvalues.items()},
        "outcome": result.outcome,
        "selected": [model or "none" for model in np.ravel(result.selected)],
        "n_failed": result.n_failed,
    }
