"""A study's figures that follow from others: relative bias, root MSE and size-corrected power."""

from collections.abc import Mapping, Sequence

import numpy as np

from bbsjax.output.tables.tidy import Columns, stacked
from bbsjax.simulation.simulate import SimulationResult
from bbsjax.simulation.summary import Figure

_BESIDE = 0.5  # the slope of power in the level is taken over this share of the level, to either side


def with_derived(columns: Columns, wanted: Sequence[str]) -> Columns:
    """The tidy rows, and after them any relative biases and root MSEs that are wanted and not there yet."""
    parts = [columns]
    if "relative_bias" in wanted and "relative_bias" not in columns["quantity"]:
        rows = _rows(columns, (columns["quantity"] == "bias") & (columns["truth"] != 0))
        size = np.abs(rows["truth"])
        parts.append(rows | {"quantity": "relative_bias", "value": rows["value"] / size, "mc_se": rows["mc_se"] / size})
    if "rmse" in wanted and "rmse" not in columns["quantity"]:
        rows = _rows(columns, columns["quantity"] == "mse")
        root = np.sqrt(rows["value"])
        error = rows["mc_se"] / (2 * np.where(root > 0, root, np.inf))
        parts.append(rows | {"quantity": "rmse", "value": root, "mc_se": error})
    whole = stacked(parts)
    return _rows(whole, np.isin(whole["quantity"], wanted))


def _rows(columns: Mapping[str, np.ndarray], chosen: np.ndarray) -> dict:
    return {name: values[chosen] for name, values in columns.items()}


def size_corrected(study: SimulationResult, null: SimulationResult) -> Columns:
    """A row for each of the study's rejection rates, with the critical value that has that level in the null's."""
    rates = [Figure(*row) for row in zip(*study.summary.values(), strict=True) if row[1] == "rejection"]
    figures = []
    for rate in rates:
        if rate.output not in null.columns:
            raise ValueError(f"the null study has no {rate.output}; run it with the same procedures")
        pvalues, under_null = (np.sort(each.columns[rate.output]) for each in (study, null))
        pvalues, under_null = pvalues[~np.isnan(pvalues)], under_null[~np.isnan(under_null)]
        power = error = np.nan
        if pvalues.size and under_null.size:
            power = _power(pvalues, under_null, rate.level)
            error = 0.0 if study is null else _error(pvalues, under_null, rate.level)
        figures.append(rate._replace(quantity="size_corrected", value=power, mc_se=error))
    return {field: np.array([getattr(figure, field) for figure in figures]) for field in Figure._fields}


def _power(pvalues: np.ndarray, under_null: np.ndarray, level: float) -> float:
    """Both are sorted. A p-value that ties with the critical one rejects with the chance that makes the level exact."""
    critical = under_null[min(int(level * len(under_null)), len(under_null) - 1)]

    def below_and_tied(values: np.ndarray) -> tuple[float, float]:
        below, up_to = (np.searchsorted(values, critical, side) / len(values) for side in ("left", "right"))
        return below, up_to - below

    null_below, null_tied = below_and_tied(under_null)
    below, tied = below_and_tied(pvalues)
    return below + tied * (level - null_below) / null_tied


def _error(pvalues: np.ndarray, under_null: np.ndarray, level: float) -> float:
    """That of the rate itself, and that of the critical value, as if the two studies were independent."""
    power = _power(pvalues, under_null, level)
    step = _BESIDE * min(level, 1 - level)
    slope = (_power(pvalues, under_null, level + step) - _power(pvalues, under_null, level - step)) / (2 * step)
    return float(np.sqrt(power * (1 - power) / len(pvalues) + slope**2 * level * (1 - level) / len(under_null)))
