"""Expectations of products of a log-density's derivatives in the parameters, by autodiff and quadrature.

A key such as "rs,t" names E[l_rs l_t] for one observation, where l_rs is the derivative in parameters r and s.
"""

from collections.abc import Callable
from itertools import chain, permutations
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.models.base import Distribution, spec, unchecked
from bbsjax.models.integrals import MASS_TOLERANCE, nodes_of, panels_of
from bbsjax.models.line import Line
from bbsjax.runtime.precision import Values, to_numpy
from bbsjax.runtime.programs import program

Moments = dict[str, np.ndarray]

# Bartlett's identity of each order: these terms, each summed over the ways to share out the indices, add up to 0.
IDENTITIES: tuple[dict[str, int], ...] = (
    {"r": 1},
    {"rs": 1, "r,s": 1},
    {"rst": 1, "rs,t": 3, "r,s,t": 1},
    {"rstu": 1, "rst,u": 4, "rs,tu": 3, "rs,t,u": 6, "r,s,t,u": 1},
)
_TOLERANCE = 1e-6  # in an identity and in a tail, as a share of the terms
_LEAST_EIGENVALUE = 1e-10  # of the scores' correlation; below it the information counts as singular
_NUDGE = 0.05  # in standard deviations of one observation's estimate, to see whether the support moves
_LONGEST_NUDGE = 0.5  # in steps, which keeps a parameter within its bounds
_LEAST_LOG_DENSITY = -40  # of a place. Where it is lower, a point may leave the support by mere underflow.

_Derivatives = Callable[[jax.Array], tuple[jax.Array, ...]]  # from a displacement, a value and its derivatives in order


class _Integrals(NamedTuple):
    """The moments, with what is needed to judge whether they can be trusted."""

    moments: dict[str, jax.Array]
    mass: jax.Array  # the integral of the density
    tail: jax.Array  # the outermost nodes' share of a score's highest absolute moment
    moves: jax.Array  # for each parameter, whether the support depends on it


def steps_of(law: Distribution, names: tuple[str, ...]) -> list[Values]:
    """The unit in which each of these parameters is differentiated: about its distance from its bounds."""
    steps = []
    for name in names:
        value = law.params[name]
        step = 1 / spec(law).bounds[name].slope(value)
        steps.append(step + 0 * value)  # in the value's shape, though a real parameter's step is always 1
    return steps


def displaced(law: Distribution, names: tuple[str, ...], by: jax.Array) -> Distribution:
    """The law with these parameters so many steps further. That is linear, and so leaves a bias as it is."""
    params = dict(law.params)
    for name, step, count in zip(names, steps_of(law, names), by, strict=True):
        params[name] = params[name] + step * count
    return unchecked(law, *params.values())


@program
def _nodes(law: Distribution) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The quadrature's nodes, their probabilities, and the *probes*: the nodes before any is moved into the support."""
    line = Line.of(law)
    panels = panels_of(law, line, order=2)
    places, mass = nodes_of(law, line, panels)
    probes, _ = panels.rule()
    return places.ravel(), mass.ravel(), probes.ravel()


def _with_derivative(function: _Derivatives) -> _Derivatives:
    """A function that returns the same results, and after them the derivative of the last."""

    def last_and_all(by: jax.Array) -> tuple[jax.Array, tuple[jax.Array, ...]]:
        found = function(by)
        return found[-1], found

    def extended(by: jax.Array) -> tuple[jax.Array, ...]:
        derivative, earlier = jax.jacfwd(last_and_all, has_aux=True)(by)
        return *earlier, derivative

    return extended


@program
def _integrals(
    law: Distribution, places: jax.Array, mass: jax.Array, probes: jax.Array, *, free: tuple[str, ...], order: int
) -> _Integrals:
    """Every moment in Bartlett's identities up to this order, from the nodes' places and their probabilities."""
    line = Line.of(law)

    def log_density(by: jax.Array) -> tuple[jax.Array, ...]:
        return (line.log_mass(displaced(law, free, by), places),)

    function: _Derivatives = log_density
    for _ in range(order):
        function = _with_derivative(function)
    derivatives = function(jnp.zeros(len(free), places.dtype))  # by order; the first axis of each runs over the nodes

    def expected(key: str) -> jax.Array:
        """For "rs,t", the sum over the nodes n of mass_n l_nrs l_nt."""
        factors = key.split(",")
        inputs = ",".join(f"n{indices}" for indices in factors)
        return jnp.einsum(f"n,{inputs}->{''.join(factors)}", mass, *(derivatives[len(indices)] for indices in factors))

    scores = derivatives[1]
    tail = _share_in_tails(places, mass, scores, order)
    moves = _support_moves(law, line, free, probes, score_variances=mass @ scores**2)
    keys = chain.from_iterable(IDENTITIES[:order])
    return _Integrals({key: expected(key) for key in keys}, mass.sum(), tail, moves)


