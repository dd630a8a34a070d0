"""A study's covariates, which every replication shares, and their true effects on the scale."""

import hashlib
import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bbsjax.data.covariates.columns import columns_of
from bbsjax.data.covariates.design import INTERCEPT, Design
from bbsjax.models.base import spec
from bbsjax.models.model import Model
from bbsjax.numerics.inputs import as_numbers
from bbsjax.simulation.identity import is_ours


@dataclass(frozen=True, eq=False)
class Effects:
    """Each life is a draw from the study's law, times exp(the sum of each term times its coefficient)."""

    table: Any  # the covariates as they were given
    design: Design
    coefficients: dict[str, float]  # for every term

    @classmethod
    def checked(cls, n: int, covariates: Any, formula: Any, coefficients: Any) -> "Effects | None":
        if covariates is None and formula is None and coefficients is None:
            return None
        if covariates is None:
            raise ValueError('a formula and coefficients need covariates, as in covariates={"stress": stress}')
        design, given = Design.of(covariates, formula, n), {} if coefficients is None else coefficients
        if design.shape != (n,):
            raise ValueError(f"the replications share their covariates, so each must have {n:,} values in one row")
        if not isinstance(given, Mapping) or any(as_numbers(value, name).ndim for name, value in given.items()):
            raise ValueError(f'coefficients must map terms to numbers, as in {{"stress": -0.5}}, not {given!r}')
        if unknown := given.keys() - design.terms.keys():
            raise ValueError(f"the design has no term {min(unknown)!r}; it has {', '.join(design.terms)}")
        effects = cls(covariates, design, {name: float(given.get(name, 0)) for name in design.terms})
        if not np.all(np.abs(effects._log_scales([*design.terms.values()])) < 200):
            raise ValueError("with these coefficients, the lives would be too large or too small for float64")
        return effects

    def _log_scales(self, columns: Any) -> np.ndarray:
        return np.tensordot([*self.coefficients.values()], columns, 1)

    def scales(self, at: Any = None) -> np.ndarray:
        """Of the rows, or at other covariates."""
        columns = [*self.design.terms.values()] if at is None else np.moveaxis(self.design.at(at)[0], -1, 0)
        return np.exp(self._log_scales(columns))

    def truths(self, dist: Any) -> dict[str, float]:
        """The coefficients that a regression of the law's own model estimates."""
        scale = spec(dist).scale if isinstance(dist, Model) else None
        shift = math.log(dist.params[scale]) if scale else math.nan
        if INTERCEPT not in self.coefficients:  # then the other terms must stand in for it
            return dict(self.coefficients) if shift == 0 else {}
        truths = self.coefficients | {INTERCEPT: self.coefficients[INTERCEPT] + shift}
        return {name: value for name, value in truths.items() if not math.isnan(value)}

    def arguments_for(self, procedure: Callable[..., Any]) -> dict[str, Any]:
        """The covariates and the formula, as far as it takes them and has none of its own."""
        own, function = getattr(procedure, "keywords", {}), getattr(procedure, "func", procedure)
        try:
            names = inspect.signature(procedure).parameters.keys()
        except (TypeError, ValueError):  # a builtin with no signature
            return {}
        if is_ours(function):
            names = {"covariates", "formula"} if names & {"covariates", "options"} else set()  # type: ignore[assignment]
            if not names:
                raise ValueError(f"{function.__name__} takes no covariates, so it cannot run in a study that has them")
        given = {} if "covariates" in own else {"covariates": self.table, "formula": self.design.formula}
        arguments = {name: value for name, value in given.items() if name in names and name not in own}
        if "formula" in arguments and np.shape(own.get("weights", ())) == self.design.shape:
            self._check_counts(np.asarray(own["weights"]))
        return arguments

    def _check_counts(self, weights: np.ndarray) -> None:
        """A fit's transforms follow its counts, so it would estimate other coefficients than the true ones."""
        if not Design.of(self.table, self.design.formula, len(weights), weights=weights).pooled:
            raise ValueError(
                f"with these weights, a fit of {self.design.formula!r} has other terms than the study's, as center, "
                "scale, poly and bs follow the counts; repeat the covariates' rows, or give the terms as columns"
            )

    @property
    def description(self) -> dict[str, Any]:
        """As JSON values."""
        columns = {name: np.asarray(values).tolist() for name, values in columns_of(self.table, "covariates").items()}
        digest = hashlib.sha256(repr(columns).encode()).hexdigest()[:16]
        return {"covariates": digest, "formula": self.design.formula, "coefficients": self.coefficients}
