"""Expectations under any law, by adaptive quadrature over its ``Line``."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from bbsjax.models.base import Distribution, parameter_vector, spec, unchecked
from bbsjax.models.line import Line
from bbsjax.numerics.adaptive import Panels, panels_for

Function = Callable[[jax.Array], jax.Array]

MASS_TOLERANCE = 1e-6
_ROUGHEST_INFORMATION = 1e-4  # good enough for a standard error; an infinite one is far rougher
_LEAST_LOG_MASS = -200  # a node with a lower log-density of its place counts for nothing
_FAR_OUT = -100  # a log-density of its place that shows a node to be deep in a tail
_NEGLIGIBLE = 21  # a term whose log is this far below the largest one's adds less than 1e-9 of that


class CuredUnits(NamedTuple):
    """Those that never fail, which the density leaves out."""

    share: jax.Array
    age: jax.Array  # at which the survival function has come down to that share

    def information(self, law: Distribution) -> jax.Array:
        """Their part of the variance of the score."""
        score = jax.jacfwd(partial(self._log_share, law))(parameter_vector(law))
        return jnp.where(self.share > 0, self.share * jnp.outer(score, score), 0.0)

    def hessian(self, law: Distribution) -> jax.Array:
        """Their part of the expected Hessian."""
        hessian = jax.jacfwd(jax.jacfwd(partial(self._log_share, law)))(parameter_vector(law))
        return jnp.where(self.share > 0, self.share * hessian, 0.0)

    def _log_share(self, like: Distribution, theta: jax.Array) -> jax.Array:
        return unchecked(like, *theta).log_survival(jnp.where(self.share > 0, self.age, 1.0)[None])[0]


def share_of(cured: CuredUnits | None) -> jax.Array | float:
    return 0.0 if cured is None else cured.share


def _is_small(error: jax.Array, tolerance: float) -> jax.Array:
    """Whether the error is within the tolerance, or within what its own precision allows."""
    return jnp.abs(error) < max(tolerance, 1e3 * jnp.finfo(error.dtype).eps)


def _log_mass(law: Distribution, line: Line, place: jax.Array) -> jax.Array:
    value = line.log_mass(law, place)
    return jnp.where(jnp.isnan(value), -jnp.inf, value)


def panels_of(law: Distribution, line: Line, order: int = 0, log_factor: Function = jnp.zeros_like) -> Panels:
    """Panels for integrals of the density times a factor, and of that times the scores' powers up to this order."""
    law = jax.lax.stop_gradient(law)
    kinked = spec(law).kinked
    corner = line.place(law.params[kinked]) if kinked else jnp.zeros_like(line.centre)

    def factors(place: jax.Array) -> jax.Array:
        powers = []
        if order:
            score = line.scores(law, place)
            powers = [score, score**2] if order == 2 else [score]
        return jnp.concatenate([jnp.ones_like(place)[..., None], *powers], axis=-1)

    def log_integrand(place: jax.Array) -> jax.Array:
        return _log_mass(law, line, place) + log_factor(place)

    return panels_for(log_integrand, factors, line.centre, corner, line.reach)


def nodes_of(law: Distribution, line: Line, panels: Panels) -> tuple[jax.Array, jax.Array]:
    """Places and their probabilities, with a row for each panel. A node with no mass is moved to the peak."""
    places, weights = panels.rule()
    log_mass = _log_mass(jax.lax.stop_gradient(law), line, places)
    places = jnp.where(log_mass > _LEAST_LOG_MASS, places, places.ravel()[log_mass.argmax()])
    return places, weights * jnp.where(log_mass > _LEAST_LOG_MASS, jnp.exp(_log_mass(law, line, places)), 0)


