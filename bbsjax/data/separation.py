"""Separation: a direction of a regression's coefficients in which no row's likelihood falls, and some rise to 1.

Such a direction leaves the scale of each life that is bounded on both sides as it is, lowers that of no right-censored
row, and raises that of no left-censored one. A category with no failures is the common case. Whether there is one
depends on the terms and the kinds of row alone, and not on the model.
"""

from typing import NamedTuple

import numpy as np

from bbsjax.data.batch import Batch, Group
from bbsjax.data.covariates.orthogonal import TINY
from bbsjax.data.observations import Observations
from bbsjax.numerics.arrays import namespace
from bbsjax.runtime.precision import Values

_ZERO = 1e-7  # a length under this share of the length that it came from is rounding error
_FULL_RANK = 1e-10  # the least eigenvalue of a matrix of cosines that is certainly not singular
_SINGULAR = 1e-14  # terms whose least singular value is a smaller share of their greatest are collinear
_SCREENED = 2_000_000  # values of the terms at a time
_DECIMALS = 9  # unit vectors that agree to this many are taken to be equal
_ITERATIONS_PER_ROW = 100  # allowed to the non-negative least squares


class Separation(NamedTuple):
    """The separation of one sample, in coordinates in which the free terms are orthonormal over its rows."""

    axes: np.ndarray  # (terms, coordinates): the coefficients that each coordinate stands for
    flat: np.ndarray  # (coordinates, m): an orthonormal basis of the directions that move only separated rows
    margins: np.ndarray  # (distinct separated rows, m): unit vectors along which each one's likelihood rises
    inward: np.ndarray  # (m,): a direction in which they all rise
    has_survivors: bool  # whether some separated rows are right-censored
    has_left_censored: bool

    @property
    def direction(self) -> np.ndarray:
        """A change in the coefficients that leads to the supremum."""
        return self.axes @ self.flat @ self.inward

    def sides(self, terms: np.ndarray) -> np.ndarray:
        """For each row of terms, where its log scale goes on the way to the supremum.

        That is 1 for inf, -1 for -inf, 0 if it has a finite limit, and NaN if it depends on the way.
        """
        coordinates = terms[..., : len(self.axes)] @ self.axes  # any offsets come after them
        moves = coordinates @ self.flat
        moving = _length(moves) > _ZERO * _length(coordinates)
        signs = np.where(moves @ self.inward < 0, -1.0, 1.0)
        sides = np.where(moving, signs, 0.0)
        if len(self.inward) == 1 or not moving.any():
            return sides
        # There is more than one way to the supremum, and a row has a side only if it moves alike on all of them.
        rising = _unit(moves[moving] * sides[moving, None])
        distinct, which = np.unique(_rounded(rising), axis=0, return_inverse=True)
        known = set(map(tuple, _rounded(self.margins)))
        certain = np.array([tuple(move) in known or self._must_rise(move) for move in distinct])
        sides[moving] *= np.where(certain[which.ravel()], 1.0, np.nan)
        return sides

    def _must_rise(self, move: np.ndarray) -> bool:
        """Whether it rises whenever all the margins do. By Farkas' lemma, it is then a sum of positive multiples."""
        from scipy.optimize import nnls  # slow to import

        _, residual = nnls(self.margins.T, move)
        return residual < _ZERO

    @property
    def limits(self) -> np.ndarray:
        """For each coefficient, inf or -inf as it goes along ``direction``, or NaN if the data determine it."""
        diverges = self.sides(np.eye(len(self.axes))) != 0
        infinities = np.where(self.direction < 0, -np.inf, np.inf)
        return np.where(diverges, infinities, np.nan)

    @property
    def redundant(self) -> np.ndarray:
        """Flags for as few coefficients as must be held for the other rows to determine the rest."""
        from scipy.linalg import qr  # slow to import

        sizes = np.maximum(_length(self.axes), TINY)
        *_, pivots = qr((self.axes @ self.flat / sizes[:, None]).T, mode="r", pivoting=True)
        return np.isin(np.arange(len(self.axes)), pivots[: len(self.inward)])


def separations(batch: Batch, free: np.ndarray, wanted: Values) -> dict[int, Separation]:
    """The wanted samples' separations, by place in the flattened batch. ``free`` flags the scale's free terms."""
    found: dict[int, Separation] = {}
    for group in batch.groups:
        if group.data.uncensored or not group.data.x.size or not free.any():
            continue
        rows = np.flatnonzero(_may_be_separated(group, free) & np.ravel(wanted)[group.places])
        if not rows.size:
            continue
        data = group.rows(rows)
        terms = np.stack((data.covariates or ())[: len(free)], axis=-1)
        ways = ways_of(data)
        used = informative(data)
        seen: dict[bytes, Separation | None] = {}  # resamples and copies repeat their pattern
        for row, place in enumerate(group.places[rows].tolist()):
            own_terms = terms[row, used[row]]
            own_ways = ways[row, used[row]]
            pattern = own_terms.tobytes() + own_ways.tobytes()
            if pattern not in seen:
                seen[pattern] = _separation(own_terms, own_ways, free)
            separation = seen[pattern]
            if separation is not None:
                found[place] = separation
    return found


