"""Standard errors and covariances for a batch of fits."""

from functools import partial
from typing import NamedTuple

import numpy as np

from bbsjax.batching.chunks import Task, pad, padded_size, run, split
from bbsjax.batching.samples import Group, Samples
from bbsjax.distributions.models import GBS2
from bbsjax.likelihood.curvature import curvatures
from bbsjax.numerics.precision import Values, to_numpy
from bbsjax.numerics.programs import call
from bbsjax.solvers.problem import Problem, Solution, Status

_CHUNK = 512


class Covariance(NamedTuple):
    """NaN for a fixed parameter and for a fit that is not a success."""

    matrix: Values
    se: Values  # kept apart, since its square can overflow
    relative: Values  # with the scale parameter in units of its estimate; None in a result read from JSON
    fallback: Values  # K* was not positive definite, so the penalty's term was left out


def covariance(samples: Samples, problem: Problem, found: Solution, information: str) -> Covariance:
    """The covariance of each fit, in the batch's shape."""
    if information == "published" and problem.model is GBS2:
        information = "observed"  # which the paper's GBS2 standard errors come from
    if information == "observed":
        samples.check_unchanged()
    names, k = problem.model._names, len(problem.model._names)
    free = np.array([names.index(name) for name in problem.free], dtype=int)
    theta, n = np.stack([np.ravel(column) for column in found[:k]], axis=1), samples.sizes().ravel()
    matrix, fallback = np.full((samples.count, k, k), np.nan), np.zeros(samples.count, bool)

    def work(chunk: int, group: Group, rows: np.ndarray) -> None:
        places, size = group.places[rows], padded_size(group.x.shape[1])
        data = group.padded(rows, chunk, size) if information == "observed" else None
        dist = problem.model._unchecked(*pad(theta[places], chunk, k).T)
        sizes = pad(n[places, None], chunk, 1)[:, 0]
        terms = to_numpy(call(curvatures, dist, sizes, data, problem.penalty, information=information))
        plain, penalty = (term[: len(rows)][:, free][:, :, free] for term in terms)
        inverse = _inverse(plain + penalty)
        failed = fallback[places] = np.isnan(inverse[:, 0, 0]) & penalty.any((1, 2))
        inverse[failed] = _inverse(plain[failed])
        matrix[np.ix_(places, free, free)] = inverse

    tasks: list[Task] = []
    for group in samples.groups if free.size else []:
        chunk = max(1, _CHUNK * 64 // padded_size(group.x.shape[1])) if information == "observed" else _CHUNK
        fitted = np.flatnonzero(np.ravel(found.status)[group.places] == Status.OK)
        tasks += split(partial(work, chunk, group), fitted, chunk)
    run(tasks, "Standard errors")

    units = np.where([name == problem.model._scale for name in names], theta, 1.0)
    se = np.sqrt(np.diagonal(matrix, axis1=1, axis2=2)) * units
    with np.errstate(over="ignore", under="ignore"):
        natural = matrix * units[:, :, None] * units[:, None, :]
    return Covariance(*(part.reshape(samples.shape + part.shape[1:])[()] for part in (natural, se, matrix, fallback)))


def _inverse(matrices: np.ndarray) -> np.ndarray:
    """Inverses, with NaN for a matrix that is not positive definite by more than its rounding error."""
    with np.errstate(all="ignore"):
        scale = np.diagonal(matrices, axis1=1, axis2=2) ** -0.5
        scale = scale[:, :, None] * scale[:, None, :]
        unit_diagonal = matrices * scale
    finite = np.isfinite(unit_diagonal).all((1, 2))
    values, vectors = np.linalg.eigh(np.where(finite[:, None, None], unit_diagonal, 0.0))
    values[~finite | (values[:, 0] < 1e-12)] = np.nan
    return (vectors / values[:, None, :]) @ vectors.swapaxes(1, 2) * scale
