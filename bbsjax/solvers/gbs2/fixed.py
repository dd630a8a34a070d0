"""GBS2's fixed parameters, and what they mean for a search."""

import jax
import jax.numpy as jnp

Fixed = dict[str, jax.Array]  # by parameter, a value for each sample


def count_sides(alpha_free: jax.Array, beta_free: jax.Array) -> jax.Array:
    """How many sides of the centre need a search: 1, or 2 if some row has alpha fixed and beta free.

    Then beta can have a peak on either side, with all the data under one of the law's two modes.
    """
    needs_second_side = jnp.any(beta_free & ~alpha_free)
    return 1 + needs_second_side


def sign_of_side(index: jax.Array) -> jax.Array:
    """-1 for the first side, and 1 for the second."""
    return 2.0 * index - 1
