"""Expectations of products of one unit's log-likelihood derivatives, by autodiff and quadrature.

A key such as "rs,t" names E[l_rs l_t], where l_rs is the derivative in the unit's places r and s. A *place* is one of
the family's parameters itself, or its linear predictor. So no program grows with the number of coefficients. A unit
is right-censored at its *stop*, which may be inf. The kernels take a row for each unit.
"""

from collections.abc import Callable
from itertools import chain, combinations_with_replacement
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.models.base import Distribution, spec, unchecked
from bbsjax.models.integrals import MASS_TOLERANCE, nodes_of, panels_of
from bbsjax.models.line import Line
from bbsjax.models.links import Link
from bbsjax.models.model import Model
from bbsjax.numerics.adaptive import Panels
from bbsjax.numerics.arrays import materialise, sums_along_rows
from bbsjax.runtime.precision import Values

# Bartlett's identity of each order: these terms, each summed over the ways to share out the indices, add up to 0.
IDENTITIES: tuple[dict[str, int], ...] = (
    {"r": 1},
    {"rs": 1, "r,s": 1},
    {"rst": 1, "rs,t": 3, "r,s,t": 1},
    {"rstu": 1, "rst,u": 4, "rs,tu": 3, "rs,t,u": 6, "r,s,t,u": 1},
)
TOLERANCE = 1e-6  # in an identity and in a tail, as a share of the terms
_NUDGE = 0.05  # in standard deviations of one observation's estimate, to see whether the support moves
_LONGEST_NUDGE = 0.5  # in steps, which keeps a parameter within its bounds
_LEAST_LOG_DENSITY = -40  # of a node. Where it is lower, a point may leave the support by mere underflow.
_LEAST_LOG_SURVIVAL = -60  # a unit that is less likely than this to reach its stop is never censored
_SLIGHT = 1e-3  # a moment so small, as when a unit all but never fails, has no tail that matters

_Derivatives = Callable[[jax.Array], tuple[jax.Array, ...]]  # from a displacement, a value and its derivatives in order


class UnitModel(NamedTuple):
    """A unit's law as a function of its places."""

    family: type[Model]
    links: tuple[Link | None, ...]  # for each parameter, and None if its place is the parameter itself
    moving: tuple[int, ...]  # the places that some free parameter moves, in which the derivatives are taken

    def law(self, places: Values) -> Distribution:
        values = (
            place if link is None else link.from_line(place) for place, link in zip(places, self.links, strict=True)
        )
        return unchecked(self.family, *values)

    def steps(self, places: Values) -> list[Values]:
        """The unit in which each moving place is differentiated. A parameter's is about its distance from a bound."""
        bounds = list(spec(self.family).bounds.values())
        return [1 / (1.0 if self.links[i] else bounds[i].slope(places[i])) + 0 * places[i] for i in self.moving]

    def displaced(self, places: jax.Array, moves: jax.Array) -> Distribution:
        """The law after these moves of the moving places. That is linear, and so leaves a bias as it is."""
        moved = list(places)
        for i, move in zip(self.moving, moves, strict=True):
            moved[i] += move
        return self.law(moved)


