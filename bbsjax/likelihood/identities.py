"""Whether units' moments can be trusted: their mass, their tails, and Bartlett's identities."""

from itertools import permutations

import numpy as np

from bbsjax.likelihood.cumulants import IDENTITIES, TOLERANCE, UnitModel, moment_keys
from bbsjax.models.base import spec
from bbsjax.models.integrals import MASS_TOLERANCE

Moments = dict[str, np.ndarray]

_LEAST_EIGENVALUE = 1e-6  # of the scores' correlation. One unit alone need not tell all the parameters apart.
_LEAST_CENSORED_VARIANCE = 1e-8  # of a score. A unit that all but never fails has less, and adds nothing.


def checked_moments(found: np.ndarray, model: UnitModel, order: int, censored: bool) -> tuple[Moments, np.ndarray]:
    """The moments in the rows from ``unit_moments``, and for each row why they cannot be trusted, or else ""."""
    size = len(model.moving)
    ranks = {key: len(key.replace(",", "")) for key in moment_keys(order)}
    mass, tail, moves, *flat = np.split(
        found, np.cumsum([1, 1, size, *(size**rank for rank in ranks.values())])[:-1], 1
    )
    is_finite = np.isfinite(found).all(axis=1)
    moments = {}
    for (key, rank), values in zip(ranks.items(), flat, strict=True):
        moments[key] = np.where(is_finite[:, None], values, 0.0).reshape(-1, *[size] * rank)

    # Each fault takes the place of those before it, which it explains.
    faults = np.full(len(found), "", object)
    whitening = _whitening(moments["r,s"], _LEAST_CENSORED_VARIANCE if censored else 0.0)
    for rank in range(order, 0, -1):
        errors, sizes = _errors_in_identity(moments, whitening, rank)
        for row in np.flatnonzero(~(errors < TOLERANCE * np.maximum(1, sizes))):
            faults[row] = (
                f"Bartlett's identity of order {rank} fails by {errors[row]:.2g}, so its density has a kink or an edge "
                "that moves, a cumulant is infinite, its information is nearly singular or the quadrature is inexact"
            )
    infinite = f"its cumulants of order {order} are not finite, or the derivatives in them overflow"
    faults[~is_finite | ~(tail[:, 0] < TOLERANCE)] = infinite
    faults[~(np.abs(mass[:, 0] - 1) < MASS_TOLERANCE)] = (
        "its density does not integrate to 1, as when some units never fail"
    )
    names = np.array(spec(model.family).names)[list(model.moving)]
    for row in np.flatnonzero((moves == 1).any(axis=1)):
        faults[row] = f"its support moves with {' and '.join(names[moves[row] == 1])}"
    return moments, faults


def _whitening(information: np.ndarray, least_variance: float) -> np.ndarray:
    """For each unit, the matrix W for which W' K W is the identity, as far as its information K allows."""
    variances = np.diagonal(information, axis1=1, axis2=2) + least_variance
    deviations = np.sqrt(np.where(variances > 0, variances, 1.0))
    values, vectors = np.linalg.eigh(information / deviations[:, None] / deviations[:, :, None])
    return vectors / deviations[:, :, None] / np.sqrt(np.maximum(values, _LEAST_EIGENVALUE))[:, None]


def _errors_in_identity(moments: Moments, whitening: np.ndarray, rank: int) -> tuple[np.ndarray, np.ndarray]:
    """Each unit's largest error, and its largest term. The coordinates are white, so no direction is overlooked."""
    count, size, _ = whitening.shape
    identity = IDENTITIES[rank - 1]
    terms = np.stack([ways * moments[key] for key, ways in identity.items()], axis=-1)
    for _ in range(rank):  # each pass whitens the first index, and moves it to the end
        terms = terms.reshape(count, size, len(identity) * size ** (rank - 1)).swapaxes(1, 2) @ whitening
    terms = terms.reshape(count, len(identity), size**rank)
    entries = np.arange(size**rank).reshape([size] * rank)
    symmetrising = np.mean(
        [np.eye(size**rank)[entries.transpose(axes).ravel()] for axes in permutations(range(rank))], 0
    )
    return np.abs(terms.sum(axis=1) @ symmetrising).max(axis=1), np.abs(terms).max(axis=(1, 2))
