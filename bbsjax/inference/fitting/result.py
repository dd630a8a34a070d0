"""The result of a fit. ``output`` lies above it, so it imports its renderers only when it is asked to use them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from bbsjax.data.arguments import CovariateTable
from bbsjax.inference.corrections.bias import bias_of
from bbsjax.inference.fitting.maximum_likelihood import Fit
from bbsjax.inference.fitting.prediction import fitted_law, laws_at, residuals, terms_at
from bbsjax.inference.influence import Influence, influence_on
from bbsjax.inference.intervals.functions import function_interval, function_standard_error
from bbsjax.inference.intervals.parameters import confint
from bbsjax.inference.intervals.quantiles import quantile_interval
from bbsjax.inference.intervals.sides import Confidence, Side
from bbsjax.models.base import Distribution
from bbsjax.models.functions import LawFunction
from bbsjax.numerics.keys import Seed
from bbsjax.runtime.precision import Values
from bbsjax.solvers.problem import Status

if TYPE_CHECKING:
    from matplotlib.figure import Figure


STATUS_NAMES = np.array([status.name.lower() for status in Status])


@dataclass(frozen=True, eq=False, repr=False)
class FitResult:
    """What ``fit`` returns. One sample gives scalars, and a batch gives arrays of the batch's shape.

    Print it for a table. Standard errors are computed when they are first asked for.
    """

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
        n = np.where(self.n > 0, self.n, np.nan)
        return len(self._fit.problem.free) * np.log(n) - 2 * self.loglik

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
        if not self._fit.problem.takes_starts:
            return None
        maxima = self._fit.solution.maxima
        return maxima if self._fit.batch.shape else int(maxima)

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
        if design:
            return laws_at(self._fit, design.columns_of_rows.values(), own_axes=1)
        return fitted_law(self._fit)

    def confint(
        self,
        level: float = 0.95,
        method: Literal["bootstrap", "profile", "wald", "skovgaard"] = "bootstrap",
        n_resamples: int = 999,
        seed: Seed = 0,
        *,
        side: Side = "both",
        names: Sequence[str] | None = None,
    ) -> dict[str, tuple[Values, Values]]:
        """Confidence intervals for the parameters.

        If a confidence set is unbounded or in pieces, a warning says so, and the interval spans all of it.

        Parameters
        ----------
        level
            The confidence.
        method
            "profile" inverts the LR test by its chi-squared law, and "bootstrap" by its law in resamples drawn at
            each end. "wald" uses the standard errors, on the log or logit scale for a bounded parameter. "skovgaard"
            inverts the test by his r*, which needs no resamples, and holds where it does in ``lr_test``.
        n_resamples, seed
            For the bootstrap.
        side
            "lower" gives a one-sided bound, as (bound, the top of the parameter's range), and "upper" the reverse.
        names
            The parameters that are wanted. By default they are all the free ones.

        Returns
        -------
        dict
            (low, high) by name.

        Examples
        --------
        >>> import bbsjax as bj
        >>> [round(float(end), 1) for end in bj.fit(bj.datasets.load("adhesive")).confint(method="wald")["gamma"]]
        [-2.1, -0.7]
        """
        return confint(self._unedited(), Confidence.checked(level, side), method, n_resamples, seed, names)

    def interval(
        self,
        f: LawFunction,
        level: float = 0.95,
        n_resamples: int = 999,
        seed: Seed = 0,
        *,
        side: Side = "both",
        method: Literal["bootstrap", "profile", "wald", "skovgaard"] = "bootstrap",
    ) -> tuple[Values, Values]:
        """A confidence interval or bound for any smooth function of the law, such as a reliability or the mean life.

        Parameters
        ----------
        f
            A JAX function of a law, such as ``lambda law: law.sf(1000)``. For a regression it takes an object with
            ``params`` and ``at``, as the fit has. If it returns an array, each value gets its own interval.
        level
            The confidence.
        n_resamples, seed
            For the bootstrap.
        side
            "lower" gives a one-sided bound, as (bound, the top of f's range), and "upper" the reverse.
        method
            As for ``confint``. "wald" is on f's own scale, cut to its range. The others do not depend on that scale.

        Returns
        -------
        tuple
            (low, high), with the shape of f's value after the batch's.

        Examples
        --------
        >>> import bbsjax as bj
        >>> result = bj.fit(bj.datasets.load("adhesive"), "weibull")
        >>> [round(float(end), 2) for end in result.interval(lambda law: law.sf(5.0), method="profile")]
        [0.61, 0.81]
        """
        return function_interval(self._unedited(), f, Confidence.checked(level, side), method, n_resamples, seed)

    def standard_error(self, f: LawFunction) -> Values:
        """The standard error of a function of the law, by the delta method.

        Parameters
        ----------
        f
            As for ``interval``.

        Returns
        -------
        float or array
            With the shape of f's value after the batch's. It is NaN if f depends on an estimate that has none.

        Examples
        --------
        >>> import bbsjax as bj
        >>> round(float(bj.fit([1.0, 2.0, 3.0, 6.0], "exponential").standard_error(lambda law: law.mean())), 4)
        1.5
        """
        return function_standard_error(self._unedited(), f)

    def influence(self) -> Influence:
        """How much the fit of one sample owes to each of its rows.

        Returns
        -------
        Influence
            For each row, the estimates without it, its likelihood displacement, Cook's distance, local influence and
            leverage. It prints the most influential rows.

        Examples
        --------
        >>> import bbsjax as bj
        >>> bj.fit([1.0, 2.0, 3.0, 6.0], "exponential").influence().params["scale"].round(3)
        array([3.667, 3.333, 3.   , 2.   ])
        """
        return influence_on(self._unedited().maximum)

    def quantile_interval(
        self,
        p: float,
        level: float = 0.95,
        n_resamples: int = 999,
        seed: Seed = 0,
        *,
        side: Side = "both",
        method: Literal["bootstrap", "worst-case", "profile", "wald"] = "bootstrap",
        at: CovariateTable | None = None,
    ) -> tuple[Values, Values]:
        """A confidence interval or bound for the quantile ``dist.ppf(p)``, such as the 10% life.

        Parameters
        ----------
        p
            The share that has failed by then.
        level
            The confidence.
        n_resamples, seed
            For the bootstrap.
        side
            "lower" gives a one-sided bound, as (bound, inf), and "upper" gives (0, bound).
        method
            "bootstrap" is a studentised double bootstrap of the log quantile. "worst-case" resamples from the most
            extreme shapes that the data allow; prefer it for BBS or GBS2 with under 25 values. "profile" inverts the
            LR test by its chi-squared law; prefer it with a few failures among many survivors. "wald" uses the standard
            error of the log quantile, as most other packages do.
        at
            For a regression, the covariates, as for the method ``at``.

        Returns
        -------
        tuple
            (low, high).

        Examples
        --------
        >>> import bbsjax as bj
        >>> low, high = bj.fit(bj.datasets.load("adhesive")).quantile_interval(0.1, n_resamples=99, side="lower")
        >>> round(low), float(high)
        (3, inf)
        """
        confidence = Confidence.checked(level, side)
        terms = terms_at(self._fit, at)
        return quantile_interval(self._unedited(), p, terms, confidence, method, n_resamples, seed)

    def at(self, covariates: CovariateTable) -> Distribution:
        """A regression's fitted laws at given covariates. A value outside the observed range draws a warning.

        Parameters
        ----------
        covariates
            A data frame, or a mapping from each column that the formula uses to one value or to many.

        Returns
        -------
        Model
            The laws as one distribution, with the covariates' shape after the batch's.

        Examples
        --------
        >>> import bbsjax as bj
        >>> result = bj.fit([90, 110, 40, 62, 20, 31], "lognormal", covariates={"load": [1, 1, 2, 2, 3, 3]})
        >>> result.at({"load": [1.5, 2.5]}).ppf(0.5).round(1)
        array([70.4, 35.2])
        """
        terms = terms_at(self._fit, {} if covariates is None else covariates)
        assert terms is not None  # a fit without covariates has refused them
        return laws_at(self._fit, np.moveaxis(terms, -1, 0), own_axes=terms.ndim - 1)

    def residuals(self, seed: Seed = 0) -> Values:
        """Normal quantile residuals. If the model holds, they are nearly standard normal.

        Each is the normal quantile at the fitted CDF of its life, given its entry.

        Parameters
        ----------
        seed
            A life that is censored or in an interval gets a random value from the range that it allows.

        Returns
        -------
        array
            One for each row of x.

        Examples
        --------
        >>> import bbsjax as bj
        >>> bj.fit([1, 1, 4, 4], "lognormal").residuals().round(3)
        array([-1., -1.,  1.,  1.])
        """
        return residuals(self._unedited(), seed)

    def bias(
        self, method: Literal["bootstrap", "cox-snell"] = "bootstrap", n_resamples: int = 999, seed: Seed = 0
    ) -> dict[str, Values]:
        """Each estimate's bias, which is to be subtracted from it.

        Parameters
        ----------
        method
            "bootstrap" is the mean of the resamples' estimates, less the estimate. "cox-snell" is ``cox_snell_bias``
            at the estimates, with the penalty's term: for a smooth model, and complete or right-censored data.
        n_resamples, seed
            For the bootstrap.

        Returns
        -------
        dict
            Like ``params``. It is 0 for a fixed parameter, and NaN unless the fit is a success.

        Examples
        --------
        >>> import bbsjax as bj
        >>> round(float(bj.fit(bj.datasets.load("adhesive"), "bs").bias(n_resamples=999)["alpha"]), 2)
        -0.01
        """
        return bias_of(self._unedited(), method, n_resamples, seed)

    def plot(self) -> "Figure":
        """A Matplotlib figure of one sample and its fit: the histogram, the CDF, a QQ plot and the hazard.

        A regression's has its S-N plot, without bands, and three plots of its residuals.
        """
        from bbsjax.output.plots.laws import panel

        return panel(self)

    def to_dict(self) -> dict[str, Any]:
        """The result and its data as strict JSON values, with a format version. ``from_dict`` reads them back."""
        from bbsjax.output.storage.fits import stored_fit

        return stored_fit(self)

    def _plain(self, flags: Values) -> Values:
        """Give one sample's flag as a Python bool, and a batch's as they are."""
        return flags if self._fit.batch.shape else bool(flags)

    def _unedited(self) -> Fit:
        """The fit, once it is known that the user's model and penalty have not been edited since."""
        self._fit.check_unedited()
        return self._fit

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FitResult) and self.to_dict() == other.to_dict()

    def __repr__(self) -> str:
        from bbsjax.output.text.fits import summarise

        return summarise(self)


class Comparison(dict[str, FitResult]):
    """Fits by their model's name. It prints as a table."""

    def __repr__(self) -> str:
        from bbsjax.output.text.fits import describe_comparison

        return describe_comparison(self)


def fit_of(result: FitResult) -> Fit:
    """The record behind a result, for the package's own use."""
    return result._fit
