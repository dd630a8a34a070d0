"""Skovgaard's statistics: r* for one quantity (1996), and the adjusted LR for several (2001).

In place of the log-likelihood's derivatives in the sample, they take its covariances with the score at the estimate.
docs/corrections.md has the formulas.
"""

import numpy as np

from bbsjax.inference.corrections.first_order import Subject
from bbsjax.inference.corrections.integrating import Expanded
from bbsjax.inference.fitting.maximum_likelihood import Fit
from bbsjax.inference.hypothesis_tests.nested_fits import NestedFits
from bbsjax.inference.hypothesis_tests.r_star import CorrectedRoot, RStarTerms
from bbsjax.numerics.matrices import inverse, tangent_basis

_NEAR = 0.05  # standard errors. For a null so near the estimate, the adjustment is 0 / 0 and is interpolated.
_LEAST_LR = 1e-4  # of several quantities, whose adjustment has no one limit at 0


def skovgaard_root(fits: NestedFits) -> CorrectedRoot:
    """r* = r + log(u / r) / r, for the signed root r."""
    r = fits.signed_root()
    adjustment = root_adjustment(fits)
    return CorrectedRoot(r + np.nan_to_num(adjustment), uncorrected=np.isnan(adjustment) & ~np.isnan(r))


def skovgaard_lr(fits: NestedFits) -> CorrectedRoot:
    """w* = w (1 - log(xi) / w)^2, for the LR statistic w. For one quantity it is the square of r*."""
    if fits.null.count == 1:
        root = skovgaard_root(fits)
        return root._replace(statistic=root.statistic**2)
    w = fits.lr()
    with np.errstate(all="ignore"):
        adjusted = w * (1 - np.log(_xi(fits, w)) / w) ** 2
    usable = np.isfinite(adjusted) & (w > _LEAST_LR)
    return CorrectedRoot(np.where(usable, adjusted, w), uncorrected=~usable & ~np.isnan(w))


def root_adjustment(fits: NestedFits) -> np.ndarray:
    """r* - r, or NaN where it is undefined. Near r = 0 it is a line between its values on either side."""
    adjustment = _log_ratio_over_root(fits)
    is_close = np.abs(fits.signed_root()) < 4 * _NEAR
    if not is_close.any():
        return adjustment
    close = fits.take(is_close)
    (value,) = close.null.values.values()
    estimate = close.estimates[:, 0]
    step = _NEAR * close.standard_errors[:, 0]
    below, above = (_log_ratio_over_root(close.at(estimate[:, None] + side * step[:, None])) for side in (-1, 1))
    place = (value - estimate) / step
    interpolated = (below + above) / 2 + place * (above - below) / 2
    adjustment[is_close] = np.where(np.abs(place) >= 1, adjustment[is_close], interpolated)
    return adjustment


def _log_ratio_over_root(fits: NestedFits) -> np.ndarray:
    r = fits.signed_root()
    with np.errstate(all="ignore"):
        adjustment = np.log(_terms(fits).u() / r) / r
    return np.where(np.isfinite(adjustment), adjustment, np.nan)


def _terms(fits: NestedFits) -> RStarTerms:
    terms = RStarTerms.of(fits, "skovgaard")
    found = _covariances(fits, fits.full, fits.restricted, terms.changes)
    size = found.shape[1]
    return terms._replace(slopes=found[..., :size], null_slopes=found[..., size:-1], shift=found[..., -1])


def _covariances(fits: NestedFits, under: Fit, other: Fit, changes: np.ndarray) -> np.ndarray:
    """The sums of ``unit_covariances`` over each sample, in the frame's coordinates."""
    problem = fits.problem
    subject = Subject.of_fit(under, problem.free)
    others = np.array([np.ravel(np.where(other.success, values, np.nan)) for values in other.params.values()])
    to_frame = changes[..., np.isin(problem.spec.names, problem.free)].swapaxes(1, 2)
    size = len(problem.free)
    found = np.full((fits.batch.count, size, 2 * size + 1), np.nan)
    for table in subject.slabs(order=2):
        units = subject.units(table)
        design = units.design @ to_frame[table.rows, None]
        each = units.covariances(others[:, table.rows])
        places = design.shape[2]
        right = np.concatenate([each[..., :places] @ design, each[..., places:-1] @ design, each[..., -1:]], axis=-1)
        count = len(table.rows)
        found[table.rows] = design.reshape(count, -1, size).swapaxes(1, 2) @ right.reshape(count, -1, 2 * size + 1)
    return found


def _xi(fits: NestedFits, w: np.ndarray) -> np.ndarray:
    """Skovgaard's, in the symbols of the manual."""
    terms = _terms(fits)
    count = fits.null.count
    i_hat = terms.slopes
    j_hat = terms.observed
    S = terms.null_slopes
    q = terms.shift[..., None]
    i_tilde = _covariances(fits, fits.restricted, fits.restricted, terms.changes)[..., : S.shape[1]]
    U = fits.score[:, None] @ fits.gradients(fits.restricted) @ terms.changes.swapaxes(1, 2)  # as a row
    T = tangent_basis(terms.normals)

    def nuisance_determinant(matrices: np.ndarray) -> np.ndarray:
        return np.linalg.det(T.swapaxes(1, 2) @ matrices @ T)

    A = i_tilde @ inverse(S) @ j_hat @ inverse(i_hat) @ S
    determinants = np.sqrt(np.linalg.det(i_tilde @ inverse(S)) * np.linalg.det(i_hat @ inverse(S)))
    determinants *= np.sqrt(nuisance_determinant(terms.null_observed) / nuisance_determinant(A))
    quadratic = (U @ inverse(A) @ U.swapaxes(1, 2))[:, 0, 0]
    return determinants * quadratic ** (count / 2) / (w ** (count / 2 - 1) * (U @ inverse(S) @ q)[:, 0, 0])


def check_regular(fit: Fit) -> None:
    """Raise if one sample's expansion does not hold at its estimates. A batch's rows are only left unadjusted."""

    def nothing(found: Expanded, _: np.ndarray) -> np.ndarray:
        return np.zeros(len(found.basis))

    if not fit.batch.shape:
        Subject.of_fit(fit, fit.problem.free).expand(nothing, order=3).or_raise()
