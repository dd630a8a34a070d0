"""Expectations under any law, by adaptive quadrature over y = log X."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.scipy.special import logsumexp

from bbsjax.models.base import Distribution, scores, spec
from bbsjax.numerics.adaptive import Panels, panels_for

MASS_TOLERANCE = 1e-6
_ROUGHEST_INFORMATION = 1e-4  # good enough for a standard error; an infinite one is far rougher
_LEAST_LOG_MASS = -200  # a node with a lower log-density of y counts for nothing
_FAR_OUT = -100  # a log-density of y that shows a node to be deep in a tail
_NEGLIGIBLE = 21  # a term whose log is this far below the largest one's adds less than 1e-9 of that


def _is_small(error: jax.Array, tolerance: float) -> jax.Array:
    """Whether the error is within the tolerance, or within what its own precision allows."""
    return jnp.abs(error) < max(tolerance, 1e3 * jnp.finfo(error.dtype).eps)


def _log_mass(law: Distribution, y: jax.Array) -> jax.Array:
    """The log-density of y."""
    value = law.log_density(jnp.exp(y)) + y
    return jnp.where(jnp.isnan(value), -jnp.inf, value)


def panels_of(
    law: Distribution, order: int = 0, log_factor: Callable[[jax.Array], jax.Array] = jnp.zeros_like
) -> Panels:
    """Panels for integrals of the density times a factor, and of that times the scores' powers up to this order."""
    law = jax.lax.stop_gradient(law)
    zero = jnp.zeros_like(jax.tree.leaves(law)[0])
    scale = spec(law).scale
    kinked = spec(law).kinked
    centre = jnp.log(law.params[scale]) if scale else zero
    corner = jnp.log(law.params[kinked]) if kinked else zero

    def factors(y: jax.Array) -> jax.Array:
        powers = []
        if order:
            score = scores(law, jnp.exp(y))
            powers = [score, score**2] if order == 2 else [score]
        return jnp.concatenate([jnp.ones_like(y)[..., None], *powers], axis=-1)

    return panels_for(lambda y: _log_mass(law, y) + log_factor(y), factors, centre, corner)


def nodes_of(law: Distribution, panels: Panels) -> tuple[jax.Array, jax.Array]:
    """Values of X and their probabilities, with a row for each panel. A node with no mass is moved to the peak."""
    y, weights = panels.rule()
    log_mass = _log_mass(jax.lax.stop_gradient(law), y)
    y = jnp.where(log_mass > _LEAST_LOG_MASS, y, y.ravel()[log_mass.argmax()])
    return jnp.exp(y), weights * jnp.where(log_mass > _LEAST_LOG_MASS, jnp.exp(_log_mass(law, y)), 0)


def score_variance(law: Distribution) -> jax.Array:
    """The variance of one observation's score.

    It is NaN if it is infinite, as it can be when the support moves, or if the density does not integrate to 1.
    """
    panels = panels_of(law, order=2)
    x, mass = nodes_of(law, panels)
    each = scores(law, x)
    sound = _is_small(mass.sum() - 1, MASS_TOLERANCE) & _is_small(panels.roughness, _ROUGHEST_INFORMATION)
    return jnp.where(sound, jnp.einsum("pn,pni,pnj->ij", mass, each, each), jnp.nan)


def expectation(
    law: Distribution, log_factor: Callable[[jax.Array, jax.Array], jax.Array], value: jax.Array
) -> jax.Array:
    """E exp(log_factor(y, value)). It is NaN if it is infinite, or if the density does not integrate to 1."""
    panels = panels_of(law, log_factor=lambda y: log_factor(y, jax.lax.stop_gradient(value)))
    y, weights = (part.ravel() for part in panels.rule())
    log_mass = _log_mass(law, y)
    terms = log_mass + log_factor(y, value)

    # A density that overflows far out in a heavy tail seems to end there, with the integrand still going strong.
    ends = jnp.stack([jnp.where(jnp.isfinite(log_mass), side * y, -jnp.inf).argmax() for side in (-1, 1)])
    cut_short = jnp.any((log_mass[ends] < _FAR_OUT) & (terms[ends] > terms.max() - _NEGLIGIBLE))
    _, mass = nodes_of(law, panels_of(law))
    whole = _is_small(mass.sum() - 1, MASS_TOLERANCE)
    sound = whole & ~cut_short & _is_small(panels.roughness, MASS_TOLERANCE)
    return jnp.where(sound, jnp.exp(logsumexp(terms, b=weights)), jnp.nan)
