"""A study's covariates, which every replication shares, and their true effects on the scale."""

import hashlib
import inspect
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from bbsjax.data.arguments import CovariateTable
from bbsjax.data.covariates.columns import columns_of
from bbsjax.data.covariates.design import INTERCEPT, Design
from bbsjax.models.base import spec
from bbsjax.models.model import Model
from bbsjax.numerics.inputs import as_numbers
from bbsjax.simulation.arguments import Procedure, StudyLaw
from bbsjax.simulation.identity import is_ours

_MAX_LOG_SCALE = 200  # in size; beyond it, the lives or their squares would leave the range of float64


@dataclass(frozen=True, eq=False)
class Effects:
    """Each life is a draw from the study's law, times exp(the sum of each term times its coefficient)."""

    table: CovariateTable  # the covariates as they were given
    design: Design
    coefficients: dict[str, float]  # for every term

    @classmethod
    def checked(
        cls, n: int, covariates: CovariateTable | None, formula: str | None, coefficients: Mapping[str, float] | None
    ) -> "Effects | None":
        """The effects that ``simulate``'s arguments give, or None for a study without covariates."""
        if covariates is None and formula is None and coefficients is None:
            return None
        if covariates is None:
            raise ValueError('a formula and coefficients need covariates, as in covariates={"stress": stress}')
        design = Design.of(covariates, formula, n)
        if design.shape != (n,):
            raise ValueError(f"the replications share their covariates, so each must have {n:,} values in one row")
        given = {} if coefficients is None else coefficients
        if not isinstance(given, Mapping) or any(as_numbers(value, name).ndim for name, value in given.items()):
            raise ValueError(f'coefficients must map terms to numbers, as in {{"stress": -0.5}}, not {given!r}')
        unknown = given.keys() - design.terms.keys()
        if unknown:
            raise ValueError(f"the design has no term {min(unknown)!r}; it has {', '.join(design.terms)}")
        effects = cls(covariates, design, {name: float(given.get(name, 0)) for name in design.terms})
        if not np.all(np.abs(effects._log_scales()) < _MAX_LOG_SCALE):
            raise ValueError("with these coefficients, the lives would be too large or too small for float64")
        return effects

    def _log_scales(self, at: CovariateTable | None = None) -> np.ndarray:
        columns = list(self.design.terms.values()) if at is None else np.moveaxis(self.design.at(at)[0], -1, 0)
        return np.tensordot(list(self.coefficients.values()), columns, 1)

    def scales(self, at: CovariateTable | None = None) -> np.ndarray:
        """The factor by which a life is multiplied, in each row of the design or at other covariates."""
        return np.exp(self._log_scales(at))

    def truths(self, dist: StudyLaw) -> dict[str, float]:
        """The coefficients that a regression of the law's own model estimates, whose intercept holds its log scale."""
        log_scale = _log_of_scale(dist)
        if INTERCEPT not in self.coefficients:  # then the other terms must stand in for it
            return dict(self.coefficients) if log_scale == 0 else {}
        truths = self.coefficients | {INTERCEPT: self.coefficients[INTERCEPT] + log_scale}
        return {name: value for name, value in truths.items() if not math.isnan(value)}

    def arguments_for(self, procedure: Procedure) -> dict[str, object]:
        """The covariates and the formula, as far as the procedure takes them and has none of its own."""
        function = getattr(procedure, "func", procedure)
        already_set = getattr(procedure, "keywords", {})
        try:
            accepted = set(inspect.signature(procedure).parameters)
        except (TypeError, ValueError):  # a builtin with no signature
            return {}
        if is_ours(function):
            if not accepted & {"covariates", "options"}:
                raise ValueError(f"{function.__name__} takes no covariates, so it cannot run in a study that has them")
            accepted = {"covariates", "formula"}
        if "covariates" in already_set:
            return {}
        offered: dict[str, object] = {"covariates": self.table, "formula": self.design.formula}
        arguments = {name: value for name, value in offered.items() if name in accepted and name not in already_set}
        if "formula" in arguments and np.shape(already_set.get("weights", ())) == self.design.shape:
            self._check_counts(np.asarray(already_set["weights"]))
        return arguments

    def _check_counts(self, weights: np.ndarray) -> None:
        """A fit's transforms follow its counts, so it would estimate other coefficients than the true ones."""
        if not Design.of(self.table, self.design.formula, len(weights), weights=weights).pooled:
            raise ValueError(
                f"with these weights, a fit of {self.design.formula!r} has other terms than the study's, as center, "
                "scale, poly and bs follow the counts; repeat the covariates' rows, or give the terms as columns"
            )

    @property
    def description(self) -> dict[str, object]:
        """What a folder knows these effects by, as JSON values."""
        columns = {name: np.asarray(values).tolist() for name, values in columns_of(self.table, "covariates").items()}
        digest = hashlib.sha256(repr(columns).encode()).hexdigest()[:16]
        return {"covariates": digest, "formula": self.design.formula, "coefficients": self.coefficients}


def _log_of_scale(dist: StudyLaw) -> float:
    """The log of the law's scale parameter, or NaN if it declares none."""
    if not isinstance(dist, Model):
        return math.nan
    scale = spec(dist).scale
    return math.log(dist.params[scale]) if scale else math.nan
