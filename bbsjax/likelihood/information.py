"""Expected information: Fisher's, and the paper's."""

import jax
import jax.numpy as jnp

from bbsjax.models.base import Distribution, fisher_information, spec, unchecked
from bbsjax.models.registry import entry_for

INFORMATIONS = ("fisher", "published", "observed")


def check_information(information: str) -> None:
    if information not in INFORMATIONS:
        raise ValueError(f"information must be one of {INFORMATIONS}, not {information!r}")


def in_own_units(dist: Distribution) -> tuple[Distribution, jax.Array]:
    """The law of X over its scale, and that scale, or 1. In it, the information cannot overflow in any unit."""
    unit = dist.params[scale] if (scale := spec(dist).scale) else jnp.ones(())
    values = [jnp.ones_like(unit) if name == scale else value for name, value in dist.params.items()]
    return unchecked(dist, *values), unit


def expected_information(dist: Distribution, information: str) -> jax.Array:
    """The information in one observation, for scalar parameters."""
    published = entry_for(type(dist)).published_information
    return published(dist) if information == "published" and callable(published) else fisher_information(dist)
