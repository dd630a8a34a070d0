"""Standard errors and covariances for a batch of fits."""

from typing import NamedTuple

import numpy as np

from bbsjax.batching.rows import map_rows
from bbsjax.data.batch import Batch
from bbsjax.likelihood.curvature import covariances
from bbsjax.numerics.arrays import namespace
from bbsjax.runtime.precision import Values
from bbsjax.solvers.problem import Problem, Solution, Status


class Covariance(NamedTuple):
    """NaN for a fixed parameter and for a fit that is not a success."""

    matrix: Values
    se: Values  # kept apart, since its square can overflow
    relative: Values  # with the scale parameter in units of its estimate; None in a result read from JSON
    fallback: Values  # K* was not positive definite, so the penalty's term was left out


def covariance(batch: Batch, problem: Problem, found: Solution, held: Values = False) -> Covariance:
    """The covariance of each fit, in the batch's shape. ``held`` flags more parameters as fixed, row by row."""
    information, published = problem.information, problem.entry.published_information
    if information == "published" and isinstance(published, str):
        information = published
    names, k = problem.spec.names, len(problem.spec.names)
    free, xp = np.isin(names, problem.free), namespace(found.status)
    moving = xp.broadcast_to(~xp.asarray(held), (batch.count, k)) & free[None]
    both = map_rows(
        covariances,
        [found.law(problem.model), batch.sizes().astype(float), tuple(moving.T)],
        batch,
        (found.status == Status.OK) & free.any(),
        problem.penalty,
        shape=(2, k, k),
        with_data=information == "observed",
        information=information,
    )
    fallback = xp.isnan(both[:, 0]).all((1, 2)) & (found.status.ravel() == Status.OK)
    fallback &= free.any() and problem.penalty.kind != "none"
    matrix = xp.where(fallback[:, None, None], both[:, 1], both[:, 0])

    scales = zip(names, found.params, strict=True)
    units = xp.stack([v.ravel() if name == problem.spec.scale else xp.ones(batch.count) for name, v in scales], 1)
    se = xp.sqrt(xp.diagonal(matrix, axis1=1, axis2=2)) * units
    with np.errstate(over="ignore", under="ignore"):
        natural = matrix * units[:, :, None] * units[:, None, :]
    return Covariance(*(part.reshape(batch.shape + part.shape[1:])[()] for part in (natural, se, matrix, fallback)))
