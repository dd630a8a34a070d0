"""The statistics for a null hypothesis on the parameters. All are flat arrays, with NaN where undefined.

Those that a bootstrap takes of its resamples are computed where the fits are, on the host or on a device.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bbsjax.batching.rows import map_rows
from bbsjax.data.batch import Batch
from bbsjax.inference.fitting.covariance import Covariance, covariance
from bbsjax.inference.fitting.likelihood_ratio import likelihood_ratio, restarted
from bbsjax.inference.fitting.maximum_likelihood import Fit, fit_each
from bbsjax.likelihood.higher_order import correction_terms, penalised_scores
from bbsjax.models.limits import FLAT_LIMITS, Limit
from bbsjax.numerics.arrays import namespace
from bbsjax.runtime.precision import Values
from bbsjax.solvers.problem import Problem

_NEAR_ZERO = 0.1  # below this abs(R), the corrections' 1 / R amplifies their error


@dataclass(frozen=True)
class Fits:
    """The samples fitted with and without the null's restrictions, each when it is first needed."""

    batch: Batch
    problem: Problem
    null: dict[str, float]
    _done: dict[str, Fit] = field(init=False, default_factory=dict)

    def _fit(self, *kinds: str) -> list[Fit]:
        problems = {"full": self.problem, "restricted": self.problem.holding(self.null)}
        # A search from starts can miss a maximum that the restricted fit leads to, so it is never taken alone.
        needed = problems if self.problem.takes_starts and "full" in kinds else kinds
        if missing := [kind for kind in needed if kind not in self._done]:
            fits = fit_each(self.batch, [problems[kind] for kind in missing])
            self._done.update(zip(missing, fits, strict=True))
            if "full" in missing and self.problem.takes_starts:
                self._done["full"] = restarted(self._done["full"], self._done["restricted"])
        return [self._done[kind] for kind in kinds]

    @property
    def full(self) -> Fit:
        return self._fit("full")[0]

    @property
    def restricted(self) -> Fit:
        return self._fit("restricted")[0]

    @property
    def _xp(self) -> Any:
        return namespace(next(iter(self._done.values())).solution.objective)

    @property
    def _tested(self) -> list[int]:
        return [self.problem.spec.names.index(name) for name in self.null]

    def lr(self) -> Values:
        full, restricted = self._fit("full", "restricted")
        return likelihood_ratio(full, restricted)

    def signed_lr(self) -> Values:
        ((name, value),) = self.null.items()
        return self.lr() ** 0.5 * self._xp.sign(self.full.params[name].ravel() - value) + 0.0

    def covariance(self, test: str) -> Covariance:
        """The inverse of K* for all the free parameters: at the full fit for "wald", and else at the restricted one.

        A nuisance parameter whose supremum is at a bound is held there. Coefficients that diverge together have sums
        that the data do determine, so while the tested ones are finite, only as many are held as must be.
        """
        fit = self.full if test == "wald" else self.restricted
        tested = np.isin(self.problem.spec.names, list(self.null))[None]
        at_bound = self._xp.stack([flags.ravel() for flags in fit.at_bound.values()], axis=1)
        held = self._xp.where((at_bound & tested).any(axis=1, keepdims=True), at_bound & ~tested, fit.held)
        return covariance(self.batch, self.problem, fit.solution.near_limit(), held)

    def score(self) -> Values:
        block = self._block(self.covariance("score").relative)
        return self._xp.einsum("ri,rij,rj->r", self._score, block, self._score)

    def wald(self) -> Values:
        block, step, xp = self._block(self.covariance("wald").relative), self._step(self.full), self._xp
        defined = xp.isfinite(block).all((1, 2))
        solved = xp.linalg.solve(xp.where(defined[:, None, None], block, np.eye(len(self.null))[None]), step[..., None])
        # Towards these limits, a shape parameter's standard error grows faster than its distance from the null.
        limit = self.full.solution.limit.ravel()
        flat = xp.isin(limit, np.array(FLAT_LIMITS))
        flat &= len(self.null) == 1 and self.problem.spec.scale not in self.null
        if len(self.null) == 1:
            gone = (limit == Limit.BOUND) & xp.isinf(self.full.params[min(self.null)].ravel())
            defined, flat = defined & ~gone, flat | gone
        return xp.where(defined, (step * solved[..., 0]).sum(1), xp.where(flat, 0.0, np.nan))

    def gradient(self) -> Values:
        return (self._score * self._step(self.restricted)).sum(1)

    def corrected_signed_lr(self, method: str) -> tuple[np.ndarray, np.ndarray]:
        """R*, and where it is R itself because the correction is unstable or undefined."""
        masks = (np.isin(self.problem.spec.names, list(names)) for names in (self.problem.free, self.null))
        r, u = self.signed_lr(), self._by_row(correction_terms, (self.full, self.restricted), *masks, method=method)
        with np.errstate(all="ignore"):
            corrected = r + np.log(u / r) / r
        usable = np.isfinite(corrected) & (np.abs(r) >= _NEAR_ZERO)
        return np.where(usable, corrected, r), ~usable & ~np.isnan(r)

    @cached_property
    def _score(self) -> Values:
        """The tested parameters' scores at the restricted fit. The others' are 0, on a kink as a subgradient."""
        near = replace(self.restricted, solution=self.restricted.solution.near_limit())
        nuisance = np.isin(self.problem.spec.names, near.problem.free)
        tested = np.eye(len(nuisance))[self._tested]
        return self._by_row(penalised_scores, (near,), nuisance, tested, shape=(len(tested),))

    def _block(self, matrices: Values) -> Values:
        return matrices.reshape(-1, *matrices.shape[-2:])[:, self._tested][:, :, self._tested]

    def _step(self, units: Fit) -> Values:
        """From the null to the full fit, with the scale parameter in units of its value in ``units``."""
        full, unit = self.full.near_params, units.near_params
        with np.errstate(all="ignore"):
            steps = [
                (full[name] - value) / (unit[name] if name == self.problem.spec.scale else 1)
                for name, value in self.null.items()
            ]
        xp = self._xp
        return xp.stack([xp.where(self.full.reached & xp.isfinite(s), s, np.nan).ravel() for s in steps], axis=1)

    def _by_row(self, kernel: Callable[..., Any], fits: tuple[Fit, ...], *more: Any, **options: Any) -> Values:
        """A kernel of some fitted laws, the data and the penalty, for the rows in which those fits succeeded."""
        laws = [fit.law(Limit.NONE) for fit in fits]
        succeeded = self._xp.array([fit.success for fit in fits]).all(0)
        return map_rows(kernel, laws, self.batch, succeeded, self.problem.penalty, *more, **options)


class Statistic(NamedTuple):
    """An entry here gives a statistic its p-values, and a place in ``all_tests``, the commands and study files."""

    of: Callable[[Fits], Values]  # chi-squared under the null, or standard normal if it is signed
    more_methods: tuple[str, ...] = ()  # beyond "bootstrap" and "asymptotic"
    signed: bool = False  # so it tests one parameter, against any alternative
    uses_information: bool = False  # that of ``Fits.covariance``
    needs_complete_data: bool = False
    on_request: tuple[str, ...] = ()  # more methods, which ``all_tests`` leaves out: stored studies fix its keys

    @property
    def methods(self) -> tuple[str, ...]:
        return "bootstrap", "asymptotic", *self.more_methods


CORRECTIONS = ("fraser", "severini")  # they need every observation to move freely, and so complete data
STATISTICS = {
    "lr": Statistic(Fits.lr, ("bartlett",), on_request=("lawley",)),
    "score": Statistic(Fits.score, uses_information=True, needs_complete_data=True),
    "wald": Statistic(Fits.wald, uses_information=True),
    "gradient": Statistic(Fits.gradient),
    "signed_lr": Statistic(Fits.signed_lr, CORRECTIONS, signed=True),
}
