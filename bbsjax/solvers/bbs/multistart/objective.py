"""The penalised log-likelihood with its gradient and Hessian, in coordinates that have no unit."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from bbsjax.runtime.precision import Values
from bbsjax.solvers.bbs.multistart.terms import Kinks, LikelihoodRows, terms
from bbsjax.solvers.bbs.terms import Jet, gamma_terms, modified_jeffreys
from bbsjax.solvers.newton.derivatives import Quadratic, restricted, spread_over

# The rows of the coordinates z, and of any matrix of parameters. A slice keeps its axis.
ALPHA = slice(0, 1)
GAMMA = slice(1, 2)
PLACES = slice(2, None)  # beta, or a regression's coefficients


class PenaltySetting(NamedTuple):
    """The modified Jeffreys penalty or none, as numbers."""

    weight: Values  # 1, or 0 for no penalty
    strength: Values


class Ridge(NamedTuple):
    """How far log alpha moves with gamma along the ridge, and the two derivatives of that."""

    shift: jax.Array
    slope: jax.Array
    curvature: jax.Array


class RidgeChart(NamedTuple):
    """Coordinates with no unit. Where both are free, the first follows the ridge on which alpha makes up for gamma."""

    free: jax.Array  # for each coordinate
    spread: jax.Array
    columns: tuple[jax.Array | int, ...]  # each of the later coordinates moves log beta by one of these

    def ridge(self, gamma: jax.Array) -> Ridge:
        both_free = self.free[0] & self.free[1]  # as a factor, it leaves no ridge otherwise
        root = jnp.sqrt(gamma * gamma + 4)
        return Ridge(both_free * jnp.log((gamma + root) / 2), both_free / root, both_free * -gamma / root**3)

    def parameters(self, z: jax.Array) -> tuple[jax.Array, jax.Array, Values]:
        """Log alpha, gamma and each row's log beta, at these coordinates."""
        log_alpha = z[ALPHA] + self.ridge(z[GAMMA]).shift
        gamma = z[GAMMA]
        pairs = zip(z[PLACES] * self.spread, self.columns, strict=True)
        return log_alpha, gamma, sum(coefficient[None] * column for coefficient, column in pairs)

    def coordinates(self, log_alpha: jax.Array, gamma: jax.Array, coefficients: jax.Array) -> jax.Array:
        """The coordinates z, given the coefficients of the columns."""
        return jnp.concatenate([log_alpha - self.ridge(gamma).shift, gamma, coefficients / self.spread])


def objective(
    rows: LikelihoodRows, chart: RidgeChart, penalty: PenaltySetting, z: jax.Array, bands: jax.Array, last: Kinks
) -> tuple[Quadratic, list[jax.Array], Kinks]:
    """The ``climb.Objective`` of these rows, once its first three arguments are bound."""
    s, gamma, y = chart.parameters(z)
    each, gains, kinks = terms(rows, s, gamma, y, bands * chart.spread[None], last)

    # The log-likelihood f, in s = log alpha, gamma and the coefficients.
    second = [[each.ss], [each.sg, each.gg], [each.sy, each.gy, each.yy]]
    f = spread_over(Quadratic(each.value, [each.s, each.g, each.y], second), chart.columns)
    f, gains = jax.tree.map(lambda values: (rows.weights * values).sum(0, keepdims=True), (f, gains))
    f_s, f_g, *f_y = f.gradient
    (f_ss,), (f_sg, f_gg), *coefficient_rows = f.hessian

    # Take off the penalty q, and go over to the chart's coordinates.
    q = modified_jeffreys(jnp.exp(s), gamma_terms(gamma), penalty.strength)
    q = Jet._make(penalty.weight * part for part in q)
    ridge = chart.ridge(gamma)
    spread = chart.spread
    slope = f_s - q.a
    ss = f_ss - q.aa
    sg = f_sg - q.ag
    gradient = [slope, f_g - q.g + ridge.slope * slope, *(spread * entry for entry in f_y)]
    gg = f_gg - q.gg + ridge.slope * (2 * sg + ridge.slope * ss) + ridge.curvature * slope
    hessian = [[ss], [sg + ridge.slope * ss, gg]]
    for sy, gy, *yy in coefficient_rows:
        hessian.append([spread * sy, spread * (gy + ridge.slope * sy), *(spread * spread * entry for entry in yy)])
    return restricted(Quadratic(f.value - q.value, gradient, hessian), chart.free), gains, kinks
