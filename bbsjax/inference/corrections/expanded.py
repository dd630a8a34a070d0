"""The expansions of the bias and of the LR statistic's mean for a batch of laws, and the models that have none."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from bbsjax.likelihood.cumulants import steps_of
from bbsjax.likelihood.expansions import bias_and_covariance, excess_of_mean, penalty_slopes
from bbsjax.likelihood.penalties import Penalty
from bbsjax.models.base import Distribution, spec, unchecked
from bbsjax.models.registry import entry_for, title
from bbsjax.runtime.precision import Values
from bbsjax.runtime.programs import repays_optimising
from bbsjax.runtime.session import current, within
from bbsjax.runtime.threads import progress

REMEDY = 'use method="bootstrap" with a fit\'s bias() or with lr_test'
_WORK = 1000  # for one law, in values fitted


class Expanded(NamedTuple):
    values: Any  # NaN for a law whose parameters are NaN, or whose expansion fails
    failed: int
    fault: str  # why the first of those failed


def irregularity(model: type[Distribution], free: tuple[str, ...], fixed: Mapping[str, Any]) -> str | None:
    """Why a model has no expansion in these parameters, as far as that shows without integrating."""
    entry = entry_for(model)
    kinked = spec(model).kinked
    excluded = [name for name in free if name in entry.no_expansion_in]
    smooth = entry.smooth_at and all(np.all(fixed.get(name) == value) for name, value in entry.smooth_at.items())
    if kinked in free and not smooth:
        why = f"does not hold for {title(entry.name)} with {kinked} free, in which the likelihood has kinks"
    elif excluded:
        why = f"is not built for {title(entry.name)} with {excluded[0]} free, {entry.no_expansion_in[excluded[0]]}"
    else:
        return None
    return f"the expansion {why}; {REMEDY}"


def refuse_irregular(model: type[Distribution], free: tuple[str, ...], fixed: Mapping[str, Any]) -> None:
    if reason := irregularity(model, free, fixed):
        raise ValueError(reason)


def _in_own_units(law: Distribution) -> tuple[np.ndarray, np.ndarray]:
    """The parameters along a last axis, with the scale at 1, and that scale."""
    table = np.stack(np.broadcast_arrays(*law.params.values()), axis=-1).astype(float)
    if (scale := spec(law).scale) is None:
        return table, np.ones(table.shape[:-1])
    unit = table[..., (place := spec(law).names.index(scale))].copy()
    table[..., place] /= unit
    return table, unit


def _for_each(law: Distribution, function: Callable[[Distribution], Any], shape: tuple[int, ...]) -> Expanded:
    """A function of one law in its own units, whose result has this shape. Equal laws are integrated once."""
    table, unit = _in_own_units(law)
    rows, units = table.reshape(-1, table.shape[-1]), unit.ravel()
    known = np.flatnonzero(np.isfinite(rows).all(1))
    _, first, which = np.unique(rows[known], axis=0, return_index=True, return_inverse=True)
    found, values, faults = np.full((len(first), *shape), np.nan), np.full((len(rows), *shape), np.nan), {}
    optimised = repays_optimising((_for_each, type(law), shape), _WORK * (len(rows) if len(first) > 1 else 1))
    with within(replace(current(), optimised=optimised)), progress(len(first), "Integrating") as advance:
        for index, row in enumerate(known[first]):
            current().check_not_stopped()
            try:
                found[index] = function(unchecked(law, *rows[row]))
            except ArithmeticError as error:
                faults[row] = error
            advance(1)
    values[known], fault = found[which.ravel()], ""
    if faults:
        row = min(faults)
        at = unchecked(law, *(rows[row] * np.where(np.array(spec(law).names) == spec(law).scale, units[row], 1)))
        fault = f"the expansion does not hold for {at!r}, as {faults[row]}; {REMEDY}"
    failed = np.isnan(values[known]).reshape(len(known), int(np.prod(shape))).any(1).sum()
    return Expanded(values.reshape(unit.shape + shape), int(failed), fault)


def first_order_factor(law: Distribution, free: tuple[str, ...], tested: tuple[str, ...], n: Values) -> Expanded:
    """E W / q."""
    found = _for_each(law, lambda one: excess_of_mean(one, free, tested), ())
    return found._replace(values=(1 + found.values / n)[()])


def first_order_bias(law: Distribution, free: tuple[str, ...], n: Values, penalty: Penalty | None = None) -> Expanded:
    """By name, with 0 for a parameter that is not free. With a penalty, n has the shape of the batch."""
    found = _for_each(law, lambda one: bias_and_covariance(one, free), (1 + len(free), len(free)))
    bias, covariance = found.values[..., 0, :], found.values[..., 1:, :]
    if penalty is not None and penalty.kind != "none":
        table, unit = _in_own_units(law)
        for at in (at for at in np.ndindex(unit.shape) if np.isfinite(bias[at]).all()):
            one, size = unchecked(law, *table[at]), np.float64(np.asarray(n)[at])
            bias[at] -= covariance[at] @ penalty_slopes.compute(one, size, unit[at], penalty, free=free)
    own = {
        name: bias[..., place] * step for place, (name, step) in enumerate(zip(free, steps_of(law, free), strict=True))
    }
    return found._replace(values={name: (own.get(name, 0 * bias[..., 0]) / n + 0.0)[()] for name in spec(law).names})
