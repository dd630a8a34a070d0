"""Linear algebra on the host, for stacks of small matrices. One that holds a NaN gives NaN, and spoils no other."""

from collections.abc import Callable

import numpy as np


def _where_finite(function: Callable[[np.ndarray], np.ndarray], matrices: np.ndarray) -> np.ndarray:
    finite = np.isfinite(matrices).all(axis=(-2, -1), keepdims=True)
    stand_in = np.eye(*matrices.shape[-2:])
    return np.where(finite, function(np.where(finite, matrices, stand_in)), np.nan)


def unit_rows(matrices: np.ndarray) -> np.ndarray:
    """Each row divided by its length."""
    with np.errstate(all="ignore"):
        scaled = matrices / np.abs(matrices).max(axis=-1, keepdims=True)  # so that no square overflows
        return scaled / np.sqrt((scaled**2).sum(axis=-1, keepdims=True))


def tangent_basis(normals: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span the directions at right angles to these rows."""
    complete = _where_finite(lambda columns: np.linalg.qr(columns, mode="complete")[0], normals.swapaxes(-2, -1))
    return complete[..., normals.shape[-2] :]


def least_squares(columns: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The coefficients of the columns' combination that is closest to the values, whatever the columns' sizes."""
    with np.errstate(all="ignore"):
        sizes = np.abs(columns).max(axis=-2, keepdims=True)
        return (_where_finite(np.linalg.pinv, columns / sizes) @ values[..., None])[..., 0] / sizes[..., 0, :]


def least_singular_value(matrices: np.ndarray) -> np.ndarray:
    return _where_finite(lambda each: np.linalg.svd(each, compute_uv=False)[..., None, -1:], matrices)[..., 0, 0]
