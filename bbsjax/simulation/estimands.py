"""The true value of a function for which a study's procedure gives an interval: the function of the study's own law."""

from typing import Any

import numpy as np

from bbsjax.data.arguments import CovariateTable
from bbsjax.models.base import spec
from bbsjax.models.functions import RegressionView
from bbsjax.models.model import Model
from bbsjax.models.regression import map_of
from bbsjax.runtime.session import Estimand
from bbsjax.simulation.arguments import StudyLaw
from bbsjax.simulation.effects import Effects


class _WithoutParameters:
    """A law of another model than the fitted one. Its probabilities are the truth, but its parameters are not."""

    def __init__(self, law: StudyLaw) -> None:
        self._law = law
        self._hidden = {"params", *spec(law).names} if isinstance(law, Model) else set()

    def __getattr__(self, name: str) -> Any:
        if name in self._hidden:
            raise AttributeError(name)
        return getattr(self._law, name)


def true_value(estimand: Estimand, dist: StudyLaw, effects: Effects | None) -> np.ndarray:
    """It is NaN where the study's law does not settle it."""
    layout = map_of(estimand.model)
    is_own = type(dist) is layout.family

    def shown(law: StudyLaw) -> object:
        return law if is_own else _WithoutParameters(law)

    def at(covariates: CovariateTable) -> object:
        return shown(effects.laws(dist, covariates) if effects else dist)

    params = {}
    if is_own and isinstance(dist, Model) and (not effects or layout.terms == tuple(effects.coefficients)):
        params = {name: dist.params[name] for name in layout.constants} | (effects.truths(dist) if effects else {})
    unknown = np.full(estimand.shape, np.nan)
    if effects and (not layout.predictors or not isinstance(dist, Model)):
        return unknown
    try:
        value = estimand.function(RegressionView(params, at) if layout.predictors else shown(dist))
    except (AttributeError, KeyError, ValueError):  # it reads what the study's law does not have
        return unknown
    return np.array(value, float).reshape(estimand.shape)
