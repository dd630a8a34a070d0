"""The limit of a model's laws as parameters go to their bounds, where that has lives of 0 or inf, or loses a moment.

A search stops at a law that is all but the limit wherever there are data. Beyond them it need not be: a share of the
lives that never ends is still at some large, arbitrary age. So that law is compared with one further on the way. What
has settled is the limit's, and what is still moving is on its way to an end of the support.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.models.base import Distribution, draws, is_valid, support_of, unchecked
from bbsjax.models.model import Model, gives
from bbsjax.numerics.bounds import POSITIVE, Bounds
from bbsjax.runtime.precision import Values

_MOVING = 1.1  # the ratio beyond which a value has not settled
_HUGE = 1e250  # a quantile beyond this has run out of numbers, and can move no further
_ORDERS = (-2.0, -1.0, 1.0, 2.0)  # of the moments that are checked
_HALVINGS = 40  # in the search for the share of a tail that escapes


class Limiting(Distribution):
    """``near_law``, but with its lives under ``least_life`` and over ``most_life`` at the ends of the support.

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

    def _support(self) -> Bounds:
        return support_of(self.near_law)

    def _valid(self) -> jax.Array:
        return is_valid(self.near_law) & ~jnp.isnan(self.most_life)

    def _clipped(self, x: jax.Array) -> jax.Array:
        """The age at which the near law has the CDF that this one has at x."""
        low, high = self._support()
        is_outside = (x < low) | ((x >= high) & (high < jnp.inf))
        return jnp.where(is_outside, x, jnp.clip(x, self.least_life, self.most_life))

    def _escaped(self, lives: jax.Array) -> jax.Array:
        """What becomes of the near law's lives."""
        low, high = self._support()
        endless = (lives > self.most_life) | (self.most_life == low)
        instant = (lives < self.least_life) | (self.least_life == high)
        return jnp.where(endless, high, jnp.where(instant, low, lives))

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
        if self._support() != POSITIVE:
            return self._moment_off_the_half_line(r)
        some_infinite = jnp.where(r > 0, self.most_life < jnp.inf, self.least_life > 0)
        all_zero = jnp.where(r > 0, self.least_life == jnp.inf, self.most_life == 0)
        moment = _settled(self.near_law.moment(r), self.far_law.moment(r))
        return jnp.select([r == 0, some_infinite, all_zero], [1.0, jnp.inf, 0.0], moment)

    def _moment_off_the_half_line(self, r: jax.Array) -> jax.Array:
        """In (0, 1) the further law's is all but the limit's. On the whole line, values that escape outweigh it."""
        low, high = self._support()
        if not self._support().is_real:
            return jnp.select([self.most_life == low, self.least_life == high], [low**r, 1.0], self.far_law.moment(r))
        escapes = jnp.stack([self.least_life > low, self.most_life < high])
        of_escaped = jnp.where(escapes, jnp.array([low, high]) ** r, 0.0).sum()
        return jnp.where(escapes.any() & (r > 0), of_escaped, self.far_law.moment(r))

    def _var(self) -> jax.Array:
        low, high = self._support()
        variance = _settled(self.near_law.var(), self.far_law.var())
        some_infinite = (self.most_life < high) & (high == jnp.inf) | (self.least_life > low) & (low == -jnp.inf)
        all_at_an_end = (self.least_life == high) | (self.most_life == low)
        return jnp.select([some_infinite, all_at_an_end], [jnp.inf, 0.0], variance)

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
    the lives are known to go to the top or the bottom of the support, and NaN where they have no one limit. All
    broadcast against each other.
    """
    shape = np.broadcast_shapes(*map(np.shape, jax.tree.leaves((near, sides))))
    support = support_of(near)
    low, high = support
    least = np.full(shape, low)
    most = np.full(shape, high)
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
        loses_a_moment = _escapes(least, most, support) or _loses_a_moment(moved_near, moved_far)
    least = np.select([sides == 1, sides == -1], [low, high], least)
    most = np.select([sides == 1, sides == -1, np.isnan(sides)], [low, high, np.nan], most)
    if not loses_a_moment and not _escapes(least, most, support):
        return near
    return unchecked(Limiting, limit, near, far, least[()], most[()])


def limit_of_scale(near: np.ndarray, far: np.ndarray, sides: np.ndarray) -> Values:
    """The scales to which those of a regression's near and far laws lead, at some covariates."""
    as_seen = np.select([far > _MOVING * near, far < near / _MOVING], [np.inf, 0.0], near)
    return np.select([np.isnan(sides), sides == 1, sides == -1], [np.nan, np.inf, 0.0], as_seen)[()]


def _escapes(least: np.ndarray, most: np.ndarray, support: Bounds) -> bool:
    return bool(np.any(least != support.low) or np.any(most != support.high))


def _loses_a_moment(near: Distribution, far: Distribution) -> bool:
    if support_of(near) != POSITIVE:
        return False
    orders = np.array(_ORDERS)[:, None]
    return bool(np.any(far.moment(orders) / _MOVING > near.moment(orders)))


def _ends(near: Distribution, far: Distribution, least_share: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For flat laws, the ages of the near one below and above which its lives are on their way to an end."""
    support = support_of(near)

    def place_of(x: np.ndarray) -> np.ndarray:
        """On the whole line, it is counted from the near law's middle, in its own spread."""
        if support.is_real:
            return np.arcsinh((x - near.ppf(0.5)) / (near.ppf(0.75) - near.ppf(0.25)))
        return support.to_line(x)

    def moves(side: int, p: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            before = side * place_of(near.ppf(p))
            return (side * place_of(far.ppf(p)) > before + np.log(_MOVING)) | (before > np.log(_HUGE))

    at_zero = _share_that(lambda share: moves(-1, share), least_share)
    at_infinity = _share_that(lambda share: moves(1, 1 - share), least_share)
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
