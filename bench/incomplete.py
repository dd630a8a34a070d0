"""The incomplete gamma and beta functions against mpmath: python -m bench.incomplete"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from bbsjax.numerics.incomplete_beta import beta_tails
from bbsjax.numerics.incomplete_gamma import gamma_tails
from bench.measure import show
from tests.reference import incomplete

TOLERANCE = 1e-8
SHARES = [1e-200, 1e-30, 1e-4, 0.3]


def of_gamma(point: jax.Array) -> jax.Array:
    return jnp.stack(gamma_tails(point[0], jnp.log(point[1])))


def of_beta(point: jax.Array) -> jax.Array:
    return jnp.stack(beta_tails(point[0], point[1], jnp.log(point[2]) - jnp.log1p(-point[2])))


def errors(ours: Callable[[jax.Array], jax.Array], theirs: Callable[..., Any], points: list[Any]) -> np.ndarray:
    """For each point, the largest relative error among the values, among the gradients and among the Hessians.

    A second derivative can be exactly 0, as that of log Q(1, x) in x is. So its error counts against the larger of
    itself and a thousandth of the first derivative over the argument.
    """
    with jax.enable_x64(True):
        each = jax.vmap(lambda point: (ours(point), jax.jacfwd(ours)(point), jax.jacfwd(jax.jacfwd(ours))(point)))
        found = jax.device_get(jax.jit(each)(np.array(points)))
    value, gradient, hessian = map(
        np.array, zip(*(incomplete.with_derivatives(theirs, p) for p in points), strict=True)
    )
    floors = np.abs(gradient / np.array(points)[:, None])[..., None] * np.eye(len(points[0])) / 1000
    sizes = np.abs(value), np.abs(gradient), np.maximum(np.abs(hessian), floors)
    gaps = [np.abs(a - b) / size for a, b, size in zip(found, (value, gradient, hessian), sizes, strict=True)]
    return np.stack([gap.reshape(len(points), -1).max(1) for gap in gaps], axis=1)


def main() -> int:
    gamma = incomplete.gamma_points([0.01, 0.1, 0.5, 1, 2.5, 9, 40, 300, 1e4], SHARES)
    beta = incomplete.beta_points([0.01, 0.5, 3, 40, 1e4], SHARES)
    found = {
        "gamma": errors(of_gamma, incomplete.gamma_tails, gamma),
        "beta": errors(of_beta, incomplete.beta_tails, beta),
    }
    rows = [[name, len(table), *(f"{worst:.0e}" for worst in table.max(0))] for name, table in found.items()]
    show("The largest relative errors in both log tails", ["", "points", "value", "gradient", "Hessian"], rows)
    return int(not all(table.max() < TOLERANCE for table in found.values()))


if __name__ == "__main__":
    raise SystemExit(main())
