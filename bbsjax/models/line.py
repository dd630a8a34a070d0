"""The real line over which a law is integrated. A *place* on it is the log of x, its logit, or an asinh.

Floats run out 1e-16 from 1, and soon after 1e-130 times the scale, where a density that is infinite at that end may
have much of its mass still to come. It is a power of the distance by then, so its log is continued as a straight line.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.models.base import Distribution, parameter_vector, spec, support_of, unchecked
from bbsjax.numerics.adaptive import REACH
from bbsjax.numerics.bounds import POSITIVE, UNIT, Bounds

_FAR = 1e5  # the reach of a line beyond an end at which the density is a power
_LOW_END = (0.9, 1.0)  # two places there, as shares of the floats' reach
_HIGH_END = (256, 1)  # and at 1, as distances in the floats' steps
_STEEPEST = 50  # a density that falls faster than this power has no mass where floats are sparse
_DISTANCES = 4.0 ** np.arange(-63, 64)  # among which the spread of a law on the whole line is sought


class Line(NamedTuple):
    """It is made for one law with scalar parameters, and serves the laws near that one too."""

    support: Bounds
    origin: jax.Array  # on the whole line, a place is asinh((x - origin) / spread)
    spread: jax.Array
    centre: jax.Array  # the place round which the mass is sought
    ends: jax.Array  # two values of x near each end of the support, with shape (2, 2)
    is_power: jax.Array  # for each end, whether the density is continued beyond it

    @classmethod
    def of(cls, law: Distribution) -> "Line":
        law = jax.lax.stop_gradient(law)
        support = support_of(law)
        zero = jnp.zeros_like(jax.tree.leaves(law)[0])
        no_ends = jnp.full((2, 2), zero + 0.5), jnp.zeros(2, bool)
        if support.is_real:
            return cls(support, *_origin_and_spread(law), zero, *no_ends)
        scale = spec(law).scale
        centre = jnp.log(law.params[scale]) if scale else zero
        floats = jnp.finfo(zero.dtype)
        reach = jnp.minimum(REACH, centre - math.log(floats.tiny) - 1)
        low = jnp.exp(centre - reach * np.array(_LOW_END, zero.dtype))
        high = (
            1 - float(floats.epsneg) * np.array(_HIGH_END, zero.dtype) if support == UNIT else jnp.exp(centre) + 0 * low
        )
        line = cls(support, zero, zero + 1, centre, jnp.stack([low, high]), no_ends[1])
        falls = line._slopes(line._at_values(law, line.ends.ravel())) * np.array([1, -1], zero.dtype)
        is_power = (falls > 0) & (falls < _STEEPEST) & np.array([True, support == UNIT])
        ordinary = support.from_line(centre + np.array([[0, 1]], zero.dtype) / 64)
        return line._replace(ends=jnp.where(is_power[:, None], line.ends, ordinary), is_power=is_power)

    @property
    def reach(self) -> jax.Array:
        """How far below and above the centre there may be mass."""
        return jnp.where(self.is_power, _FAR, REACH).astype(self.centre.dtype)

    def value(self, place: jax.Array) -> jax.Array:
        """The x at each place, as near as floats come to it."""
        if self.support.is_real:
            return self.origin + self.spread * jnp.sinh(place)
        x = self.support.from_line(place)
        x = jnp.where(self.is_power[0], jnp.maximum(x, self.ends[0, 1]), x)
        return jnp.minimum(x, 1 - float(jnp.finfo(x.dtype).epsneg)) if self.support == UNIT else x

    def place(self, x: jax.Array) -> jax.Array:
        return jnp.arcsinh((x - self.origin) / self.spread) if self.support.is_real else self.support.to_line(x)

    def log_mass(self, law: Distribution, place: jax.Array) -> jax.Array:
        """The log-density of the place."""
        x = self.value(place)
        if self.support.is_real:
            return law.log_density(x) + jnp.log(self.spread * jnp.cosh(place))
        found = self._at_values(law, jnp.concatenate([self.ends.ravel(), x.ravel()]))
        at_x = found[4:].reshape(place.shape)
        slopes = jnp.where(self.is_power, self._slopes(found[:4]), 0.0)
        is_low = place < self.centre
        is_continued = jnp.where(is_low, self.is_power[0] & (x == self.ends[0, 1]), self.is_power[1])
        short = jnp.where(is_continued, place - self.place(x), 0.0)
        at_x += jnp.where(is_continued, jnp.where(is_low, slopes[0], slopes[1]) * short, 0.0)
        if self.support == POSITIVE:
            return at_x
        return jnp.where(self.is_power[1] | (place < self.place(x) + 1), at_x, -jnp.inf)

    def scores(self, law: Distribution, place: jax.Array) -> jax.Array:
        """Each place's score, along a new last axis."""
        return jax.jacfwd(lambda theta: self.log_mass(unchecked(law, *theta), place))(parameter_vector(law))

    def _at_values(self, law: Distribution, x: jax.Array) -> jax.Array:
        log_stretch = jnp.log(x) + jnp.log1p(-x) if self.support == UNIT else jnp.log(x)
        return law.log_density(x) + log_stretch

    def _slopes(self, at_ends: jax.Array) -> jax.Array:
        widths = jnp.diff(self.place(self.ends))[:, 0]
        return jnp.diff(at_ends.reshape(2, 2))[:, 0] / jnp.where(widths == 0, 1, widths)


def _origin_and_spread(law: Distribution) -> tuple[jax.Array, jax.Array]:
    """Of 0 and the parameters' values, the one of highest density; and the distance from it that has the most mass."""

    def height(x: jax.Array) -> jax.Array:
        return jnp.nan_to_num(law.log_density(x), nan=-jnp.inf, posinf=-jnp.inf, neginf=-jnp.inf)

    params = parameter_vector(law)
    candidates = jnp.append(params, 0)
    origin = candidates[height(candidates).argmax()]
    distances = jnp.asarray(np.r_[_DISTANCES, -_DISTANCES], params.dtype)
    masses = height(origin + distances) + jnp.log(jnp.abs(distances))
    return origin, jnp.abs(distances[masses.argmax()])