class _Outcomes(NamedTuple):
    """What may be seen of a unit: a failure at each node before its stop, and last, if it can be, censoring."""

    line: Line
    nodes: jax.Array
    stop: jax.Array | None
    mass: jax.Array

    @classmethod
    def of(cls, law: Distribution, panels: Panels, stop: jax.Array | None) -> "_Outcomes":
        line = Line.of(law)
        if stop is not None:
            panels = panels.below(jnp.where(stop < line.support.high, line.place(stop), jnp.inf))
        nodes, mass = materialise([part.ravel() for part in nodes_of(law, line, panels)])
        if stop is None:
            return cls(line, nodes, None, mass)
        log_survival = law.log_survival(stop[None])
        may_survive = (stop < line.support.high) & (log_survival > _LEAST_LOG_SURVIVAL)
        harmless = jnp.where(may_survive, stop, line.value(nodes[mass.argmax()]))
        return cls(line, nodes, harmless, jnp.concatenate([mass, jnp.where(may_survive, jnp.exp(log_survival), 0.0)]))

    def log_likelihoods(self, law: Distribution) -> jax.Array:
        of_failures = self.line.log_mass(law, self.nodes)
        return of_failures if self.stop is None else jnp.concatenate([of_failures, law.log_survival(self.stop)])

    def expected(self, key: str, derivatives: tuple[jax.Array, ...]) -> jax.Array:
        """For "rs,t", the sum over the outcomes n of mass_n l_rsn l_tn."""
        factors = key.split(",")
        inputs = ",".join(f"{indices}n" for indices in factors)
        arrays = (derivatives[len(indices)] for indices in factors)
        return jnp.einsum(f"n,{inputs}->{''.join(factors)}", self.mass, *arrays)


def unit_panels(places: jax.Array, _: None, *, model: UnitModel) -> jax.Array:
    """The lower and the upper edges of the panels for each law. Those with no width come last."""

    def one(places: jax.Array) -> jax.Array:
        law = model.law(places)
        panels = panels_of(law, Line.of(law), order=2)
        return jnp.stack([panels.low, panels.high])

    return jax.vmap(one)(places)


def _with_derivative(function: _Derivatives, direction: jax.Array) -> _Derivatives:
    """A function that returns the same results, and after them the derivative of the last in this direction."""

    def last_and_all(by: jax.Array) -> tuple[jax.Array, tuple[jax.Array, ...]]:
        found = function(by)
        return found[-1], found

    def extended(by: jax.Array) -> tuple[jax.Array, ...]:
        _, derivative, earlier = jax.jvp(last_and_all, (by,), (direction,), has_aux=True)
        return *earlier, derivative

    return extended


def _derivatives(
    model: UnitModel, outcomes: _Outcomes, places: jax.Array, steps: jax.Array, order: int
) -> tuple[jax.Array, ...]:
    """The outcomes' log-likelihoods, and their derivatives by order. The last axis of each runs over the outcomes.

    A derivative is symmetric in its indices, so it is computed only for those that are sorted.
    """

    def log_likelihoods(by: jax.Array) -> tuple[jax.Array, ...]:
        return (outcomes.log_likelihoods(model.displaced(places, steps * by)),)

    def along(directions: jax.Array) -> tuple[jax.Array, ...]:
        function: _Derivatives = log_likelihoods
        for direction in directions:
            function = _with_derivative(function, direction)
        return function(jnp.zeros_like(steps))

    size = len(steps)
    paths = list(combinations_with_replacement(range(size), order))
    found = materialise(jax.vmap(along)(jnp.asarray(np.eye(size)[paths,])))
    return tuple(values[_paths_of(paths, (size,) * rank)] for rank, values in enumerate(found))


def _paths_of(paths: list[tuple[int, ...]], shape: tuple[int, ...]) -> np.ndarray:
    """For each entry of a derivative with this shape, a path that begins with its sorted indices."""
    beginning_with = {path[: len(shape)]: number for number, path in enumerate(paths)}
    return np.reshape([beginning_with[tuple(sorted(index))] for index in np.ndindex(shape)], shape)


def moment_keys(order: int) -> list[str]:
    """Those of every moment in Bartlett's identities up to this order."""
    return list(chain.from_iterable(IDENTITIES[:order]))


