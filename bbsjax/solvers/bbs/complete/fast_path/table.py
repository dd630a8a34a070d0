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
_LEAST_INVERSE_CURVATURE = 2.0**-8
MAX_LAM = 1 / 8  # of a table, and so the least n that the fast path takes is 8
_NODES = 24  # a grid's values of lam are MAX_LAM (j / _NODES)^2, for j = 0 to _NODES
TABLE_GRID_ERROR = 3 * MAX_LAM / _NODES**2  # the most by which interpolating between them overstates a maximum


class Curve(NamedTuple):
    """A point near the inner maximum when alpha has no penalty, where b = mean abs(u) / alpha."""

    value: Values
    b: Values
    gamma: Values
    inverse_curvature: Values  # of the value in log(b)
    residual_slope: Values  # the slope in log(b) that is left at this point


class Tables(NamedTuple):
    """With alpha and gamma free the maximum depends only on the spread of abs(u), and with alpha fixed only on b."""

    packed: jax.Array  # by spread: the value, b and the inverse curvature in 32, 24 and 8 bits, since each read is slow
    gamma_by_spread: jax.Array
    value_by_b: jax.Array
    gamma_by_b: jax.Array
    node: jax.Array | None = (
        None  # in a grid, which holds the tables of many values of lam end to end, each sample's own
    )

    def around(self, lam: jax.Array) -> tuple["Tables", "Tables", jax.Array]:
        """A grid's tables on either side of each lam, and how far it lies from the first to the second."""
        place = jnp.clip(lam / MAX_LAM, 0, 1) * _NODES**2
        node = jnp.clip(jnp.sqrt(place).astype(jnp.uint32), 0, _NODES - 1)
        return self._replace(node=node), self._replace(node=node + 1), (place - node * node) / (2 * node + 1)

    def by_spread(self, spread: jax.Array) -> Curve:
        """The value falls as the spread grows, so the last cell bounds all beyond it."""
        cell, offset = _locate(jnp.where(spread > _SPREADS[1], _SPREADS[1], spread), _SPREADS, self.node)
        word = _read(self.packed, cell)
        value, low = _float(word >> 32), word.astype(jnp.uint32)
        b, inverse_curvature = _float(low), _float(((low & 0xFF) << 20) + _bits(_LEAST_INVERSE_CURVATURE))
        value = jnp.where(spread >= _SPREADS[0], value - offset * b * b / 2, jnp.inf)
        return Curve(value, b, _read(self.gamma_by_spread, cell), inverse_curvature, -offset * b * b)

    def by_b(self, b: jax.Array) -> tuple[jax.Array, jax.Array]:
        """``gamma_value`` at the best gamma, which is infinite where the table has no bound for it, and that gamma."""
        cell, offset = _locate(b, _BS, self.node)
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


def _locate(keys: jax.Array, ends: tuple[float, float], node: jax.Array | None) -> tuple[jax.Array, jax.Array]:
    """Each key's cell, or the nearest one, and how far the key is above its middle."""
    first, last = _bits(ends) >> _SHIFT
    cell = jnp.clip(_bits(keys) >> _SHIFT, first, last)
    return cell - first if node is None else cell - first + node * (last - first + 1), keys - _middle(cell)


def _read(column: jax.Array, cell: jax.Array) -> jax.Array:
    return column.at[cell].get(mode="promise_in_bounds", wrap_negative_indices=False)


def tables_for(lam: float) -> Tables:
    """For a penalty of ``lam`` times Q_gamma on each observation."""
    return _kept_on(default_device(), lam)


def table_grid() -> Tables:
    """For samples that each have a penalty weight of their own."""
    return _table_grid_on(default_device())


@lru_cache(maxsize=8)
def _table_grid_on(device: Any) -> Tables:
    nodes = [_kept_on.__wrapped__(device, MAX_LAM * (j / _NODES) ** 2) for j in range(_NODES + 1)]
    with float64(), jax.ensure_compile_time_eval():  # even if a trace is the first to ask
        return jax.tree.map(lambda *columns: jax.device_put(np.concatenate(columns), device), *nodes)


@lru_cache(maxsize=64)
def _kept_on(device: Any, lam: float) -> Tables:
    with within(replace(current(), optimised=False)):  # the same tables, whichever job is the first to ask
        return _tabulate(np.float64(lam))


@program
def _tabulate(lam: jax.Array) -> Tables:
    # Every gamma is the best one for some b and spread, which follow from the score equations in closed form.
    gamma = jnp.sinh(jnp.linspace(-4.8, 5.0, _STEPS))
    terms = gamma_terms(gamma)
    b = terms.mean - lam * terms.q_slope
    spread = (1 - gamma * b) / b**2 - 1
    inverse_curvature = 1 / (2 - gamma * b - b * b / (terms.variance + lam * terms.q_curvature))
    by_b = gamma_value(b, gamma, terms, lam)

    def resample(ends: tuple[float, float], keys: jax.Array, *columns: jax.Array) -> jax.Array:
        read = jax.vmap(partial(jnp.interp, np.log(_grid(ends)), jnp.log(keys)))
        return read(jnp.stack(columns)).astype(jnp.float32)

    value_by_b, gamma_by_b = resample(_BS, b[::-1], by_b[::-1], gamma[::-1])
    value, b, inverse_curvature, gamma = resample(
        _SPREADS, spread, by_b + jnp.log(b) - spread * b * b / 2, b, inverse_curvature, gamma
    )
    rough_inverse_curvature = (
        _bits(jnp.clip(inverse_curvature, _LEAST_INVERSE_CURVATURE, 2.0**23))
        - _bits(_LEAST_INVERSE_CURVATURE)
        + (1 << 19)
    ) >> 20
    packed = _bits(value).astype(jnp.uint64) << 32 | (_bits(b) >> 8 << 8 | rough_inverse_curvature).astype(jnp.uint64)
    return Tables(packed, gamma, value_by_b, gamma_by_b)


def gamma_value(b: jax.Array, gamma: jax.Array, terms: GammaTerms, lam: jax.Array | float) -> jax.Array:
    """The terms of the objective over n that hold gamma."""
    exponent = jnp.where(gamma > 0, b * (b / 2 + gamma), (b + gamma) ** 2 / 2)
    return -exponent - (terms.log_scaled_sf + lam * terms.q).astype(b.dtype)
