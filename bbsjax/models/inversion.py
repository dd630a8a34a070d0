"""A quantile from a CDF of which nothing else is known, by bisection."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from bbsjax.models.base import Law, support_of

# It bisects the asinh of the log of x, or of its logit or asinh, from 0. The steps add up to twice the first, which
# spans 1e-303 to 1e303.
_FIRST_STEP = 3.62
_HALVINGS = 56
_LAST_DIGITS = 1e-12  # on the whole line, a Newton step within this share of x, or of 1, mends what the asinh has lost


def root_of(rising: Callable[[Law, jax.Array], jax.Array], law: Law) -> jax.Array:
    """The x at which ``rising(law, x)`` crosses 0, with its derivatives in the parameters."""
    support = support_of(law)
    held = jax.lax.stop_gradient(law)
    like = jax.eval_shape(rising, held, jnp.ones_like(jax.tree.leaves(held)[0]))

    def value_at(place: jax.Array) -> jax.Array:
        return jnp.sinh(jnp.sinh(place)) if support.is_real else support.from_line(jnp.sinh(place))

    def halve(_: int, state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        place, step = state
        value = rising(held, value_at(place))
        too_low = jnp.where(jnp.isnan(value), place < 0, value < 0)  # from a NaN, it heads back towards the middle
        return place + jnp.where(too_low, step, -step), step / 2

    start = jnp.zeros(like.shape, like.dtype), jnp.asarray(_FIRST_STEP, like.dtype)
    place, _ = jax.lax.fori_loop(0, _HALVINGS, halve, start)
    x = jax.lax.stop_gradient(value_at(place))

    # A Newton step of no length gives the root its derivatives.
    unit = jnp.ones_like(x) if support.is_real else x
    value = rising(law, x)
    _, slope = jax.jvp(lambda x: rising(held, x), (x,), (unit,))
    miss, slope = jax.lax.stop_gradient((value, slope))
    if support.is_real:
        miss = jnp.where(jnp.abs(miss / slope) < _LAST_DIGITS * (1 + jnp.abs(x)), 0.0, miss)
    step = (value - miss) / slope
    x -= unit * jnp.where(jnp.isfinite(step), step, 0)

    # A second such step gives it its second derivatives.
    value = rising(law, x)
    step = (value - jax.lax.stop_gradient(value)) / slope
    return x - unit * jnp.where(jnp.isfinite(step), step, 0)
