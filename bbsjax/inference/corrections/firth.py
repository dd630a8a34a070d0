"""Firth's (1993) estimates, which solve U = K b for the score U, the information K and the first-order bias b."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike

from bbsjax.batching.rows import map_rows
from bbsjax.data.arguments import CovariateTable, SampleData
from bbsjax.data.batch import Batch
from bbsjax.data.covariates.formula import FormulaText
from bbsjax.inference.corrections.first_order import Expansion, Subject
from bbsjax.inference.corrections.integrating import Expanded
from bbsjax.inference.corrections.regularity import objection_to_expansion
from bbsjax.inference.corrections.slopes import natural_slopes
from bbsjax.inference.corrections.units import observed_units
from bbsjax.inference.fitting.constrained import finite_params
from bbsjax.inference.fitting.diagnosis import status_warning
from bbsjax.inference.fitting.divergence import objectives
from bbsjax.inference.fitting.maximum_likelihood import Fit, fit_each
from bbsjax.inference.fitting.options import options_among, set_up
from bbsjax.inference.fitting.result import FitResult
from bbsjax.likelihood.choices import Information, LinkChoice, ModelChoice, PenaltyChoice, SolverChoice, Starts
from bbsjax.likelihood.expansions import cox_snell
from bbsjax.models.base import unchecked
from bbsjax.models.limits import Limit
from bbsjax.numerics.matrices import pseudo_inverse
from bbsjax.runtime.notes import Code, warn
from bbsjax.solvers.problem import Problem, Solution, Status, Survey

# Lengths are in standard errors.
_SOLVED = 1e-7
_LONGEST = 3.0
_LONGEST_ON_LINE = 1.0  # in the log or logit of a bounded parameter
_WORSE = 1.5  # a step that leaves this many times as far to go is taken back
_MOST_STEPS = 100


def firth(
    x: SampleData,
    model: ModelChoice = "bs",
    *,
    penalty: PenaltyChoice = "auto",
    strength: float = 1.0,
    fixed: Mapping[str, float] | None = None,
    weights: ArrayLike | None = None,
    censored: ArrayLike | None = None,
    covariates: CovariateTable | None = None,
    formula: FormulaText = None,
    link: LinkChoice = None,
    information: Information = "fisher",
    solver: SolverChoice = "auto",
    starts: Starts = "auto",
) -> FitResult:
    """The bias-reduced fit of Firth (1993), for one sample or a batch.

    It adjusts the score equations so that their root has no bias of order 1/n, in the parameters as they are written.
    The root is often finite where the maximum is not, as for a category with no failures. It holds wherever
    ``cox_snell_bias`` does.

    Parameters
    ----------
    x, model, fixed, weights, censored, covariates, formula, link, information, solver, starts
        As for ``fit``, whose estimates are the start. The default model is BS, as BBS has kinks.
    penalty, strength
        The adjustment takes the place of a penalty, so there can be none.

    Returns
    -------
    FitResult
        Its standard errors and Wald intervals are at these estimates. Its other intervals rest on the likelihood, and
        so are those of the maximum likelihood fit.

    Examples
    --------
    >>> import bbsjax as bj
    >>> round(float(bj.firth([1.0, 2.0, 3.0, 6.0], "normal").params["sigma"]), 4)  # sqrt(14 / (n - 1.5))
    2.3664
    """
    options = options_among(locals())
    if not (penalty is None or (isinstance(penalty, str) and penalty in ("auto", "none"))):
        raise ValueError("Firth's adjustment takes the place of a penalty, so there can be none")
    batch, problem = set_up(x, options | {"penalty": "none"})
    if reason := objection_to_expansion(batch, problem, "firth"):
        raise ValueError(reason)
    (maximum,) = fit_each(batch, [problem])
    found = _solved(maximum) if problem.free else maximum
    warn(Code.STATUS, status_warning(found))
    return FitResult(replace(found, estimator="firth"))


def _solved(maximum: Fit) -> Fit:
    batch = maximum.batch
    problem = maximum.problem
    equations = _Equations(batch, problem, _starts(maximum))
    params, converged = _root(equations)
    equations.failure.for_fit(maximum)

    is_valid = np.ravel(maximum.solution.status) != Status.INVALID
    loglik = map_rows(objectives, [unchecked(problem.model, *params)], batch, is_valid, problem.penalty)
    status = np.select([converged, is_valid], [Status.OK, Status.NOT_CONVERGED], Status.INVALID).astype(np.int8)
    survey = maximum.solution.survey and Survey(tuple(params), np.ravel(maximum.solution.maxima))
    no_limit = np.full(batch.count, Limit.NONE, np.int8)
    found = Solution(tuple(params), loglik, loglik, status, no_limit, np.full(batch.count, np.nan), survey)
    return replace(maximum, solution=jax.tree.map(lambda values: values.reshape(batch.shape)[()], found))


def _starts(maximum: Fit) -> np.ndarray:
    """The maximum, or where censoring has put that at infinity, the one for which every unit has failed."""
    params = finite_params(maximum)
    has_none = ~np.ravel(maximum.success) & (np.ravel(maximum.solution.status) != Status.INVALID)
    if not has_none.any() or maximum.batch.uncensored:
        return params
    groups = [replace(group, data=group.data.lacking("censored")) for group in maximum.batch.groups]
    (as_failures,) = fit_each(Batch(maximum.batch.shape, groups), [maximum.problem])
    return np.where(has_none[None], finite_params(as_failures), params)


class _Residual(NamedTuple):
    """For each sample, the step of Fisher scoring, K^-1 U - b, with each parameter on its line."""

    step: np.ndarray
    length: np.ndarray
    basis: np.ndarray  # the white coordinates there


class _Equations:
    """The adjusted score equations of a batch, in the free parameters' logs, logits or own values."""

    def __init__(self, batch: Batch, problem: Problem, start: np.ndarray) -> None:
        self._batch = batch
        self._problem = problem
        self._tables = list(observed_units(batch, np.isfinite(start).all(axis=0)))
        self._free = [problem.spec.names.index(name) for name in problem.free]
        self._bounds = [problem.spec.bounds[name] for name in problem.free]
        self.start = start
        self.is_bounded = np.array([not bounds.is_real for bounds in self._bounds])
        self.failure: Expansion  # of the expansion at the start

    def moved(self, params: np.ndarray, steps: np.ndarray) -> np.ndarray:
        moved = params.copy()
        for place, bounds, step in zip(self._free, self._bounds, steps.T, strict=True):
            moved[place] = bounds.moved(params[place], step)
        return moved

    def at(self, params: np.ndarray, wanted: np.ndarray) -> _Residual:
        problem = self._problem
        size = len(self._free)
        scores = natural_slopes(self._batch, problem, params, wanted, of="likelihood")

        def step_and_basis(found: Expanded, rows: np.ndarray) -> np.ndarray:
            white = (scores[rows, None] @ found.basis)[:, 0] - cox_snell(found.E, found.W)
            return np.concatenate([white[:, None], found.basis], axis=1)

        subject = Subject(self._tables, problem.model, problem.free, np.where(wanted[None], params, np.nan))
        expansion = subject.expand(step_and_basis, order=3, shape=(1 + size, size))
        if params is self.start:
            self.failure = expansion
        white = expansion.values[:, 0]
        slopes = [
            bounds.slope(params[place]) + 0 * white[:, 0]
            for place, bounds in zip(self._free, self._bounds, strict=True)
        ]
        basis = np.stack(slopes, axis=1)[..., None] * expansion.values[:, 1:]
        return _Residual((basis @ white[..., None])[..., 0], np.linalg.norm(white, axis=1), basis)


