"""Orthogonal columns in place of a sample's terms, so that neither their units nor their correlation matters."""

from typing import NamedTuple

import jax
import numpy as np

from bbsjax.numerics.arrays import namespace
from bbsjax.runtime.precision import Values

COLLINEAR = 1e-9  # a term of which the others leave a smaller share adds nothing to them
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

    Only the ``free`` ones are projected out of the others. Any beyond the end of those flags are not free. For many
    samples at once, each argument has an axis for them, which comes just before that of the observations.
    """
    xp = namespace(given, weights, free)
    size = len(given)
    for_batch = (1,) * (given.ndim - 2)
    index = np.arange(size).reshape(size, *for_batch)
    identity = np.eye(size).reshape(size, size, *for_batch)
    weights = (weights / weights.sum(-1, keepdims=True))[None]
    candidates = len(free)
    free = xp.concatenate([free, np.zeros((size - candidates, *free.shape[1:]), bool)])

    # Each column is divided by its largest value, so that no square overflows.
    unit = xp.maximum(xp.abs(given).max(-1), TINY)
    scaled = given * (1 / unit)[..., None]
    mean_squares = (weights * scaled**2).sum(-1)

    def project_out(j: Values, found: tuple[Values, Values, Values]) -> tuple[Values, Values, Values]:
        columns, mixture, loadings = found
        products = (weights * columns[j][None] * columns).sum(-1)
        usable = (free[j] & (products[j] > (COLLINEAR**2 * SLIGHT) * mean_squares[j]))[None]
        affected = usable & ((index > j) | ~free)
        slopes = xp.where(affected, products / xp.where(usable, products[j][None], 1.0), 0.0)
        return (
            columns - slopes[..., None] * columns[j][None],
            mixture - slopes[:, None] * mixture[j][None],
            loadings + xp.where((index == j)[None], (slopes * unit)[:, None], 0.0),
        )

    found = scaled, identity / unit[:, None], identity * unit[:, None]
    if xp is np:
        for j in range(candidates):
            found = project_out(j, found)
    elif candidates:
        found = jax.lax.fori_loop(0, candidates, project_out, found)  # so that the program does not grow
    columns, mixture, loadings = found
    left = xp.sqrt((weights * columns**2).sum(-1) / xp.maximum(mean_squares, TINY))
    return Orthogonal(columns * unit[..., None], mixture * unit[:, None], loadings / unit[None], left)