def score_variance(law: Distribution, cured: CuredUnits | None = None) -> jax.Array:
    """The variance of one observation's score.

    It is NaN if it is infinite, as it can be when the support moves, or if the probabilities do not add up to 1.
    """
    line = Line.of(law)
    panels = panels_of(law, line, order=2)
    places, mass = nodes_of(law, line, panels)
    each = line.scores(law, places)
    whole = _is_small(mass.sum() + share_of(cured) - 1, MASS_TOLERANCE)
    information = jnp.einsum("pn,pni,pnj->ij", mass, each, each)
    if cured:
        information += cured.information(law)
    return jnp.where(whole & _is_small(panels.roughness, _ROUGHEST_INFORMATION), information, jnp.nan)


def moment(law: Distribution, r: jax.Array, cured: CuredUnits | None = None) -> jax.Array:
    """E X^r. It is inf if some units never fail, and NaN if it is otherwise infinite or undefined."""
    line = Line.of(law)
    if line.support.is_real:
        origin = jnp.where(r == 1, line.origin, 0.0)  # a mean far from 0 keeps the digits of the law's spread
        found = origin + _power(law, line, origin, r, cured)
        return jnp.where(r == jnp.round(r), found, jnp.nan)

    def log_power(place: jax.Array, r: jax.Array) -> tuple[jax.Array, jax.Array]:
        log_x = place if line.support.high == jnp.inf else -jnp.logaddexp(0.0, -place)
        return r * log_x, jnp.ones_like(place)

    found = _expectation(law, line, log_power, r, cured)
    is_cured = share_of(cured) > MASS_TOLERANCE
    return jnp.select([is_cured & (r > 0), is_cured & (r == 0)], [jnp.inf, 1.0], found)


def variance(law: Distribution, mean: jax.Array) -> jax.Array:
    found = _power(law, Line.of(law), mean, jnp.full_like(mean, 2), None)
    return jnp.where(mean == jnp.inf, jnp.inf, found)


def _power(law: Distribution, line: Line, origin: jax.Array, r: jax.Array, cured: CuredUnits | None) -> jax.Array:
    """E (X - origin)^r, for a whole number r."""

    def log_power(place: jax.Array, origin: jax.Array) -> tuple[jax.Array, jax.Array]:
        distance = line.value(place) - origin
        size = jnp.abs(jnp.where(distance == 0, jnp.finfo(distance.dtype).tiny, distance))
        return r * jnp.log(size), jnp.where((distance < 0) & (r % 2 == 1), -1, 1)

    return _expectation(law, line, log_power, origin, cured)


def _expectation(
    law: Distribution,
    line: Line,
    factor: Callable[[jax.Array, jax.Array], tuple[jax.Array, jax.Array]],
    value: jax.Array,
    cured: CuredUnits | None,
) -> jax.Array:
    """The integral of the density times a factor. ``factor(place, value)`` gives the log of its size, and its sign.

    It is NaN if it is infinite, or if the probabilities do not add up to 1.
    """
    panels = panels_of(law, line, log_factor=lambda place: factor(place, jax.lax.stop_gradient(value))[0])
    places, weights = (part.ravel() for part in panels.rule())
    log_mass = _log_mass(law, line, places)
    log_sizes, signs = factor(places, value)
    terms = log_mass + log_sizes

    # A density that overflows far out in a heavy tail seems to end there, with the integrand still going strong.
    ends = jnp.stack([jnp.where(jnp.isfinite(log_mass), side * places, -jnp.inf).argmax() for side in (-1, 1)])
    cut_short = jnp.any((log_mass[ends] < _FAR_OUT) & (terms[ends] > terms.max() - _NEGLIGIBLE))
    _, mass = nodes_of(law, line, panels_of(law, line))
    whole = _is_small(mass.sum() + share_of(cured) - 1, MASS_TOLERANCE)
    sound = whole & ~cut_short & _is_small(panels.roughness, MASS_TOLERANCE)
    top = jax.lax.stop_gradient(terms.max())
    return jnp.where(sound, jnp.exp(top) * jnp.sum(signs * weights * jnp.exp(terms - top)), jnp.nan)