def ways_of(data: Observations) -> Values:
    """The way in which each row's scale must go for its likelihood to rise to 1: up (1), down (-1) or neither (0)."""
    xp = namespace(data.x)
    left_censored = data.part("lower") <= data.part("entry")
    return xp.where(data.part("censored"), 1, xp.where(left_censored & ~data.exact, -1, 0))


def informative(data: Observations) -> Values:
    """The rows that say something of the life. A unit that was censored as it entered does not."""
    return (data.counts > 0) & (data.failed | (data.x > data.part("entry")))


def _may_be_separated(group: Group, free: np.ndarray) -> np.ndarray:
    """Quickly flag the samples whose rows that are bounded on both sides may lack full rank. No other is separated."""
    step = max(1, _SCREENED // (group.size * len(free)))
    flags = []
    for start in range(0, len(group.places), step):
        data = group.rows(np.arange(start, min(start + step, len(group.places))))
        bounded = (ways_of(data) == 0) & (data.counts > 0)
        columns = [column for column, is_free in zip(data.covariates or (), free, strict=False) if is_free]
        terms = np.where(bounded[:, None], np.stack(columns, axis=1), 0.0)
        with np.errstate(all="ignore"):
            products = terms @ terms.transpose(0, 2, 1)
            lengths = np.sqrt(np.diagonal(products, axis1=1, axis2=2))
            cosines = products / lengths[:, :, None] / lengths[:, None, :]
        eigenvalues = np.linalg.eigvalsh(np.where(np.isfinite(cosines), cosines, 0.0))
        flags.append(eigenvalues[:, 0] < _FULL_RANK)
    return np.concatenate(flags)


def _separation(terms: np.ndarray, ways: np.ndarray, free: np.ndarray) -> Separation | None:
    """The separation of one sample's rows, or None if there is none or the free terms are collinear."""
    sizes = np.abs(terms[:, free]).max(axis=0, initial=TINY)
    rows, singular, rotation = np.linalg.svd(terms[:, free] / sizes, full_matrices=False)
    if len(singular) < free.sum() or singular[-1] < _SINGULAR * singular[0] or singular[-1] == 0:
        return None
    axes = np.zeros((len(free), free.sum()))
    axes[free] = rotation.T / singular[None] / sizes[:, None]

    unbounded = _null_space(rows[ways == 0])  # the directions that move no life with two bounds
    moves = ways[:, None] * rows @ unbounded
    movable = _length(moves) > _ZERO * _length(rows)
    separated = np.zeros(len(rows), bool)
    separated[movable], inward = _most_rising(_unit(moves[movable]))
    if not separated.any():
        return None
    flat = _null_space(rows[~separated])
    margins = _unit(ways[separated, None] * rows[separated] @ flat)
    _, distinct = np.unique(_rounded(margins), axis=0, return_index=True)
    return Separation(
        axes=axes,
        flat=flat,
        margins=margins[distinct],
        inward=flat.T @ unbounded @ inward,
        has_survivors=1 in ways[separated],
        has_left_censored=-1 in ways[separated],
    )


def _most_rising(moves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The most rows of ``moves @ direction`` that can be positive while none is negative, and such a direction.

    The shortest sum of the rows with weights of at least 1 is such a direction, or else is 0, and then there is none
    (Stiemke's lemma). It may leave some rows at 0 that another would raise, so the search is repeated on those.
    """
    from scipy.optimize import nnls  # slow to import

    rising = np.zeros(len(moves), bool)
    direction = np.zeros(moves.shape[1])
    while not rising.all():
        rest = moves[~rising]
        extra_weights, _ = nnls(rest.T, -rest.sum(axis=0), maxiter=_ITERATIONS_PER_ROW * len(rest))
        weights = 1 + extra_weights
        step = weights @ rest
        if np.linalg.norm(step) < _ZERO * weights.max():
            break
        gains = moves @ _unit(step)
        if not (gains[~rising] > _ZERO).any():
            break
        # The earlier direction is stretched until it outweighs what this step takes from its rows.
        stretch = 1 + 2 * np.max(-gains[rising] / (moves[rising] @ direction), initial=0)
        direction = _unit(stretch * direction + _unit(step))
        rising |= gains > _ZERO
    return rising, direction


def _null_space(rows: np.ndarray) -> np.ndarray:
    """An orthonormal basis, as columns, of the null space of some rows of a matrix with orthonormal columns."""
    size = rows.shape[1]
    _, singular, rotation = np.linalg.svd(np.vstack([rows, np.zeros((size, size))]), full_matrices=False)
    return rotation[singular < _ZERO / 10].T


def _length(vectors: np.ndarray) -> np.ndarray:
    return np.linalg.norm(vectors, axis=-1)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / _length(vectors)[..., None]


def _rounded(vectors: np.ndarray) -> np.ndarray:
    """Round unit vectors, so that those which differ by rounding error are, as a rule, equal."""
    return vectors.round(_DECIMALS) + 0.0  # which turns -0.0 into 0.0
