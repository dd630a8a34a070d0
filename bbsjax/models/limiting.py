"""The limit of a model's laws as parameters go to their bounds, where that has lives of 0 or inf, or loses a moment.

A search stops at a law that is all but the limit wherever there are data. Beyond them it need not be: a share of the
lives that never ends is still at some large, arbitrary age. So that law is compared with one further on the way. What
has settled is the limit's, and what is still moving is on its way to 0 or inf.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.models.base import Distribution, draws, is_valid, unchecked
from bbsjax.models.model import Model, gives
from bbsjax.runtime.precision import Values

_MOVING = 1.1  # the ratio beyond which a value has not settled
_HUGE = 1e250  # a quantile beyond this has run out of numbers, and can move no further
_ORDERS = (-2.0, -1.0, 1.0, 2.0)  # of the moments that are checked
_HALVINGS = 40  # in the search for the share of a tail that escapes


class Limiting(Distribution):
    """``near_law``, but with its lives under ``least_life`` at 0, and those over ``most_life`` at inf.

    It shows the parameters of ``limit_law``, which are at their bounds.
    """

    limit_law: Distribution
    near_law: Distribution
    far_law: Distribution
    least_life: Values
    most_life: Values

    def __post_init__(self) -> None:
        """The laws come from a fit, and have been checked."""

    def _held(self) -> dict[str, Values]:
        return {name: vars(self)[name] for name in self._spec.names}

    @property
    def params(self) -> dict[str, Values]:
        return self.limit_law.params

    def __getattr__(self, name: str) -> Values:
        if "limit_law" in vars(self) and name in self.params:
            return self.params[name]
        raise AttributeError(f"a limiting law has no {name!r}")

    def __repr__(self) -> str:
        return f"the limit {self.limit_law!r}"

    def _valid(self) -> jax.Array:
        return is_valid(self.near_law) & ~jnp.isnan(self.most_life)

    def _clipped(self, x: jax.Array) -> jax.Array:
        """The age at which the near law has the CDF that this one has at x."""
        return jnp.where(x < 0, 0.0, jnp.clip(x, self.least_life, self.most_life))

    def _escaped(self, lives: jax.Array) -> jax.Array:
        """What becomes of the near law's lives."""
        endless = (lives > self.most_life) | (self.most_life == 0)
        instant = (lives < self.least_life) | (self.least_life == jnp.inf)
        return jnp.where(endless, jnp.inf, jnp.where(instant, 0.0, lives))

    def log_density(self, x: jax.Array) -> jax.Array:
        return jnp.where(self._clipped(x) == x, self.near_law.logpdf(x), -jnp.inf)

    def log_survival(self, x: jax.Array) -> jax.Array:
        return self.near_law.logsf(self._clipped(x))

    def _logcdf(self, x: jax.Array) -> jax.Array:
        return self.near_law.logcdf(self._clipped(x))

    def _hazard(self, x: jax.Array) -> jax.Array:
        return jnp.where(self._clipped(x) == x, self.near_law.hazard(x), 0.0)

    def quantile(self, p: jax.Array) -> jax.Array:
        return jnp.where((p >= 0) & (p <= 1), self._escaped(self.near_law.ppf(p)), jnp.nan)

    def _isf(self, p: jax.Array) -> jax.Array:
        return jnp.where((p >= 0) & (p <= 1), self._escaped(self.near_law.isf(p)), jnp.nan)

    def _draw(self, uniform: jax.Array) -> jax.Array:
        return self._escaped(draws(self.near_law, uniform))

    def _moment(self, r: jax.Array) -> jax.Array:
        some_infinite = jnp.where(r > 0, self.most_life < jnp.inf, self.least_life > 0)
        all_zero = jnp.where(r > 0, self.least_life == jnp.inf, self.most_life == 0)
        moment = _settled(self.near_law.moment(r), self.far_law.moment(r))
        return jnp.select([r == 0, some_infinite, all_zero], [1.0, jnp.inf, 0.0], moment)

    def _var(self) -> jax.Array:
        variance = _settled(self.near_law.var(), self.far_law.var())
        return jnp.select([self.most_life < jnp.inf, self.least_life == jnp.inf], [jnp.inf, 0.0], variance)

    def _modes(self) -> jax.Array:
        modes = self.near_law.modes()
        return jnp.where(jnp.isnan(modes), jnp.nan, self._escaped(modes))

    def _fisher_information(self) -> jax.Array:
        """That of the near law where it is the limit. At a bound there is none."""
        return jnp.where(is_valid(self.limit_law), self.near_law.fisher_information(), jnp.nan)


