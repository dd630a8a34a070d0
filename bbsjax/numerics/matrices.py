"""Linear algebra on the host, for stacks of small matrices. One that holds a NaN gives NaN, and spoils no other."""

from collections.abc import Callable
from typing import Any

import numpy as np

_COLLINEAR = 1e-12
_LEAST_EIGENVALUE = 1e-10  # of a matrix whose diagonal is about 1


def _where_finite(function: Callable[[np.ndarray], Any], matrices: np.ndarray) -> np.ndarray:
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


def pseudo_inverse(matrices: np.ndarray) -> np.ndarray:
    return _where_finite(np.linalg.pinv, matrices)


def inverse(matrices: np.ndarray) -> np.ndarray:
    """It is NaN for a matrix that is singular."""
    with np.errstate(invalid="ignore"):
        sign, _ = np.linalg.slogdet(matrices)
    return _where_finite(np.linalg.inv, np.where(sign[..., None, None] == 0, np.nan, matrices))


def whitening(design: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The matrix B for which B' K B is the identity, where K is the sum of Z' w Z over the second axis.

    The columns of the design Z are first made orthogonal, as K would square their condition. NaN if K is singular.
    """
    count, units, places, size = design.shape
    with np.errstate(all="ignore"):
        deviations = np.sqrt(np.diagonal(weights, axis1=2, axis2=3))
        stacked = (deviations[..., None] * design).reshape(count, units * places, size)
        stacked = np.concatenate([stacked, np.zeros((count, max(0, size - units * places), size))], axis=1)
        scales = np.abs(stacked).max(axis=1, keepdims=True)
        triangle = _where_finite(lambda columns: np.linalg.qr(columns, mode="r"), stacked / scales)
        is_regular = np.abs(np.diagonal(triangle, axis1=1, axis2=2)).min(axis=1) > _COLLINEAR
        first = inverse(np.where(is_regular[:, None, None], triangle, np.nan)) / scales.swapaxes(1, 2)
        orthogonal = design @ first[:, None]
        flat_shape = (count, units * places, size)
        matrices = orthogonal.reshape(flat_shape).swapaxes(1, 2) @ (weights @ orthogonal).reshape(flat_shape)
        return first @ _where_finite(_inverse_root, matrices)


def _inverse_root(matrices: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrices)
    return vectors / np.sqrt(np.where(values > _LEAST_EIGENVALUE, values, np.nan))[..., None, :]


def least_squares(columns: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The coefficients of the columns' combination that is closest to the values, whatever the columns' sizes."""
    with np.errstate(all="ignore"):
        sizes = np.abs(columns).max(axis=-2, keepdims=True)
        return (pseudo_inverse(columns / sizes) @ values[..., None])[..., 0] / sizes[..., 0, :]


def least_singular_value(matrices: np.ndarray) -> np.ndarray:
    return _where_finite(lambda each: np.linalg.svd(each, compute_uv=False)[..., None, -1:], matrices)[..., 0, 0]
