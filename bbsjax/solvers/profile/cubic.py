"""What the values and slopes at the two ends of a cell say of the profile between them, if it is near a cubic.

The slope is ``rise`` at the left end and ``fall`` at the right. At a share w of the way, the cubic's slope is
rise + (fall - rise) w + bulge w (1 - w). The *surplus* is how much more the value grows than a straight slope would
give, and bulge = 6 surplus / length. As the profile is only near a cubic, the searches allow for a larger bulge.
"""

import jax
import jax.numpy as jnp

BULGE_MARGIN = 3  # the factor by which the true bulge may exceed the cubic's
LEAST_SURPLUS = 1e-12  # any less is rounding
MOST_TURN = 0.25  # beyond it, the shape within a cell is unknown


def slope_at_vertex(rise: jax.Array, fall: jax.Array, bulge: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The share of the way at which the slope is most extreme, and the slope there with the bulge's margin."""
    vertex = jnp.clip(0.5 + (fall - rise) / (2 * bulge), 0.05, 0.95)
    return vertex, rise + (fall - rise) * vertex + BULGE_MARGIN * bulge * vertex * (1 - vertex)


def turn_of(rise: jax.Array, fall: jax.Array, length: jax.Array, surplus: jax.Array) -> jax.Array:
    """How much the profile bends within the cell. A parabola rises above its ends by an eighth of this at most."""
    return jnp.abs(rise - fall) * length + BULGE_MARGIN * jnp.abs(surplus)
