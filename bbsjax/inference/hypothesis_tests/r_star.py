"""R*, the signed root of the likelihood ratio with a higher-order correction, by Fraser-Reid-Wu or by Severini."""

from typing import NamedTuple

import numpy as np

from bbsjax.batching.rows import map_rows
from bbsjax.inference.hypothesis_tests.nested_fits import NestedFits
from bbsjax.likelihood.higher_order import terms_of_r_star
from bbsjax.models.limits import Limit
from bbsjax.numerics.matrices import tangent_basis, unit_rows

CORRECTIONS = ("fraser", "severini")  # they need every observation to move freely, and so complete data
_NEAR_ZERO = 0.1  # below this abs(R), the corrections' 1 / R amplifies their error


class CorrectedRoot(NamedTuple):
    """R* for each row."""

    statistic: np.ndarray
    uncorrected: np.ndarray  # where it is R itself, because the correction is unstable or undefined


class RStarTerms(NamedTuple):
    """What R* needs of each row's two fits, in the free coordinates of the full fit's frame.

    The methods differ only in phi, a function of the parameters that stands for the log-likelihood's derivative in the
    sample.
    """

    changes: np.ndarray  # in all the parameters, with a row for each coordinate
    observed: np.ndarray  # the information
    null_observed: np.ndarray  # at the restricted fit, and with the curvature of any functions in the null
    slopes: np.ndarray  # of phi
    null_slopes: np.ndarray
    shift: np.ndarray  # phi at the full fit, less phi at the restricted one
    normals: np.ndarray  # the gradients of the tested quantities at the restricted fit, each of length 1

    @classmethod
    def of(cls, fits: NestedFits, method: str) -> "RStarTerms":
        problem = fits.problem
        free = np.isin(problem.spec.names, problem.free)
        found = map_rows(
            terms_of_r_star,
            [fits.full.law(Limit.NONE), fits.restricted.law(Limit.NONE)],
            fits.batch,
            fits.full.success & fits.restricted.success,
            problem.penalty,
            free,
            shape=(6, len(free), len(free)),
            method=method,
        )[:, :, free]
        changes = found[:, 0]
        observed, null_observed, slopes, null_slopes, shift = found[:, 1:, :, free].swapaxes(0, 1)
        if fits.null.constraint:
            bend = np.einsum("rq,rqij->rij", fits.score, fits.curvatures)
            null_observed = null_observed + changes @ bend @ changes.swapaxes(1, 2)
        normals = unit_rows(fits.gradients(fits.restricted) @ changes.swapaxes(1, 2))
        return cls(changes, observed, null_observed, slopes, null_slopes, shift[:, 0], normals)

    def u(self) -> np.ndarray:
        """The U of R*, for one tested quantity."""
        tangents = tangent_basis(self.normals)
        basis = np.concatenate([self.normals.swapaxes(1, 2), tangents], axis=2)
        moved = np.concatenate([self.shift[..., None], self.null_slopes @ tangents], axis=2)
        of_nuisance = tangents.swapaxes(1, 2) @ self.null_observed @ tangents
        det = np.linalg.det
        return det(moved) / det(self.slopes @ basis) * np.sqrt(det(self.observed)) / np.sqrt(det(of_nuisance))


def corrected_root(fits: NestedFits, r: np.ndarray, method: str) -> CorrectedRoot:
    """R* = R + log(U / R) / R, for the signed root R and this method's U."""
    with np.errstate(all="ignore"):
        r_star = r + np.log(RStarTerms.of(fits, method).u() / r) / r
    usable = np.isfinite(r_star) & (np.abs(r) >= _NEAR_ZERO)
    return CorrectedRoot(statistic=np.where(usable, r_star, r), uncorrected=~usable & ~np.isnan(r))
