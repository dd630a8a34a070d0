"""The inner maximum over alpha and gamma, read from a table instead of solved for. It serves the fast path."""

from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.numerics.arrays import namespace
from bbsjax.runtime.machine import default_device
from bbsjax.runtime.precision import Values, float64
from bbsjax.runtime.programs import program
from bbsjax.runtime.session import current, within
from bbsjax.solvers.bbs.terms import GammaTerms, gamma_terms

_STEPS = 32_768  # values of gamma
_SHIFT = 13  # a key's cell is its float32 bits without this many, so there are 1,024 cells to a doubling
# The keys that a table covers. Except for a large spread, the tabulated gammas must reach beyond them.
_SPREADS, _BS = (3.4e-4, 20.0), (0.015, 54.0)
_LEAST_GIVE = 2.0**-8
MAX_PULL = 1 / 8  # of a table, and so the least n that the fast path takes is 8
_RUNGS = 24  # a ladder's pulls are MAX_PULL (j / _RUNGS)^2, for j = 0 to _RUNGS
LADDER_ERROR = 3 * MAX_PULL / _RUNGS**2  # the most by which interpolating between them overstates a maximum


class Curve(NamedTuple):
    """A point near the inner maximum when alpha has no penalty, where b = mean abs(u) / alpha."""

    value: Values
    b: Values
    gamma: Values
    give: Values  # how far log(b) moves for a unit pull on it
    tilt: Values  # the slope in log(b) that is left at this point


class Tables(NamedTuple):
    """With alpha and gamma free the maximum depends only on the spread of abs(u), and with alpha fixed only on b."""

    packed: jax.Array  # by spread: the value, b and the give in 32, 24 and 8 bits, since each read is slow
    gamma_by_spread: jax.Array
    value_by_b: jax.Array
    gamma_by_b: jax.Array
    rung: jax.Array | None = None  # in a ladder, which holds the tables of many pulls end to end, each sample's own

    def around(self, pull: jax.Array) -> tuple["Tables", "Tables", jax.Array]:
        """A ladder's tables on either side of each pull, and how far it lies from the first to the second."""
        place = jnp.clip(pull / MAX_PULL, 0, 1) * _RUNGS**2
        rung = jnp.clip(jnp.sqrt(place).astype(jnp.uint32), 0, _RUNGS - 1)
        return self._replace(rung=rung), self._replace(rung=rung + 1), (place - rung * rung) / (2 * rung + 1)

    def by_spread(self, spread: jax.Array) -> Curve:
        """The value falls as the spread grows, so the last cell bounds all beyond it."""
        cell, offset = _locate(jnp.where(spread > _SPREADS[1], _SPREADS[1], spread), _SPREADS, self.rung)
        word = _read(self.packed, cell)
        value, low = _float(word >> 32), word.astype(jnp.uint32)
        b, give = _float(low), _float(((low & 0xFF) << 20) + _bits(_LEAST_GIVE))
        value = jnp.where(spread >= _SPREADS[0], value - offset * b * b / 2, jnp.inf)
        return Curve(value, b, _read(self.gamma_by_spread, cell), give, -offset * b * b)

    def by_b(self, b: jax.Array) -> tuple[jax.Array, jax.Array]:
        """``gamma_value`` at the best gamma, which is infinite where the table has no bound for it, and that gamma."""
        cell, offset = _locate(b, _BS, self.rung)
        gamma = _read(self.gamma_by_b, cell)
        value = _read(self.value_by_b, cell) - offset * (b + gamma)
        return jnp.where((b >= _BS[0]) & (b <= _BS[1]), value, jnp.inf), gamma


def _bits(values: Values) -> Values:
    return namespace(values).asarray(values, np.float32).view(np.uint32)


def _float(bits: Values) -> Values:
    return bits.astype(np.uint32).view(np.float32)


def _middle(cell: Values) -> Values:
    return _float((cell << _SHIFT) + (1 << _SHIFT - 1))


def _grid(ends: tuple[float, float]) -> np.ndarray:
    first, last = _bits(ends) >> _SHIFT
    return _middle(np.arange(first, last + 1)).astype(float)


def _locate(keys: jax.Array, ends: tuple[float, float], rung: jax.Array | None) -> tuple[jax.Array, jax.Array]:
    """Each key's cell, or the nearest one, and how far the key is above its middle."""
    first, last = _bits(ends) >> _SHIFT
    cell = jnp.clip(_bits(keys) >> _SHIFT, first, last)
    return cell - first if rung is None else cell - first + rung * (last - first + 1), keys - _middle(cell)


def _read(column: jax.Array, cell: jax.Array) -> jax.Array:
    return column.at[cell].get(mode="promise_in_bounds", wrap_negative_indices=False)


def tables_for(pull: float) -> Tables:
    """For a penalty of ``pull`` times Q_gamma on each observation."""
    return _kept_on(default_device(), pull)


def ladder() -> Tables:
    """For samples that each have a pull of their own."""
    return _ladder_on(default_device())


@lru_cache(maxsize=8)
def _ladder_on(device: Any) -> Tables:
    rungs = [_kept_on.__wrapped__(device, MAX_PULL * (j / _RUNGS) ** 2) for j in range(_RUNGS + 1)]
    with float64(), jax.ensure_compile_time_eval():  # even if a trace is the first to ask
        return jax.tree.map(lambda *columns: jax.device_put(np.concatenate(columns), device), *rungs)


@lru_cache(maxsize=64)
def _kept_on(device: Any, pull: float) -> Tables:
    with within(replace(current(), optimised=False)):  # the same tables, whichever job is the first to ask
        return _tabulate(np.float64(pull))


@program
def _tabulate(pull: jax.Array) -> Tables:
    # Every gamma is the best one for some b and spread, which follow from the score equations in closed form.
    gamma = jnp.sinh(jnp.linspace(-4.8, 5.0, _STEPS))
    terms = gamma_terms(gamma)
    b = terms.mean - pull * terms.q_slope
    spread = (1 - gamma * b) / b**2 - 1
    give = 1 / (2 - gamma * b - b * b / (terms.variance + pull * terms.q_bend))
    by_b = gamma_value(b, gamma, terms, pull)

    def resample(ends: tuple[float, float], keys: jax.Array, *columns: jax.Array) -> jax.Array:
        read = jax.vmap(partial(jnp.interp, np.log(_grid(ends)), jnp.log(keys)))
        return read(jnp.stack(columns)).astype(jnp.float32)

    value_by_b, gamma_by_b = resample(_BS, b[::-1], by_b[::-1], gamma[::-1])
    value, b, give, gamma = resample(_SPREADS, spread, by_b + jnp.log(b) - spread * b * b / 2, b, give, gamma)
    rough_give = (_bits(jnp.clip(give, _LEAST_GIVE, 2.0**23)) - _bits(_LEAST_GIVE) + (1 << 19)) >> 20
    packed = _bits(value).astype(jnp.uint64) << 32 | (_bits(b) >> 8 << 8 | rough_give).astype(jnp.uint64)
    return Tables(packed, gamma, value_by_b, gamma_by_b)


def gamma_value(b: jax.Array, gamma: jax.Array, terms: GammaTerms, pull: jax.Array | float) -> jax.Array:
    """The terms of the objective over n that hold gamma."""
    exponent = jnp.where(gamma > 0, b * (b / 2 + gamma), (b + gamma) ** 2 / 2)
    return -exponent - (terms.log_scaled_sf + pull * terms.q).astype(b.dtype)
