"""Terms of order 1/n for a batch of laws or fits, and what is said when one fails or is too large to trust.

The formulas, for one law, are in ``likelihood.expansions``.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from bbsjax.inference.corrections.regularity import REMEDY
from bbsjax.inference.fitting.maximum_likelihood import Fit
from bbsjax.inference.fitting.wording import count_of_samples
from bbsjax.models.base import Distribution, spec, unchecked
from bbsjax.models.limits import Limit
from bbsjax.runtime.notes import Code, warn
from bbsjax.runtime.precision import Values
from bbsjax.runtime.programs import repays_optimising
from bbsjax.runtime.session import current, within
from bbsjax.runtime.threads import progress

_WORK = 1000  # to expand one law costs about as much as to fit this many values


class Expansion(NamedTuple):
    """An expansion's values for a batch of laws."""

    values: Values  # NaN for a law whose parameters are NaN, or whose expansion fails
    n_failed: int
    fault: str  # why the first of those failed

    def or_raise(self) -> Values:
        """The values, unless the expansion has failed for some law."""
        if self.n_failed:
            raise ValueError(self.fault)
        return self.values

    def for_fit(self, fit: Fit) -> Values:
        """The values for a fit's laws. As with a bad sample, a failure is an error for one, and a batch's warning."""
        if not fit.batch.shape:
            return self.or_raise()
        if self.n_failed:
            which = count_of_samples(self.n_failed, fit.batch)
            warn(Code.CORRECTION, f"No correction for {which}. In the first, {self.fault}.")
        return self.values


def in_own_units(law: Distribution) -> tuple[np.ndarray, np.ndarray]:
    """The laws' parameters along a last axis, with the scale at 1, and that scale."""
    params = np.stack(np.broadcast_arrays(*law.params.values()), axis=-1).astype(float)
    scale = spec(law).scale
    if scale is None:
        return params, np.ones(params.shape[:-1])
    place = spec(law).names.index(scale)
    unit = params[..., place].copy()
    params[..., place] /= unit
    return params, unit


def expand_each(law: Distribution, term: Callable[[Distribution], Values], shape: tuple[int, ...]) -> Expansion:
    """Compute a term of this shape for each law of a batch, in its own units. Equal laws are integrated once."""
    params, unit = in_own_units(law)
    params = params.reshape(-1, params.shape[-1])
    known = np.flatnonzero(np.isfinite(params).all(axis=1))
    _, firsts, which_distinct = np.unique(params[known], axis=0, return_index=True, return_inverse=True)
    distinct = known[firsts]

    terms = np.full((len(distinct), *shape), np.nan)
    errors = {}
    work = _WORK * len(params) if len(distinct) > 1 else _WORK
    optimised = repays_optimising((expand_each, type(law), shape), work)
    with within(replace(current(), optimised=optimised)), progress(len(distinct), "Integrating") as advance:
        for index, row in enumerate(distinct):
            current().check_not_stopped()
            try:
                terms[index] = term(unchecked(law, *params[row]))
            except ArithmeticError as error:
                errors[row] = error
            advance(1)

    values = np.full((len(params), *shape), np.nan)
    values[known] = terms[which_distinct.ravel()]
    failed = np.isnan(values[known]).reshape(len(known), int(np.prod(shape))).any(axis=1)
    fault = ""
    if errors:
        row = min(errors)
        is_scale = np.array(spec(law).names) == spec(law).scale
        at_fault = unchecked(law, *(params[row] * np.where(is_scale, unit.ravel()[row], 1)))
        fault = f"the expansion does not hold for {at_fault!r}, as {errors[row]}; {REMEDY}"
    return Expansion(values.reshape(unit.shape + shape), int(failed.sum()), fault)


def successful_laws(fit: Fit) -> tuple[Distribution, np.ndarray]:
    """The fitted laws and the sample sizes, which are NaN wherever the fit is not a success."""

    def if_success(values: Values) -> np.ndarray:
        return np.where(fit.success, values, np.nan)

    return jax.tree.map(if_success, fit.law(Limit.NONE)), if_success(fit.n)


def warn_if_large(large: Values, what: str, fit: Fit) -> None:
    """Warn of the flagged samples, whose term of order 1/n is no small correction."""
    count = np.count_nonzero(large)
    if count:
        which = count_of_samples(count, fit.batch)
        warn(Code.CORRECTION, f"For {which}, {what}, so n is too small for the expansion; {REMEDY}.")