def unit_moments(
    places: jax.Array, edges: jax.Array, stops: jax.Array | None, _: None, *, model: UnitModel, order: int
) -> jax.Array:
    """For each unit, end to end: the whole probability; the outermost nodes' share of a score's highest absolute
    moment; for each moving place, whether the support depends on it; and the moments of ``moment_keys``.
    """

    def one(places: jax.Array, edges: jax.Array, stop: jax.Array | None) -> jax.Array:
        panels = Panels(edges[0], edges[1], roughness=jnp.zeros(()))
        outcomes = _Outcomes.of(model.law(places), panels, stop)
        steps = jnp.stack(model.steps(places))
        derivatives = _derivatives(model, outcomes, places, steps, order)
        scores = derivatives[1]
        tail = _share_in_tails(outcomes, scores, order)
        nudges = steps * jnp.minimum(_NUDGE * jax.lax.rsqrt(scores**2 @ outcomes.mass), _LONGEST_NUDGE)
        moves = _support_moves(model, places, outcomes.line, panels.rule()[0].ravel(), nudges)
        moments = [outcomes.expected(key, derivatives).ravel() for key in moment_keys(order)]
        return jnp.concatenate([jnp.stack([outcomes.mass.sum(), tail]), moves, *moments])

    return jax.vmap(one)(places, edges, stops)


def _share_in_tails(outcomes: _Outcomes, scores: jax.Array, order: int) -> jax.Array:
    """The greatest share of any E abs(score)^order that the outermost nodes hold. If it is infinite, that shows."""
    terms = outcomes.mass[None] * jnp.abs(scores) ** order
    used = outcomes.mass[: len(outcomes.nodes)] > 0
    first = terms[:, jnp.where(used, outcomes.nodes, jnp.inf).argmin()]
    last = terms[:, jnp.where(used, outcomes.nodes, -jnp.inf).argmax()]
    if outcomes.stop is None:
        return jnp.max((first + last) / terms.sum(1))
    return jnp.max((first + jnp.where(outcomes.mass[-1] > 0, 0.0, last)) / (terms.sum(1) + _SLIGHT))


def _support_moves(model: UnitModel, places: jax.Array, line: Line, probes: jax.Array, nudges: jax.Array) -> jax.Array:
    """For each moving place, whether a nudge either way puts outside the support a probe that was well within it."""
    either_way = jnp.concatenate([jnp.diag(nudges), -jnp.diag(nudges)])
    before = line.log_mass(model.law(places), probes)[None]
    after = jax.vmap(lambda moves: line.log_mass(model.displaced(places, moves), probes))(either_way)
    lost = (before > _LEAST_LOG_DENSITY) & ~jnp.isfinite(after)
    return lost.any(1).reshape(2, -1).any(0)


def unit_covariances(
    places: jax.Array, others: jax.Array, edges: jax.Array, stops: jax.Array | None, _: None, *, model: UnitModel
) -> jax.Array:
    """Skovgaard's covariances for each unit, under the law at ``places`` and in its steps.

    The score there has a row for each place. The columns are its covariances with itself, with the score at ``others``,
    and with the log-likelihood's fall from the one to the other. They are NaN unless the score's mean is 0.
    """

    def one(places: jax.Array, others: jax.Array, edges: jax.Array, stop: jax.Array | None) -> jax.Array:
        outcomes = _Outcomes.of(model.law(places), Panels(edges[0], edges[1], roughness=jnp.zeros(())), stop)
        steps = jnp.stack(model.steps(places))
        own, scores = _derivatives(model, outcomes, places, steps, order=1)
        other, other_scores = _derivatives(model, outcomes, others, steps, order=1)
        partners = [*scores, *other_scores, own - other, jnp.ones_like(own)]
        weighted = [outcomes.mass * score for score in scores]
        products = [(score * partner)[None] for score in weighted for partner in partners]
        *sums, mass = sums_along_rows([*products, outcomes.mass[None]])
        found = jnp.concatenate(sums).reshape(len(weighted), -1)
        deviations = jnp.sqrt(jnp.diag(found[:, : len(weighted)]))
        is_centred = jnp.abs(found[:, -1]) < TOLERANCE * (deviations + (stop is not None) * _SLIGHT)
        return jnp.where(is_centred.all() & (jnp.abs(mass[0] - 1) < MASS_TOLERANCE), found[:, :-1], jnp.nan)

    return jax.vmap(one)(places, others, edges, stops)
