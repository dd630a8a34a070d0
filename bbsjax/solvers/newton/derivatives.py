"""An objective's gradient and Hessian.

Autodiff sees only one unit's term, as a function of the family's few parameters. The chain rule then gives the
derivatives in the coefficients as products of matrices, so no program grows with their number.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.numerics.arrays import materialise, sums_along_rows

Scalars = tuple[jax.Array, ...]

_FEW_COORDINATES = 10  # beyond which a library's product of matrices is the faster


class Quadratic(NamedTuple):
    """A function to second order, in each lane."""

    value: jax.Array
    gradient: jax.Array
    hessian: jax.Array  # (p, p, lanes)

    @property
    def diagonal(self) -> jax.Array:
        size = len(self.gradient)
        return self.hessian.reshape(size * size, -1)[:: size + 1]

    def plus_diagonal(self, diagonal: jax.Array) -> "Quadratic":
        return self._replace(hessian=self.hessian + jnp.where(_identity(len(diagonal)), diagonal[None], 0.0))

    def restricted(self, free: jax.Array) -> "Quadratic":
        """The same with no slope and a curvature of -1 in each other coordinate, which therefore never moves."""
        inert = jnp.where(_identity(len(free)), -1.0, 0.0)
        hessian = jnp.where(free[:, None] & free[None], self.hessian, inert)
        return Quadratic(self.value, jnp.where(free, self.gradient, 0.0), hessian)

    def through(self, function: Callable[[jax.Array], jax.Array], z: jax.Array) -> "Quadratic":
        """The derivatives in z, from those in ``function(z)``, which acts on each coordinate alone."""

        def slope_at(z: jax.Array) -> jax.Array:
            return jax.jvp(function, (z,), (jnp.ones_like(z),))[1]

        slope, bend = materialise(jax.jvp(slope_at, (z,), (jnp.ones_like(z),)))
        stretched = Quadratic(self.value, self.gradient * slope, self.hessian * slope[:, None] * slope[None])
        return stretched.plus_diagonal(self.gradient * bend)


def _identity(size: int) -> jax.Array:
    return jnp.eye(size, dtype=bool)[:, :, None]


class Term(NamedTuple):
    """A unit's term to second order, with an entry for each of the family's parameters."""

    value: jax.Array
    slopes: list[jax.Array]
    curvatures: list[list[jax.Array]]  # the lower triangle


def _along(function: Callable[[Scalars], jax.Array], i: int) -> Callable[[Scalars], tuple[jax.Array, jax.Array]]:
    """The function with its derivative in one argument."""

    def with_slope(point: Scalars) -> tuple[jax.Array, jax.Array]:
        def of_one(value: jax.Array) -> jax.Array:
            return function((*point[:i], value, *point[i + 1 :]))

        return jax.jvp(of_one, (point[i],), (jnp.ones_like(point[i]),))

    return with_slope


def to_first_order(function: Callable[[Scalars], jax.Array], point: Scalars) -> Term:
    pairs = [_along(function, i)(point) for i in range(len(point))]
    return Term(pairs[0][0], [slope for _, slope in pairs], [])


def to_second_order(function: Callable[[Scalars], jax.Array], point: Scalars) -> Term:
    """By nested forward mode, in one scalar at a time, so that JAX leaves out the derivatives that are 0.

    That is up to four times as fast as ``jax.hessian``, and unlike reverse mode it passes on no NaN from the branch
    of a ``where`` that is not taken.
    """
    slopes = []
    curvatures = []
    for i in range(len(point)):
        row = []
        for j in range(i + 1):
            (value, slope), (_, curvature) = _along(_along(function, i), j)(point)  # type: ignore[arg-type]
            row.append(curvature)
        slopes.append(slope)
        curvatures.append(row)
    return Term(value, slopes, curvatures)


def of_sum(each: Term, weights: jax.Array, columns: Sequence[jax.Array | None]) -> Quadratic:
    """Of the weighted sum of the units' terms, where each parameter's move is its coordinates times its columns.

    Those have the shape (coordinates, lanes, n). A constant has None.
    """
    weighted = jax.tree.map(lambda values: weights * values, each)
    size = sum(1 if own is None else len(own) for own in columns)
    return _in_one_pass(weighted, columns) if size <= _FEW_COORDINATES else _by_matrices(weighted, columns)


def _in_one_pass(each: Term, columns: Sequence[jax.Array | None]) -> Quadratic:
    """All the sums in one loop over the units, in which they share their steps and no term is stored."""
    coordinates = [(i, column) for i, own in enumerate(columns) for column in ([1.0] if own is None else own)]
    size = len(coordinates)
    terms = [each.value, *(each.slopes[i] * column for i, column in coordinates)]
    places = np.zeros((size, size), np.int32)  # of the Hessian's entries among the terms
    for row, (i, column) in enumerate(coordinates):
        for other_row, (j, other_column) in enumerate(coordinates[: row + 1]):
            places[row, other_row] = places[other_row, row] = len(terms)
            terms.append(each.curvatures[i][j] * column * other_column)

    sums = materialise(jnp.stack(sums_along_rows(terms)))
    return Quadratic(sums[:1], sums[1 : size + 1], materialise(sums[places]))


def _by_matrices(each: Term, columns: Sequence[jax.Array | None]) -> Quadratic:
    designs = [jnp.ones_like(each.value)[None] if own is None else own for own in columns]
    gradient = [(slope[None] * design).sum(-1) for slope, design in zip(each.slopes, designs, strict=True)]
    lower = {}
    for i, design in enumerate(designs):
        for j, other in enumerate(designs[: i + 1]):
            lower[i, j] = jnp.einsum("aln,bln->abl", each.curvatures[i][j][None] * design, other)
    indices = range(len(designs))
    blocks = [[lower[i, j] if j <= i else lower[j, i].swapaxes(0, 1) for j in indices] for i in indices]
    hessian = jnp.concatenate([jnp.concatenate(row, axis=1) for row in blocks])
    return Quadratic(each.value.sum(-1)[None], jnp.concatenate(gradient), hessian)


def of_scalar(function: Callable[..., jax.Array], z: jax.Array, numbers: object, data: object) -> Quadratic:
    """Of a function of one lane's coordinates, of other numbers and of its data.

    It is traced only once, since a penalty can hold a whole quadrature.
    """

    def with_gradient(z: jax.Array, *others: object) -> tuple[jax.Array, tuple[jax.Array, jax.Array]]:
        gradient, value = jax.jacfwd(lambda z: (function(z, *others),) * 2, has_aux=True)(z)
        return gradient, (value, gradient)

    hessian, (value, gradient) = jax.vmap(jax.jacfwd(with_gradient, has_aux=True), (-1, -1, -2), -1)(z, numbers, data)
    return Quadratic(value[None], gradient, hessian)
