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
    """The law of X over its scale, and that scale, which is 1 if the model declares none.

    The information of that law cannot overflow, whatever the unit of the data.
    """
    scale = spec(dist).scale
    unit = dist.params[scale] if scale else jnp.ones(())
    values = [jnp.ones_like(unit) if name == scale else value for name, value in dist.params.items()]
    return unchecked(dist, *values), unit


def expected_information(dist: Distribution, information: str) -> jax.Array:
    """The information in one observation, for scalar parameters."""
    published = entry_for(type(dist)).published_information
    if information == "published" and callable(published):
        return published(dist)
    return fisher_information(dist)
