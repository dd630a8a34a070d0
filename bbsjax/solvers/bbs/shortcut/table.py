"""The inner maximum over alpha and gamma, read from a table instead of solved for. It serves the shortcut."""

from functools import lru_cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.numerics.precision import Values, float64
from bbsjax.numerics.programs import call
from bbsjax.solvers.bbs.terms import GammaTerms, gamma_terms

_CELLS = 4096
# The logs of the keys that a table covers. Except for a large spread, the tabulated gammas must reach beyond them.
_RANGES = {"spread": (-8.0, 3.0), "b": (-4.2, 4.0)}


class Curve(NamedTuple):
    """The inner maximum when alpha has no penalty, where b = mean abs(u) / alpha.

    With both parameters free it depends only on the spread of abs(u), and with alpha fixed only on b.
    """

    value: Values
    b: Values
    gamma: Values
    give: Values  # how far log(alpha) moves for a unit pull on it


@lru_cache(maxsize=64)
def tables_for(pull: float) -> dict[str, Curve]:
    """The curve by each of its keys, for a penalty of ``pull`` times Q_gamma on each observation."""
    with float64():
        return call(_tabulate, np.float64(pull))


@jax.jit
def _tabulate(pull: jax.Array) -> dict[str, Curve]:
    # Every gamma is the best one for some b and spread, which follow from the score equations in closed form.
    gamma = jnp.sinh(jnp.linspace(-4.8, 5.0, 8 * _CELLS))
    terms = gamma_terms(gamma)
    b = terms.mean - pull * terms.q_slope
    ratio = (1 - gamma * b) / b**2
    give = 1 / (2 - gamma * b - b * b / (terms.variance + pull * terms.q_bend))
    by_b = gamma_value(b, gamma, terms, pull)

    def resample(key: str, keys: jax.Array, value: jax.Array, order: int) -> Curve:
        grid = np.linspace(*_RANGES[key], _CELLS + 1)
        columns = jnp.stack([value, b, gamma, give])[:, ::order]
        return Curve(*jax.vmap(jnp.interp, (None, None, 0))(grid, jnp.log(keys)[::order], columns).astype(jnp.float32))

    return {
        "spread": resample("spread", ratio - 1, by_b + jnp.log(b) - (ratio - 1) * b * b / 2, 1),
        "b": resample("b", b, by_b, -1),
    }


def gamma_value(b: jax.Array, gamma: jax.Array, terms: GammaTerms, pull: jax.Array | float) -> jax.Array:
    """The terms of the objective over n that hold gamma."""
    exponent = jnp.where(gamma > 0, b * (b / 2 + gamma), (b + gamma) ** 2 / 2)
    return -exponent - (terms.log_scaled_sf + pull * terms.q).astype(b.dtype)


def look_up(tables: dict[str, Curve], key: str, keys: jax.Array) -> Curve:
    """The curve at these keys. Where the table has no upper bound for it, the value is infinite."""
    (low, high), table = _RANGES[key], tables[key]
    place = (jnp.log(keys.astype(jnp.float32)) - low) * (_CELLS / (high - low))
    covered = (place >= 0) & ((place <= _CELLS) | (key == "spread"))  # the value falls as the spread grows
    place = jnp.where(covered, jnp.minimum(place, _CELLS - 1e-3), 0.0)
    cell = place.astype(jnp.int32)

    def read(column: jax.Array, cell: jax.Array) -> jax.Array:
        return column.at[cell].get(mode="promise_in_bounds", wrap_negative_indices=False)

    def interpolate(column: jax.Array) -> jax.Array:
        left = read(column, cell)
        return left + (place - cell) * (read(column, cell + 1) - left)

    value = jnp.where(covered, interpolate(table.value), jnp.inf)
    return Curve(value, interpolate(table.b), read(table.gamma, cell), read(table.give, cell))