def _settled(near: jax.Array, far: jax.Array) -> jax.Array:
    """The further law's moment, or inf if the moment is still growing."""
    return jnp.where(far > _MOVING * near, jnp.inf, far)


def limiting(
    limit: Model, near: Distribution, far: Distribution, least_share: Values, sides: Values = 0.0
) -> Distribution:
    """The law to which ``near`` and then ``far`` lead. It is ``near`` itself if that is right beyond the data too.

    A share of the lives under ``least_share`` is taken to be vanishing, and not escaping. ``sides`` is 1 or -1 where
    the scale is known to go to inf or 0, and NaN where it has no one limit. All broadcast against each other.
    """
    shape = np.broadcast_shapes(*map(np.shape, jax.tree.leaves((near, sides))))
    least = np.zeros(shape)
    most = np.full(shape, np.inf)
    moved = np.zeros(shape, bool)
    for before, after in zip(jax.tree.leaves(near), jax.tree.leaves(far), strict=True):
        moved |= np.isfinite(before) & (before != after) & (sides == 0)
    loses_a_moment = False
    if moved.any():
        moved_near, moved_far, shares = jax.tree.map(
            lambda values: np.broadcast_to(values, shape)[moved], (near, far, least_share)
        )
        if gives(limit, "quantile", "cumulative", "log_survival"):
            least[moved], most[moved] = _ends(moved_near, moved_far, shares)
        loses_a_moment = _escapes(least, most) or _loses_a_moment(moved_near, moved_far)
    least = np.select([sides == 1, sides == -1], [0.0, np.inf], least)
    most = np.select([sides == 1, sides == -1, np.isnan(sides)], [0.0, np.inf, np.nan], most)
    if not loses_a_moment and not _escapes(least, most):
        return near
    return unchecked(Limiting, limit, near, far, least[()], most[()])


def limit_of_scale(near: np.ndarray, far: np.ndarray, sides: np.ndarray) -> Values:
    """The scales to which those of a regression's near and far laws lead, at some covariates."""
    as_seen = np.select([far > _MOVING * near, far < near / _MOVING], [np.inf, 0.0], near)
    return np.select([np.isnan(sides), sides == 1, sides == -1], [np.nan, np.inf, 0.0], as_seen)[()]


def _escapes(least: np.ndarray, most: np.ndarray) -> bool:
    return bool(np.any(least != 0) or np.any(most != np.inf))


def _loses_a_moment(near: Distribution, far: Distribution) -> bool:
    orders = np.array(_ORDERS)[:, None]
    return bool(np.any(far.moment(orders) / _MOVING > near.moment(orders)))


def _ends(near: Distribution, far: Distribution, least_share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For flat laws, the ages of the near one below and above which its lives are on their way to 0 and inf."""

    def rises(p: np.ndarray) -> np.ndarray:
        before = near.ppf(p)
        return (far.ppf(p) / _MOVING > before) | (before > _HUGE)

    def falls(p: np.ndarray) -> np.ndarray:
        before = near.ppf(p)
        return (far.ppf(p) < before / _MOVING) | (before < 1 / _HUGE)

    at_zero = _share_that(falls, least_share)
    at_infinity = _share_that(lambda share: rises(1 - share), least_share)
    return near.ppf(at_zero), near.ppf(1 - at_infinity)


def _share_that(escapes: Callable[[np.ndarray], np.ndarray], least: np.ndarray) -> np.ndarray:
    """The greatest share of a tail whose quantile escapes, by bisection."""
    low = least
    high = 1 - least
    some = escapes(low)
    every = escapes(high)
    if (some & ~every).any():
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            within = escapes(middle)
            low = np.where(within, middle, low)
            high = np.where(within, high, middle)
    return np.select([~some, every], [0.0, 1.0], high)