@np.errstate(all="ignore")
def _root(equations: _Equations) -> tuple[np.ndarray, np.ndarray]:
    """Each sample's root, and whether it was found, by Broyden's method in the white coordinates of the start.

    Its first step is that of Fisher scoring, which alone would converge slowly where there are many coefficients.
    """
    params = equations.start
    now = equations.at(params, np.isfinite(params).all(axis=0))
    basis = now.basis
    sizes = np.abs(basis).max(axis=2, keepdims=True)
    to_white = pseudo_inverse(basis / sizes) / sizes.swapaxes(1, 2)
    identity = np.eye(basis.shape[1])[None]
    inverse = np.broadcast_to(identity, basis.shape)  # of minus the Jacobian
    share = np.ones((len(basis), 1, 1))
    for _ in range(_MOST_STEPS):
        active = now.length >= _SOLVED
        if not active.any():
            break
        white = share * inverse @ to_white @ now.step[..., None]
        on_line = np.abs(basis @ white)[:, equations.is_bounded].max(axis=1, keepdims=True, initial=0)
        white /= np.maximum(
            1, np.maximum(np.linalg.norm(white, axis=1, keepdims=True) / _LONGEST, on_line / _LONGEST_ON_LINE)
        )
        trial = equations.moved(params, (basis @ white)[..., 0])
        then = equations.at(trial, active)

        taken = then.length < _WORSE * now.length
        fall = inverse @ to_white @ (now.step - then.step)[..., None]
        overlap = white.swapaxes(1, 2) @ fall
        updated = inverse + (white - fall) @ white.swapaxes(1, 2) @ inverse / overlap
        inverse = np.where(taken[:, None, None] & (overlap > 0), updated, identity)
        share = np.where(taken[:, None, None], 1.0, share / 3)
        params = np.where(taken[None], trial, params)
        now = _Residual(*(np.where(taken, new.T, old.T).T for new, old in zip(then, now, strict=True)))
    return params, now.length < _SOLVED
