"""The censored times' share of the likelihood."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax.scipy.special import erfc

from bbsjax.numerics.arrays import largest, total
from bbsjax.numerics.loops import BlockReader, sum_in_blocks
from bbsjax.numerics.normal import LOG_SQRT_2PI

_SERIES_FROM = 25.0  # erfc underflows soon after

Sums = TypeVar("Sums")


class Tails(NamedTuple):
    """The distinct censored times, moved to the front of each row so that sums can stop after them."""

    x: jax.Array
    share: jax.Array  # the weight at each
    longest: jax.Array  # the most that any row has

    @classmethod
    def of(cls, x: jax.Array, share: jax.Array, censored: jax.Array, filler: jax.Array) -> "Tails":
        """From sorted rows, in which equal censored times are neighbours. ``filler`` is a time for the places left."""
        censored &= share > 0
        repeated = jnp.pad(censored[:, :-1] & (x[:, 1:] == x[:, :-1]), ((0, 0), (1, 0)))
        rank = jnp.cumsum(censored & ~repeated, axis=1)
        width = _block_width(x)
        size = math.ceil(x.shape[1] / width) * width
        rows = jnp.arange(len(x))[:, None]
        places = jnp.where(censored, rank - 1, size)  # a failure goes past the end, and is dropped
        zeros = jnp.zeros((len(x), size))
        return cls(
            x=(zeros + filler).at[rows, places].set(x, mode="drop"),
            share=zeros.at[rows, places].add(share, mode="drop"),
            longest=largest(rank).max(),
        )

    def sums(self, terms: Callable[[jax.Array], Sums], start: Sums) -> Sums:
        """``start`` plus the weighted sums of ``terms``, which is a pytree of the same form."""

        def add(block_of: BlockReader, sums: Sums) -> Sums:
            x = block_of(self.x, 1)
            share = block_of(self.share, 1)
            return jax.tree.map(lambda so_far, term: so_far + total(share * term), sums, terms(x))

        return sum_in_blocks(add, start, self.longest, _block_width(self.x))


def _block_width(x: jax.Array) -> int:
    """How many censored times are taken at once: about a sixteenth of a row."""
    floor_power_of_two = 2 ** (x.shape[1].bit_length() - 1)
    return max(8, floor_power_of_two // 16)


def first_failure(x: jax.Array, failed: jax.Array) -> jax.Array:
    """The least x in each row at which ``failed``, the weight of a failure, is above 0."""
    return -largest(jnp.where(failed > 0, -x, -jnp.inf))


def normal_tail(z: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """log Phi(-z) + max(z, 0)^2 / 2, and the mean and variance of a standard normal's excess over z.

    It is good to 1e-11, and several times cheaper than the forms that the distributions use.
    Far out, the mean and the variance come from their asymptotic series in w = 1 / z^2.
    """
    near = jnp.minimum(z, _SERIES_FROM)
    far = jnp.maximum(z, _SERIES_FROM)
    mass = erfc(near * math.sqrt(0.5)) / 2
    w = 1 / (far * far)
    hazard = jnp.exp(-near * near / 2 - LOG_SQRT_2PI) / mass
    is_near = z < _SERIES_FROM
    mean = jnp.where(is_near, hazard - near, (1 + w * (-2 + w * (10 + w * (-74 + w * (706 - 8162 * w))))) / far)
    variance = jnp.where(is_near, 1 - hazard * mean, w * (1 + w * (-6 + w * (50 + w * (-518 + 6354 * w)))))
    scaled = jnp.log(jnp.where(is_near, mass, 1 / (far + mean)))
    return scaled + jnp.where(is_near, jnp.maximum(near, 0) ** 2 / 2, -LOG_SQRT_2PI), mean, variance
