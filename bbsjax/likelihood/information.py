"""Expected information: Fisher's, and the paper's."""

import jax
import jax.numpy as jnp

from bbsjax.distributions.base import Distribution
from bbsjax.distributions.models import BBS
from bbsjax.numerics.normal import log_hazard

INFORMATIONS = ("fisher", "published", "observed")


def check_information(information: str) -> None:
    if information not in INFORMATIONS:
        raise ValueError(f"information must be one of {INFORMATIONS}, not {information!r}")


def in_own_units(dist: Distribution) -> tuple[Distribution, jax.Array]:
    """The law of X over its scale, and that scale, or 1. In it, the information cannot overflow in any unit."""
    unit = dist.params[dist._scale] if dist._scale else jnp.ones(())
    values = [jnp.ones_like(unit) if name == dist._scale else value for name, value in dist.params.items()]
    return dist._unchecked(*values), unit


def expected_information(dist: Distribution, information: str) -> jax.Array:
    """The information in one observation, for scalar parameters."""
    fisher = dist._fisher_information()
    if information != "published" or not isinstance(dist, BBS):
        return fisher
    return fisher.at[1, 1].set(beta_information(dist, information))


def beta_information(dist: BBS, information: str) -> jax.Array:
    """K_bb alone, which compiles far faster than the whole matrix."""
    alpha, beta, gamma = dist.alpha, dist.beta, dist.gamma
    x, weights = dist._upper_nodes()
    if information != "published":
        return jnp.sum(weights * jax.jacfwd(lambda beta: dist._unchecked(alpha, beta, gamma).log_density(x))(beta) ** 2)
    # The paper's is minus the expected Hessian without the kink's point mass.
    omega = jnp.exp(log_hazard(gamma))
    both_sides = (1 + (x / beta) ** 2) / (2 * (x + beta) ** 2)  # the mean of (X + beta)^-2 at x and at beta^2 / x
    return jnp.sum(weights * both_sides) + 1 / (alpha * beta) ** 2 + gamma * (gamma - omega) / (4 * beta**2)
