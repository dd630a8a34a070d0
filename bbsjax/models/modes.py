"""The modes of any density, from the signs of its slope on a mesh."""

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.models.base import Distribution
from bbsjax.models.integrals import panels_of
from bbsjax.models.line import Line
from bbsjax.numerics.bisection import peak_between

_FLAT = 1e-11  # a smaller slope of the log-density along the line may be rounding error
_OUTWARD = np.geomspace(0.1, 250, 40)  # places beyond the mass, since the mode of a long-tailed law may lie there


def highest_modes(law: Distribution) -> jax.Array:
    """The highest two in order, or one and then NaN. A density that rises all the way to an end has a mode there."""
    held = jax.lax.stop_gradient(law)
    line = Line.of(held)
    nodes = panels_of(held, line).rule()[0].ravel()
    outward = _OUTWARD.astype(nodes.dtype)
    mesh = jnp.sort(jnp.concatenate([nodes, line.centre - outward, line.centre + outward]))
    middle = mesh[jnp.nanargmax(line.log_mass(held, mesh))]

    def height_and_slope(law: Distribution, place: jax.Array) -> tuple[jax.Array, jax.Array]:
        return jax.jvp(lambda place: law.log_density(line.value(place)), (place,), (jnp.ones_like(place),))

    def slope(place: jax.Array) -> jax.Array:
        """Where there is no density, it leads towards the mass."""
        height, found = height_and_slope(held, place)
        return jnp.where(jnp.isfinite(height), jnp.nan_to_num(found), jnp.sign(middle - place))

    # The density is taken to rise from nothing before the mesh, and to fall to nothing after it.
    heights, _ = height_and_slope(held, mesh)
    slopes = slope(mesh)
    has_density = jnp.isfinite(heights)
    is_between = (jnp.cumsum(has_density) > 0) & (jnp.cumsum(has_density[::-1])[::-1] > 0)
    is_telling = jnp.pad((jnp.abs(slopes) > _FLAT) & (has_density | ~is_between), 1, constant_values=True)
    rises = jnp.concatenate([jnp.ones(1, bool), slopes > 0, jnp.zeros(1, bool)])
    last_telling = jax.lax.cummax(jnp.where(is_telling, jnp.arange(len(rises)), 0))
    has_peak = rises[last_telling[:-1]] & is_telling[1:] & ~rises[1:]  # between a point and the next

    around = jnp.pad(jnp.where(has_density, heights, -jnp.inf), 1, constant_values=-jnp.inf)
    tops, cells = jax.lax.top_k(jnp.where(has_peak, jnp.maximum(around[:-1], around[1:]), -jnp.inf), 2)
    from_start = last_telling[cells] == 0
    to_end = cells == len(mesh)
    padded = jnp.pad(mesh, 1, mode="edge")
    peak = peak_between(slope, padded[last_telling[cells]], padded[cells + 1])
    is_inner = (tops > -jnp.inf) & ~from_start & ~to_end
    peak = jnp.where(is_inner, peak, middle)

    # A Newton step of no length gives a smooth peak its derivatives in the parameters.
    rise, curvature = jax.jvp(lambda place: height_and_slope(law, place)[1], (peak,), (jnp.ones_like(peak),))
    curvature = jax.lax.stop_gradient(curvature)
    is_smooth = is_inner & (curvature < 0) & (jnp.abs(rise) < -1e-6 * curvature)
    peak -= jnp.where(is_smooth, rise - jax.lax.stop_gradient(rise), 0) / jnp.where(is_smooth, curvature, 1)

    is_none = (tops == -jnp.inf) | (from_start & to_end)
    return jnp.sort(jnp.select([is_none, from_start, to_end], [jnp.nan, *line.support], line.value(peak)))
