"""Standard errors and covariances for a batch of fits.

The covariance is the inverse of K*, which is the information plus the penalty's curvature.
"""

from typing import NamedTuple

import numpy as np

from bbsjax.batching.rows import map_rows
from bbsjax.data.batch import Batch
from bbsjax.likelihood.curvature import covariances
from bbsjax.runtime.precision import Values
from bbsjax.solvers.problem import Problem, Solution, Status

_QUADRATURE = 50  # densities
_FEW_TERMS = 8


class Covariance(NamedTuple):
    """The estimates' covariance. It is NaN for a fixed parameter, and for a fit that is not a success."""

    matrix: Values
    se: Values  # kept apart, since its square can overflow
    relative: Values  # with the scale parameter in units of its estimate; None in a result read from JSON
    fallback: Values  # K* was not positive definite, so the penalty's term was left out


def covariance(batch: Batch, problem: Problem, found: Solution, held: Values = False) -> Covariance:
    """The covariance of each fit, in the batch's shape. ``held`` flags more parameters as fixed, row by row."""
    information = _information_used(problem)
    n_params = len(problem.spec.names)
    free = np.isin(problem.spec.names, problem.free)
    estimated = np.broadcast_to(~np.asarray(held), (batch.count, n_params)) & free[None]
    inverses = map_rows(
        covariances,
        [found.law(problem.model), batch.sizes().astype(float), tuple(estimated.T)],
        batch,
        (found.status == Status.OK) & free.any(),
        problem.penalty,
        shape=(2, n_params, n_params),
        with_data=information == "observed",
        cost=_cost(problem, information),
        information=information,
    )
    with_penalty = inverses[:, 0]
    without_penalty = inverses[:, 1]
    fallback = np.isnan(with_penalty).all(axis=(1, 2)) & (found.status.ravel() == Status.OK)
    fallback &= free.any() and problem.penalty.kind != "none"
    relative = np.where(fallback[:, None, None], without_penalty, with_penalty)

    units = _units(problem, found, batch.count)
    se = np.sqrt(np.diagonal(relative, axis1=1, axis2=2)) * units
    with np.errstate(over="ignore", under="ignore"):
        matrix = relative * units[:, :, None] * units[:, None, :]

    def shaped(values: Values) -> Values:
        return values.reshape(batch.shape + values.shape[1:])[()]

    return Covariance(matrix=shaped(matrix), se=shaped(se), relative=shaped(relative), fallback=shaped(fallback))


def _cost(problem: Problem, information: str) -> int:
    """A unit's own shape takes a quadrature of its own, and many terms take a large matrix."""
    by_quadrature = problem.map.has_varying_shape and information != "observed"
    return _QUADRATURE if by_quadrature else max(1, len(problem.terms) // _FEW_TERMS)


def _information_used(problem: Problem) -> str:
    """The kind of information to invert. A model may declare that its published one is one of the other kinds."""
    published = problem.entry.published_information
    if problem.information == "published" and isinstance(published, str):
        return published
    return problem.information


def _units(problem: Problem, found: Solution, count: int) -> Values:
    """Each parameter's unit, with shape (samples, parameters): its estimate for the scale, and 1 for the others."""
    columns = [
        estimate.ravel() if name == problem.spec.scale else np.ones(count)
        for name, estimate in zip(problem.spec.names, found.params, strict=True)
    ]
    return np.stack(columns, axis=1)
