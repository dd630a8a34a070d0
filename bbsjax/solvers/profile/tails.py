"""The censored times' share of the likelihood."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import erfc

from bbsjax.numerics.arrays import largest, total
from bbsjax.numerics.normal import LOG_SQRT_2PI

_SERIES_FROM = 25.0  # erfc underflows soon after


class Tails(NamedTuple):
    """The distinct censored times, moved to the front of each row so that sums can stop after them."""

    x: jax.Array
    share: jax.Array
    longest: jax.Array  # the most that any row has

    @classmethod
    def of(cls, x: jax.Array, share: jax.Array, censored: jax.Array, filler: jax.Array) -> "Tails":
        """Equal censored times are neighbours. ``filler`` is a harmless time for the places that are left."""
        censored &= share > 0
        repeated = jnp.pad(censored[:, :-1] & (x[:, 1:] == x[:, :-1]), ((0, 0), (1, 0)))
        rank = jnp.cumsum(censored & ~repeated, axis=1)
        size = -(-x.shape[1] // _width(x)) * _width(x)
        place, zeros = (jnp.arange(len(x))[:, None], jnp.where(censored, rank - 1, size)), jnp.zeros((len(x), size))
        return cls(
            (zeros + filler).at[place].set(x, mode="drop"), zeros.at[place].add(share, mode="drop"), largest(rank).max()
        )

    def sums(self, terms: Callable[[jax.Array], Any], start: Any) -> Any:
        """``start`` plus the weighted sums of ``terms``, which is a pytree of the same form."""
        width = _width(self.x)

        def add(block: jax.Array, sums: Any) -> Any:
            x, share = (jax.lax.dynamic_slice_in_dim(v, block * width, width, axis=1) for v in (self.x, self.share))
            return jax.tree.map(lambda so_far, term: so_far + total(share * term), sums, terms(x))

        return jax.lax.fori_loop(0, -(-self.longest // width), add, start)


def _width(x: jax.Array) -> int:
    return max(8, 1 << x.shape[1].bit_length() - 1 >> 4)


def normal_tail(z: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """log Phi(-z) + max(z, 0)^2 / 2, and the mean and variance of a standard normal's excess over z.

    It is good to 1e-11, and several times cheaper than the forms that the distributions use.
    """
    near, far = jnp.minimum(z, _SERIES_FROM), jnp.maximum(z, _SERIES_FROM)
    mass, w = erfc(near * math.sqrt(0.5)) / 2, 1 / (far * far)
    hazard, is_near = jnp.exp(-near * near / 2 - LOG_SQRT_2PI) / mass, z < _SERIES_FROM
    mean = jnp.where(is_near, hazard - near, (1 + w * (-2 + w * (10 + w * (-74 + w * (706 - 8162 * w))))) / far)
    variance = jnp.where(is_near, 1 - hazard * mean, w * (1 + w * (-6 + w * (50 + w * (-518 + 6354 * w)))))
    scaled = jnp.log(jnp.where(is_near, mass, 1 / (far + mean)))
    return scaled + jnp.where(is_near, jnp.maximum(near, 0) ** 2 / 2, -LOG_SQRT_2PI), mean, variance
