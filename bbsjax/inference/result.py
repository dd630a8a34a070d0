"""The result of a fit."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bbsjax.batching.samples import Samples
from bbsjax.distributions.base import Distribution
from bbsjax.distributions.limits import LAPLACE_GAMMA, HalfEscaped, HugeAlphaGBS2, LaplaceBS, LogNormal, RowWise
from bbsjax.distributions.models import GBS2
from bbsjax.inference.covariance import Covariance, covariance
from bbsjax.numerics.arrays import namespace
from bbsjax.numerics.precision import Values
from bbsjax.solvers.problem import Limit, Problem, Solution, Status

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STATUS_NAMES = np.array([status.name.lower() for status in Status])


def _limiting_law(kind: Limit, found: Solution, model: Any) -> tuple[Any, tuple[Values, ...]]:
    """Its class and its parameters. Only the built-in models have limits."""
    xp, scale, (_, beta, third, *_) = namespace(found.limit), found.limit_scale, (*found.params, 0.0)
    shape = (0.0, -2 * third) if model is GBS2 else (xp.minimum(third, LAPLACE_GAMMA), xp.where(beta == 0, 1.0, -1.0))
    return {
        Limit.LAPLACE: (LaplaceBS, (scale, beta)),
        Limit.HALF_ESCAPED: (HalfEscaped, (scale, *shape)),
        Limit.LOGNORMAL: (LogNormal, (scale, beta)),
        Limit.HUGE_ALPHA: (HugeAlphaGBS2, (scale, beta, third)),
    }[kind]


@dataclass(frozen=True, eq=False, repr=False)
class FitResult:
    """What ``fit`` returns. One sample gives scalars, and a batch gives arrays of the batch's shape.

    Print it for a table. Standard errors are computed when they are first asked for.
    """

    _samples: Samples
    _problem: Problem
    _information: str
    _found: Solution
    _on_kink: Values

    @property
    def model(self) -> str:
        """The model's name: "bbs", "bs", "gbs2", or that of your own class."""
        return self._problem.model._label

    @property
    def _options(self) -> dict[str, Any]:
        """``fit``'s options as resolved, in plain values."""
        problem = self._problem
        return {
            "penalty": "function" if callable(problem.penalty.kind) else problem.penalty.kind,
            "strength": float(problem.penalty.strength),
            "fixed": {name: float(value) for name, value in problem.fixed.items()},
            "information": self._information,
            "solver": problem.solver,
        }

    @cached_property
    def n(self) -> Values:
        """The number of observations, or the sum of their weights."""
        sizes = self._samples.sizes()
        return sizes if sizes.ndim else sizes.item()

    @property
    def params(self) -> dict[str, Values]:
        """The estimates by name, fixed parameters included. A diverging parameter holds its limit, 0 or inf."""
        return dict(zip(self._problem.model._names, self._found.params, strict=True))

    @property
    def loglik(self) -> Values:
        """The log-likelihood at the estimates, without the penalty. At a limit, its supremum."""
        return self._found.loglik

    @property
    def objective(self) -> Values:
        """The log-likelihood less the penalty, which is what the fit maximises."""
        return self._found.objective

    @property
    def aic(self) -> Values:
        """Akaike's criterion, from ``loglik`` and the number of free parameters."""
        return 2 * len(self._problem.free) - 2 * self.loglik

    @property
    def bic(self) -> Values:
        """Schwarz's criterion, from ``loglik`` and the number of free parameters."""
        return len(self._problem.free) * np.log(np.where(self.n > 0, self.n, np.nan)) - 2 * self.loglik

    @cached_property
    def status(self) -> Values:
        """One of "ok", "limit" (no finite maximum), "invalid" (a bad row of a batch) and "not_converged"."""
        names = STATUS_NAMES[self._found.status]
        return names if self._samples.shape else str(names)

    @property
    def success(self) -> Values:
        """Whether the status is "ok"."""
        return self._plain(self._found.status == Status.OK)

    @property
    def _reached(self) -> Values:
        """Whether the supremum was found, at finite parameters or at a limit."""
        return self._found.status <= Status.LIMIT

    @property
    def on_kink(self) -> Values:
        """Whether BBS's beta is an uncensored observation: a proper maximum, at which no gradient is 0."""
        return self._plain(self._on_kink)

    @cached_property
    def _covariance(self) -> Covariance:
        return covariance(self._samples, self._problem, self._found, self._information)

    @property
    def se(self) -> dict[str, Values]:
        """Standard errors by name. They are NaN for a fixed parameter, and unless the fit is a success."""
        return {name: self._covariance.se[..., i][()] for i, name in enumerate(self._problem.model._names)}

    @property
    def cov(self) -> Values:
        """The estimates' covariance, in the order of ``params``: shape (..., k, k). NaN where ``se`` is."""
        return self._covariance.matrix

    @property
    def cov_fallback(self) -> Values:
        """Whether ``cov`` leaves out the penalty's curvature, which would have made it indefinite."""
        return self._plain(self._covariance.fallback)

    @cached_property
    def dist(self) -> Distribution:
        """The fitted distribution, or the limiting law where the status is "limit"."""
        kinds = [Limit(kind) for kind in np.unique(self._found.limit)]
        if not any(kinds) or not self._samples.shape:
            return self._law(max(kinds, default=Limit.NONE))
        kinds = sorted({Limit.NONE, *kinds})
        return RowWise(np.searchsorted(kinds, self._found.limit).astype(float), tuple(map(self._law, kinds)))

    def _law(self, kind: Limit) -> Distribution:
        """The law of this kind, with NaN parameters in the rows of other kinds."""
        found, model, xp = self._found, self._problem.model, namespace(self._found.limit)
        law, values = (model, found.params) if kind == Limit.NONE else _limiting_law(kind, found, model)
        return law._unchecked(*(xp.where(found.limit == kind, value, np.nan)[()] for value in values))

    def _plain(self, flags: Values) -> Values:
        return flags if self._samples.shape else bool(flags)

    def confint(
        self, level: float = 0.95, method: str = "bootstrap", n_resamples: int = 999, seed: Any = 0
    ) -> dict[str, tuple[Values, Values]]:
        """(low, high) for each free parameter.

        "profile" inverts the LR test by its chi-squared law, and "bootstrap" by its law in resamples drawn at each
        end. "wald" uses the standard errors, on the log or logit scale for a bounded one. If a confidence set is
        unbounded or in pieces, a warning says so, and the interval spans all of it.
        """
        from bbsjax.inference.intervals.parameters import confint

        return confint(self, level, method, n_resamples, seed)

    def quantile_interval(
        self, p: float, level: float = 0.95, n_resamples: int = 999, seed: Any = 0
    ) -> tuple[Values, Values]:
        """(low, high) for the quantile ``dist.ppf(p)``, by a studentised double bootstrap of its log."""
        from bbsjax.inference.intervals.quantiles import quantile_intervals

        return quantile_intervals(self, [p], level, n_resamples, seed)[0]

    def plot(self) -> "Figure":
        """A Matplotlib figure of one sample and its fit: the histogram, the CDF, a QQ plot and the hazard."""
        from bbsjax.presentation.plots import panel

        return panel(self)

    def to_dict(self) -> dict[str, Any]:
        """The result and its data as strict JSON values, with a format version. ``from_dict`` reads them back."""
        from bbsjax.inference.storage import to_dict

        return to_dict(self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, FitResult) and self.to_dict() == other.to_dict()

    def __repr__(self) -> str:
        from bbsjax.presentation.summary import summarise

        return summarise(self)
