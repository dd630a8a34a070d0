"""The inner maximum over alpha and gamma, read from a table instead of solved for. It serves the fast path.

A table's cells are evenly spaced in the bits of a float32 key, which is nearly even in its log. So a key's cell is
found by a shift, with no logarithm.
"""

from dataclasses import replace
from functools import lru_cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.numerics.arrays import namespace
from bbsjax.runtime.devices import work_device
from bbsjax.runtime.precision import Values, float64
from bbsjax.runtime.programs import program
from bbsjax.runtime.session import current, within
from bbsjax.solvers.bbs.terms import GammaTerms, gamma_terms


class _KeyRange(NamedTuple):
    """The keys that a table covers. Except for a large spread, the tabulated gammas must reach beyond them."""

    low: float
    high: float


_SPREADS = _KeyRange(3.4e-4, 20.0)
_BS = _KeyRange(0.015, 54.0)
_GAMMAS = 32_768  # from which a table is interpolated
_CELL_BITS = 13  # a key's cell is its float32 bits without this many, so there are 1,024 cells to a doubling

# A packed inverse curvature keeps 8 bits: 5 of the exponent, counted from the least value's, and 3 of the fraction.
_CURVATURE_BITS = 8
_CURVATURE_MASK = 2**_CURVATURE_BITS - 1
_DROPPED_BITS = 20  # of its fraction's 23
_LEAST_INVERSE_CURVATURE = 2.0**-8
_MOST_INVERSE_CURVATURE = 2.0**23

MAX_LAM = 1 / 8  # of a table, and so the least n that the fast path takes is 8
_NODES = 24  # a grid's values of lam are MAX_LAM (j / _NODES)^2, for j = 0 to _NODES
TABLE_GRID_ERROR = 3 * MAX_LAM / _NODES**2  # the most by which interpolating between them overstates a maximum


class InnerMaximum(NamedTuple):
    """A point near the inner maximum when alpha has no penalty, where b = mean abs(u) / alpha."""

    value: Values
    b: Values
    gamma: Values
    inverse_curvature: Values  # of the value in log(b)
    residual_slope: Values  # the slope in log(b) that is left at this point


class Tables(NamedTuple):
    """With alpha and gamma free the maximum depends only on the spread of abs(u), and with alpha fixed only on b.

    A *grid* holds the tables of many values of lam end to end.
    """

    packed: jax.Array  # by spread: the value, b and the inverse curvature in one word, since each read is slow
    gamma_by_spread: jax.Array
    value_by_b: jax.Array
    gamma_by_b: jax.Array
    node: jax.Array | None = None  # in a grid, which table each sample reads

    def around(self, lam: jax.Array) -> tuple["Tables", "Tables", jax.Array]:
        """A grid's tables on either side of each lam, and how far it lies from the first to the second."""
        place = jnp.clip(lam / MAX_LAM, 0, 1) * _NODES**2
        node = jnp.clip(jnp.sqrt(place).astype(jnp.uint32), 0, _NODES - 1)
        return self._replace(node=node), self._replace(node=node + 1), (place - node * node) / (2 * node + 1)

    def by_spread(self, spread: jax.Array) -> InnerMaximum:
        """The maximum at this spread. The value falls as the spread grows, so the last cell bounds all beyond it."""
        cell, offset = _locate(jnp.where(spread > _SPREADS.high, _SPREADS.high, spread), _SPREADS, self.node)
        value, b, inverse_curvature = _unpack(_read(self.packed, cell))
        value = jnp.where(spread >= _SPREADS.low, value - offset * b * b / 2, jnp.inf)
        return InnerMaximum(value, b, _read(self.gamma_by_spread, cell), inverse_curvature, -offset * b * b)

    def by_b(self, b: jax.Array) -> tuple[jax.Array, jax.Array]:
        """``gamma_value`` at the best gamma, which is infinite where the table has no bound for it, and that gamma."""
        cell, offset = _locate(b, _BS, self.node)
        gamma = _read(self.gamma_by_b, cell)
        value = _read(self.value_by_b, cell) - offset * (b + gamma)
        return jnp.where((b >= _BS.low) & (b <= _BS.high), value, jnp.inf), gamma


def _bits(values: Values) -> Values:
    """The bits of each value as a float32. For positive values they are in the values' own order."""
    return namespace(values).asarray(values, np.float32).view(np.uint32)


def _float(bits: Values) -> Values:
    """The float32 that has these bits."""
    return bits.astype(np.uint32).view(np.float32)


