"""The covariates of a planned sample, such as each of a study's, and their true effects."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from bbsjax.data.arguments import CovariateTable
from bbsjax.data.covariates.design import Design, is_intercept
from bbsjax.data.covariates.formula import FormulaText
from bbsjax.data.stopping import HasQuantiles
from bbsjax.inference.fitting.options import model_for
from bbsjax.likelihood.choices import LinkChoice
from bbsjax.models.base import Distribution, labelled, spec, unchecked
from bbsjax.models.model import Model
from bbsjax.models.regression import CoefficientMap, map_of
from bbsjax.numerics.bounds import POSITIVE
from bbsjax.numerics.inputs import as_numbers
from bbsjax.runtime.precision import Values

_MAX_LOG_SCALE = 200  # in size; beyond it, the lives or their squares would leave the range of float64


@dataclass(frozen=True, eq=False)
class TrueEffects:
    """Each predictor is the link of its parameter in the study's law, plus each term times its coefficient.

    For the log of the scale, that multiplies each life by a factor, so the law may then be any library's.
    """

    table: CovariateTable  # the covariates as they were given
    design: Design
    coefficients: dict[str, float]  # for every term
    link: LinkChoice = None
    of_lives: bool = True  # whether the study's values are positive

    @classmethod
    def checked(
        cls,
        n: int,
        covariates: CovariateTable | None,
        formula: FormulaText,
        coefficients: Mapping[str, float] | None,
        link: LinkChoice = None,
        dist: HasQuantiles | None = None,
    ) -> Self | None:
        """The effects that ``simulate``'s arguments give, or None for a study without covariates."""
        if covariates is None and formula is None and coefficients is None and link is None:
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
        of_lives = not isinstance(dist, Model) or spec(dist).support == POSITIVE
        effects = cls(covariates, design, {name: float(given.get(name, 0)) for name in design.terms}, link, of_lives)
        if effects.is_accelerated and not np.all(np.abs(effects._log_scales()) < _MAX_LOG_SCALE):
            raise ValueError("with these coefficients, the lives would be too large or too small for float64")
        return effects

    @property
    def is_accelerated(self) -> bool:
        """Whether the effects only multiply the lives."""
        return self.of_lives and not isinstance(self.design.formula, Mapping) and self.link in (None, "log")

    def _columns(self, at: CovariateTable | None) -> np.ndarray:
        return np.array(list(self.design.columns.values())) if at is None else np.moveaxis(self.design.at(at)[0], -1, 0)

    def _log_scales(self, at: CovariateTable | None = None) -> np.ndarray:
        of_offsets = [1.0] * (len(self.design.columns) - len(self.coefficients))
        return np.tensordot([*self.coefficients.values(), *of_offsets], self._columns(at), 1)

    def _map(self, dist: HasQuantiles) -> CoefficientMap:
        if not isinstance(dist, Model):
            raise ValueError("a formula for a named parameter, or a link, needs dist to be a law of a bbsjax model")
        return map_of(model_for(type(dist), self.design.layout, self.link))

    def varying(self, dist: HasQuantiles) -> tuple[str | None, ...]:
        """The law's parameters that the effects change."""
        if self.is_accelerated:
            return (spec(dist).scale if isinstance(dist, Model) else None,)
        return tuple(self._map(dist).varying)

    def laws(self, dist: HasQuantiles, at: CovariateTable | None = None) -> Model:
        """The law in each row of the design, or at other covariates. It raises if any is not a valid one."""
        layout = self._map(dist)
        assert isinstance(dist, Model)
        theta = [*(dist.params[name] for name in layout.constants), *self.coefficients.values()]
        params = dist.params
        for name, predictor in layout.varying.items():
            with np.errstate(all="ignore"):
                place = predictor.link.to_line(params[name]) + layout.linear_predictor(name, theta, self._columns(at))
                params[name] = predictor.link.from_line(place)
            if not np.all(predictor.link.bounds.hold(params[name])):
                raise ValueError(f"with these coefficients, {name} would not be {predictor.link.bounds} for every unit")
        return labelled(unchecked(dist, *params.values()))

    def regression(self, dist: Model) -> Distribution:
        """The law's own model with these terms, at its true coefficients."""
        self.laws(dist)  # which checks them
        model = model_for(type(dist), self.design.layout, self.link)
        params = dist.params | self.truths(dist)
        if not params.keys() >= set(spec(model).names):
            raise ValueError(
                "a formula with no intercept needs a law whose parameter has a link of 0, as a scale of 1 has"
            )
        return unchecked(model, *(np.float64(params[name]) for name in spec(model).names))

    def quantile(self, dist: Model, p: float, at: CovariateTable) -> Values:
        """The true quantile at these covariates."""
        return dist.ppf(p) * self.scales(at) if self.is_accelerated else self.laws(dist, at).ppf(p)

    def scales(self, at: CovariateTable | None = None) -> np.ndarray:
        """The factor by which a life is multiplied, in each row of the design or at other covariates."""
        return np.exp(self._log_scales(at))

    def truths(self, dist: HasQuantiles) -> dict[str, float]:
        """The coefficients that a regression of the law's own model estimates, whose intercepts hold its parameters."""
        if self.is_accelerated:
            levels = [_log_of_scale(dist)]
        else:
            assert isinstance(dist, Model)
            levels = [predictor.link.to_line(dist.params[name]) for name, predictor in self._map(dist).varying.items()]
        truths: dict[str, float] = {}
        for formula, level in zip(self.design.layout, levels, strict=True):
            if level == 0 or any(map(is_intercept, formula.terms)):  # or else the other terms must stand in for it
                truths |= {
                    name: self.coefficients[name] + (level if is_intercept(name) else 0) for name in formula.terms
                }
        return {name: value for name, value in truths.items() if not math.isnan(value)}


def _log_of_scale(dist: HasQuantiles) -> float:
    """The log of the law's scale parameter, or NaN if it declares none."""
    if not isinstance(dist, Model):
        return math.nan
    scale = spec(dist).scale
    return math.log(dist.params[scale]) if scale else math.nan
