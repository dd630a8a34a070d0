"""Orthogonal columns in place of one sample's terms, so that neither their units nor their correlation matters."""

from typing import NamedTuple

import numpy as np

from bbsjax.numerics.arrays import namespace
from bbsjax.runtime.precision import Values

COLLINEAR = 1e-9  # a term of which the earlier ones leave a smaller share adds nothing to them
SLIGHT = 1e-8  # the weight of a row that should count only where the others leave a column open


class Orthogonal(NamedTuple):
    """Each has a row for each of the given columns."""

    columns: Values  # less their projections on the earlier free ones, or if they are not free, on all of those
    mixture: Values  # these columns are mixture @ given
    loadings: Values  # and the given ones are loadings @ columns
    left: Values  # the share of each one's root mean square that remains


def orthogonal(given: Values, weights: Values, free: Values) -> Orthogonal:
    """By the modified Gram-Schmidt process, for NumPy or JAX. Rows beyond those of ``free`` are not free."""
    xp, size = namespace(given, weights, free), len(given)
    index, weights = np.arange(size), weights[None] / weights.sum()
    count, free = len(free), xp.concatenate([free, np.zeros(size - len(free), bool)])
    unit = xp.maximum(xp.abs(given).max(1, keepdims=True), 1e-300)
    columns, mixture, loadings = given / unit, np.eye(size) / unit, np.eye(size) * unit
    whole = (weights * columns**2).sum(1)
    for j in range(count):
        products = (weights * columns[j][None] * columns).sum(1)
        usable = free[j] & (products[j] > (COLLINEAR**2 * SLIGHT) * whole[j])
        shares = xp.where(usable & ((index > j) | ~free), products / xp.where(usable, products[j], 1.0), 0.0)[:, None]
        columns, mixture = columns - shares * columns[j][None], mixture - shares * mixture[j][None]
        loadings = loadings + shares * unit * (index == j)[None]
    left = xp.sqrt((weights * columns**2).sum(1) / xp.maximum(whole, 1e-300))
    return Orthogonal(columns * unit, mixture * unit, loadings / unit.T, left)
