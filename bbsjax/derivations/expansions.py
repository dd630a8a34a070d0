"""The right information, bias and Bartlett factors, with covariates or censoring too, against a user's formulas."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from bbsjax.data.covariates.design import Design, is_intercept
from bbsjax.data.stopping import Stopping
from bbsjax.derivations.formulas import UserFormula, entries_of
from bbsjax.derivations.result import CheckedEntry, checked_entry
from bbsjax.inference.corrections.bartlett import excess_for_names
from bbsjax.inference.corrections.bias import first_order_bias
from bbsjax.inference.corrections.first_order import Subject
from bbsjax.inference.corrections.integrating import Expanded
from bbsjax.inference.corrections.units import UnitTable, planned_units
from bbsjax.models.base import spec
from bbsjax.models.model import Model
from bbsjax.models.regression import map_of
from bbsjax.numerics.inputs import as_numbers
from bbsjax.numerics.matrices import inverse
from bbsjax.runtime.precision import float64

OF_A_SAMPLE = ("information", "determinant", "bias", "bartlett")


class PlannedSample(NamedTuple):
    """A model, and the units of its sample. Without covariates that is one observation."""

    model: type[Model]
    design: Design | None
    units: UnitTable

    @classmethod
    def of(cls, model: type[Model], design: Design | None, censoring: object) -> "PlannedSample":
        if design and len(design.shape) > 1:
            raise ValueError("the covariates must be those of one sample")
        columns = np.array(list(design.columns.values())) if design else np.empty((0, 1))
        stopping = Stopping.checked(censoring, None, columns.shape[1], spec(model).support.low)
        return cls(model, design, planned_units(1, columns, stopping))

    def random_coefficients(self, points: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Slopes that together move each predictor by about 1 over the design, and an intercept that centres it."""
        coefficients = {}
        for predictor in map_of(self.model).predictors:
            assert self.design
            at_the_mean = np.zeros(points)
            for term in (term for term in predictor.terms if not is_intercept(term)):
                column = self.design.columns[term]
                reach = np.ptp(column) if any(map(is_intercept, predictor.terms)) else np.abs(column).max()
                coefficients[term] = rng.uniform(-1, 1, points) / ((reach or 1) * len(predictor.terms) ** 0.5)
                at_the_mean += coefficients[term] * column.mean()
            for term in filter(is_intercept, predictor.terms):
                level = predictor.link.bounds.from_line(rng.uniform(-1, 1, points))
                coefficients[term] = predictor.link.to_line(level) - at_the_mean
        return coefficients

    def _call(self, quantity: str, formula: UserFormula, params: np.ndarray) -> Any:
        """A regression's formula takes the design, and a vector of coefficients for each parameter that has any."""
        layout = map_of(self.model)
        named = {name: params[place].copy() for name, place in layout.places.items()}
        named |= {name: float(named[name][0]) for name in layout.constants}  # type: ignore[misc]
        arguments: list[object] = []
        if self.design:
            columns = np.transpose(list(self.design.columns.values()))
            matrices = {name: columns[:, layout.term_columns(name)].copy() for name in layout.varying}
            arguments = [matrices] if isinstance(self.design.formula, Mapping) else [*matrices.values()]
        try:
            with float64():
                return formula(*arguments, **named)
        except Exception as error:
            first = "the design, and then " if self.design else ""
            error.add_note(f"It came from the formula for {quantity}, which gets {first}{', '.join(named)} by name.")
            raise

    def compare(
        self, formulas: Mapping[str, UserFormula], params: np.ndarray, tolerance: float
    ) -> Iterator[tuple[str, CheckedEntry]]:
        """Each entry that these formulas give at one vector of parameters, with its label."""
        names = spec(self.model).names
        subject = Subject([self.units], self.model, names, params[:, None])
        information = subject.expand(_information, order=2, shape=(len(names),) * 2).values[0]
        deviations = np.sqrt(np.diag(information))
        where = dict(zip(names, params.tolist(), strict=True))
        for quantity, formula in formulas.items():
            given = self._call(quantity, formula, params)
            if quantity == "bartlett":
                yield from _compare_factors(given, subject, where, tolerance)
                continue
            if quantity == "bias":
                whole = first_order_bias(subject).values[0]
                usual_sizes = 1 / deviations / self.units.counts.sum() ** 0.5
            elif quantity == "information":
                whole = information
                usual_sizes = np.outer(deviations, deviations)
            else:
                whole = np.array(np.linalg.det(information) if np.isfinite(information).all() else np.nan)
                usual_sizes = np.zeros(())
            for index, value in entries_of(quantity, given, names, whole.shape).items():
                label = f"{quantity}[{', '.join(names[place] for place in index)}]" if index else quantity
                yield label, checked_entry(value, whole[index], usual_sizes[index], tolerance, where)


def _information(found: Expanded, _: np.ndarray) -> np.ndarray:
    root = inverse(found.basis)
    return root.swapaxes(1, 2) @ root


def _compare_factors(
    given: object, subject: Subject, where: dict[str, float], tolerance: float
) -> Iterator[tuple[str, CheckedEntry]]:
    """A factor's error is measured against its excess over 1."""
    keys = [key if isinstance(key, tuple) else (key,) for key in given] if isinstance(given, Mapping) else []
    if not isinstance(given, Mapping) or not keys or any(not key or not set(key) <= set(subject.free) for key in keys):
        raise ValueError(
            f"the formula for bartlett must return a dict of factors, by the name or the tuple of names that each "
            f"tests, from {', '.join(subject.free)}"
        )
    for tested, value in zip(keys, given.values(), strict=True):
        factor = as_numbers(value, "the formula for bartlett")
        if factor.ndim:
            raise ValueError(f"the formula for bartlett gave shape {factor.shape} where one number is needed")
        excess = excess_for_names(subject, tuple(dict.fromkeys(tested))).values[0]
        entry = checked_entry(factor - 1, excess, 1 / subject.tables[0].counts.sum(), tolerance, where)  # type: ignore[index]
        yield f"bartlett[{', '.join(tested)}]", entry._replace(given=entry.given + 1, expected=entry.expected + 1)
