"""What a user reads from a fit."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bbsjax.inference.fitting.fitted import Fit
from bbsjax.inference.fitting.prediction import fitted_law, laws_at
from bbsjax.models.base import Distribution
from bbsjax.runtime.precision import Values
from bbsjax.solvers.problem import Status

STATUS_NAMES = np.array([status.name.lower() for status in Status])


@dataclass(frozen=True, eq=False, repr=False)
class Estimates:
    """The attributes of ``FitResult``, which text, plots and the stored form are made from."""

    _fit: Fit

    @property
    def model(self) -> str:
        """The model's name: a built-in one's, such as "bbs", or that of your own class."""
        return self._fit.model

    @property
    def n(self) -> Values:
        """The number of observations, or the sum of their weights."""
        return self._fit.n

    @property
    def params(self) -> dict[str, Values]:
        """The estimates by name, fixed parameters included. A diverging parameter holds its limit, such as inf."""
        return self._fit.params

    @property
    def loglik(self) -> Values:
        """The log-likelihood at the estimates, without the penalty. At a limit, its supremum."""
        return self._fit.solution.loglik

    @property
    def objective(self) -> Values:
        """The log-likelihood less the penalty, which is what the fit maximises."""
        return self._fit.solution.objective

    @property
    def aic(self) -> Values:
        """Akaike's criterion, from ``loglik`` and the number of free parameters."""
        return 2 * len(self._fit.problem.free) - 2 * self.loglik

    @property
    def bic(self) -> Values:
        """Schwarz's criterion, from ``loglik`` and the number of free parameters."""
        return len(self._fit.problem.free) * np.log(np.where(self.n > 0, self.n, np.nan)) - 2 * self.loglik

    @cached_property
    def status(self) -> Values:
        """One of "ok", "limit" (no finite maximum), "invalid" (a bad row of a batch) and "not_converged"."""
        names = STATUS_NAMES[self._fit.solution.status]
        return names if self._fit.batch.shape else str(names)

    @property
    def success(self) -> Values:
        """Whether the status is "ok"."""
        return self._plain(self._fit.success)

    @property
    def on_kink(self) -> Values:
        """Whether an uncensored observation equals its BBS beta: a proper maximum, at which no gradient is 0."""
        return self._plain(self._fit.on_kink)

    @property
    def n_maxima(self) -> Values:
        """How many maxima of different heights the starts of solver="newton" found, up to 8. Otherwise None.

        In a batch whose samples took different solvers, it is 0 for those that took another.
        """
        survey = self._fit.solution.survey
        return survey and (survey.maxima if self._fit.batch.shape else int(survey.maxima))

    @property
    def se(self) -> dict[str, Values]:
        """Standard errors by name. They are NaN for a fixed parameter, and unless the fit is a success.

        Where a regression's only limit is a category with no failures or the like, the finite estimates keep theirs.
        """
        return self._fit.se

    @property
    def cov(self) -> Values:
        """The estimates' covariance, in the order of ``params``: shape (..., k, k). NaN where ``se`` is."""
        return self._fit.covariance.matrix

    @property
    def cov_fallback(self) -> Values:
        """Whether ``cov`` leaves out the penalty's curvature, which would have made it indefinite."""
        return self._plain(self._fit.covariance.fallback)

    @cached_property
    def dist(self) -> Distribution:
        """The fitted distribution, or the limiting law where the status is "limit", whose lives may be 0 or inf.

        A regression has one for each observation, along a last axis. ``at`` gives those at other covariates.
        """
        design = self._fit.batch.design
        return laws_at(self._fit, design.terms_of_rows.values(), 1) if design else fitted_law(self._fit)

    def _plain(self, flags: Values) -> Values:
        return flags if self._fit.batch.shape else bool(flags)


def fit_of(result: Estimates) -> Fit:
    return result._fit
