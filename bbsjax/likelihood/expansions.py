"""The bias (Cox & Snell 1968) and the mean of the LR statistic (Lawley 1956), to order 1/n.

docs/corrections.md has the formulas, in these symbols. Every array has a first axis for the samples, and most have a
second for their units.

E holds each unit's expectations, as ``cumulants`` names them, times its count. k_rst is E[l_rst], and a further
underscore marks derivatives of that expectation: k_rs_t is the derivative of k_rs in place t. W has the slopes of a
unit's places in *white* coordinates, in which the sample's information is the identity. So H = W W' stands for the
inverse information, as one unit sees it.
"""

import numpy as np

from bbsjax.likelihood.identities import Moments
from bbsjax.numerics.matrices import pseudo_inverse, tangent_basis

_MOST_PRODUCTS = 4_000_000  # that are held at once


def cox_snell(E: Moments, W: np.ndarray) -> np.ndarray:
    """The bias of the maximum likelihood estimate, in the white coordinates."""
    H = W @ W.swapaxes(2, 3)
    k_rs_t = E["rst"] + E["rs,t"]
    by_unit = np.einsum("...st,...rst->...r", H, k_rs_t - E["rst"] / 2)
    return np.einsum("mira,mir->ma", W, by_unit)


def lawley(E: Moments, W: np.ndarray) -> np.ndarray:
    """Epsilon: the mean of twice the log-likelihood's rise from the truth to its maximum, less its limit."""
    H = W @ W.swapaxes(2, 3)
    k_rst_u = E["rstu"] + E["rst,u"]
    k_rs_tu = k_rst_u + E["rst,u"].swapaxes(-2, -1) + E["rs,tu"] + E["rs,t,u"]
    A = E["rstu"] / 4 - k_rst_u + k_rs_tu.swapaxes(-3, -2)
    over_four_indices = np.einsum("mirs,mirs->m", H, np.einsum("...tu,...rstu->...rs", H, A))

    k_rst = _of_sample(E["rst"], W)
    k_rs_t = _of_sample(E["rst"] + E["rs,t"], W)

    def six(indices: str, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The sum with r = s, t = u and v = w, as the information is the identity."""
        left, right = indices.translate(str.maketrans("suw", "rtv")).split(",")
        return np.einsum(f"m{left},m{right}->m", first, second)

    over_six_indices = (
        six("rtv,suw", k_rst, k_rst / 6)
        - six("rtv,swu", k_rst, k_rs_t)
        + six("rtu,svw", k_rst, k_rst / 4)
        - six("rtu,swv", k_rst, k_rs_t)
        + six("rtv,swu", k_rs_t, k_rs_t)
        + six("rtu,swv", k_rs_t, k_rs_t)
    )
    return over_four_indices + over_six_indices


def _of_sample(each: np.ndarray, W: np.ndarray) -> np.ndarray:
    """An array with three indices in the white coordinates, from each unit's in its places."""
    samples, units, places, size = W.shape
    total = np.zeros((samples, size, size * size))
    step = max(1, _MOST_PRODUCTS // max(1, samples * places * size * size))
    for start in range(0, units, step):
        part = W[:, start : start + step]
        two_done = part.swapaxes(2, 3)[:, :, None] @ each[:, start : start + step] @ part[:, :, None]
        rows = part.shape[1] * places
        total += part.reshape(samples, rows, size).swapaxes(1, 2) @ two_done.reshape(samples, rows, size * size)
    return total.reshape(samples, size, size, size)


def excess_of_mean(E: Moments, W: np.ndarray, normals: np.ndarray, bends: np.ndarray | None) -> np.ndarray:
    """E W / q - 1, for the LR statistic of q quantities that have these gradients and Hessians."""
    tangents = tangent_basis(normals)
    restricted = lawley(E, W @ tangents[:, None])
    if bends is not None:
        restricted += _of_curvature(E, W, tangents, normals, bends)
    return (lawley(E, W) - restricted) / normals.shape[1]


def _of_curvature(E: Moments, W: np.ndarray, T: np.ndarray, normals: np.ndarray, bends: np.ndarray) -> np.ndarray:
    """What a null's curvature adds to its epsilon. Its surface is T x + S(x, x) / 2, for the tangents T."""

    def along_tangents(array: np.ndarray) -> np.ndarray:
        return T.swapaxes(1, 2)[:, None] @ array @ T[:, None]

    S = -np.einsum("mnq,mqab->mnab", pseudo_inverse(normals), along_tangents(bends))
    C = along_tangents(np.moveaxis(_of_sample(E["rs,t"], W), 3, 1))
    D = along_tangents(_of_sample(E["r,s,t"], W))
    return np.einsum("mnab,mnab->m", S, C + S / 2) - np.einsum("mnaa,mnbb->m", S, C / 2 + S / 4 + D / 2)