def _share_in_tails(places: jax.Array, mass: jax.Array, scores: jax.Array, order: int) -> jax.Array:
    """The greatest share of any E abs(score)^order that the two outermost nodes hold. If it is infinite, that shows."""
    terms = mass[:, None] * jnp.abs(scores) ** order
    used = mass > 0
    first = jnp.where(used, places, jnp.inf).argmin()
    last = jnp.where(used, places, -jnp.inf).argmax()
    return jnp.max(terms[jnp.stack([first, last])].sum(0) / terms.sum(0))


def _support_moves(
    law: Distribution, line: Line, free: tuple[str, ...], probes: jax.Array, score_variances: jax.Array
) -> jax.Array:
    """For each free parameter, whether a nudge either way puts outside the support a probe that was well within it."""
    nudges = jnp.diag(jnp.minimum(_NUDGE * jax.lax.rsqrt(score_variances), _LONGEST_NUDGE))
    before = line.log_mass(law, probes)[None]
    after = jax.vmap(lambda by: line.log_mass(displaced(law, free, by), probes))(jnp.concatenate([nudges, -nudges]))
    was_within = before > _LEAST_LOG_DENSITY
    lost = was_within & ~jnp.isfinite(after)
    by_direction = lost.any(1).reshape(2, -1)
    return by_direction.any(0)


def moments_of(law: Distribution, free: tuple[str, ...], order: int) -> Moments:
    """The moments up to this order, in the steps of ``steps_of``. Raises ArithmeticError unless they can be trusted."""
    found = to_numpy(_integrals(law, *_nodes(law), free=free, order=order))
    if found.moves.any():
        raise ArithmeticError(f"its support moves with {' and '.join(np.compress(found.moves, free))}")
    if not abs(found.mass - 1) < MASS_TOLERANCE:
        raise ArithmeticError("its density does not integrate to 1, as when some units never fail")
    if not (found.tail < _TOLERANCE and all(np.isfinite(moment).all() for moment in found.moments.values())):
        raise ArithmeticError(f"its cumulants of order {order} are not finite, or the derivatives in them overflow")
    _check_identities(found.moments, order)
    return found.moments


def _whitening(information: np.ndarray) -> np.ndarray:
    """The matrix W for which W' K W is the identity, where K is the information. It raises if there is none."""
    deviations = np.sqrt(np.diag(information))
    if not deviations.all():
        raise ArithmeticError("its information is singular")
    values, vectors = np.linalg.eigh(information / np.outer(deviations, deviations))
    if values[0] < _LEAST_EIGENVALUE:
        raise ArithmeticError("its information is singular")
    return vectors / deviations[:, None] / np.sqrt(values)


def _check_identities(moments: Moments, order: int) -> None:
    """Raise unless Bartlett's identities hold up to this order.

    They are checked in coordinates in which the information is the identity, so no direction's error is overlooked.
    """
    whitening = _whitening(moments["r,s"])
    for rank, identity in enumerate(IDENTITIES[:order], 1):
        terms = np.array([ways * moments[key] for key, ways in identity.items()])
        for _ in range(rank):  # each pass whitens the first index, and moves it to the end
            terms = np.tensordot(terms, whitening, (1, 0))
        total = terms.sum(0)
        symmetrised = np.mean([total.transpose(axes) for axes in permutations(range(rank))], axis=0)
        error = np.abs(symmetrised).max()
        if not error < _TOLERANCE * max(1, np.abs(terms).max()):
            raise ArithmeticError(
                f"Bartlett's identity of order {rank} fails by {error:.2g}, so its density has a kink or an edge "
                "that moves, a cumulant is infinite, its information is nearly singular or the quadrature is inexact"
            )