def _pack(value: jax.Array, b: jax.Array, inverse_curvature: jax.Array) -> jax.Array:
    """A 64-bit word: 32 bits of the value, the first 24 of b, and 8 for the inverse curvature."""
    clipped = jnp.clip(inverse_curvature, _LEAST_INVERSE_CURVATURE, _MOST_INVERSE_CURVATURE)
    half_of_dropped = 2 ** (_DROPPED_BITS - 1)  # so that the shift rounds to the nearest
    curvature_bits = (_bits(clipped) - _bits(_LEAST_INVERSE_CURVATURE) + half_of_dropped) >> _DROPPED_BITS
    high_half = _bits(value).astype(jnp.uint64) << 32
    b_bits = (_bits(b) >> _CURVATURE_BITS) << _CURVATURE_BITS
    return high_half | (b_bits | curvature_bits).astype(jnp.uint64)


def _unpack(word: jax.Array) -> tuple[jax.Array, jax.Array, jax.Array]:
    """The value, b and the inverse curvature. The last one's bits are left in b, where they are mere noise."""
    value = _float(word >> 32)
    low_half = word.astype(jnp.uint32)
    b = _float(low_half)
    curvature_bits = low_half & _CURVATURE_MASK
    return value, b, _float((curvature_bits << _DROPPED_BITS) + _bits(_LEAST_INVERSE_CURVATURE))


def _cell_of(keys: Values) -> Values:
    return _bits(keys) >> _CELL_BITS


def _middle(cell: Values) -> Values:
    """The key in the middle of each cell."""
    return _float((cell << _CELL_BITS) + 2 ** (_CELL_BITS - 1))


def _middles(key_range: _KeyRange) -> np.ndarray:
    """The keys at which a table is filled."""
    first, last = _cell_of(key_range)
    return _middle(np.arange(first, last + 1)).astype(float)


def _locate(keys: jax.Array, key_range: _KeyRange, node: jax.Array | None) -> tuple[jax.Array, jax.Array]:
    """The index of each key's cell, or of the nearest one, and how far the key is above that cell's middle."""
    first, last = _cell_of(key_range)
    cell = jnp.clip(_cell_of(keys), first, last)
    index = cell - first
    if node is not None:
        index += node * (last - first + 1)
    return index, keys - _middle(cell)


def _read(column: jax.Array, cell: jax.Array) -> jax.Array:
    return column.at[cell].get(mode="promise_in_bounds", wrap_negative_indices=False)


def tables_for(lam: float) -> Tables:
    """The tables for a penalty of ``lam`` times Q_gamma on each observation."""
    return _kept_on(work_device(), lam)


def table_grid() -> Tables:
    """The tables for samples that each have a penalty weight of their own."""
    return _table_grid_on(work_device())


@lru_cache(maxsize=8)
def _table_grid_on(device: jax.Device) -> Tables:
    nodes = [_built(MAX_LAM * (j / _NODES) ** 2) for j in range(_NODES + 1)]
    with float64(), jax.ensure_compile_time_eval():  # even if a trace is the first to ask
        return jax.tree.map(lambda *columns: jax.device_put(np.concatenate(columns), device), *nodes)


@lru_cache(maxsize=64)
def _kept_on(device: jax.Device, lam: float) -> Tables:
    """The device is only the cache's key: the tables are built where the work is."""
    return _built(lam)


def _built(lam: float) -> Tables:
    with within(
        replace(current(), optimised=False, on_device=False)
    ):  # the same tables, whichever job is the first to ask
        return _tabulate(np.float64(lam))


@program
def _tabulate(lam: jax.Array) -> Tables:
    # Every gamma is the best one for some b and spread, which follow from the score equations in closed form.
    gamma = jnp.sinh(jnp.linspace(-4.8, 5.0, _GAMMAS))
    terms = gamma_terms(gamma)
    b = terms.mean - lam * terms.q_slope
    spread = (1 - gamma * b) / b**2 - 1
    inverse_curvature = 1 / (2 - gamma * b - b * b / (terms.variance + lam * terms.q_curvature))
    by_b = gamma_value(b, gamma, terms, lam)

    def resample(key_range: _KeyRange, keys: jax.Array, *columns: jax.Array) -> jax.Array:
        """The columns at the cells' middles. The keys must be in rising order."""
        read = jax.vmap(partial(jnp.interp, np.log(_middles(key_range)), jnp.log(keys)))
        return read(jnp.stack(columns)).astype(jnp.float32)

    value_by_b, gamma_by_b = resample(_BS, b[::-1], by_b[::-1], gamma[::-1])
    by_spread = by_b + jnp.log(b) - spread * b * b / 2
    value, b, inverse_curvature, gamma = resample(_SPREADS, spread, by_spread, b, inverse_curvature, gamma)
    return Tables(_pack(value, b, inverse_curvature), gamma, value_by_b, gamma_by_b)


def gamma_value(b: jax.Array, gamma: jax.Array, terms: GammaTerms, lam: jax.Array | float) -> jax.Array:
    """The terms of the objective over n that hold gamma."""
    exponent = jnp.where(gamma > 0, b * (b / 2 + gamma), (b + gamma) ** 2 / 2)
    return -exponent - (terms.log_scaled_sf + lam * terms.q).astype(b.dtype)
