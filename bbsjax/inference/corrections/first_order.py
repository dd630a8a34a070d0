"""Terms of order 1/n for a batch of laws or fits, and what is said when one fails or is too large to trust.

The formulas are in ``likelihood.expansions``.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from bbsjax.inference.corrections.integrating import Expanded, Units
from bbsjax.inference.corrections.regularity import REMEDY
from bbsjax.inference.corrections.units import UnitTable, observed_units
from bbsjax.inference.fitting.maximum_likelihood import Fit
from bbsjax.inference.fitting.wording import count_of_samples
from bbsjax.models.base import spec, unchecked
from bbsjax.models.model import Model
from bbsjax.models.regression import map_of
from bbsjax.runtime.notes import Code, warn
from bbsjax.runtime.precision import Values
from bbsjax.runtime.session import current

_PANEL_NUMBERS = 48  # that each unit usually holds for its quadrature

Term = Callable[[Expanded, np.ndarray], np.ndarray]  # of some samples, which are at these places in their batch


class Expansion(NamedTuple):
    """An expansion's values, with a first axis for the samples."""

    values: np.ndarray  # NaN for a sample whose parameters are NaN, or whose expansion fails
    n_failed: int
    fault: str  # why the first of those failed

    def or_raise(self) -> np.ndarray:
        """The values, unless the expansion has failed for some law."""
        if self.n_failed:
            raise ValueError(self.fault)
        return self.values

    def for_fit(self, fit: Fit) -> np.ndarray:
        """The values for a fit's laws. As with a bad sample, a failure is an error for one, and a batch's warning."""
        if not fit.batch.shape:
            return self.or_raise()
        if self.n_failed:
            which = count_of_samples(self.n_failed, fit.batch)
            warn(Code.CORRECTION, f"No correction for {which}. In the first, {self.fault}.")
        return self.values


class Subject(NamedTuple):
    """What is expanded: some samples' units, and the model with each sample's parameters."""

    tables: Iterable[UnitTable]
    model: type[Model]
    free: tuple[str, ...]
    params: np.ndarray  # (parameters, samples)

    @classmethod
    def of_fit(cls, fit: Fit, free: tuple[str, ...]) -> "Subject":
        """At the estimates, in the samples whose fit is a success."""
        params = np.array([np.ravel(values) for values in fit.params.values()])
        return cls(observed_units(fit.batch, np.ravel(fit.success)), fit.problem.model, free, params)

    def slabs(self, order: int) -> Iterable[UnitTable]:
        """The samples that have parameters, in slabs that suit the moments up to this order."""
        places = len(spec(map_of(self.model).family).names)
        size = len(self.free)
        for table in self.tables:
            known = table.take(np.isfinite(self.params[:, table.rows]).all(axis=0))
            for slab in known.in_slabs(max(places**order, places * size, _PANEL_NUMBERS), size ** (order - 1)):
                current().check_not_stopped()
                yield slab

    def units(self, table: UnitTable) -> Units:
        return Units(table, self.model, self.free, self.params[:, table.rows])

    def expand(self, term: Term, order: int, shape: tuple[int, ...] = ()) -> Expansion:
        """A term of this shape for each sample, from the moments up to this order."""
        values = np.full((self.params.shape[1], *shape), np.nan)
        faults: dict[int, str] = {}
        for table in self.slabs(order):
            expanded = self.units(table).expanded(order)
            values[table.rows] = term(expanded, table.rows)
            failed = expanded.faults.astype(bool)
            values[table.rows[failed]] = np.nan
            faults.update(zip(table.rows[failed].tolist(), expanded.faults[failed], strict=True))
        if not faults:
            return Expansion(values, 0, "")
        row = min(faults)
        law = unchecked(self.model, *self.params[:, row])
        return Expansion(values, len(faults), f"the expansion does not hold for {law!r}, as {faults[row]}; {REMEDY}")


def warn_if_large(large: Values, what: str, fit: Fit) -> None:
    """Warn of the flagged samples, whose term of order 1/n is no small correction."""
    count = np.count_nonzero(large)
    if count:
        which = count_of_samples(count, fit.batch)
        warn(Code.CORRECTION, f"For {which}, {what}, so n is too small for the expansion; {REMEDY}.")
