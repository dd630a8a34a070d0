"""Orthogonal columns in place of one sample's terms, so that neither their units nor their correlation matters."""

from typing import NamedTuple

import numpy as np

from bbsjax.numerics.arrays import namespace
from bbsjax.runtime.precision import Values

COLLINEAR = 1e-9  # a term of which the earlier ones leave a smaller share adds nothing to them
SLIGHT = 1e-8  # the weight of a row that should count only where the others leave a column open
TINY = 1e-300  # the least divisor, so that a column of zeros stays one


class Orthogonal(NamedTuple):
    """The result of orthogonalising some columns. Each field has a row for each of them."""

    columns: Values  # less their projections on the earlier free ones, or if they are not free, on all of those
    mixture: Values  # these columns are mixture @ given
    loadings: Values  # and the given ones are loadings @ columns
    left: Values  # the share of each one's root mean square that remains


def orthogonal(given: Values, weights: Values, free: Values) -> Orthogonal:
    """Orthogonalise columns, one in each row of a NumPy or JAX array, by the modified Gram-Schmidt process.

    Only the ``free`` ones are projected out of the others. Any beyond the end of those flags are not free.
    """
    xp = namespace(given, weights, free)
    size = len(given)
    index = np.arange(size)
    weights = weights[None] / weights.sum()
    candidates = len(free)
    free = xp.concatenate([free, np.zeros(size - candidates, bool)])

    # Each column is divided by its largest value, so that no square overflows.
    unit = xp.maximum(xp.abs(given).max(1, keepdims=True), TINY)
    columns = given / unit
    mixture = np.eye(size) / unit
    loadings = np.eye(size) * unit
    mean_squares = (weights * columns**2).sum(1)
    for j in range(candidates):
        products = (weights * columns[j][None] * columns).sum(1)
        usable = free[j] & (products[j] > (COLLINEAR**2 * SLIGHT) * mean_squares[j])
        affected = usable & ((index > j) | ~free)
        slopes = xp.where(affected, products / xp.where(usable, products[j], 1.0), 0.0)[:, None]
        columns = columns - slopes * columns[j][None]
        mixture = mixture - slopes * mixture[j][None]
        basis_vector = (index == j)[None]
        loadings = loadings + slopes * unit * basis_vector
    left = xp.sqrt((weights * columns**2).sum(1) / xp.maximum(mean_squares, TINY))
    return Orthogonal(columns * unit, mixture * unit, loadings / unit.T, left)
